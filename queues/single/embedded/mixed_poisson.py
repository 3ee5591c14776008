r"""The mixed Poisson distribution: the number :math:`A` of Poisson events, at rate :math:`r`, in a random time.

With :math:`p_k(m) = e^{-m} m^k / k!`, and a time :math:`T` whose survival function is :math:`S`,

.. math:: P(A = k) = E[p_k(rT)], \qquad P(A > k) = \int_0^\infty r \, p_k(rt) \, S(t) \, dt.

The first serves a discrete time. The second, which says that event k + 1 comes before :math:`T`, serves any other.
Neither looks further than the time by which all the events that are asked about have come, however heavy the tail.
The result is checked against its total of 1 and its mean of :math:`r E[T]`.
"""

import numpy as np
from scipy.special import gammainc, gammaln

from markov import PhaseType
from markov.adapter import EPS
from markov.typing import Array
from queues.distributions import Deterministic
from queues.distributions.general import Atoms, ContinuousTime, DiscreteTime, general_time
from queues.distributions.mixtures import Mixture
from queues.errors import NoExactAnswerError
from queues.typing import RandomTime

_NEGLIGIBLE = 1e-20  # A probability that is ten thousand times smaller than the rounding in a sum of 1.
_BATCH = 128  # Neighbouring means are taken together, since they make the same few counts likely.
_STIRLING_FROM = 16  # From here on, five terms of Stirling's series are exact to rounding.


def most_events(mean: float) -> float:
    """What a Poisson or binomial count exceeds with a probability under 1e-20, by Bernstein's inequality."""
    return mean + 10 * np.sqrt(mean) + 32


def _mean_that_passes(count: int) -> float:
    """A Poisson count of this mean, or any larger, is above `count` with a probability over 1 - 1e-20."""
    return (np.sqrt(count + 25) + 5) ** 2


def events_within(time: RandomTime, rate: float, most: int) -> tuple[Array, float]:
    """The probabilities of 0, 1, ... events, the last entry being for that many or more; and their total error.

    The list stops at `most`, or sooner where the rest is negligible.
    """
    if isinstance(time, PhaseType):
        raise NoExactAnswerError("a phase-type time that can be exactly zero has no chain here. Use simulate().")
    if not rate:
        return np.ones(1), 0.0
    if isinstance(time, Mixture):
        parts = [(weight, *events_within(part, rate, most)) for weight, part in time.parts]
        mixed = np.zeros(max(len(probabilities) for _, probabilities, _ in parts))
        for weight, probabilities, _ in parts:
            mixed[: len(probabilities)] += weight * probabilities
        return mixed, max(error for *_, error in parts)
    if isinstance(time, Deterministic):
        probabilities, error = _sum_over_atoms(Atoms(np.array([time.value]), np.ones(1), 0.0), rate, most), 0.0
    elif isinstance(time := general_time(time), DiscreteTime):
        probabilities, error = _sum_over_atoms(time.atoms(_mean_that_passes(most) / rate), rate, most), 0.0
    else:
        assert isinstance(time, ContinuousTime)
        probabilities, error = _integrate(time, rate, most)
    error += abs(probabilities.sum() - 1)
    probabilities = probabilities / probabilities.sum()

    mean = rate * float(time.mean())
    # In light traffic the waits come from the rare services in which anyone arrives, so those set the scale.
    last = np.flatnonzero(np.cumsum(probabilities[::-1])[::-1] > _NEGLIGIBLE * min(1, mean))[-1]
    excess = np.sum(probabilities * np.arange(len(probabilities))) - mean
    is_cut_short = last == most
    error += (max(0, excess) if is_cut_short else abs(excess)) / max(1, mean)
    return np.append(probabilities[:last], probabilities[last:].sum()), float(error)


def poisson(counts: Array, means: Array) -> Array:
    """A row per mean. The logarithm is expanded about k = m, since k log m - m - log k! cancels to a few digits."""
    k, m = np.maximum(counts, 1.0), means[:, None]
    series = np.polynomial.polynomial.polyval(k**-2, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188]) / k
    few = np.minimum(k, _STIRLING_FROM)
    direct = few**few * np.exp(-few) / np.rint(np.exp(gammaln(few + 1)))
    at_mode = np.where(k < _STIRLING_FROM, direct, np.exp(-series) / np.sqrt(2 * np.pi * k))
    with np.errstate(divide="ignore", over="ignore"):
        probabilities = at_mode * np.exp(k - m - k * np.log1p((k - m) / m))
    return np.where(counts == 0, np.exp(-m), probabilities)


def weighted_poisson(means: Array, weights: Array, count: int) -> Array:
    """For each row of weights and each k below `count`, the weighted sum of p_k over the ascending means."""
    sums = np.zeros((len(weights), count))
    for first in range(0, len(means), _BATCH):
        batch = means[first : first + _BATCH]
        low, high = int(max(0, batch[0] - 10 * np.sqrt(batch[0]))), int(min(count, most_events(batch[-1]) + 1))
        if low < high:
            sums[:, low:high] += weights[:, first : first + _BATCH] @ poisson(np.arange(low, high), batch)
    return sums


def _sum_over_atoms(atoms: Atoms, rate: float, most: int) -> Array:
    is_possible = atoms.probabilities > 0
    means = np.minimum(rate * atoms.values[is_possible], _mean_that_passes(most))
    weights = atoms.probabilities[is_possible]
    count = most if atoms.beyond else int(min(most, most_events(means[-1])))
    rest = atoms.beyond + np.sum(weights * gammainc(count, means))
    return np.append(weighted_poisson(means, weights[None], count)[0], rest)


def _integrate(time: ContinuousTime, rate: float, most: int) -> tuple[Array, float]:
    survival = time.survival
    count = int(min(most, most_events(rate * survival.edges[-1])))
    # Between neighbouring squares, a Poisson probability moves by two of its standard deviations.
    edges = np.arange(np.sqrt(_mean_that_passes(count)) + 1) ** 2 / rate
    nodes, weights, values = survival.rule(edges)
    at_most, above = weighted_poisson(rate * nodes, rate * weights * np.array([1 - values, values]), count)
    # The differences are taken on whichever side is the smaller, so that both tails keep their relative accuracy.
    rising, falling = np.diff(at_most, prepend=0, append=1), -np.diff(above, prepend=1, append=0)
    probabilities = np.maximum(np.where(np.append(at_most, 1) < 0.5, rising, falling), 0)

    # As the mean m rises by 1, the Poisson distribution moves by at most min(2, 1 / sqrt(m)) in the 1-norm.
    lefts = survival.edges[:-1]
    panel_errors = rate * survival.errors / np.sqrt(np.maximum(rate * lefts, 0.25))
    error = panel_errors[lefts < edges[-1]].sum() + abs(at_most + above - 1).max() + time.mass_defect
    if survival.edges[-1] < edges[-1]:
        error += 2 * survival.mass_beyond
    return probabilities, float(error + EPS)
