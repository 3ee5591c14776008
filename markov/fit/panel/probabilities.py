"""The probability of what was seen at each visit, given the one before, and its derivatives by the log-rates.

An *interval* begins in a state r, and ends after a time t with a vector v: the unit vector of the state that was seen,
or for an exactly timed entry the rates into that state. Its likelihood is e_r exp(Qt) v.

With a rate L above every exit rate, B = I + Q / L is stochastic, and exp(Qt) is the mean of B^k over a Poisson count k
of mean Lt (uniformization). No term is negative, so small probabilities keep their digits, and equal or complex
eigenvalues are nothing special. The derivatives are those of the same sums.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from markov.typing import Array

_MARGIN = 1.05  # Keeps the diagonal of B clear of 0, where it would be all rounding.
_LONG = 64  # Rough: with a greater mean count, repeated squaring is quicker than the series.
_SHORT = 0.5  # The mean count at which squaring begins.
_AT_ONCE = 2**15  # Numbers in one working array, so that a few of them fit in the cache.


@dataclass(frozen=True)
class Structure:
    """The allowed transitions among `size` states, and the most of them on a shortest path."""

    size: int
    sources: Array
    targets: Array
    diameter: int

    @cached_property
    def leaving(self) -> Array:
        """A row for each state, with 1 under each transition out of it."""
        return np.eye(self.size)[:, self.sources]

    @cached_property
    def entering(self) -> Array:
        return np.eye(self.size)[:, self.targets]

    def terms(self, mean: float) -> int:
        """Enough terms to leave out about 1e-12 of a probability, even one that needs many jumps."""
        return int(self.diameter + mean + 7 * np.sqrt(mean) + 9)

    def stochastic(self, jumps: Array) -> Array:
        """The matrix B for each row of probabilities of the transitions."""
        matrices = np.zeros((len(jumps), self.size, self.size))
        matrices[:, self.sources, self.targets] = jumps
        matrices[:, np.arange(self.size), np.arange(self.size)] = 1 - jumps @ self.leaving.T
        return matrices


def _poisson(means: Array, terms: int) -> Array:
    """A row for each count, and a column for each mean."""
    weights = means / np.maximum(np.arange(terms), 1)[:, None]
    weights[0] = np.exp(-means)
    for count in range(1, terms):
        weights[count] *= weights[count - 1]
    return weights


@dataclass(frozen=True)
class Intervals:
    """Parallel arrays: the states at both ends, whether the second was entered just then, and the time between."""

    begins: Array
    ends: Array
    exact: Array
    lengths: Array

    def where(self, chosen: Array | slice) -> "Intervals":
        return Intervals(self.begins[chosen], self.ends[chosen], self.exact[chosen], self.lengths[chosen])

    def __len__(self) -> int:
        return len(self.lengths)

    def final(self, structure: Structure, rates: Array) -> tuple[Array, Array]:
        """The vectors v as columns, and each rate's part in them. `rates` has a column for each interval, or one."""
        entries = rates * ((structure.targets[:, None] == self.ends) & self.exact)
        vectors = structure.leaving @ entries
        vectors[self.ends, np.arange(len(self))] += ~self.exact
        return vectors, entries


def _by_powers(structure: Structure, rates: Array, rate: float, intervals: Intervals) -> tuple[Array, Array]:
    """For intervals with the same rates, in order of their ends' states: they share e_r B^k v and its derivatives."""
    sources, targets, jumps = structure.sources, structure.targets, rates / rate
    kinds = intervals.ends * structure.size + intervals.begins
    edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
    cells = intervals.where(edges[:-1])
    _, examples, columns = np.unique(2 * cells.ends + cells.exact, return_index=True, return_inverse=True)
    vectors, entries = cells.where(examples).final(structure, rates[:, None])
    own = np.arange(len(rates))
    # For each state, B^k v and then its derivative by each log-rate, with a column for each v.
    powers = np.zeros((structure.size, 1 + len(rates), len(examples)))
    powers[:, 0], powers[sources, 1 + own] = vectors, entries
    matrix, means = structure.stochastic(jumps[None])[0], rate * intervals.lengths
    series = np.empty((len(cells), structure.terms(means.max()), 1 + len(rates)))
    for count in range(series.shape[1]):
        series[:, count] = powers[cells.begins, :, columns]
        change = jumps[:, None] * (powers[targets, 0] - powers[sources, 0])
        powers = (matrix @ powers.reshape(structure.size, -1)).reshape(powers.shape)
        powers[sources, 1 + own] += change
    sums = np.empty((len(intervals), 1 + len(rates)))
    step = 4 * _AT_ONCE // structure.terms(1)
    for first in range(0, len(intervals), step):
        part = means[first : first + step]
        weights = _poisson(part, structure.terms(part.max()))
        for cell, (low, high) in enumerate(pairwise(np.clip(edges - first, 0, len(part)).tolist())):
            if low < high:
                sums[first + low : first + high] = weights[:, low:high].T @ series[cell, : len(weights)]
    return sums[:, 0], sums[:, 1:]


def _by_vectors(structure: Structure, rates: Array, rate: Array, intervals: Intervals) -> tuple[Array, Array]:
    """For intervals with rates of their own: the series is summed forward, and differentiated backward."""
    sources, own = structure.sources, np.arange(len(intervals))
    jumps, change = np.ascontiguousarray(rates.T) / rate, structure.entering - structure.leaving
    means = rate * intervals.lengths
    weights = _poisson(means, structure.terms(means.max()))
    vectors, entries = intervals.final(structure, rates.T)
    forward = np.zeros((structure.size, len(own)))
    forward[intervals.begins, own] = 1
    at_end, flows = weights[0] * forward, []
    for weight in weights[1:]:
        flows.append(forward[sources] * jumps)
        forward += change @ flows[-1]
        at_end += weight * forward
    backward, slopes = weights[-1] * vectors, at_end[sources] * entries
    for weight, flow in zip(weights[-2::-1], reversed(flows), strict=True):
        gains = change.T @ backward
        flow *= gains
        slopes += flow
        gains *= jumps
        backward += structure.leaving @ gains
        backward += weight * vectors
    return (at_end * vectors).sum(axis=0), slopes.T


def _by_squaring(structure: Structure, rates: Array, rate: Array, intervals: Intervals) -> tuple[Array, Array]:
    """For long intervals: the series gives a short step, which is squared, and both are differentiated backward."""
    sources, targets, own = structure.sources, structure.targets, np.arange(len(intervals))
    jumps, means = rates / rate[:, None], rate * intervals.lengths
    doublings = max(0, int(np.ceil(np.log2(means.max() / _SHORT))))
    matrices, identity = structure.stochastic(jumps), np.eye(structure.size)
    weights = _poisson(means / 2.0**doublings, structure.terms(_SHORT))[:, :, None, None]
    sums = [weights[-1] * identity]
    for weight in weights[-2::-1]:
        sums.append(sums[-1] @ matrices + weight * identity)
    squares = [sums.pop()]
    for _ in range(doublings):
        square = squares[-1] @ squares[-1]
        squares.append(square / square.sum(axis=2, keepdims=True))  # Or the rounding of each would double.
    vectors, entries = intervals.final(structure, rates.T)
    at_end = squares.pop()[own, intervals.begins]
    pull = np.zeros_like(matrices)
    pull[own, intervals.begins] = vectors.T
    for square in reversed(squares):
        pull = square.mT @ pull + pull @ square.mT
    by_entry = np.zeros_like(matrices)
    for partial in reversed(sums):
        by_entry += partial.mT @ pull
        pull = pull @ matrices.mT
    slopes = jumps * (by_entry[:, sources, targets] - by_entry[:, sources, sources])
    return (at_end * vectors.T).sum(axis=1), slopes + at_end[:, sources] * entries.T


def likelihoods(structure: Structure, rates: Array, intervals: Intervals) -> tuple[Array, Array]:
    """Each interval's likelihood, and a row of its derivatives. `rates` has a row for each, or is one vector."""
    values, slopes = np.empty(len(intervals)), np.empty((len(intervals), rates.shape[-1]))
    rate = np.broadcast_to(_MARGIN * (rates @ structure.leaving.T).max(axis=-1), values.shape)
    means = rate * intervals.lengths
    is_long = means > _LONG
    if rates.ndim == 1 and not is_long.any():
        return _by_powers(structure, rates, rate[0], intervals)
    short, long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
    work = [(_by_squaring, long, structure.size**2)]
    if rates.ndim == 2:
        work.append((_by_vectors, short, 2 * max(structure.size, rates.shape[1])))
    elif len(short):
        values[short], slopes[short] = _by_powers(structure, rates, rate[0], intervals.where(short))
    rates = np.broadcast_to(rates, slopes.shape)
    for method, chosen, width in work:
        chosen = chosen[np.argsort(means[chosen])]  # Those that need as many terms go together.
        for first in range(0, len(chosen), step := max(1, _AT_ONCE // width)):
            part = chosen[first : first + step]
            values[part], slopes[part] = method(structure, rates[part], rate[part], intervals.where(part))
    return values, slopes
