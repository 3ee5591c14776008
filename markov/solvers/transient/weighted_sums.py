"""The answer of a stepping method: for each time, the sum of the steps' vectors, each with its Poisson weight."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.blas import dgemm

from markov.solvers.transient.early_stop import Decay
from markov.solvers.transient.poisson_weights import PoissonWindow
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.typing import Array

if TYPE_CHECKING:
    from markov.solvers.transient.products import Products

_FIRST_FLOATS = 2**21  # Rough: the answer widens to 16 MiB at once, so a small one is not copied again and again.
_WEIGHTS_AT_ONCE = 2**20  # 8 MiB.
_LIFETIMES = 45  # After so many, what is left of a decaying mass is far below rounding.


class WeightedSums:
    """The answer so far. Each block of steps is added into the rows of the times whose windows it meets."""

    def __init__(self, problem: TransientProblem, tail: float) -> None:
        self._problem = problem
        means = problem.times.tolist() if problem.discrete else (problem.rate * problem.times).tolist()
        self._windows = [PoissonWindow(mean, tail, problem.discrete, problem.averaged) for mean in means]
        self._firsts, self._lasts = np.array([(window.first, window.last) for window in self._windows], float).T
        self.last_step = self._windows[-1].last
        self._weight_so_far = np.zeros(len(means))
        # It begins with a single column, and widens with the support of the steps.
        self._values = problem.zeros(1)
        self._support: Array | None = np.zeros(1, int) if problem.reward is None else None

    def _take_weights(self, begin: int, count: int) -> tuple[slice, Array]:
        """The times whose windows meet these steps, and their weights, which are counted as added."""
        low = int(self._lasts.searchsorted(begin))
        times = slice(low, max(low, int(self._firsts.searchsorted(begin + count))))
        weights = np.zeros((times.stop - low, count))
        for row, window in zip(weights, self._windows[times], strict=True):
            window.fill(row, begin)
        self._weight_so_far[times] += weights.sum(axis=1)
        return times, weights

    @property
    def weight_to_come(self) -> float:
        """Of the last time."""
        return float(1 - self._weight_so_far[-1])

    def add(self, block: Rows, begin: int) -> None:
        """Add the steps from `begin` on."""
        times, weights = self._take_weights(begin, len(block.values))
        if weights.size:
            self._accumulate(times, weights, block)

    def add_steps(self, products: "Products", begin: int, count: int, floor: float) -> float:
        """Make the steps from `begin` on, and add them. Returns the mass dropped."""
        times, weights = self._take_weights(begin, count)
        if not weights.size:
            return products.advance(np.ones(count), floor=floor).dropped
        if self._problem.reward is not None:
            tallies = products.advance(np.ones(count), floor=floor, is_rewarded=True)
            self._values[times, 0] += weights @ tallies.rewards
            return tallies.dropped
        if self._support is not None:
            self._widen_to_all_states(self._support)
        return products.advance(np.ones(count), weights, self._values[times], floor).dropped

    def finish_with(self, limit: Array, step: int, support: Array | None = None) -> None:
        """Let one vector stand for every step from this one on."""
        pending = slice(int(self._lasts.searchsorted(step)), len(self._lasts))
        if self._weight_so_far[pending].size:
            weights = np.maximum(1 - self._weight_so_far[pending, None], 0)
            self._accumulate(pending, weights, Rows(limit[None], support))

    def finish_with_decay(self, decay: Decay, step: int, support: Array | None) -> None:
        """The same for a decay that began two steps before this one."""
        self.finish_with(decay.x, step, support)
        end = int(min(self.last_step, step + _LIFETIMES / decay.rate) if decay.rate else self.last_step) + 1
        extents, stride = np.zeros(len(self._lasts)), max(1, _WEIGHTS_AT_ONCE // len(self._lasts))
        for begin in range(step, end, stride):
            times, weights = self._take_weights(begin, min(stride, end - begin))
            extents[times] += weights @ decay.after_steps(begin - step + 2.0 + np.arange(weights.shape[1]))
        if (later := self._lasts >= end).any():
            extents[later] += np.maximum(1 - self._weight_so_far[later], 0) / decay.rate
        self._accumulate(slice(0, len(extents)), extents[:, None], Rows(decay.change[None], support))
        if self._problem.reward is None:
            np.maximum(self._values, 0, out=self._values)

    def _accumulate(self, times: slice, weights: Array, block: Rows) -> None:
        reward, values = self._problem.reward, block.values
        if reward is not None:
            values = values @ (reward if block.support is None else reward[block.support])[:, None]
        elif block.support is not None:
            self._widen(block.support, times.stop)
            # The states that were met first are often empty again by now.
            occupied = slice(block.empty, values.shape[1])
            self._values[times, occupied] += weights @ values[:, occupied]
            return
        elif self._support is not None:
            self._widen_to_all_states(self._support)
        # In place: a temporary row of a large chain would cost as much as the sum.
        dgemm(1.0, values.T, weights.T, 1.0, self._values[times].T, overwrite_c=True)

    def _widen(self, support: Array, rows_in_use: int) -> None:
        """Make room for a support that extends the present one."""
        self._support = support
        if len(support) > self._values.shape[1]:
            width = min(max(2 * len(support), _FIRST_FLOATS // len(self._windows)), self._problem.system.size)
            narrow = self._values
            self._values = self._problem.zeros(width)
            self._values[:rows_in_use, : narrow.shape[1]] = narrow[:rows_in_use]

    def _widen_to_all_states(self, support: Array) -> None:
        narrow = self.rows().values
        self._values = self._problem.zeros()
        in_use = np.flatnonzero(narrow.any(axis=1))
        self._values[np.ix_(in_use, support)] = narrow[in_use]
        self._support = None

    def rows(self) -> Rows:
        return Rows(self._values if self._support is None else self._values[:, : len(self._support)], self._support)
