"""Observed sequences as one array of codes.

A code is the position of a state. `GAP` stands for a missing observation and follows each sequence, so that no
transition is counted across either.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from markov.analysis.simulation import SamplePath
from markov.errors import InvalidArgumentError, UnknownStateError
from markov.states import States, as_states, require_label
from markov.typing import Array, Label

Observations: TypeAlias = Iterable[Label] | SamplePath
Sequences: TypeAlias = Observations | Iterable[Observations]

GAP = -1

# Counting in a table beats sorting unless the table is mostly empty. A rough choice, which also bounds its memory.
_MAX_SLOTS_PER_CODE = 4

DESCRIPTIONS = {
    "sequences": """
        sequences : sequence, SamplePath, list of them, or table
            One sequence of labels, or several as a list of lists, arrays or `SamplePath` objects. A tuple or a string
            inside a sequence is one label. None and NaN are missing observations, and break a sequence. An array
            has a sequence in each row, unless it is a single column. So has a DataFrame, unless `state` is given;
            headings that are times, or are numbered, put its columns in order.
        """,
    "observed_states": """
        states : sequence, optional
            The labels, in order. By default those observed, sorted if they can be.
        """,
}


class Encoded(NamedTuple):
    """`ends` holds the index in `codes` of the `GAP` that follows each sequence.

    From a table with times, `clock` has those of its rows, and the rows before which a `GAP` was put.
    """

    states: States
    codes: Array
    ends: Array
    clock: tuple[Array, Array] | None = None


def is_missing(label: object) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value.
        return True


def _is_sequence(item: object) -> bool:
    return isinstance(item, list | range | SamplePath) or (hasattr(item, "__array__") and np.ndim(item) > 0)


def _flat_if_column(sequence: object) -> object:
    """An array of shape (n, 1) is one sequence, since n of length one would hold no transition."""
    if not hasattr(sequence, "__array__") or getattr(sequence, "shape", ())[1:] != (1,):
        return sequence
    return (sequence if isinstance(sequence, np.ma.MaskedArray) else np.asarray(sequence))[:, 0]


def as_sequences(sequences: object) -> list[object]:
    """One sequence or many, as a list of sequences. The first item tells which it is."""
    if isinstance(sequences, SamplePath):
        return [sequences]
    sequences = _flat_if_column(sequences)
    if not isinstance(sequences, Iterable) or isinstance(sequences, Mapping | set) or hasattr(sequences, "columns"):
        raise InvalidArgumentError(
            f"sequences is a {type(sequences).__name__}. Give a sequence of labels, or a list of such sequences; or "
            "for a table, name its column of states, with state=."
        )
    # An array or a Series stays as it is, to be encoded without a Python call per observation.
    items = sequences if isinstance(sequences, list | np.ndarray) or hasattr(sequences, "iloc") else list(sequences)
    return list(items) if _is_sequence(next(iter(items), None)) else [items]


def as_labels(sequence: object) -> Array:
    if isinstance(sequence, SamplePath):
        return sequence.states
    sequence = _flat_if_column(sequence)
    if isinstance(sequence, np.ma.MaskedArray):
        labels = sequence.data.astype(object)
        labels[np.ma.getmaskarray(sequence)] = None
        return labels
    if hasattr(sequence, "__array__") and np.ndim(sequence) == 1:
        return np.asarray(sequence)
    if not isinstance(sequence, Iterable):
        raise InvalidArgumentError(f"{sequence!r} is among sequences, but is not one. Put each sequence in a list.")
    return np.fromiter(sequence, object)


def _concatenated(arrays: list[Array]) -> Array:
    """Arrays of different kinds are joined as objects, since NumPy would turn 1 into "1" or 1.0."""
    filled = [array for array in arrays if len(array)] or [np.zeros(0, object)]
    if len({array.dtype.kind for array in filled}) > 1:
        filled = [array.astype(object) for array in filled]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


def factorize(values: Array) -> tuple[list[Label], Array]:
    """The labels that occur, and each value's index among them."""
    if values.dtype.kind in "iu" and len(values) and int(values.max()) - int(values.min()) < len(values):
        # Integers in a short range are counted, not sorted. Narrow ones are widened so that differences fit.
        wide = values if values.dtype.itemsize == 8 else values.astype(np.int64)
        lowest = wide.min()
        offsets = (wide - lowest).astype(np.int64, copy=False)
        occurs = np.bincount(offsets) > 0
        return [int(lowest) + offset for offset in np.flatnonzero(occurs).tolist()], (np.cumsum(occurs) - 1)[offsets]
    if values.dtype != object:
        labels, inverse = np.unique(values, return_inverse=True)
        return labels.tolist(), inverse
    indices: dict[Label, int] = {}
    try:
        inverse = np.fromiter((indices.setdefault(value, len(indices)) for value in values), np.int64, len(values))
    except TypeError:
        for value in values:  # Name the value that is not hashable.
            if not is_missing(value):
                require_label(value)
        raise
    return [label.item() if isinstance(label, np.generic) else label for label in indices], inverse


def observed_space(observed: list[Label], states: Iterable[Label] | None) -> States:
    """The given states, which must include those observed, or else the latter."""
    if states is None:
        states = observed
        with suppress(TypeError):  # Labels with no order stay in that of their first appearance.
            states = sorted(observed)  # type: ignore[type-var]
    space = as_states(states)
    for label in observed:
        if label not in space:
            raise UnknownStateError(f"{label!r} is observed, but is not in states. Add it, or replace it by None.")
    if not observed:
        raise InvalidArgumentError("there are no observations. Give at least one sequence of labels.")
    return space


def encode(sequences: Sequence[object], states: Iterable[Label] | None = None) -> Encoded:
    arrays = [as_labels(sequence) for sequence in sequences]
    labels, inverse = factorize(_concatenated(arrays))
    space = observed_space([label for label in labels if not is_missing(label)], states)
    label_codes = np.array([GAP if is_missing(label) else space.position(label) for label in labels], np.int32)
    ends = np.cumsum([len(array) for array in arrays])
    return Encoded(space, np.insert(label_codes[inverse], ends, GAP), ends + np.arange(len(ends)))


def windows(codes: Array, length: int) -> tuple[list[Array], Array]:
    """Every run of `length` codes without a gap, as one array per place in the run; and the mask of their starts."""
    n_windows = max(0, len(codes) - length + 1)
    columns = [codes[shift : shift + n_windows] for shift in range(length)]
    unbroken = np.logical_and.reduce([column != GAP for column in columns])
    return [column[unbroken] for column in columns], unbroken


def joint_codes(columns: list[Array], base: int) -> Array:
    """One number for each combination of codes below `base`, with the first column as the leading digit."""
    if base ** len(columns) > np.iinfo(np.int64).max:
        raise InvalidArgumentError(f"{base:,} states make too many histories of that length. Use a lower order.")
    joint = columns[0].astype(np.int64)
    for column in columns[1:]:
        joint *= base
        joint += column
    return joint


def count_runs(codes: Array, length: int, base: int) -> tuple[Array, Array]:
    """The joint codes of the runs of `length` observations that occur, and how often each does."""
    columns, _ = windows(codes, length)
    runs = joint_codes(columns, base)
    if base**length > _MAX_SLOTS_PER_CODE * len(runs):
        return np.unique(runs, return_counts=True)
    counts = np.bincount(runs)
    return np.flatnonzero(counts), counts[counts > 0]
