"""A sparse matrix as short stretches of diagonals, whose product with a vector needs no gathers.

The layout is our own. Rows are taken `LANES` at a time, as a *tile*. Where states are sorted, an event takes
neighbouring states to neighbouring states, so the entries of a tile lie on few diagonals. Each such *stretch* is stored
as its *place*, the column that it has in the tile's first row, and the number of its *pattern*: its weights, with zeros
in the gaps. Patterns that repeat are stored once, and pattern 0 is all zeros. A stretch then costs one vector
multiply-add, and eight bytes however many entries it has.

A tile's stretches are in order of place. The first and the last may overhang the ends of a vector, with zeros there. So
the fast loops take *padded* vectors: whole tiles, with one more of zeros at each end.
"""

from typing import NamedTuple

import numpy as np

from markov.typing import Array

LANES = 8  # A cache line of doubles.


class Tiles(NamedTuple):
    first: Array  # Where each tile's stretches begin.
    stretches: Array  # A row each: the place and the pattern.
    patterns: Array


def aligned(rows: int, width: int) -> Array:
    """An array of zeros whose rows begin on cache lines, and so may be wider than was asked."""
    width += -width % LANES
    floats = np.zeros(rows * width + LANES)
    skipped = -floats.ctypes.data // 8 % LANES
    return floats[skipped : skipped + rows * width].reshape(rows, width)


def padded_vectors(count: int, size: int) -> Array:
    """Of zeros. The states begin at column LANES."""
    return aligned(count, size + 2 * LANES)


def last_tile(values: Array, filler: float) -> Array:
    """The values after the last whole tile, filled up to one."""
    left_over = len(values) % LANES
    return np.append(values[len(values) - left_over :], np.full(LANES - left_over, filler))
