"""Steady states of queues with an embedded chain, whose truncation doubles until the answer settles.

The error of truncation is estimated by the change from the truncation before. For M/G/1 the mean is also checked
against the Pollaczek-Khinchine formula, which takes over if the tail is too long to list.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from markov import Distribution, Report
from markov.adapter import EPS, Truncation, count_distribution, grow, require_tolerance
from queues.formulas import pollaczek_khinchine
from queues.measures import Census, QueueReport
from queues.single.embedded.chains import AtDepartures, EmbeddedChain, require_room_for

# Rough choices, which trade the length of tail that can be listed against time and memory. A chain at the first limit
# takes over a gigabyte to build. At the second, each point of the quadrature costs thousands of Poisson probabilities.
_MOST_TRANSITIONS = 3e7
_WIDEST_BAND = 2000
_TRIAL_LEVEL = 500  # Quick to solve, and above the arrivals in any service of moderate length.
_STEP_ROUNDING = 8 * EPS  # In the rates and the means from which one step's probabilities come.
_ADVICE = "The tail is too long to list. Ask for a larger tol, or use simulate()."
_ROUGH_ADVICE = "The general time cannot be integrated so accurately. Ask for a larger tol, or use simulate()."


@dataclass(frozen=True)
class _Solved:
    """One truncation's steady state. `error` leaves out that of truncating, and `newest_mass` estimates the tail."""

    census: Census
    report: Report
    error: float
    newest_mass: float = 0.0


class EmbeddedSolution:
    """The `census` and the `report` of a queue with an embedded chain."""

    def __init__(self, embedded: EmbeddedChain, tol: float) -> None:
        self._embedded, self._tol = embedded, tol
        self.spec = spec = embedded.spec
        # A guess that is well clear of the busy servers. One that is too low costs only a small solve.
        busy = min(spec.server_count, 100 + spec.load) if spec.server_count < inf else spec.load
        self._first_level = int(min(spec.capacity, 32 + 2 * busy))
        if spec.capacity < inf:
            found = self._solve_whole(int(spec.capacity))
        else:
            found = grow(self._solve_up_to, self._first_level, tol, self._can_grow)

        solved = found.answer
        self.census = solved.census
        self._probabilities = solved.census.probabilities
        reason = f"the chain {embedded.epochs}; {solved.report.reason}"
        report = replace(solved.report, reason=reason, error=found.error, is_bound=False)
        self.report = QueueReport.of(report, len(self._probabilities) - 1, solved.newest_mass)
        self._distribution_report = self.report
        if isinstance(embedded, AtDepartures) and spec.capacity == inf:
            self._check_against_pollaczek_khinchine(solved.error)
        require_tolerance(self.report, tol, _ADVICE if found.error > 2 * solved.error else _ROUGH_ADVICE)

    def in_system(self) -> Distribution:
        return count_distribution(self._probabilities, require_tolerance(self._distribution_report, self._tol, _ADVICE))

    def _solve_up_to(self, level: int, previous: Truncation[_Solved] | None) -> Truncation[_Solved]:
        pi = self._embedded.chain(level).stationary(tol=self._tol / 4)
        census = self._embedded.census(np.asarray(pi))
        scale = max(1.0, float(census.counts @ census.probabilities))
        # An error in the probabilities of one step is magnified by the number of steps that the chain remembers.
        # That grows with the spread of the number present, which is small in a queue that is nearly always full.
        spread = np.sqrt((census.counts - scale) ** 2 @ census.probabilities)
        error = pi.report.error + (self._embedded.error + _STEP_ROUNDING) * (1 + min(scale, 2 * float(spread)))
        error += self._embedded.mean_error / scale
        if level >= self._embedded.spec.capacity:
            return Truncation(_Solved(census, pi.report, error), level, error)
        before = np.zeros(0) if previous is None else previous.answer.census.probabilities
        difference = census.probabilities - np.pad(before, (0, len(census.probabilities) - len(before)))
        change = max(float(abs(difference).sum()), abs(float(census.counts @ difference)) / scale)
        newest_mass = float(census.probabilities[len(before) :].sum())
        return Truncation(_Solved(census, pi.report, error, newest_mass), level, error + change)

    def _solve_whole(self, capacity: int) -> Truncation[_Solved]:
        """A finite chain. A part of a large one comes first, since its bandwidth shows whether the whole will fit."""
        if capacity > 4 * (trial_level := max(self._first_level, _TRIAL_LEVEL)):
            self._require_room(capacity, self._solve_up_to(trial_level, None))
        return self._solve_up_to(capacity, None)

    def _can_grow(self, latest: Truncation[_Solved]) -> bool:
        bandwidth = self._embedded.bandwidth
        # Only the chain at departures has a formula to fall back on, so only it stops at a wide band.
        too_wide = isinstance(self._embedded, AtDepartures) and bandwidth > _WIDEST_BAND
        too_large = too_wide or 2 * latest.size * bandwidth > _MOST_TRANSITIONS
        if too_large and latest.size > self._first_level:  # It takes two truncations to estimate an error.
            return False
        self._require_room(2 * latest.size, latest)
        return True

    def _require_room(self, level: int, latest: Truncation[_Solved]) -> None:
        bandwidth = self._embedded.bandwidth
        if bandwidth >= len(latest.answer.census.counts) - 1:  # The band fills the chain, so it may fill the next.
            bandwidth = level
        require_room_for(level * bandwidth)

    def _check_against_pollaczek_khinchine(self, solver_error: float) -> None:
        """A long tail can hold little mass but much of the mean. If it does, take the means from the formula."""
        spec, arrival_rate = self._embedded.spec, self._embedded.arrival_rate
        variance = float(np.nan_to_num(spec.service_time.var(), nan=inf, posinf=inf))
        in_queue = arrival_rate * float(pollaczek_khinchine(arrival_rate, spec.mean_service, variance))  # Little's law.
        # Doubled, as a margin for the mean number in the system and for the formula's own rounding.
        missed = 2 * abs(self.census.numbers(1, spec.mean_service)["mean_in_queue"] - in_queue)
        if self.report.error <= self._tol and in_queue < inf and missed <= self._tol * in_queue:
            self.report = replace(self.report, error=max(self.report.error, missed / max(1, in_queue)))
            return

        # The chain steps down by only one at a time, so truncating it keeps the ratios of its probabilities.
        # The probability of an empty system is 1 - load, which fixes their scale.
        listed_mass = min(1.0, (1 - spec.load) / self._probabilities[0])
        self._probabilities = listed_mass * self._probabilities
        self._distribution_report = replace(
            self._distribution_report, error=solver_error + 1 - listed_mass, mass_beyond=1 - listed_mass
        )
        idle_or_busy = np.array([1 - spec.load, spec.load])
        self.census = Census(np.arange(2), idle_or_busy, arrival_rate * idle_or_busy, np.zeros(1), excess=in_queue)
        self.report = replace(
            self._distribution_report,
            method="pollaczek-khinchine",
            reason="the tail is too long to list, so the means come from the formula",
            error=8 * EPS / (1 - spec.load),  # A few roundings, magnified by the subtraction in 1 - load.
        )
