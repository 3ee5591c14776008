"""The states of a model's chain: packed keys, from which labels and the values of expressions are made on demand."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse import csr_array

from markov.errors import InvalidArgumentError
from markov.expressions.expression import Expression
from markov.expressions.program import Program
from markov.expressions.states import ExpressionStates
from markov.model.assembly import assemble
from markov.model.dynamics import Dynamics
from markov.model.packing import comparable, sorting_order
from markov.model.parameter_derivatives import reward_derivative, weight_derivatives
from markov.model.reward_matrices import reward_matrix
from markov.runtime.pickle_names import pickled_by_name
from markov.states import States
from markov.typing import Array, Label

_Value = TypeVar("_Value")

_BLOCK_FLOATS = 2**17  # The registers of a stretch of states, which should stay in the cache: 1 MiB.
_FEWEST_IN_BLOCK = 2**12  # Below this, NumPy's cost per call would show.


class _Computed(Mapping[str, _Value], Generic[_Value]):
    """A mapping whose values are computed when they are read."""

    def __init__(self, names: Iterable[str], compute: Callable[[str], _Value]) -> None:
        self._names, self._compute = list(names), compute

    def __getitem__(self, name: str) -> _Value:
        if name not in self._names:
            raise KeyError(name)
        return self._compute(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@pickled_by_name
class ModelStates(ExpressionStates):
    """Without `has_events`, they belong to a chain derived from the model's, whose transitions are not its events."""

    def __init__(self, dynamics: Dynamics, keys: Array, is_sorted: bool = True) -> None:
        self.dynamics, self.keys, self.is_sorted, self.has_events = dynamics, keys, is_sorted, True

    def __len__(self) -> int:
        return len(self.keys)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ModelStates) and self._packed_as == other._packed_as:
            return self.keys is other.keys or np.array_equal(self.keys, other.keys)
        return super().__eq__(other)

    @property
    def _packed_as(self) -> object:
        return [domain.values for domain in self.dynamics.definition.domains], self.dynamics.bounds

    @cached_property
    def _index(self) -> tuple[Array, Array | None]:
        order = None if self.is_sorted else sorting_order(self.keys)
        return comparable(self.keys if order is None else self.keys[order]), order

    def find(self, label: object) -> int | None:
        codes, packing = self.dynamics.codes(label), self.dynamics.packing
        if codes is None or not all(
            low <= code <= high for code, (*_, low, high) in zip(codes, packing.fields.tolist(), strict=True)
        ):
            return None
        (items, order), sought = self._index, comparable(packing.pack(np.array([codes])))
        place = int(items.searchsorted(sought)[0])
        if place == len(items) or items[place] != sought[0]:
            return None
        return place if order is None else int(order[place])

    def take(self, positions: Array) -> list[Label]:
        keys, columns = self.keys[positions], []
        for variable, domain in enumerate(self.dynamics.definition.domains):
            codes = self.dynamics.packing.column(keys, variable).tolist()
            columns.append(codes if domain.values is None else [domain.values[code] for code in codes])
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def subset(self, positions: Array) -> "ModelStates":
        states = ModelStates(
            self.dynamics, self.keys[positions], self.is_sorted and bool((np.diff(positions) > 0).all())
        )
        states.has_events = self.has_events
        return states

    def detached(self) -> States:
        states = copy(self)
        states.has_events = False
        return states

    def lies_beyond(self, label: object) -> bool:
        definition = self.dynamics.definition
        is_truncated = self.has_events and definition.is_unbounded and not definition.discrete
        return is_truncated and self.find(label) is None and bool(self.dynamics.codes(label))

    @cached_property
    def _columns(self) -> dict[int, Array]:
        return {}

    def column(self, variable: int) -> Array:
        """One variable's codes. They are kept, in the narrowest type, since unpacking them is slow."""
        if variable not in self._columns:
            codes = self.dynamics.packing.column(self.keys, variable)
            extent = max(-int(codes.min(initial=0)), int(codes.max(initial=0)))
            self._columns[variable] = codes.astype(np.min_scalar_type(-extent - 1))
        return self._columns[variable]

    def _program(self, expression: Expression, exact: bool, time: float | None) -> Program:
        program = self.dynamics.program([expression], exact)
        if program.uses_time and time is None:
            raise InvalidArgumentError(
                "this depends on the time, which one distribution does not know. Ask it of a trajectory: "
                "transient(start, at=[...])."
            )
        return program

    def blocks(self, expression: Expression, time: float | None = None) -> Iterator[tuple[slice, Array]]:
        program = self._program(expression, False, time)
        length = max(_FEWEST_IN_BLOCK, _BLOCK_FLOATS // (len(program.instructions) + 2))
        for first in range(0, len(self), length):
            rows = slice(first, min(len(self), first + length))
            columns = {variable: self.column(variable)[rows] for variable in program.inputs}
            yield rows, program.on_columns(columns, rows.stop - first, time or 0)[0]

    def evaluate(self, expression: Expression, exact: bool = False, time: float | None = None) -> Array:
        values = np.empty(len(self), bool if expression.is_boolean else object if exact else float)
        if exact or (expression.is_boolean and self.dynamics.exact):
            program = self._program(expression, True, time)
            codes = zip(*(self.column(v).tolist() for v in range(len(self.dynamics.bounds))), strict=True)
            values[:] = [program.in_state(row, time or 0)[0] for row in codes]
            return values
        for rows, block in self.blocks(expression, time):
            values[rows] = block
        return values

    def condition(self, name: str) -> Expression:
        return self.dynamics.definition.conditions[name]

    def state_reward(self, name: str) -> Expression | None:
        return self.dynamics.definition.rewards.get(name, {}).get(None)

    def _require_events(self) -> None:
        if not self.has_events:
            raise InvalidArgumentError(
                "this chain was derived from the model's, so its transitions are no longer the model's events. "
                "Ask the chain that Model.chain() gave."
            )

    def earned_at_events(self, name: str) -> Expression:
        self._require_events()
        return self.dynamics.definition.earned_at_events(name)

    def event_rate(self, name: str) -> Expression:
        self._require_events()
        return self.dynamics.definition.event_rate(name)

    def derivatives(self, parameter: object, reward: object) -> tuple[csr_array, Array]:
        self._require_events()
        dynamics = replace(self.dynamics, exact=False)
        name, groups = weight_derivatives(dynamics.definition, parameter)
        if (weights := assemble(dynamics.with_groups(groups), self.keys)) is None:
            raise InvalidArgumentError(
                f"any change in {name!r} would lead to states that this chain does not have, as when a rate is 0. "
                "Build the chain with a value a little to one side."
            )
        expression = reward
        if isinstance(reward, str):
            in_states = self.state_reward(reward)
            expression = self.earned_at_events(reward) + (0 if in_states is None else in_states)
        return weights.matrix, self.evaluate(reward_derivative(expression, name))

    def names(self) -> Mapping[str, Expression]:
        return self.dynamics.definition.expressions()

    @property
    def groups(self) -> Mapping[str, Array]:  # type: ignore[override]
        definition = self.dynamics.definition
        return _Computed(definition.conditions, lambda name: np.flatnonzero(self.evaluate(self.condition(name))))

    @property
    def rewards(self) -> Mapping[str, Array]:  # type: ignore[override]
        rewards = self.dynamics.definition.rewards
        exact = self.dynamics.exact
        return _Computed(
            (n for n in rewards if None in rewards[n]), lambda n: self.evaluate(rewards[n][None] * 1, exact)
        )

    @property
    def transition_rewards(self) -> Mapping[str, csr_array]:  # type: ignore[override]
        def matrix(name: str) -> csr_array:
            self._require_events()
            return reward_matrix(replace(self.dynamics, exact=False), self.keys, name)

        rewards = self.dynamics.definition.rewards
        return _Computed((name for name in rewards if rewards[name].keys() - {None}), matrix)
