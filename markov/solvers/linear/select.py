"""Products with the fundamental matrix of a transient set of states: the core of every hitting problem.

A x = b gives, from each state, the mean reward earned at the rates b until the chain leaves the set. x A = b gives the
mean time spent in each state before it leaves, from the initial distribution b. Both are eliminated where that is
cheap. Otherwise the first is solved by iterative refinement, and the second as the stationary distribution of the chain
that restarts from b whenever it leaves, by the renewal-reward theorem.

Before any of that, a large system that is reducible is solved one strongly connected component at a time.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import connected_components

from markov.errors import ConvergenceError
from markov.report import Report, combined
from markov.runtime.csr import submatrix
from markov.solvers.common.fallback import Attempt, first_to_meet
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.direct.checked_lu import CheckedLU, suits_checked_lu
from markov.solvers.direct.factorize import (
    OUT_OF_RANGE,
    Elimination,
    is_full,
    is_small,
    sparse_elimination,
    suits_dense,
)
from markov.solvers.graph.reachability import reach
from markov.solvers.stationary.select import iterative_attempts
from markov.typing import Array

if TYPE_CHECKING:
    from markov.solvers.linear.by_components import BlockTriangular
    from markov.solvers.linear.multilevel_gmres import IterativeRefinement

# The mean number of jumps is about the condition number, and refinement fails once that is well past 1 / EPS.
_MAX_REFINED_JUMPS = 1e18
# A leak below this fraction of the total flow comes from entries too small for an iterative method to vouch for.
_LEAST_RELATIVE_LEAK = 1e-200

# The parts of a split problem are well conditioned, so asking far more of them than tol is cheap. The factor is rough,
# and the limit stays clear of the 25 roundings that refinement always reports.
_TIGHTENING = 1000
_TIGHTEST = 2e-14

_MOST_CHECKED_COLUMNS = 8  # Rough: each is refined and checked on its own.


class LinearSolver:
    """Eliminates where that is cheap, iterates where it is not, and keeps its work for the next call.

    Every state of `system` must be able to reach a leak. A solve that misses `tol` raises `ConvergenceError`.
    """

    def __init__(self, system: MMatrix, tol: float) -> None:
        self._system, self._tol = system, tol

    @cached_property
    def _checked_factors(self) -> CheckedLU | None:
        return CheckedLU(self._system) if suits_checked_lu(self._system) else None

    @cached_property
    def _blocks(self) -> "BlockTriangular | None":
        system = self._system
        if is_small(system.size):
            return None
        # Dense elimination needs no numba, so a full system does not import it just to look.
        if is_full(system) and connected_components(system.weights, connection="strong")[0] == 1:
            return None
        from markov.solvers.linear.by_components import block_triangular

        return block_triangular(system, self._tol, LinearSolver)

    @cached_property
    def _cheap_factors(self) -> Elimination | None:
        if suits_dense(self._system):
            return Elimination(self._system)
        return sparse_elimination(self._system, only_if_cheap=True)

    @cached_property
    def _costly_factors(self) -> Elimination | None:
        return sparse_elimination(self._system)

    @cached_property
    def _refinement(self) -> "IterativeRefinement":
        from markov.solvers.linear.multilevel_gmres import IterativeRefinement

        return IterativeRefinement(self._system)

    def solve(self, rhs: Array) -> tuple[Array, Report]:
        """x with A x = rhs, for a vector or for each column of a matrix."""
        attempt = self.accepted_attempt(rhs, left=False)
        return attempt.answer, attempt.report

    def solve_left(self, initial: Array) -> tuple[Array, Report]:
        """x with x A = initial, for a vector with no negative entry."""
        attempt = self.accepted_attempt(initial, left=True)
        return attempt.answer, attempt.report

    def accepted_attempt(self, rhs: Array, left: bool) -> Attempt[Array]:
        """Either solve, for a caller that must know whether the small entries are accurate too."""
        if not rhs.any():
            report = Report("graph", "the graph alone decides it", is_bound=True)
            return Attempt(np.zeros(rhs.shape), report, entrywise=True)
        attempt = first_to_meet(self._tol, self._attempts(rhs, left), OUT_OF_RANGE)
        if not np.isfinite(attempt.answer).all():
            raise ConvergenceError("the answer is finite but overflows. Use a larger unit.", attempt.report)
        return attempt

    def iterated(self, rhs: Array) -> Attempt[Array]:
        """A x = rhs, for a caller that has found the system irreducible and not cheap to eliminate."""
        return first_to_meet(self._tol, self._attempts_despite_fill(rhs, left=False), OUT_OF_RANGE)

    def _attempts(self, rhs: Array, left: bool) -> Iterator[Attempt[Array]]:
        attempt = self._by_checked_factors(rhs, left)
        if attempt is None and self._blocks is not None:
            attempt = self._blocks.solve(rhs, left)
        if attempt is not None:
            yield replace(attempt, report=replace(attempt.report, residual=self._residual(attempt.answer, rhs, left)))
        if self._cheap_factors is not None:
            yield self._by_elimination(self._cheap_factors, rhs, left).because("elimination fills in little")
        else:
            yield from self._attempts_despite_fill(rhs, left)

    def _by_checked_factors(self, rhs: Array, left: bool) -> Attempt[Array] | None:
        columns, attempts = rhs.reshape(len(rhs), -1).T, []
        if len(columns) > _MOST_CHECKED_COLUMNS or (factors := self._checked_factors) is None:
            return None
        for column in columns:
            if (attempt := factors.solve(column, left)) is None or attempt.report.error > self._tol:
                self._checked_factors = None
                return None
            attempts.append(attempt)
        worst = max((attempt.report for attempt in attempts), key=lambda report: report.error)
        x = np.column_stack([attempt.answer for attempt in attempts]).reshape(rhs.shape)
        return Attempt(x, worst, all(attempt.entrywise for attempt in attempts)).because("elimination fills in little")

    def _attempts_despite_fill(self, rhs: Array, left: bool) -> Iterator[Attempt[Array]]:
        if left:
            yield from self._by_regeneration(rhs)
        elif rhs.ndim == 1:
            if self._refinement.mean_jumps < _MAX_REFINED_JUMPS:
                yield Attempt(*self._refinement.solve(rhs, self._tol)).because("elimination would fill in too much")
            yield self._by_splitting(rhs)
        else:
            columns = [self.solve(column) for column in rhs.T]
            worst = max((report for _, report in columns), key=lambda report: report.error)
            yield Attempt(np.column_stack([x for x, _ in columns]), worst)
        if self._costly_factors is not None:
            yield self._by_elimination(self._costly_factors, rhs, left)

    def _residual(self, x: Array, rhs: Array, left: bool) -> float:
        system = self._system
        with np.errstate(all="ignore"):
            outflow = (x.T * system.exit_rates).T
            inflow = x @ system.weights if left else system.weights @ x
            return float(abs(inflow + rhs - outflow).max() / abs(outflow).max())

    def _by_elimination(self, factors: Elimination, rhs: Array, left: bool) -> Attempt[Array]:
        x = factors.solve_left(rhs) if left else factors.solve(rhs)
        report = Report(factors.method, residual=self._residual(x, rhs, left), error=factors.error)
        return Attempt(x, report, entrywise=bool(rhs.min() >= 0))

    def _by_splitting(self, rhs: Array) -> Attempt[Array]:
        """A x = rhs, for a set that is left too rarely for any residual to show it.

        By the strong Markov property, x is the reward until the most visited state is hit, plus the probability of
        hitting it times the reward from there on. That state is soon hit, so the first two are well conditioned. The
        last comes from a stationary distribution, without subtraction.
        """
        from markov.solvers.linear.multilevel_gmres import IterativeRefinement

        system = self._system
        anchor = np.arange(system.size) == self._refinement.most_visited
        others = ~anchor
        into_anchor = (system.weights @ anchor)[others]
        taboo = MMatrix(submatrix(system.weights, np.flatnonzero(others)), system.leak[others] + into_anchor)
        until_anchor = IterativeRefinement(taboo)
        tight = max(self._tol / _TIGHTENING, _TIGHTEST)
        reward, reward_report = until_anchor.solve(rhs[others], tight)
        probabilities, probability_report = until_anchor.solve(into_anchor, tight)
        for occupancy in self._by_regeneration(anchor.astype(float), abs(rhs)):
            if occupancy.report.error <= self._tol:
                break
        with np.errstate(all="ignore"):
            from_anchor = occupancy.answer @ rhs
            x = np.full(system.size, from_anchor)
            x[others] = reward + probabilities * from_anchor
            scale = x[others] if rhs.min() > 0 else abs(x).max()
            error_until = reward_report.error * (1 if rhs.min() >= 0 else abs(reward).max() / scale)
            magnitude = occupancy.answer @ abs(rhs)
            error_after = (probability_report.error + occupancy.report.error * probabilities) * magnitude
            error = max(error_until + float((error_after / scale).max()), occupancy.report.error)
        report = combined([reward_report, probability_report, occupancy.report], error)
        return Attempt(x, report).because("leaving is rare, so the problem is split at its most visited state")

    def _by_regeneration(self, initial: Array, reward: Array | None = None) -> Iterator[Attempt[Array]]:
        """x A = initial, from the stationary distribution of the restarted chain. x @ reward is accurate too."""
        system = self._system
        reachable = np.flatnonzero(reach(system.weights, initial > 0))
        part = MMatrix(submatrix(system.weights, reachable), system.leak[reachable])
        regenerative = part.restarted(initial[reachable] / initial.sum())
        norms = [np.append(part.leak, 0), np.append(np.ones(part.size), 0)]
        if reward is not None and reward[reachable].any():
            norms.append(np.append(reward[reachable], 0))
        # x is a ratio of two sums over pi, which doubles the error. That leaves half of tol to spare.
        tol = self._tol / 4
        for attempt in iterative_attempts(regenerative, tol, norms):
            pi, report = attempt.answer, attempt.report
            restart_rate = pi[:-1] @ part.leak
            x = np.zeros(system.size)
            with np.errstate(all="ignore"):
                x[reachable] = pi[:-1] * (initial.sum() / restart_rate)
            in_range = restart_rate > _LEAST_RELATIVE_LEAK * (pi @ regenerative.exit_rates)
            error = 2 * report.error if report.error <= tol and in_range else np.inf
            yield Attempt(x, replace(report, error=error), attempt.entrywise)
