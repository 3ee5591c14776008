"""The log-likelihood of panel data as a function of the parameters, with its gradient and two curvatures.

The parameters are a matrix, with a column for each allowed transition. An interval's log-rates are its *pattern*, the
row of 1 and its covariates, times that matrix. Entries that are not `free` are 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov.fit.panel.probabilities import Intervals, Structure, likelihoods
from markov.typing import Array

# Rough: this many intervals of one pattern, or twice the square of the states, repay working out powers for them.
_LEAST_SHARING = 200
# Of a log-rate, for differences of the gradient: about the root of the gradient's own relative error.
_SHIFT = 1e-6
_ROWS_AT_ONCE = 2**14
# Log-rates per typical interval stay within these, far outside what any data determine, so that nothing overflows.
_LOWEST, _HIGHEST = -200.0, 30.0


@dataclass(frozen=True)
class Point:
    """The log-likelihood at some parameters. `scores` has each interval's derivatives by its log-rates."""

    parameters: Array
    value: float
    scores: Array


class Likelihood:
    """Of intervals, each with the number of its row in `patterns`. Those that are alike are merged."""

    def __init__(self, structure: Structure, intervals: Intervals, rows: Array, patterns: Array, free: Array) -> None:
        self.structure, self.patterns, self.free = structure, patterns, free
        kinds = (rows * structure.size + intervals.ends) * structure.size + intervals.begins
        order = np.lexsort((intervals.lengths, kinds))
        is_new = (np.diff(kinds[order], prepend=-1) != 0) | (np.diff(intervals.lengths[order], prepend=-1) != 0)
        firsts = np.flatnonzero(is_new)
        self._weights = np.diff(firsts, append=len(order)).astype(float)
        self.intervals, self._rows = intervals.where(order[firsts]), rows[order[firsts]]
        self._edges = self._rows.searchsorted(np.arange(len(patterns) + 1))

    @cached_property
    def _is_shared(self) -> Array:
        return np.diff(self._edges) >= max(_LEAST_SHARING, 2 * self.structure.size**2)

    def _matrix(self, parameters: Array) -> Array:
        matrix = np.zeros(self.free.shape)
        matrix[self.free] = parameters
        return matrix

    def at(self, parameters: Array) -> Point:
        rates = np.exp(np.clip(self.patterns @ self._matrix(parameters), _LOWEST, _HIGHEST))
        values, scores = np.empty(len(self.intervals)), np.empty((len(self.intervals), rates.shape[1]))
        with np.errstate(all="ignore"):
            for row in np.flatnonzero(self._is_shared):
                part = slice(*self._edges[row : row + 2])
                values[part], scores[part] = likelihoods(self.structure, rates[row], self.intervals.where(part))
            if len(rest := np.flatnonzero(~self._is_shared[self._rows])):
                own = rates[self._rows[rest]]
                values[rest], scores[rest] = likelihoods(self.structure, own, self.intervals.where(rest))
            scores /= values[:, None]
            value = float(self._weights @ np.log(values))
        return Point(parameters, value if np.isfinite(value) else -np.inf, scores)

    def _by_pattern(self, point: Point) -> Array:
        if len(self.patterns) > _ROWS_AT_ONCE // _LEAST_SHARING:
            return np.add.reduceat(self._weights[:, None] * point.scores, self._edges[:-1])
        parts = map(slice, self._edges[:-1], self._edges[1:])
        return np.array([self._weights[part] @ point.scores[part] for part in parts])

    def gradient(self, point: Point) -> Array:
        return (self.patterns.T @ self._by_pattern(point))[self.free]

    def outer_product(self, point: Point) -> Array:
        """The information as the sum of the squares of the intervals' gradients, which costs no more likelihoods."""
        covariates, transitions = np.nonzero(self.free)
        total = np.zeros((len(covariates),) * 2)
        for first in range(0, len(self.intervals), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            scaled = self.patterns[self._rows[part]] * np.sqrt(self._weights[part, None])
            gradients = point.scores[part][:, transitions] * scaled[:, covariates]
            total += gradients.T @ gradients
        return total

    def information(self, point: Point) -> Array:
        """Minus the second derivatives. One difference for each transition gives those of its covariates too."""
        patterns, count = self.patterns, self.free.shape[1]
        second, sums = np.empty((*self.free.shape, *self.free.shape)), self._by_pattern(point)
        for transition in range(count):
            shifted = self.at(point.parameters + _SHIFT * (np.arange(len(point.parameters)) == transition))
            slopes = (self._by_pattern(shifted) - sums) / _SHIFT
            for covariate, values in enumerate(patterns.T):
                second[covariate, transition] = (patterns.T * values) @ slopes
        matrix = np.nan_to_num(second[self.free][:, self.free])
        return -(matrix + matrix.T) / 2
