"""The mean of a vector v after one jump, at a time, P(t) v, or added up until then."""

from contextlib import closing
from dataclasses import replace
from math import log

import numpy as np

from markov.analysis.backward.approximation import UNDERFLOW, Approximation, Request
from markov.analysis.backward.unbounded import long_run_mean
from markov.analysis.classification import has_limit
from markov.analysis.transforms import with_two_ends
from markov.analysis.transient import LIMIT_FRACTION, evolve, exact_powers
from markov.core.chain_data import ChainData
from markov.errors import InvalidArgumentError
from markov.report import Report
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.transient.moving_window import follow_the_mass
from markov.solvers.transient.problem import TransientProblem
from markov.solvers.transient.scaling_squaring import scale_and_square
from markov.solvers.transient.select import solve_transient, suits_windows
from markov.solvers.transient.stepping import Stepper
from markov.solvers.transient.uniformization import is_worth_compiling, max_steps, uniformize
from markov.solvers.transient.weighted_sums import WeightedSums
from markov.typing import Array

_MARGIN = 1e4  # Four more digits lengthen a Poisson window by a deviation or so.

# Work is in entries of sparse products, of about a nanosecond each. All of these are rough.
_WORK_PER_STEP = 10_000
_WORK_FOR_MORE_DIGITS, _WORK_FOR_ANY_DIGITS = 5e9, 2e11
_SOME_DIGITS = 1e-4

# With ten expected steps for each state, the series that starts a squaring leaves out this much of any entry per step:
# 2 (1.1)^20 / 20!. See Shao, Gao and Xue, cited in that solver.
_STEPS_PER_STATE, _TRUNCATION_PER_STEP = 10, 6e-18
_MOST_SQUARED_STATES = 1500  # A few seconds.


def _loops(data: ChainData) -> Array:
    """The weight of each state's self-loop. As in PRISM, an absorbing state of a CTMC has one."""
    if data.discrete and data.exact is not None:
        return data.ones(data.size) - data.exit_rates()
    if data.self_loops is not None:
        return data.self_loops
    given = np.zeros(data.size) if data.loop_rates is None else data.loop_rates
    return data.numbers(np.where(data.absorbing, 1, given))


def after_a_jump(data: ChainData, start: Approximation) -> Approximation:
    """One step of a DTMC, or of the jump chain of a CTMC with its self-loops."""
    data = data if start.values.dtype == object else data.floating
    loops = _loops(data)
    terms = data.graph.weights.astype(bool).astype(int) @ start.positive + ((loops != 0) & start.positive)
    values = data.weights @ start.values + loops * start.values
    if not data.discrete:
        values = values / (data.exit_rates() + loops)
    is_exact = data.exact is not None or (data.discrete and terms.max() <= 1 and np.isin(start.values, (0, 1)).all())
    error = 0.0 if is_exact else EPS * float(np.diff(data.graph.weights.indptr).max() + 2)
    report = Report("one step", error=error, is_bound=True)
    return Approximation(values, terms > 0, error, 0.0, (report,)).after(start)


def _support(data: ChainData, positive: Array, stop: Array, time: float, total: bool) -> Array:
    """The states from which a positive value can be met at the time, or before it."""
    if time == 0:
        return positive & (not total)
    if data.self_loops is None:
        return data.graph.ancestors(positive, barred=stop)
    stays = stop | (data.self_loops > 0) | total
    remaining, marked, since, patience = int(time) - total, positive, 0, 1
    while remaining:  # Brent's method finds the period with which the sets repeat, and whole periods are skipped.
        positive = (positive & stays) | (~stop & (data.graph.weights @ positive > 0))
        remaining, since = remaining - 1, since + 1
        if np.array_equal(positive, marked):
            remaining %= since
        elif since == patience:
            marked, since, patience = positive, 0, 2 * patience
    return positive


def at_time(
    data: ChainData, start: Approximation, time: float, request: Request, stop: Array | None = None, total: bool = False
) -> Approximation:
    """The mean at a time, or with `total` its integral until then, in the chain that stays in `stop` on entering it."""
    stop = np.zeros(data.size, bool) if stop is None else stop
    positive = _support(data, start.positive, stop, time, total)
    if request.tol is None or not (positive & request.mask(data.size)).any():
        return Approximation.of_mask(data, positive)
    if time == 0:
        return start
    if data.exact is not None and data.discrete and not total:
        matrix = np.where(stop[:, None], data.numbers(np.diag(stop)), data.exact.dense(diagonal=True))
        rows, report = exact_powers(data, start.values, np.array([int(time)]), matrix.T)
        return Approximation(data.numbers(rows[0]), positive, reports=(report,)).after(start)
    try:
        values = start.values.astype(float)
    except TypeError:
        raise InvalidArgumentError("this needs numbers, and the reward has symbols. Give them values.") from None
    values /= (largest := float(values.max()) or 1.0)
    if not stop.any():
        found = _carried(data.floating, values, positive, time, total, request)
    else:
        moving = data.graph.descendants(request.mask(data.size) & ~stop, barred=stop)
        if not (moving & positive & request.mask(data.size)).any():
            return replace(start, positive=positive)
        part = with_two_ends(data, moving, values)
        inner = replace(request, rows=np.flatnonzero(request.mask(data.size)[moving]))
        ends = np.append(values[moving], [1, 0])
        found = _carried(part, ends, np.append(positive[moving], [True, False]), time, total, inner)
        values[moving] = found.values[:-2]
        found = replace(found, values=values, positive=positive)
    growth = time if total else 1
    scale = largest * growth
    return replace(found, values=found.values * positive * scale, absolute=found.absolute * scale).after(start, growth)


def _carried(
    data: ChainData, values: Array, positive: Array, time: float, total: bool, request: Request
) -> Approximation:
    """For values up to 1. A total is given as an average."""
    assert request.tol is not None
    times = np.array([int(time) if data.discrete else time])
    problem = TransientProblem(data.system, data.self_loops, values, times, request.tol, backward=True, averaged=total)
    found = request.tightly(
        lambda tol: _solved(data, replace(problem, tol=tol), positive, request), _MARGIN, 2 * EPS * problem.steps
    )
    if (error := found.worst_error(request)) > request.goal:
        closer = _in_windows(problem, found, request) or _without_cancellation(problem, positive, request, error)
        return closer if closer is not None and closer.worst_error(request) < error else found
    return found


def _solved(data: ChainData, problem: TransientProblem, positive: Array, request: Request) -> Approximation:
    """One state's value comes from its own distribution, which may stay within a small part of the chain."""

    def limit() -> tuple[Array, Report]:
        start = Approximation(problem.start, problem.start > 0)
        mean = long_run_mean(data, start, Request(LIMIT_FRACTION * problem.tol / 2))
        return mean.values, Report("long run", error=mean.relative + mean.absolute)

    if request.only_row is not None:
        start = request.mask(data.size).astype(float)
        rows, report = evolve(data, start, problem.times, problem.tol, averaged=problem.averaged, reward=problem.start)
        values = start * rows.values[0, 0]
    else:
        rows, report = solve_transient(replace(problem, limit=limit if not data.discrete or has_limit(data) else None))
        values = rows.values[0]
    return Approximation(np.clip(values, 0, 1), positive, 0.0, report.error, (report,))


def _in_windows(problem: TransientProblem, found: Approximation, request: Request) -> Approximation | None:
    """One state's value again, by sums of positive terms over the few states that its mass reaches, if they are few.

    The rough value says how much may be cut off.
    """
    if request.only_row is None or (least := found.values[request.only_row] - found.absolute) <= UNDERFLOW:
        return None
    start, goal = request.mask(problem.system.size).astype(float), request.goal
    forward = replace(problem, start=start, reward=problem.start, backward=False, tol=least * goal / 4, relative=True)
    if not suits_windows(forward) or problem.steps > max_steps(goal / 2):
        return None
    rows, report = follow_the_mass(forward, uniformize, None, lambda _: True)
    if not report.error <= forward.tol:
        return None
    relative = EPS * (report.iterations / 4 + 8)  # Rounding as uniformization estimates it.
    report = replace(report, is_bound=False)
    return Approximation(start * rows.values[0, 0], found.positive, relative, report.error, (report,))


def _without_cancellation(
    problem: TransientProblem, positive: Array, request: Request, error: float
) -> Approximation | None:
    """By sums of positive terms, none of which is left out for being small. None if that would take too long."""
    size, steps = problem.system.size, problem.steps
    if size <= _MOST_SQUARED_STATES and steps >= max(_STEPS_PER_STATE * size, size**2 / 100):
        rows, report = scale_and_square(problem)
        values = rows.values[0]
        # A value of exp(-x) is x times as sensitive as its exponent.
        sensitivity = 1 - log(max(values[positive & request.mask(size)].min(), UNDERFLOW))
        relative = report.error * max(sensitivity, 1) + _TRUNCATION_PER_STEP * steps
        return Approximation(values, positive, relative, UNDERFLOW, (replace(report, error=relative),))
    work = steps * (problem.system.transitions + size + _WORK_PER_STEP)
    needs_digits = error > _SOME_DIGITS or request.goal == request.tol  # A mean has no tolerance but the relative.
    if work > (_WORK_FOR_ANY_DIGITS if needs_digits else _WORK_FOR_MORE_DIGITS):
        return None
    return _stepped(problem, positive, request.goal, is_worth_compiling(problem.system, steps))


def _stepped(problem: TransientProblem, positive: Array, goal: float, compiled: bool) -> Approximation:
    """Uniformization with the whole Poisson distribution. A step averages, so values once level stay so for ever."""
    sums = WeightedSums(problem, UNDERFLOW / 8)
    stepper = Stepper(problem, sums, UNDERFLOW / 2 / (sums.last_step + 1), compiled)
    name, spread = "steps" if problem.discrete else "uniformization", 0.0
    with Progress(name, sums.last_step) as progress, closing(stepper.run()) as run:
        for latest in run:
            progress.reach(stepper.done)
            if sums.weight_to_come > 0.5 and np.ptp(latest.x) < goal / 8 * latest.x.min():
                sums.finish_with(latest.x, stepper.done)
                spread = np.ptp(latest.x) / latest.x.min()
                break
    values, done = sums.rows().full(problem.system.size)[0], stepper.done
    relative = float(spread + EPS * (done / 4 + 8))  # Rounding as uniformization estimates it.
    report = Report(name, "carried on until small values were relatively accurate", done - 1, error=relative)
    return Approximation(values, positive, relative, UNDERFLOW, (report,))
