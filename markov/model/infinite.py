"""The chain of a model with an unbounded variable, whose projection grows at compiled speed."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np

from markov.chains.finite import CTMC
from markov.chains.infinite import InfiniteCTMC
from markov.chains.infinite.projection import Projection
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, UnknownStateError
from markov.expressions.expression import Expression, as_condition
from markov.inputs.arguments import as_tolerance
from markov.model.dynamics import Dynamics
from markov.model.finite import finite_chain
from markov.model.packing import sorting_order
from markov.model.prism_queries import InfiniteQueries
from markov.model.search import Search, kernels_are_loaded
from markov.model.states import ModelStates
from markov.prism.properties import only_property
from markov.results import Scalar
from markov.runtime.csr import submatrix
from markov.runtime.pickle_names import pickled_by_name
from markov.typing import Array, Label

_PLAIN_STATES = 8192  # Plain Python expands about so many in the time that loading the kernels takes.


class ModelProjection(Projection):
    """It begins in plain Python, as any rule's does, and hands over to a compiled search once it is large."""

    def __init__(self, dynamics: Dynamics, starts: Iterable[Label]) -> None:
        super().__init__(dynamics.rule, starts)
        for label in self._labels:
            if dynamics.codes(label) is None:
                raise UnknownStateError(
                    f"{label!r} is not a state. Give a value for each of {dynamics.definition.names}."
                )
        self._dynamics = dynamics
        self._search: Search | None = None

    @property
    def states(self) -> ModelStates:
        if self._search is not None:
            return ModelStates(self._dynamics, self._search.keys, is_sorted=False)
        rows = [self._dynamics.unchecked_codes(label) for label in self._labels]
        return ModelStates(self._dynamics, self._dynamics.keys(rows), is_sorted=False)

    @property
    def size(self) -> int:
        return super().size if self._search is None else self._search.size

    @property
    def expanded(self) -> Array:
        return super().expanded if self._search is None else self._search.expanded

    def transitions(self) -> Transitions:
        return super().transitions() if self._search is None else self._search.transitions()

    def expand(self, seeds: Array, count: int) -> None:
        if self._search is None and self.expanded_count + count <= _PLAIN_STATES and not kernels_are_loaded():
            return super().expand(seeds, count)
        if self._search is None:
            search = Search(self._dynamics, self.states.keys)
            search.adopt(self.expanded, self.transitions())
            self._search = search
        try:
            return self._search.expand(seeds, count)
        finally:
            self.expanded_count = self._search.expanded_count

    def with_frontier(self) -> ChainData:
        data = super().with_frontier()
        data.states = self.states  # A projection's transitions are still the model's events.
        return data

    def copy(self) -> "ModelProjection":
        twin = super().copy()
        twin._search = deepcopy(self._search, {id(self._dynamics): self._dynamics})
        return twin

    def in_answer_order(self, positions: Array) -> Array:
        return positions[sorting_order(self.states.keys[positions])]


@pickled_by_name
class InfiniteModelChain(InfiniteCTMC):
    def __init__(self, dynamics: Dynamics, max_states: int) -> None:
        self.dynamics = dynamics = replace(dynamics, exact=False)
        super().__init__(dynamics.rule, dynamics.label(dynamics.only_start()), max_states=max_states)

    def _projection(self, starts: Iterable[Label]) -> Projection:
        return ModelProjection(self.dynamics, starts)

    @cached_property
    def queries(self) -> InfiniteQueries:
        return InfiniteQueries(self, self.dynamics, ModelProjection, self._most)

    def query(self, text: str, *, tol: float = 1e-10) -> Scalar | bool:
        return self.queries.answer(only_property(text, self.queries.states, discrete=False), as_tolerance(tol))

    def truncate(self, where: Label | Iterable[Label] | Callable[..., object]) -> CTMC:
        where = self.dynamics.definition.conditions.get(where, where) if isinstance(where, str) else where
        if isinstance(where, Expression):
            # The chain that stops on leaving the set is finite, and has the same transitions within it.
            chain = finite_chain(self.dynamics.confined(as_condition(where, "truncate")), self._most)[0]
            assert isinstance(chain.states, ModelStates)
            keys, order = chain.states.keys, np.flatnonzero(inside := chain.states.evaluate(where))
            if not inside[chain.states.position(self._start)]:
                raise InvalidArgumentError(f"the start {self._start!r} is not in where. Include it.")
        else:
            chain = super().truncate(where)
            keys = self.dynamics.keys(list(map(self.dynamics.unchecked_codes, chain.states)))
            order = sorting_order(keys)
        states = ModelStates(self.dynamics, keys[order]).detached()
        return CTMC._of(ChainData(states, submatrix(chain._data.graph.weights, order).sorted_indices()))
