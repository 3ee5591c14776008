"""Runs of products with a sparse matrix, which make the steps of a discrete or uniformized chain.

Threads share each step by claiming its *tasks*, ranges of states, and they wait for each other without leaving the
kernel. A thread that is late, or never comes, loses its tasks to the others. Sums are kept by task, so that the result
does not depend on who did what.
"""

from typing import NamedTuple

import numpy as np

from markov.runtime import atomics
from markov.runtime.jit import bare_kernel, kernel, vector_kernel
from markov.solvers.kernels.tile_loops import step_tiles
from markov.solvers.kernels.tiles import LANES, Tiles
from markov.typing import Array

RUN = 1024  # Rough: states are taken so many at a time, so that all the passes over them stay in the nearest cache.
SPACING = 8  # Of the counters that threads share, so that each has a cache line to itself.
_MAX_DEGREE = 32  # Rough: beside a longer loop, mispredicting its end costs little.
_MOST_SPINS = 300_000  # Some hundred microseconds. A longer wait suggests that another thread needs this core.

DROPPED, TOTAL, LARGEST, REWARD = TALLIES = range(4)  # Of a step. The middle two are of the magnitudes.

Rows = tuple[Array, Array, Array, Array | None, Array]  # As `value_compression.compressed` and `by_degree` give them.


class Steps(NamedTuple):
    """y = gain P x - (gain - 1) w for each gain in turn, where x is the latest vector and w the one before.

    P is `scale` times the weights, with `base + slope * diagonal` on its diagonal.
    """

    scale: float
    base: float
    slope: float
    diagonal: Array
    last_diagonal: Array  # Its `last_tile`.
    block: Array  # The latest padded vectors, in rows that are used in rotation.
    row: int  # That of the first x.
    gains: Array
    floor: float  # Smaller entries are dropped.
    reward: Array  # Empty if there is none.
    weights: Array  # Each row weights the new vectors, for a row of `sums`.
    sums: Array
    tallies: Array  # By task and step.


@kernel
def by_degree(indptr: Array) -> Array:
    """The states, with each run put in order of degree by a counting sort, so that loop lengths are predictable."""
    order = np.empty(len(indptr) - 1, np.uint32)
    for first in range(0, len(order), RUN):
        positions = np.zeros(_MAX_DEGREE + 2, np.int64)
        for state in range(first, min(first + RUN, len(order))):
            positions[min(indptr[state + 1] - indptr[state], _MAX_DEGREE) + 1] += 1
        positions = first + np.cumsum(positions)
        for state in range(first, min(first + RUN, len(order))):
            degree = min(indptr[state + 1] - indptr[state], _MAX_DEGREE)
            order[positions[degree]] = state
            positions[degree] += 1
    return order


@bare_kernel
def _gathered(
    indptr: Array, sources: Array, weights: Array, codes: Array | None, order: Array, x: Array, out: Array, begin: int
) -> None:
    """The product for one run of states. The first four are as `value_compression.compressed` gives them."""
    for state in order:
        inflow = 0.0
        for edge in range(indptr[state], indptr[state + np.uint64(1)]):
            inflow += weights[edge if codes is None else codes[edge]] * x[sources[edge]]
        out[state - np.uint64(begin)] = inflow


@vector_kernel
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@vector_kernel
def _add_two(total: Array, weight: float, x: Array, other_weight: float, y: Array) -> None:
    for i in range(len(total)):
        total[i] += weight * x[i] + other_weight * y[i]


@bare_kernel
def _add_up(block: Array, row: int, weights: Array, sums: Array, first: int, last: int, begin: int, end: int) -> None:
    """Add the vectors that the steps `first` to `last` made into the sums."""
    for time in range(len(weights)):
        for step in range(first, last + 1, 2):
            weight, other = weights[time, step], weights[time, step + 1] if step < last else 0.0
            if weight != 0 or other != 0:
                x, y = block[(row + step + 1) % len(block)], block[(row + min(step + 1, last) + 1) % len(block)]
                _add_two(sums[time][begin:end], weight, x[LANES + begin :], other, y[LANES + begin :])


@bare_kernel
def _step(
    tiles: Tiles | None,
    rows: Rows | None,
    steps: Steps,
    step: int,
    first: int,
    last: int,
    products: Array,
    tallies: Array,
) -> None:
    """One step, for the states `first` to `last`."""
    block, kept, gain, totals = steps.block, len(steps.block), steps.gains[step], products[RUN:]
    x, y = block[(steps.row + step) % kept], block[(steps.row + step + 1) % kept]
    vectors = x, x if gain == 1 else block[(steps.row + step + kept - 1) % kept], y
    factors = gain * steps.scale, gain * steps.base, gain * steps.slope, gain - 1, steps.floor
    is_added = len(steps.weights) > 0 and ((step + 1) % kept == 0 or step == len(steps.gains) - 1)
    begin, dropped, total, largest, reward = first, 0.0, 0.0, 0.0, 0.0
    while begin < last:
        is_whole = last - begin >= LANES
        end = begin + min(RUN, (last - begin) // LANES * LANES) if is_whole else last
        diagonal = steps.diagonal[begin:] if is_whole else steps.last_diagonal
        count = (end - begin + LANES - 1) // LANES
        if tiles is not None:
            step_tiles(tiles, vectors, diagonal, totals, factors, begin // LANES, count)
        if rows is not None:
            if begin % RUN == 0:
                products[:RUN] = 0
                _gathered(rows[0], rows[1], rows[2], rows[3], rows[4][begin : begin + RUN], x[LANES:], products, begin)
            step_tiles(products[begin % RUN :], vectors, diagonal, totals, factors, begin // LANES, count)
        for lane in range(LANES):
            dropped, total = dropped + totals[lane], total + totals[LANES + lane]
            largest = max(largest, totals[2 * LANES + lane])
        if len(steps.reward):
            reward += _dot(steps.reward[begin:end], y[LANES + begin :])
        if is_added:
            _add_up(block, steps.row, steps.weights, steps.sums, step - step % kept, step, begin, end)
        begin = end
    tallies[DROPPED], tallies[TOTAL], tallies[LARGEST], tallies[REWARD] = dropped, total, largest, reward


@bare_kernel
def advance(
    tiles: Tiles | None, rows: Rows | None, steps: Steps, edges: Array,
    turns: Array, counters: Array, products: Array,
) -> bool:  # fmt: skip
    """Take part in the steps. Returns whether they are done; if not, the thread should rest and call again.

    The weights are given as tiles, or else as rows. `edges` delimits the tasks, and `turns`
    is the order in which this thread tries them. `counters` has the steps begun in each task, and then the tasks done.
    """
    tasks, tried, spins = len(turns), -1, 0
    while spins < _MOST_SPINS:
        done = atomics.read(counters, SPACING * tasks)
        if done >= tasks * len(steps.gains):
            return True
        if done < tasks * (tried + 1):
            spins += 1
            continue
        tried, spins = done // tasks, 0
        for task in turns:
            if atomics.read(counters, SPACING * task) == tried and atomics.claim(counters, SPACING * task, tried):
                _step(tiles, rows, steps, tried, edges[task], edges[task + 1], products, steps.tallies[task, tried])
                atomics.increment(counters, SPACING * tasks)
    return False
