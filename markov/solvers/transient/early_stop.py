"""Two sound reasons to stop a transient early. A small change between steps is not one.

*Near the limit.* No later vector can be further from the limiting vector than an earlier one is. The limit is computed
separately.

*Decaying at one rate.* Once a distribution x has settled into its quasi-stationary shape, the states that are not
absorbing all lose the same fraction of their mass at each step, and the absorbing ones share it in fixed proportions.
The future is then known in closed form, and so is a cumulative reward, which is linear if nothing is absorbed. The
error is at most the residual of that equation for each step that mass survives. docs/methods.md has the proof.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from markov.errors import ConvergenceError, TooLargeError
from markov.report import Report
from markov.runtime.precision import EPS
from markov.solvers.transient.problem import TransientProblem
from markov.typing import Array

ROUNDING_PER_STEP = EPS / 4  # An estimate, for where the worst case no longer fits in tol.

_TOL_PER_EARLY_STOP = 4
# Both are rough. Beside so many steps, solving for the limit adds little even if it is not reached.
_STEPS_WORTH_A_LIMIT = 10_000
_STEPS_WORTH_A_DECAY = 500
_SERIES_BELOW = 1e-3  # Here five terms of a series are exact to rounding, where the closed form cancels.


class Limit(NamedTuple):
    vector: Array
    error: float
    is_bound: bool


class Decay(NamedTuple):
    """The vector is `x + extent * change` from now on. `rate` is the fraction of the mass that a step absorbs."""

    x: Array
    change: Array
    rate: float
    residual: float

    def after_steps(self, steps: Array) -> Array:
        """The extent, which is also the mean number of those steps that the mass survives."""
        with np.errstate(all="ignore"):
            return np.where(steps * self.rate > 0, -np.expm1(steps * np.log1p(-self.rate)) / self.rate, steps)

    def after_events(self, events: Array, averaged: bool = False) -> Array:
        """The same after Poisson numbers of steps with these means, or its average until then."""
        z = events * self.rate
        with np.errstate(all="ignore"):
            if not averaged:
                return np.where(z > 0, -np.expm1(-z) / self.rate, events)
            series = 1 / 2 - z / 6 + z**2 / 24 - z**3 / 120 + z**4 / 720
            return np.where(z > _SERIES_BELOW, (1 + np.expm1(-z) / z) / self.rate, events * series)


class EarlyStop:
    def __init__(self, problem: TransientProblem) -> None:
        self._problem = problem

    @cached_property
    def limit(self) -> tuple[Array, Report] | None:
        """The limiting vector, or None if there is none or it cannot be computed."""
        try:
            return None if self._problem.limit is None else self._problem.limit()
        except (ConvergenceError, TooLargeError):
            return None

    @cached_property
    def _absorbing(self) -> Array:
        return self._problem.system.exit_rates == 0

    def may_help(self, remaining: float) -> bool:
        return remaining > _STEPS_WORTH_A_DECAY or "limit" in vars(self)

    def is_worth_a_limit(self, change: float, done: float, remaining: float) -> bool:
        """A vector near the limit changes little, so until then the limit is not even computed.

        Nor is it while half as many steps again are likely to show a decay.
        """
        problem = self._problem
        awaits_decay = not problem.backward and 8 * ROUNDING_PER_STEP * remaining < problem.tol
        is_worth = remaining > _STEPS_WORTH_A_LIMIT and (done > _STEPS_WORTH_A_LIMIT or not awaits_decay)
        return change <= problem.tol and (is_worth or "limit" in vars(self))

    def limit_near(self, x: Array) -> Limit | None:
        if self.limit is None:
            return None
        vector, report = self.limit
        distance = self._problem.norm(x - vector)
        if distance > self._problem.tol / _TOL_PER_EARLY_STOP:
            return None
        return Limit(vector, distance + 2 * report.error, report.is_bound)

    def decay(self, x: Array, change: Array, remaining: float, support: Array | None = None) -> Decay | None:
        """From a distribution and what one step adds to it, if the residual is small enough for so many more steps."""
        if self._problem.backward or remaining <= _STEPS_WORTH_A_DECAY:
            return None
        absorbing = self._absorbing if support is None else self._absorbing[support]
        mass, gains = float(x.sum(where=~absorbing)), change[absorbing]
        rate = min(max(float(gains.sum()), 0) / mass, 1.0) if mass > 0 else 1.0
        steady = x * -rate
        steady[absorbing] = gains
        residual = self._problem.norm(change - steady)
        extent = min(remaining, 1 / rate) if rate else remaining
        if extent * residual > self._problem.tol / _TOL_PER_EARLY_STOP:
            return None
        is_in_reach = extent * ROUNDING_PER_STEP <= self._problem.tol / _TOL_PER_EARLY_STOP
        return Decay(x, steady, rate, residual) if is_in_reach else None
