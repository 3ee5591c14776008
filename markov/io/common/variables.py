"""Labels as a model checker sees them: a value for each of some named variables, held as a column of integers each."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markov.model.states import ModelStates
from markov.runtime.pickle_names import pickled_by_name
from markov.states import PackedStates, ProductStates, RangeStates, States
from markov.typing import Array, Label


class Variable(NamedTuple):
    """`codes` has its value in each state, or if there are `values`, the place of its value among those."""

    name: str
    codes: Array
    values: Sequence[Label] | None = None


def narrowed(codes: Array) -> Array:
    """Integers, in the smallest signed type that holds them."""
    return codes.astype(np.min_scalar_type(min(int(codes.min()), -int(codes.max()) - 1)), copy=False)


@pickled_by_name
class ValuationStates(States):
    """Tuples of the variables' values, or the values of the only one, made on demand from a row of `codes` each."""

    def __init__(self, names: list[str], values: list[Sequence[Label] | None], codes: PackedStates) -> None:
        self.names, self.values, self.codes = names, values, codes

    @property
    def _variable_names(self) -> list[str]:
        return self.names

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def integers_out_of_order(self) -> bool:
        if self.values == [None]:
            return PackedStates(self.codes.table[:, 0]).integers_out_of_order
        return super().integers_out_of_order

    @cached_property
    def _places(self) -> list[dict[Label, int] | None]:
        return [None if values is None else {value: at for at, value in enumerate(values)} for values in self.values]

    def find(self, label: object) -> int | None:
        parts = (label,) if len(self.names) == 1 else label
        if not isinstance(parts, tuple) or len(parts) != len(self.names):
            return None
        pairs = zip(parts, self._places, strict=True)
        try:
            return self.codes.find(tuple(part if places is None else places.get(part) for part, places in pairs))
        except TypeError:  # It is not hashable.
            return None

    def take(self, positions: Array) -> list[Label]:
        pairs = zip(self.codes.table[positions].T.tolist(), self.values, strict=True)
        columns = [codes if values is None else [values[code] for code in codes] for codes, values in pairs]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def subset(self, positions: Array) -> States:
        return ValuationStates(self.names, self.values, PackedStates(self.codes.table[positions]))

    def repeated(self) -> int | None:
        """The position of a label that is there twice, if any is."""
        hashes, order = self.codes._sorted_hashes
        same = hashes[1:] == hashes[:-1]
        suspects = order[np.append(same, False) | np.append(False, same)]
        if len(suspects) == 0:
            return None
        _, firsts, counts = np.unique(self.codes.table[suspects], axis=0, return_index=True, return_counts=True)
        return int(suspects[firsts[counts.argmax()]]) if counts.max() > 1 else None


def _listed(name: str, column: Sequence[Label]) -> Variable:
    places: dict[Label, int] = {}
    codes = np.array([places.setdefault(value, len(places)) for value in column])
    return Variable(name, codes, list(places))


def variables_of(states: States) -> list[Variable] | None:
    """None unless the labels are plain values, or tuples of one length above 1. Unnamed variables are x0, x1, ..."""
    if isinstance(states, ModelStates):
        domains = states.dynamics.definition.domains
        return [Variable(domain.name, states.column(at), domain.values) for at, domain in enumerate(domains)]
    if isinstance(states, ValuationStates):
        return list(map(Variable, states.names, states.codes.table.T, states.values))
    if isinstance(states, RangeStates):
        return [Variable("x0", np.arange(len(states)))]
    if isinstance(first := states[0], tuple) and len(first) < 2:
        return None
    if isinstance(states, PackedStates):
        return [Variable(f"x{at}", codes) for at, codes in enumerate(np.atleast_2d(states.table.T))]
    if isinstance(states, ProductStates):
        factors = zip(states._parts, np.unravel_index(np.arange(len(states)), states._shape), strict=True)
        return [Variable(f"x{at}", codes, list(part)) for at, (part, codes) in enumerate(factors)]
    if not isinstance(first, tuple):
        return [_listed("x0", states)]
    rows = [label for label in states if isinstance(label, tuple) and len(label) == len(first)]
    if len(rows) < len(states):
        return None
    return [_listed(f"x{at}", column) for at, column in enumerate(zip(*rows, strict=True))]


def integer_table(states: States) -> Array | None:
    """The table of a `PackedStates` with the same labels, where it can be had without making them."""
    if isinstance(states, PackedStates):
        return states.table
    variables = variables_of(states) if isinstance(states, ModelStates | ValuationStates) else None
    if not variables or any(variable.values is not None for variable in variables):
        return None
    table = np.column_stack([variable.codes for variable in variables]).astype(np.int64)
    return table[:, 0] if len(variables) == 1 else table
