"""The *transient distribution*, at given times: p(n) = p(0) P^n for a DTMC, and p(t) = p(0) exp(Qt) for a CTMC."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np

from markov.analysis.classification import has_limit
from markov.analysis.closed_form import closed_form
from markov.analysis.scalars import mean_report
from markov.analysis.stationary import long_run_vector
from markov.core.chain_data import ChainData
from markov.errors import InvalidArgumentError, TooLargeError, require_tolerance
from markov.inputs.arguments import as_choice, as_reward, as_time, as_times
from markov.inputs.exact_arithmetic import is_symbolic
from markov.report import Report
from markov.results import Distribution, Scalar, Trajectory
from markov.runtime.memory import require_room
from markov.solvers.direct.exact import exact_steps
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.solvers.transient.scaling_squaring import scale_and_square
from markov.solvers.transient.select import CONTINUOUS_METHODS, DISCRETE_METHODS, solve_transient
from markov.states import States
from markov.typing import Array, Reward, Start, Time, Times, TransientMethod

# A solver may stop stepping once it is within `tol` of the limit. The limit's own error gets this fraction of `tol`.
LIMIT_FRACTION = 0.25
# Knowing that a DTMC has a limit costs a pass to find its periods. A run of fewer steps, roughly, would not repay it.
_STEPS_WORTH_A_LIMIT = 1000
_MOST_EXACT_STEPS = 10_000  # The digits of a fraction grow in proportion to the steps: by here, there are thousands.
_MOST_UNIFORMIZED_STEPS = 1e250  # The solvers' own limit, which keeps counts of steps well short of overflow.


def whole_steps(times: Array) -> Array:
    """The whole parts of these times: as 64-bit integers if they fit, and otherwise as Python's."""
    return times.astype(np.int64) if times.max() < 2**63 else np.array([int(time) for time in times], object)


def as_any_times(at: object, discrete: bool, name: str = "at") -> tuple[Array, bool]:
    """As `as_times`, for a question that squaring can answer after any number of steps."""
    at = list(at) if isinstance(at, Iterator) else at
    with suppress(InvalidArgumentError):
        times, single = as_times(at, False, name)
        if discrete and times.max() >= 2**63:
            as_times(np.append(times[times < 2**53], 0), True, name)
            given = list(at) if isinstance(at, Iterable) and not single else [at]
            return np.array([int(cast(int, time)) for time in given], object), single
    return as_times(at, discrete, name)


def as_any_time(at: object, discrete: bool, name: str) -> Array:
    """One such time, as a vector of length one."""
    times, single = as_any_times(at, discrete, name)
    return times if single else as_time(at, discrete, name)


def evolve(
    data: ChainData,
    start: Array,
    times: Array,
    tol: float,
    method: TransientMethod = "auto",
    *,
    averaged: bool = False,
    reward: Array | None = None,
    entrywise: bool = False,
) -> tuple[Rows, Report]:
    """The distributions at distinct ascending times, in floating point.

    With `averaged`, each is the average over [0, t). With `reward`, only its product with that vector is kept. With
    `entrywise`, squaring keeps the relative accuracy of every probability.
    """
    method = as_choice(method, "method", ["auto", *(DISCRETE_METHODS if data.discrete else CONTINUOUS_METHODS)])
    limit = None
    if not data.discrete or (times[-1] > _STEPS_WORTH_A_LIMIT and not data.graph.is_compact and has_limit(data)):
        limit = partial(long_run_vector, data.floating, start, LIMIT_FRACTION * tol)
    problem = TransientProblem(
        data.system,
        data.self_loops,
        start,
        times,
        tol,
        averaged=averaged,
        reward=reward,
        limit=limit,
        entrywise=entrywise,
    )
    return solve_transient(problem, method)


def exact_powers(data: ChainData, start: Array, counts: Array, matrix: Array | None = None) -> tuple[Array, Report]:
    """For an exact DTMC: `start` times each power of its matrix, or of another one."""
    assert data.exact is not None
    if counts[-1] > _MOST_EXACT_STEPS:
        raise TooLargeError(
            f"an exact answer after {counts[-1]:,} steps would have too many digits. Use chain.to_float()."
        )
    results, report = exact_steps(data.exact.dense(diagonal=True) if matrix is None else matrix, start, counts)
    return data.present(np.array(results)), report


def at_times(
    at: Time | Times,
    discrete: bool,
    solve: Callable[[Array], tuple[States, Rows, Report]],
    read_times: Callable[[object, bool], tuple[Array, bool]] = as_times,
) -> Distribution | Trajectory:
    """Solve for the distinct times in ascending order, and answer in the form and the order asked for."""
    times, single = read_times(at, discrete)
    distinct, places = np.unique(times, return_inverse=True)
    states, rows, report = solve(distinct)
    if not np.array_equal(distinct, times):
        rows = Rows(rows.values[places], rows.support)
    trajectory = Trajectory(states, times, rows, report)
    return trajectory[0] if single else trajectory


def transient(
    data: ChainData, start: Start, at: Time | Times, method: TransientMethod, tol: float
) -> Distribution | Trajectory:
    if is_symbolic(at):
        formulas, report = closed_form(data, data.present(data.start(start))[None], at)
        return Distribution(data.states, formulas[0], report)

    def solve(times: Array) -> tuple[States, Rows, Report]:
        if data.exact is None or not data.discrete:
            return data.states, *evolve(data, data.floating.start(start), times, tol, method)
        as_choice(method, "method", ["auto", *DISCRETE_METHODS])
        values, report = exact_powers(data, data.start(start), times)
        return data.states, Rows(values), report

    return at_times(at, data.discrete, solve, as_any_times)


def transient_reward(
    data: ChainData, start: Start, reward: Reward, at: Time | Times, method: TransientMethod, tol: float
) -> Scalar | Array:
    if data.exact is not None:
        if data.discrete:
            return cast(Scalar, transient(data, start, at, method, tol).expect(reward))
        data = data.floating
    times, single = as_any_times(at, data.discrete)
    distinct, places = np.unique(times, return_inverse=True)
    values = as_reward(data.states, reward)
    rows, report = evolve(data, data.start(start), distinct, tol, method, reward=values)
    return Scalar(rows.values[0, 0], mean_report(report, values)) if single else rows.values[places, 0]


def transition_probabilities(data: ChainData, at: Time, tol: float) -> Array:
    if is_symbolic(at):
        require_room(data.size**2, f"a dense matrix of {data.size:,} states", "Give a numeric time.")
        return closed_form(data, np.eye(data.size, dtype=int), at)[0]
    return transition_matrix(data, at, tol)[0]


def transition_matrix(data: ChainData, at: Time, tol: float) -> tuple[Array, Report]:
    """P(t), and the report of its worst row."""
    times = as_any_time(at, data.discrete, "at")
    size = data.size
    require_room(8 * size**2, f"a dense matrix of {size:,} states", "Use transient(start, at) for one row.")
    if data.exact is not None and data.discrete:
        powers, report = exact_powers(data, data.numbers(np.eye(size, dtype=bool)), times)
        return powers[0], report
    problem = TransientProblem(data.system, data.self_loops, np.zeros(size), times, tol)
    if not problem.steps < _MOST_UNIFORMIZED_STEPS:
        raise InvalidArgumentError(f"the time {times[0]:g} is too long to follow. Use long_run(start).")
    rows, report = scale_and_square(problem, np.eye(size))
    return rows.values, require_tolerance(report, tol)
