"""A long transient of a large chain, solved in leaps on a window of states that follows the mass.

Each leap is a finite state projection. Its *window* is the states that carry mass and those that it is likeliest to
reach, and one more state absorbs whatever escapes. That small chain has its own uniformization rate, and whichever
solver suits it. What escapes, and what is too small to carry into the next leap, counts as error. A leap that loses too
much is done again, shorter or in a wider window. Once a window would cost nearly as much as the chain, that takes over.

References
----------
B. Munsky and M. Khammash, "The finite state projection algorithm for the solution of the chemical master equation",
Journal of Chemical Physics 124 (2006), 044104.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from markov.report import Report, combined
from markov.runtime.csr import kernel_arrays
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.transient.early_stop import EarlyStop
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.solvers.transient.uniformization import Patience
from markov.typing import Array

Solver = Callable[[TransientProblem], tuple[Rows, Report]]

# All of these are rough. Lengths are in events at the window's own rate, and a spread is its size over the support's.
_SMALLEST_WINDOW = 1024
_FIRST_LENGTH, _SHORTEST_LENGTH = 64, 256  # A shorter leap is mostly the tail of its Poisson weights.
_LEAST_SPREAD, _FAIR_SPREAD = 2, 4
_KILLINGS_PER_LEAP = 8  # Choosing the window discounts a path by its duration, so that a drift does not take it all.
_LEAPING, _CREEPING = 4, 1.3  # How a leap grows: when the mass has stayed, and when it has moved.
_MOST_COST = 0.3  # Of a window, beside the whole chain. Failures and shorter stretches take the rest.
_MOST_TIMES = 256  # In one leap, since each is kept as a vector over the window.

# How tol is spent. Most is shared out by time, and each leap may also take a little of what is left of the rest.
_BY_TIME, _OF_THE_REST, _MOST_OF_THE_REST = 0.7, 0.01, 0.25
_SOLVING, _ESCAPING, _DROPPING = 0.8, 0.15, 0.05


class _Windows:
    def __init__(self, problem: TransientProblem) -> None:
        self._problem, self._tiled = problem, problem.system.tiled(True) if problem.system.is_compact else None
        self._places = np.zeros(problem.system.size, np.int32)  # Counted from 1 in the window, and 0 outside it.

    def around(self, mass: Rows, spread: float, leaps_per_time: float) -> Array:
        from markov.solvers.kernels.best_first import likeliest

        system, count = self._problem.system, max(_SMALLEST_WINDOW, int(spread * len(mass.values)))
        tiles, rows = (None, kernel_arrays(system.weights)) if self._tiled is None else (self._tiled.tiles, None)
        killing_rate = _KILLINGS_PER_LEAP * leaps_per_time
        assert mass.support is not None
        return np.sort(
            likeliest(tiles, rows, system.exit_rates, killing_rate, mass.support, mass.values, min(count, system.size))
        )

    def problem(self, window: Array, mass: Rows, times: Array, tol: float) -> TransientProblem:
        rows = self._problem.system.weights[window] if self._tiled is None else self._tiled.rows(window)
        size, loops = len(window) + 1, self._problem.self_loops
        self._places[window] = np.arange(1, size)
        columns, start = (self._places[rows.indices] - 1) % size, np.zeros(size)
        start[self._places[mass.support] - 1] = mass.values
        self._places[window] = 0
        weights = csr_array((rows.data, columns, np.append(rows.indptr, rows.nnz)), (size, size))
        weights.sum_duplicates()
        loops = None if loops is None else np.append(loops[window], 1)
        return TransientProblem(MMatrix(weights), loops, start, times, tol, relative=self._problem.relative)


class _Answer:
    """The rows so far, each over its own states, and the integral so far if they are averages."""

    def __init__(self, problem: TransientProblem) -> None:
        self._problem, self.filled = problem, 0
        self._pieces: list[Rows] = []
        self._integral = Rows(np.zeros((1, 1)), np.zeros(1, int) if problem.reward is None else None)

    def add(self, rows: Rows, now: float, lengths: Array, count: int) -> None:
        """The results of a leap from `now`, of which the first `count` are at times that were asked for."""
        if self._problem.averaged:
            both = self._stacked([self._integral, rows])
            integrals = both.values[:1] + lengths[:, None] * both.values[1:]
            self._integral = Rows(integrals[-1:], both.support)
            elapsed = (now + lengths)[:, None]
            rows = Rows(np.divide(integrals, elapsed, out=both.values[1:], where=elapsed > 0), both.support)
        if count:
            self._pieces.append(Rows(rows.values[:count], rows.support))
            self.filled += count

    def observed(self, values: Array, support: Array) -> Rows:
        reward = self._problem.reward
        return Rows(values, support) if reward is None else Rows(values @ reward[support, None])

    def rows(self) -> Rows:
        return self._pieces[0] if len(self._pieces) == 1 else self._stacked(self._pieces)

    def _stacked(self, pieces: list[Rows]) -> Rows:
        if self._problem.reward is not None:
            return Rows(np.vstack([piece.values for piece in pieces]))
        supports = [piece.support for piece in pieces if piece.support is not None]
        support = np.unique(np.concatenate(supports)) if len(supports) == len(pieces) else None
        times = np.zeros(sum(len(piece.values) for piece in pieces))
        values, row = replace(self._problem, times=times).zeros(None if support is None else len(support)), 0
        for piece in pieces:
            own = piece.support if support is None or piece.support is None else support.searchsorted(piece.support)
            values[row : row + len(piece.values), slice(None) if own is None else own] = piece.values
            row += len(piece.values)
        return Rows(values, support)


def _carried(x: Array, window: Array, allowed: float) -> tuple[Rows, float]:
    """The mass without its smallest entries, up to a total that is allowed, and that total."""
    ordered = np.sort(x)
    least = ordered[min(int(np.cumsum(ordered).searchsorted(allowed, "right")), len(x) - 1)]
    return Rows(x[x >= least], window[x >= least]), float(x[x < least].sum())


def follow_the_mass(
    problem: TransientProblem, solve: Solver, finish: Solver | None, patience: Patience
) -> tuple[Rows, Report]:
    """The answer, whose error the caller checks. `solve` is for a window, and `finish` for the whole chain."""
    system, times, horizon = problem.system, problem.times, problem.times[-1]
    windows, answer, early_stop = _Windows(problem), _Answer(problem), EarlyStop(problem)
    mass = Rows(problem.start[support := np.flatnonzero(problem.start)], support)
    now, error, spare, widest = 0 * horizon, 0.0, (1 - _BY_TIME) * problem.tol, 0
    rate = 1.0 if problem.discrete else float(system.exit_rates[support].max()) or problem.rate
    length, spread, has_failed = float(_FIRST_LENGTH), float(_FAIR_SPREAD), False
    reports: list[Report] = []

    def concluded(reason: str) -> tuple[Rows, Report]:
        report = combined(reports, error)
        return answer.rows(), replace(report, reason=f"the mass was followed in at most {widest:,} states{reason}")

    with Progress("following the mass", float(horizon), "time") as progress:
        while answer.filled < len(times):
            window = windows.around(mass, spread, rate / length)
            rate = 1.0 if problem.discrete else float(system.exit_rates[window].max()) or 1 / horizon
            if len(window) * rate > _MOST_COST * system.size * problem.rate or len(window) == system.size:
                break
            if not patience(now / horizon):
                return mass, Report("windows", "another method looked faster", error=np.inf)
            end = horizon if now + 1.5 * length / rate >= horizon else now + type(now)(length / rate)
            end = min(end, times[min(answer.filled + _MOST_TIMES, len(times)) - 1])
            count = int(times.searchsorted(end, "right")) - answer.filled
            lengths = times[answer.filled :][:count] - now
            lengths = lengths if count and lengths[-1] == end - now else np.append(lengths, end - now)
            by_time = _BY_TIME * problem.tol * (end - now) / horizon
            wanted = (
                0
                if problem.relative
                else min(4 * EPS * (rate * (end - now) + _FIRST_LENGTH), _MOST_OF_THE_REST * spare)
            )
            share = by_time + max(_OF_THE_REST * spare, wanted)
            leap = windows.problem(window, mass, lengths, _SOLVING * share)
            # The last leap of an average has no use for the vector at its end.
            is_last = problem.averaged and end == horizon
            rows, report = solve(replace(leap, averaged=is_last))
            values = rows.full(len(window) + 1)
            if (escaped := float(values[:, -1].max())) > _ESCAPING * share:
                has_failed, length = True, min(length, rate * (end - now))
                if length > _SHORTEST_LENGTH and spread >= _FAIR_SPREAD:
                    length /= 2
                else:
                    spread = 2 * len(window) / len(support)
                continue
            moved, (mass, dropped) = (
                leap.norm(values[-1] - leap.start),
                _carried(values[-1, :-1], window, _DROPPING * share),
            )
            if problem.averaged and not is_last:
                rows, second = solve(replace(leap, averaged=True))
                values, report = rows.full(len(window) + 1), combined([report, second], max(report.error, second.error))
            answer.add(answer.observed(values[:, :-1], window), now, lengths, count)
            assert mass.support is not None
            used, support, now, widest = report.error + escaped + dropped, mass.support, end, max(widest, len(window))
            error, spare = error + used, spare + min(by_time - used, 0)
            length *= _CREEPING if has_failed and moved > 1 else _LEAPING
            spread = float(np.clip(len(window) / len(support), _LEAST_SPREAD, _FAIR_SPREAD))
            reports.append(report)
            progress.reach(float(now))
            if (
                now < horizon
                and early_stop.is_worth_a_limit(moved, 0, rate * (horizon - now))
                and (limit := early_stop.limit_near(Rows(mass.values[None], support).full(system.size)[0]))
            ):
                rest = times[answer.filled :] - now
                answer.add(Rows(np.tile(problem.observed(limit.vector), (len(rest), 1))), now, rest, len(rest))
                reports.append(replace(report, iterations=0, is_bound=limit.is_bound))
                error += limit.error
                return concluded(f", and is steady from time {now:g}")
    if answer.filled == len(times):
        return concluded("")
    if finish is None:
        return mass, Report("windows", "the mass spreads too far", error=np.inf)
    del windows
    start, rest = Rows(mass.values[None], support).full(system.size)[0], times[answer.filled :] - now
    rows, report = finish(replace(problem, start=start, times=rest, tol=problem.tol - error))
    if not reports:
        return rows, report
    answer.add(rows, now, rest, len(rest))
    reports, error = [report, *reports], error + report.error
    return concluded(f" until time {now:.3g}" + (f"; then {report.reason}" if report.reason else ""))
