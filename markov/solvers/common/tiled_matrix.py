"""A square sparse matrix in the layout of `markov.solvers.kernels.tiles`. Importing this imports numba."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from markov.runtime.csr import kernel_arrays
from markov.runtime.memory import require_room
from markov.solvers.kernels import tile_layout
from markov.solvers.kernels.tile_loops import tile_products
from markov.solvers.kernels.tiles import LANES, Tiles, aligned
from markov.typing import Array

_LEAST_FILL = 1.6  # Entries to a stretch. Measured: with fewer, gathering them one by one is faster.
_MOST_DISTINCT, _LEAST_FILL_UNREPEATED = 0.9, 4  # Rough: a pattern that is not shared takes the bytes of five entries.
_SAMPLES, _SAMPLED_ROWS = 16, 32 * LANES
_ROWS_PER_CALL = 2**17  # Some milliseconds, so that Ctrl-C gets its turn and room is set aside a little at a time.
_ADVICE = "Narrow the ranges, or use simulate()."


@dataclass(frozen=True)
class TiledMatrix:
    tiles: Tiles
    size: int
    entries: int

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self.tiles)

    @cached_property
    def _masks(self) -> Array:
        return np.packbits(self.tiles.patterns != 0, bitorder="little")

    def product(self, x: Array, rows: slice = slice(None)) -> Array:
        """With a column of floats. The rows begin at a multiple of LANES."""
        begin, end, _ = rows.indices(self.size)
        out = np.empty(end - begin + LANES)
        tile_products(self.tiles, np.require(x, float, ["C", "W"]), out, begin, end)
        return out[: end - begin]

    def rows(self, chosen: Array) -> csr_array:
        first = self.tiles.first
        room = int((first[chosen // LANES + 1] - first[chosen // LANES]).sum()) + 1
        indices, data, indptr = np.empty(room, np.int32), np.empty(room), np.zeros(len(chosen) + 1, np.int64)
        tile_layout.decode(self.tiles, chosen.astype(np.int64), indices, data, indptr[1:], 0)
        return _csr(data, indices, indptr, self.size)

    def to_csr(self) -> csr_array:
        advice = "So large a chain gives its stationary distribution, if it is irreducible, and its transients."
        require_room(3 * self.entries, f"this question about {self.size:,} states", advice)
        indices, data = np.empty(self.entries + 1, np.int32), np.empty(self.entries + 1)
        indptr = np.zeros(self.size + 1, np.int64)
        for begin in range(0, self.size, _ROWS_PER_CALL):
            chosen = np.arange(begin, min(self.size, begin + _ROWS_PER_CALL))
            tile_layout.decode(self.tiles, chosen, indices, data, indptr[begin + 1 :], int(indptr[begin]))
        return _csr(data, indices, indptr, self.size)

    def transposed(self) -> "TiledMatrix":
        old, patterns = self.tiles.first, _Patterns()
        first, stretches = np.zeros(len(old), np.int64), np.empty((0, 2), np.int32)
        cursors = first[1:]
        for is_counted in False, True:
            for begin in range(0, len(old), _ROWS_PER_CALL // LANES):
                end = min(len(old), begin + _ROWS_PER_CALL // LANES)
                patterns.reserve(is_counted * 2 * int(old[min(end, len(old) - 1)] - old[max(begin - 1, 0)]))
                tile_layout.transpose(self.tiles, self._masks, begin, end, cursors, stretches, *patterns.arrays)
            if not is_counted:
                np.cumsum(first, out=first)
                require_room(first[-1] + self.bytes / 8, f"the matrix of {self.size:,} states", _ADVICE)
                cursors, stretches = first[:-1].copy(), np.empty((first[-1], 2), np.int32)
        return TiledMatrix(Tiles(first, stretches, patterns.in_use), self.size, self.entries)

    def reach(self, sources: Array, barred: Array | None) -> Array:
        """As `markov.solvers.graph.reachability.reach`, eight states at a time."""
        fresh = np.packbits(sources, bitorder="little")
        allowed = ~fresh if barred is None else ~(fresh | np.packbits(barred, bitorder="little"))
        unseen = allowed.copy()
        tile_layout.spread(self.tiles, self._masks, fresh, unseen)
        return sources | np.unpackbits(allowed ^ unseen, count=self.size, bitorder="little").view(bool)


def _csr(data: Array, indices: Array, indptr: Array, columns: int) -> csr_array:
    count = int(indptr[-1])
    indptr = indptr.astype(np.int32) if count < 2**31 else indptr
    matrix = csr_array((data[:count], indices[:count], indptr), shape=(len(indptr) - 1, columns))
    matrix.has_canonical_format = True
    return matrix


class _Patterns:
    """The distinct patterns so far. `counts` has the numbers of stretches, of patterns and of entries."""

    def __init__(self) -> None:
        self._table, self._slots = np.zeros((1, LANES)), np.zeros(2**tile_layout.SLOT_BITS, np.uint32)
        self.counts = np.array([0, 1, 0])

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self._table, self._slots, self.counts

    @property
    def in_use(self) -> Array:
        return self._table[: self.counts[1]]

    def reserve(self, count: int) -> None:
        if self.counts[1] + count >= len(self._table):
            require_room(2 * LANES * self.counts[1], "a table of the distinct rates", _ADVICE)
            # Memory that is never written to is never taken.
            old, self._table = self.in_use, aligned(4 * (int(self.counts[1]) + count), LANES)
            self._table[: len(old)] = old


class TileBuilder:
    """Takes the rows of a matrix in order. All batches but the last are whole tiles."""

    def __init__(self, size: int) -> None:
        self._size, self._done, self._patterns = size, 0, _Patterns()
        self._first, self._stretches = np.zeros(-(-size // LANES) + 1, np.int64), np.empty((0, 2), np.int32)

    def append(self, indptr: Array, indices: Array, data: Array) -> None:
        """Rows in CSR form, as `kernel_arrays` gives them. `indptr` need not begin at 0."""
        bounds = np.append(indptr[:-1:LANES], indptr[-1])
        filled, entries = int(self._patterns.counts[0]), int(bounds[-1] - bounds[0])
        ends = self._first[1 + self._done :][: len(bounds) - 1]
        if filled + entries > len(self._stretches):
            require_room(2 * filled, f"the matrix of {self._size:,} states", _ADVICE)
            expected = filled * len(self._first) // max(self._done, 1)  # The rest is guessed from the rows so far.
            old, self._stretches = (
                self._stretches,
                np.empty((3 * max(expected, filled) // 2 + 2 * entries, 2), np.int32),
            )
            self._stretches[:filled] = old[:filled]
        self._patterns.reserve(entries)
        longest = int(np.diff(bounds).max())
        tile_layout.encode(indptr, indices, data, longest, ends, self._stretches, *self._patterns.arrays)
        self._done += len(ends)

    def finished(self) -> TiledMatrix:
        stretches, _, entries = self._patterns.counts.tolist()
        return TiledMatrix(Tiles(self._first, self._stretches[:stretches], self._patterns.in_use), self._size, entries)


def tiled(matrix: csr_array) -> TiledMatrix | None:
    """None if the entries are too scattered for it to pay."""
    (indptr, *entries), size = kernel_arrays(matrix), matrix.shape[0]

    def encoded(stride: int, rows: int) -> TiledMatrix:
        begins = range(0, size, stride)
        builder = TileBuilder(size if stride == rows else rows * len(begins))
        for begin in begins:
            builder.append(indptr[begin : begin + rows + 1], *entries)
        return builder.finished()

    stride = size // (_SAMPLES * LANES) * LANES
    if stride > 2 * _SAMPLED_ROWS and not _is_filled(encoded(stride, _SAMPLED_ROWS)):
        return None
    whole = encoded(_ROWS_PER_CALL, _ROWS_PER_CALL)
    return whole if _is_filled(whole) else None


def _is_filled(matrix: TiledMatrix) -> bool:
    stretches = len(matrix.tiles.stretches)
    repeats = len(matrix.tiles.patterns) < _MOST_DISTINCT * stretches
    return matrix.entries > (_LEAST_FILL if repeats else _LEAST_FILL_UNREPEATED) * stretches
