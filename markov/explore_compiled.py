"""The state search of `markov.explore` for a rule that numba can compile.

Only a thin loop around the user's rule is compiled anew. It lists the moves of a batch of states, and
a cached kernel looks their targets up in a hash table over the packed states.
"""

from collections.abc import Callable
from inspect import isfunction
from numbers import Integral
from types import CellType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from scipy.sparse import csr_array

from markov.arrays import Array
from markov.entries import Entries, bad_entry, listed_matrix
from markov.errors import InvalidChainError
from markov.explore import Rule, moves_from, too_many_states
from markov.jit import kernel
from markov.memory import require_room
from markov.progress import Progress
from markov.states import PackedStates, States

_BATCH_MOVES = 1 << 15
_CHECKED_STATES = 100


@kernel
def _slot(row: Array, table: Array, slots: Array) -> int:
    """The slot that holds this state, or the empty one where it belongs."""
    code = np.uint64(0)
    for value in row:
        code = (code + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    code = (code ^ (code >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    mask = len(slots) - 1
    slot = int(np.int64(code >> np.uint64(24))) & mask
    while slots[slot] >= 0:
        same = True
        for column in range(len(row)):
            same &= table[slots[slot], column] == row[column]
        if same:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _intern(rows: Array, table: Array, size: int, slots: Array, positions: Array) -> int:
    """Find the position of each row, appending the new ones to the table. Returns its new size."""
    for move in range(len(rows)):
        slot = _slot(rows[move], table, slots)
        if slots[slot] < 0:
            for column in range(rows.shape[1]):
                table[size, column] = rows[move, column]
            slots[slot] = size
            size += 1
        positions[move] = slots[slot]
    return size


class _Table:
    """The states found so far, in the narrowest integer type that holds them."""

    def __init__(self, width: int) -> None:
        self.rows: Array = np.empty((0, width), np.int8)
        self.size = 0
        self._slots = np.empty(0, np.int32)

    def add(self, rows: Array) -> Array:
        extreme = min(int(rows.min(initial=-1)), -1 - int(rows.max(initial=0)))
        dtype = np.promote_types(self.rows.dtype, np.min_scalar_type(extreme))
        if self.size + len(rows) > len(self.rows) or dtype != self.rows.dtype:
            known = self.rows[: self.size].astype(dtype, copy=False)
            capacity = 1 << (self.size + len(rows)).bit_length()
            self.rows = np.empty((capacity, rows.shape[1]), dtype)
            self._slots = np.full(2 * capacity, -1, np.int32)
            _intern(known, self.rows, 0, self._slots, np.empty(self.size, np.int32))
        positions = np.empty(len(rows), np.int32)
        self.size = _intern(rows.astype(dtype), self.rows, self.size, self._slots, positions)
        return positions


def _compiled(function: Any, done: dict[Any, Any]) -> Any:
    """The function under numba, and with it the plain functions of its own module that it calls."""
    if function in done:
        return done[function]

    def prepared(value: Any) -> Any:
        is_helper = isfunction(value) and value.__module__ == function.__module__
        return _compiled(value, done) if is_helper else value

    names = dict(function.__globals__)
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
    done[function] = numba.njit(copy, boundscheck=True)
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = prepared(original.cell_contents)
    names.update({name: prepared(names[name]) for name in function.__code__.co_names if name in names})
    return done[function]


def _expander(rule: Any, start: Any) -> Callable[..., tuple[int, int]]:
    """A kernel that lists the moves of as many states as fit in its buffers."""
    width = len(start) if isinstance(start, tuple) else 0

    @numba.njit
    def expand(states: Array, ends: Array, targets: Array, weights: Array) -> tuple[int, int]:
        count = 0
        for row in range(len(states)):
            before = count
            for target, weight in rule(read(states, row)):
                if weight != 0:
                    if count == len(weights):
                        return row, before
                    write(targets, count, target)
                    weights[count] = weight
                    count += 1
            ends[row] = count
        return len(states), count

    def read_tuple(states: Array, row: int) -> Any:
        return to_fixed_tuple(states[row], width)

    def write_tuple(targets: Array, row: int, target: Any) -> None:
        if len(target) != width:
            raise ValueError("the rule gave a state of another length than the start")
        for column in range(width):
            targets[row, column] = target[column] | 0  # Refuses to compile for a float.

    def read_number(states: Array, row: int) -> Any:
        return states[row, 0]

    def write_number(targets: Array, row: int, target: Any) -> None:
        targets[row, 0] = target | 0

    read = numba.njit(read_tuple if width else read_number, inline="always")
    write = numba.njit(write_tuple if width else write_number, inline="always")
    return expand


def _cannot_compile(detail: str) -> InvalidChainError:
    return InvalidChainError(
        f"the rule cannot be compiled: {detail}. A compiled rule is a plain function that yields "
        "(state, value) pairs. Its states are ints, or tuples of ints of one length, and what it reads from "
        "outside are numbers, tuples and NumPy arrays (no lists, dicts or objects). "
        "Rewrite it so, or leave out compile=True."
    )


def _numba_complaint(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("Failed in")]
    return f'numba says "{lines[0] if lines else type(error).__name__}"'


def _spot_check(rule: Rule, states: States, matrix: csr_array) -> None:
    """Compare with the plain rule on a spread of states, since compiled integers wrap round in silence."""
    for position in np.unique(np.linspace(0, len(states) - 1, _CHECKED_STATES).astype(int)):
        expected: dict[Any, float] = {}
        for target, _, weight in moves_from(rule, states[position]):
            expected[target] = expected.get(target, 0) + weight
        row = slice(*matrix.indptr[position : position + 2])
        found = dict(zip(states.take(matrix.indices[row]), matrix.data[row], strict=True))
        if found.keys() != expected.keys() or any(abs(found[t] / expected[t] - 1) > 1e-12 for t in found):
            raise _cannot_compile(
                f"compiled, it gives other moves from {states[position]!r}, as when an integer exceeds "
                "64 bits or is raised to a negative power"
            )


def explore_compiled(rule: Rule, start: Any, max_states: int) -> Entries:
    """The same states, in the same order, and the same weights as `explore` gives."""
    parts = start if isinstance(start, tuple) else (start,)
    if not parts or not all(isinstance(part, Integral) and abs(int(part)) < 2**63 for part in parts):
        raise _cannot_compile(f"the start is {start!r}")
    rule = getattr(rule, "py_func", rule)
    if not isfunction(rule):
        raise _cannot_compile(f"it is a {type(rule).__name__}")
    list(moves_from(rule, start))  # A plain mistake in the rule is clearer from plain Python.
    expand = _expander(_compiled(rule, {}), start)
    table = _Table(len(parts))
    table.add(np.array([parts], np.int64))

    def labelled(rows: Array) -> States:
        return PackedStates(rows if isinstance(start, tuple) else rows[:, 0])

    starts, targets, weights = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0)
    found, values = np.empty((_BATCH_MOVES, len(parts)), np.int64), np.empty(_BATCH_MOVES)
    try:
        expand(found[:0], starts, found, values)
    except Exception as error:  # With no state to expand, whatever fails is the compilation.
        raise _cannot_compile(_numba_complaint(error)) from error
    done = 0
    with Progress("exploring", unit="states") as progress:
        while done < table.size:
            batch = table.rows[done : min(table.size, done + _BATCH_MOVES // 8)].astype(np.int64)
            ends = np.empty(len(batch), np.int64)
            rows, count = expand(batch, ends, found, values)
            if rows == 0:
                found, values = np.concatenate((found, found)), np.concatenate((values, values))
                require_room(2 * found.size, f"the moves of {labelled(batch)[0]!r}", "Yield finitely many.")
                continue
            for move in np.flatnonzero(~(np.isfinite(values[:count]) & (values[:count] > 0)))[:1]:
                source = labelled(batch)[ends[:rows].searchsorted(move, "right")]
                raise bad_entry(values[move], source, labelled(found)[move])
            total = int(starts[done])
            _store(starts, done + 1, total + ends[:rows])
            _store(targets, total, table.add(found[:count]))
            _store(weights, total, values[:count])
            done += rows
            if table.size > max_states:
                raise too_many_states(max_states, labelled(table.rows)[max_states])
            progress.reach(done)
    states = labelled(table.rows[:done].copy())
    for grown in (targets, weights):
        grown.resize(int(starts[done]), refcheck=False)
    matrix = listed_matrix(starts[: done + 1], targets, weights)
    matrix.sum_duplicates()
    _spot_check(rule, states, matrix)
    return Entries(states, matrix)


def _store(buffer: Array, first: int, values: Array) -> None:
    """Write at `first`, growing the buffer in place. No view of it may exist."""
    end = first + len(values)
    if end > len(buffer):
        require_room(3 * end, "this rule's chain", "Bound the rule.")
        buffer.resize(end + end // 4, refcheck=False)
    buffer[first:end] = values
