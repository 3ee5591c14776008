"""Fitting a phase-type distribution to observed times by EM (Asmussen, Nerman and Olsson, 1996).

The phases are in series, and the time may begin in any of them. Every acyclic representation has an equivalent of this
form (Cumani, 1982). The E-step finds the expected starts in each phase and the time spent there, given the
observations. They are derivatives of the log-likelihood, so one backward pass gives them all. The M-step divides.

EM is slow to converge, so each two steps are extrapolated (SQUAREM: Varadhan and Roland, 2008). It finds only local
maxima, so it is begun from several starts, and the best are carried on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov.analysis.phase_type.sample import Sample
from markov.errors import ConvergenceError, InvalidArgumentError, warn
from markov.report import Report
from markov.runtime.blas import one_blas_thread
from markov.runtime.progress import Progress
from markov.typing import Array

_MOST_PHASES = 100  # The matrices are dense. At this many, a fit takes about a minute.
_TERMS = 16  # Of the series for one short step, beyond those that reach the last phase: 1 / 16! is 5e-14.
_FASTEST = 1e12  # A rate over the longest time. The rounding of a slow phase would grow by this factor.
_LONGEST_PHASE = 2  # Over the longest time. A rough choice, which never binds without censoring.
_NEVER = 1e-200  # A probability of starting that is as good as 0, but has a logarithm.
# Rough: how many starts run, for how many cycles of three steps; the best of each round go on to the next.
_ROUNDS = (9, 10), (4, 25), (1, 300)
# A gain in log-likelihood per observation and cycle. What remains is then far below the noise of any sample.
_SETTLED = 2e-8


@dataclass(frozen=True)
class _Steps:
    """EM for positive times, whose weights sum to 1. The parameters are the logs of the starts and of the rates."""

    times: Array
    weights: Array
    censored: Array

    @cached_property
    def slowest(self) -> float:
        """Censored times can favour a phase that never ends. None is let last much longer than the data do."""
        return 1 / (
            _LONGEST_PHASE * max(self.times[-1], self.weights @ self.times / self.weights[~self.censored].sum())
        )

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """The log-likelihood at some parameters, and the next ones."""
        log_starts, log_rates = np.split(parameters, 2)
        starts = np.maximum(np.exp(log_starts - log_starts.max()), _NEVER)
        starts, size = starts / starts.sum(), len(starts)
        rates = np.exp(np.clip(log_rates, np.log(self.slowest), np.log(_FASTEST / self.times[-1])))
        fastest = rates.max()
        # In units of 1 / fastest, a time is a fraction, for the series, and a sum of powers of two, for squaring.
        whole, fractions = np.divmod(self.times * fastest, 1)
        bits = [(whole.astype(np.int64) >> place & 1 == 1)[:, None] for place in range(int(whole[-1]).bit_length())]
        jump = np.diag(1 - rates / fastest) + np.diag(rates[:-1] / fastest, 1)
        powers = [np.eye(size)]
        for _ in range(min(size + _TERMS, 2 * _TERMS)):
            powers.append(powers[-1] @ jump)
        series = np.append(fractions, 1) / np.maximum(np.arange(len(powers)), 1)[:, None]
        series[0] = np.exp(-np.append(fractions, 1))
        series = np.cumprod(series, axis=0)
        squares = [np.tensordot(series[:, -1], powers, 1)]
        forward = [series[:, :-1].T @ (starts @ powers)]
        for bit in bits:
            forward.append(np.where(bit, forward[-1] @ squares[-1], forward[-1]))
            squares.append(squares[-1] @ squares[-1])
        ends = np.where(self.censored[:, None], 1.0, np.eye(size)[-1] * rates[-1])
        values = (forward.pop() * ends).sum(axis=1)

        backward, by_square = ends * (self.weights / values)[:, None], np.zeros((size, size))
        for bit, before, square in zip(bits[::-1], forward[::-1], squares[-2::-1], strict=True):
            by_square = square.T @ by_square + by_square @ square.T + before.T @ (backward * bit)
            backward = np.where(bit, backward @ square.T, backward)
        by_vector = series[:, :-1] @ backward
        by_power = starts[:, None] * by_vector[:, None] + series[:, -1, None, None] * by_square
        pull, by_jump = by_power[-1], np.zeros((size, size))
        for power, own in zip(powers[-2::-1], by_power[-2::-1], strict=True):
            by_jump += power.T @ pull
            pull = own + pull @ jump.T
        begun = starts * np.einsum("kij,kj->i", powers, by_vector)
        stays = np.diag(by_jump) / fastest
        leaves = np.append(rates[:-1] * np.diag(by_jump, 1) / fastest, self.weights[~self.censored].sum())
        is_used = (stays > 0) & (leaves > 0)
        following = np.log(
            np.append(np.maximum(begun, _NEVER), np.maximum(np.where(is_used, leaves / stays, rates), self.slowest))
        )
        value = float(self.weights @ np.log(values))
        return (value, following) if np.isfinite(value) and np.isfinite(following).all() else (-np.inf, parameters)


@dataclass
class _Climb:
    """`parameters` are always the result of an M-step, and `value` is that of the ones before it."""

    parameters: Array
    value: float = -np.inf
    gain: float = np.inf
    longest: float = 4.0

    def cycle(self, steps: _Steps) -> None:
        _, once = steps(self.parameters)
        value, twice = steps(once)
        first, second = once - self.parameters, twice - 2 * once + self.parameters
        # The logarithm of a start that is dying out falls steadily, and must not set the length.
        matters = np.append(np.exp(np.split(twice, 2)[0] / 2), np.ones(len(twice) // 2))
        ratio = np.linalg.norm(first * matters) / np.linalg.norm(second * matters)
        length = float(np.clip(np.nan_to_num(ratio, nan=1), 1, self.longest))
        leapt, after = steps(self.parameters + 2 * length * first + length**2 * second)
        if leapt >= value:
            value, twice, self.longest = leapt, after, max(self.longest, 2 * length)
        else:
            self.longest = max(1.0, length / 2)
        self.gain = max(value - self.value, min(self.gain, 1.0) / 2) if value > -np.inf else 0.0
        self.parameters, self.value = twice, value


def _starts(steps: _Steps, phases: int, rng: np.random.Generator) -> list[_Climb]:
    """Rates from equal to widely spread. The slowest comes first, and is slow enough for the longest time."""
    shortest, longest = steps.times[np.cumsum(steps.weights).searchsorted([0.05, 1 - 1e-9])]
    climbs = []
    for number in range(_ROUNDS[0][0]):
        spread = (number % 3) / 2 * np.log(longest / shortest)
        places = np.linspace(0, 1, phases) if number < 3 else np.sort(rng.random(phases))
        means = np.exp(-spread * places)
        starts = (
            rng.dirichlet(np.ones(phases)) if spread or number >= 3 else np.append(phases, np.ones(phases - 1) / phases)
        )
        means *= np.average(steps.times, weights=steps.weights) / (np.cumsum(starts / starts.sum()) @ means)
        means[0] = max(means[0], longest / 200)
        climbs.append(_Climb(np.log(np.append(np.maximum(starts, _NEVER), 1 / means))))
    return climbs


def fit_sample(sample: Sample, phases: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The initial probabilities and the sub-generator."""
    if phases > _MOST_PHASES:
        raise InvalidArgumentError(f"phases is {phases}, but at most {_MOST_PHASES} can be fitted. Use PhaseType.fit.")
    weights, unit = sample.weights, float(np.average(sample.times, weights=sample.weights))
    # A time of 0 was too short to measure. Taken as it is, it would let the likelihood grow without bound.
    times = np.maximum(sample.times, sample.times[sample.times > 0][0] / 4)
    steps = _Steps(times / np.average(times, weights=weights), weights / weights.sum(), sample.censored)
    climbs = _starts(steps, phases, rng)
    with one_blas_thread(), np.errstate(all="ignore"), Progress("fitting", _ROUNDS[-1][1], "cycles") as progress:
        for count, cycles in _ROUNDS:
            climbs = sorted(climbs, key=lambda climb: -climb.value)[:count]
            for cycle in range(cycles):
                for climb in climbs:
                    if climb.gain > _SETTLED:
                        climb.cycle(steps)
                progress.reach(cycle)
    if (best := climbs[0]).value == -np.inf:
        raise ConvergenceError(
            "the likelihood underflows: some time is too far from the others for so few phases. Check the longest, "
            "or take more phases.",
            Report("em", error=np.inf),
        )
    if best.gain * weights.sum() > 0.01 and best.gain > 50 * _SETTLED:
        warn(f"EM had not settled: the log-likelihood still rose by {best.gain * weights.sum():.1g} a cycle.")
    starts, rates = np.split(np.exp(best.parameters), 2)
    starts = np.where(starts > 1e-14, starts, 0)  # Less is lost in the rounding of their sum.
    starts /= starts.sum()
    first = int(np.argmax(starts > 0))
    return starts[first:], (np.diag(rates[:-1], 1) - np.diag(rates))[first:, first:] / unit
