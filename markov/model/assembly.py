"""A model's matrix over given states: by NumPy on whole columns while they are few, and compiled beyond that."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from markov.inputs.validate import ROW_TOLERANCE
from markov.model.columns import transitions_from
from markov.model.dynamics import Dynamics, Plan, Step
from markov.model.machine import DONE, FAILED, OUTSIDE, machine_of
from markov.model.packing import comparable
from markov.model.search import kernels_are_loaded
from markov.runtime.csr import compact, row_sums, scale_rows
from markov.runtime.memory import require_room
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.typing import Array

if TYPE_CHECKING:
    from markov.solvers.common.compact_m_matrix import CompactMMatrix

_PLAIN_STATES = 100_000  # About the most that the search finds without kernels.
_ROWS_PER_TASK = 2**14  # A few milliseconds of work, whose entries stay in the cache until they are copied.
_TASKS_AHEAD = 3  # For each thread, so that none waits while the rows are put away.

# From here the weights are kept in tiles. Below, CSR takes under a gigabyte, and every question can use it.
_COMPACT_STATES = 2_000_000
_SAMPLES = 4  # Batches that show whether tiles are the smaller.
_CSR_BYTES_PER_ENTRY = 24  # The weights and their transpose.


@dataclass(frozen=True)
class Weights:
    """The off-diagonal weights, and those of the self-loops."""

    matrix: csr_array
    loops: Array


def assemble(dynamics: Dynamics, keys: Array) -> Weights | None:
    """Over sorted keys. None if some transition leads to a state that is not among them."""
    if len(keys) > _PLAIN_STATES or kernels_are_loaded():
        builder = _CsrBuilder(len(keys))
        loops = _filled(_Rows(dynamics, keys), builder.append, len(keys))
        return None if loops is None else Weights(builder.finished(), loops)
    return _by_columns(dynamics, keys)


def _by_columns(dynamics: Dynamics, keys: Array) -> Weights | None:
    (sources, targets, weights), size = transitions_from(dynamics, keys), len(keys)

    def require(holds: Array) -> None:
        if not holds.all():
            dynamics.explain_failure(keys[np.argmin(holds)])

    items, sought = comparable(keys), comparable(targets)
    places = np.minimum(items.searchsorted(sought), size - 1)
    if (items[places] != sought).any():
        return None
    away = (places != sources) & (weights != 0)
    matrix = compact(coo_array((weights[away], (sources[away], places[away])), shape=(size, size)))
    loops = np.bincount(sources[~away], weights[~away], size).astype(float)
    if not dynamics.is_checked:
        return Weights(matrix, loops)
    totals = row_sums(matrix) + loops
    require(np.isfinite(totals))
    if not dynamics.definition.discrete:
        return Weights(matrix, loops)
    loops[totals == 0] = totals[totals == 0] = 1
    require(abs(totals - 1) <= ROW_TOLERANCE)
    totals[abs(totals - 1) <= EPS] = 1  # Leave the probabilities as typed when only the addition rounded.
    return Weights(scale_rows(matrix, 1 / totals), loops / totals)


def _by_target(dynamics: Dynamics, key: Array) -> Plan:
    """The plan with its groups in the order of their targets from one state, so that most rows come out sorted."""
    plan, packing = dynamics.plan, dynamics.packing
    codes = [int(packing.column(key[None], variable)[0]) for variable in range(len(packing.fields))]
    outputs = plan.program.in_state(codes, dynamics.time)

    def target(group: tuple[int, list[list[Step]]]) -> list[object]:
        changed = {variable: outputs[place] for part in group[1] for variable, place in part[0].updates}
        return [changed.get(variable, code) for variable, code in enumerate(codes)]

    return Plan(plan.program, sorted(plan.groups, key=target))


class _Batch(NamedTuple):
    """Some rows in CSR form, with their self-loops. Long rows are not sorted, and may repeat a column."""

    indptr: Array
    indices: Array
    data: Array
    loops: Array


class _Rows:
    """The compiled rows of the matrix, a batch at a time."""

    def __init__(self, dynamics: Dynamics, keys: Array) -> None:
        self._dynamics, self._keys = dynamics, keys
        self._machine = machine_of(dynamics, _by_target(dynamics, keys[len(keys) // 2]))

    def batch(self, begin: int, count: int) -> _Batch | None:
        """None if a transition leads to none of the keys."""
        from markov.model.kernels import assemble as assemble_rows

        keys, machine = self._keys, self._machine._replace(registers=self._machine.registers.copy())
        first, last, pieces, room = begin, min(len(keys), begin + count), [], 4096
        lengths, loops = np.zeros(last - first + 1, np.int64), np.empty(last - first)
        while True:
            targets, weights = np.empty((room, keys.shape[1]), np.int64), np.empty(room)
            indices, data = (np.empty(16 * (last - first) + 4 * room, kind) for kind in (np.int32, float))
            outputs = lengths[1 + first - begin :], loops[first - begin :], indices, data
            status, reached, filled = assemble_rows(machine, keys, first, last, targets, weights, *outputs)
            if status == FAILED:
                self._dynamics.explain_failure(keys[reached])
            if status == OUTSIDE:
                return None
            pieces.append((indices[:filled], data[:filled]))
            if status == DONE:
                indices, data = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
                return _Batch(np.cumsum(lengths), indices, data, loops)
            first, room = reached, 4 * room if reached == first else room

    def __iter__(self) -> Iterator[_Batch | None]:
        """All the batches in order, made a little ahead on threads."""
        from markov.runtime.jit import thread_count

        size, waiting = len(self._keys), deque[Future[_Batch | None]]()
        with ThreadPoolExecutor(thread_count()) as pool, Progress("assembling", size, "states") as progress:
            for begin in range(0, size, _ROWS_PER_TASK):
                waiting.append(pool.submit(self.batch, begin, _ROWS_PER_TASK))
                if len(waiting) > _TASKS_AHEAD * thread_count():
                    yield waiting.popleft().result()
                progress.reach(begin)
            while waiting:
                yield waiting.popleft().result()


class _CsrBuilder:
    def __init__(self, size: int) -> None:
        self._starts, self._done = np.zeros(size + 1, np.int64), 0
        self._indices, self._data = np.empty(0, np.int32), np.empty(0)

    def append(self, indptr: Array, indices: Array, data: Array) -> None:
        size, filled, done = len(self._starts) - 1, int(self._starts[self._done]), self._done + len(indptr) - 1
        if (needed := filled + len(data)) > len(self._data):
            require_room(1.5 * needed, f"the matrix of {size:,} states", "Narrow the ranges, or use simulate().")
            # The rest is guessed from the rows so far. Memory that is never written to is never taken.
            room = int(1.5 * needed * size / done)
            self._indices, self._data = (_with_room(array, filled, room) for array in (self._indices, self._data))
        self._indices[filled:needed], self._data[filled:needed] = indices, data
        self._starts[self._done : done + 1], self._done = filled + indptr, done

    def finished(self) -> csr_array:
        from markov.model.kernels import SHORT_ROW

        size, filled = len(self._starts) - 1, int(self._starts[-1])
        for array in self._indices, self._data:
            array.resize(filled, refcheck=False)
        starts = self._starts.astype(np.int32 if filled < 2**31 else np.int64)
        matrix = csr_array((self._data, self._indices, starts), shape=(size, size))
        matrix.has_canonical_format = matrix.has_sorted_indices = bool(np.diff(starts).max() <= SHORT_ROW)
        matrix.sum_duplicates()
        return matrix


def _with_room(array: Array, filled: int, length: int) -> Array:
    larger = np.empty(length, array.dtype)
    larger[:filled] = array[:filled]
    return larger


def _filled(rows: _Rows, append: Callable[[Array, Array, Array], None], size: int) -> Array | None:
    """Pass on all the rows, and return the self-loops. None if a transition leads to none of the keys."""
    loops = np.zeros(size)
    for begin, batch in zip(range(0, size, _ROWS_PER_TASK), rows, strict=True):
        if batch is None:
            return None
        append(*batch[:3])
        if batch.loops.any():  # Zeros that are never written take no memory.
            loops[begin : begin + _ROWS_PER_TASK] = batch.loops
    return loops


def assemble_compactly(dynamics: Dynamics, keys: Array) -> tuple["CompactMMatrix", Array] | None:
    """The weights and the self-loops over all the reachable keys. None unless they are many, and smaller in tiles."""
    if len(keys) < _COMPACT_STATES:
        return None
    from markov.solvers.common.compact_m_matrix import CompactMMatrix
    from markov.solvers.common.tiled_matrix import TileBuilder

    def append(indptr: Array, indices: Array, data: Array) -> None:
        builder.append(indptr.astype(np.uint32), indices.view(np.uint32), data)

    rows, size = _Rows(dynamics, keys), len(keys)
    length = min(_ROWS_PER_TASK, size // 8 * 8)
    builder = TileBuilder(_SAMPLES * length)
    for begin in np.linspace(0, size - length, _SAMPLES, dtype=int).tolist():
        batch = rows.batch(begin, length)
        assert batch is not None
        append(*batch[:3])
    if (sample := builder.finished()).bytes > _CSR_BYTES_PER_ENTRY * sample.entries:
        return None
    builder = TileBuilder(size)
    loops = _filled(rows, append, size)
    assert loops is not None
    return CompactMMatrix(builder.finished()), loops
