"""The successive vectors p, p P, p P^2, ... of a discrete or uniformized chain, added into their weighted sums.

A large chain begins confined to its *support*, the states that have carried mass so far. It changes to threaded
products over all its states once the support is more than a fraction of the whole.
"""

from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from markov.runtime.csr import kernel_arrays
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.solvers.transient.weighted_sums import WeightedSums
from markov.typing import Array

# All of these are rough. A longer block makes fewer calls, but should stay in the cache, and delays an early stop.
_BLOCK_FLOATS = 2**17
_MAX_BLOCK_STEPS = 128
_MANY_TIMES, _MANY_TIMES_FACTOR = 32, 4  # Each time costs a call for every block, so then blocks are longer.
_CONFINED_FRACTION = 0.1  # A confined step scatters, on one core, so it costs many times as much for each state.
_SPARE_COLUMNS, _WIDENING = 1024, 1.5  # Room for the support to grow in a block, against the cost of zeroing it.


class Latest(NamedTuple):
    """The last two vectors that were added, which hold only until the next steps are asked for."""

    before: Array
    x: Array
    support: Array | None  # As in `Rows`.
    occupied: int  # The states that a step touches.


class Stepper:
    """`done` steps have been added so far. `dropped` is the mass left out, for being under `floor` in a state."""

    def __init__(self, problem: TransientProblem, sums: WeightedSums, floor: float, compiled: bool) -> None:
        self._problem, self._sums, self._floor, self._compiled = problem, sums, floor, compiled
        self.done, self.dropped = 0, 0.0

    @property
    def remaining(self) -> int:
        return self._sums.last_step + 1 - self.done

    def run(self, only_confined: bool = False) -> Generator[Latest, None, None]:
        """Add the steps in order, with a pause after every few."""
        x = self._problem.start
        if not self._compiled:
            yield from self._plain(x)
            return
        if not self._problem.backward and not self._problem.system.is_compact:
            x = yield from self._confined(x)
        if self.remaining and not only_confined:
            yield from self._threaded(x)

    def _block_length(self, width: int) -> int:
        floats = _BLOCK_FLOATS * (_MANY_TIMES_FACTOR if len(self._problem.times) > _MANY_TIMES else 1)
        return min(max(8, min(_MAX_BLOCK_STEPS, floats // width)), self.remaining)

    def _added(self, block: Rows) -> Generator[Latest, None, None]:
        self._sums.add(block, self.done)
        self.done += len(block.values)
        if len(block.values) > 1:
            yield Latest(block.values[-2], block.values[-1], block.support, block.values.shape[1] - block.empty)

    def _plain(self, x: Array) -> Generator[Latest, None, None]:
        weights, loops, scale = self._problem.step_weights, self._problem.step_self_loops(), 1 / self._problem.rate
        block = np.empty((self._block_length(len(x)), len(x)))
        while rows := min(len(block), self.remaining):
            for row in range(rows):
                block[row] = x
                x = weights @ x
                x *= scale
                x += loops * block[row]
            yield from self._added(Rows(block[:rows]))

    def _threaded(self, x: Array) -> Generator[Latest, None, None]:
        from markov.solvers.transient.products import Products

        with Products(self._problem, self.remaining) as products:
            products.latest[:] = x
            yield from self._added(Rows(products.latest[None]))
            while count := min(products.batch, self.remaining):
                self.dropped += self._sums.add_steps(products, self.done, count, self._floor)
                self.done += count
                yield Latest(products.previous, products.latest, None, len(x))

    def _confined(self, start: Array) -> Generator[Latest, None, Array]:
        """Steps for as long as the support is small. Returns the first vector not yet added, over all states."""
        from markov.solvers.kernels.scatter import FIRST_OCCUPIED, SUPPORT_SIZE, scatter

        weights, size = self._problem.system.weights, len(start)
        initial = np.flatnonzero(start)
        max_width = int(_CONFINED_FRACTION * size)
        if len(initial) > max_width or weights.nnz + size >= 2**32:  # The local lists have 32-bit indices.
            return start
        support, column_of = np.empty(max_width, np.int64), np.full(size, -1, np.int32)
        support[: len(initial)] = initial
        column_of[initial] = np.arange(len(initial))
        entries = weights.nnz + max_width
        local = np.zeros((max_width, 2), np.uint32), np.empty(entries, np.uint32), np.empty(entries)
        counters = np.zeros(3, int)
        counters[SUPPORT_SIZE] = len(initial)
        step = 1 / self._problem.rate, self._problem.step_self_loops()
        kernel = partial(scatter, *kernel_arrays(weights), *step, support, column_of, *local, counters)
        x = start[initial]
        width = min(max_width, len(initial) + _SPARE_COLUMNS)
        while self.remaining:
            # The last row filled is held back, to be the first of the next block.
            block = np.zeros((self._block_length(width) + 1, width))
            block[0, : len(x)] = x
            rows, dropped = kernel(block, self._floor)
            self.dropped += dropped
            x = block[rows - 1, : counters[SUPPORT_SIZE]]
            if rows > 1:
                yield from self._added(
                    Rows(block[: rows - 1, : len(x)], support[: len(x)], int(counters[FIRST_OCCUPIED]))
                )
            if rows < len(block):
                if width == max_width:
                    break
                width = min(max_width, int(_WIDENING * width))
        return Rows(x[None], support[: len(x)]).full(size)[0]
