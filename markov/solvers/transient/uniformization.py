"""Transients by stepping: the Chapman-Kolmogorov equations for a DTMC, and uniformization (Jensen's method) for a CTMC.

With q the largest exit rate, a CTMC is the discrete chain P = I + Q / q, stepped at the events of a Poisson process of
rate q. So p(t) is the sum over k of Poisson(k; q t) p(0) P^k. One pass over the steps serves every time, each through
its own window of weights. All terms are positive, so the error is bounded by what the windows cut off, the mass
dropped, and rounding. A long run may stop early, as `early_stop` says.

References
----------
B. L. Fox and P. W. Glynn, "Computing Poisson probabilities", Communications of the ACM 31 (1988), 440-445.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markov.report import Report
from markov.runtime.blas import one_blas_thread
from markov.runtime.loading import kernels_pay
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.common.m_matrix import COMPILED_STATES, MMatrix
from markov.solvers.transient.early_stop import ROUNDING_PER_STEP, EarlyStop
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.solvers.transient.stepping import Latest, Stepper
from markov.solvers.transient.weighted_sums import WeightedSums

# How tol is spent. Each Poisson tail is a twentieth, and normalising doubles both, so truncation takes a fifth. Dropped
# entries take a hundredth, and stopping early a quarter. Rounding has the rest.
_TOL_PER_TAIL = 20
_TOL_PER_DROPPED = 100.0

# The steps between looks for an early stop grow, so that looking costs little and is never long overdue.
_CHECK_RATIO, _LEAST_CHECK_STRIDE = 1.05, 64
# Work is in entries of SciPy's sparse products, of about a nanosecond each. All of these are rough.
_WORK_PER_CALL = 10_000  # The overhead of one step from Python.
_LEAST_COMPILED_WORK = 2e6  # Less is done before the kernels have their layout.

# Given the fraction of the work that is done, whether to go on.
Patience = Callable[[float], bool]


def is_worth_compiling(system: MMatrix, steps: float) -> bool:
    work = steps * (system.transitions + 2 * system.size + _WORK_PER_CALL)
    is_large = system.size > COMPILED_STATES and work > _LEAST_COMPILED_WORK
    return system.is_compact or (is_large and kernels_pay(1e-9 * work))


def max_steps(tol: float) -> float:
    """Beyond this many steps, the estimate of rounding alone is over three quarters of the tolerance."""
    return 3 * tol / EPS


class _Stop(NamedTuple):
    reason: str = ""
    error: float = 0.0
    is_bound: bool = True
    steps: float = 0.0  # Those that are left out, but whose rounding still counts.


def _stop_early(
    problem: TransientProblem, early_stop: EarlyStop, sums: WeightedSums, latest: Latest, done: int
) -> _Stop | None:
    """If that is sound, complete the sums."""
    change, remaining = latest.x - latest.before, sums.last_step - done + 2
    if decay := early_stop.decay(latest.before, change, remaining, latest.support):
        sums.finish_with_decay(decay, done, latest.support)
        extent = float(decay.after_steps(np.array(float(remaining))))
        how = "decaying at one rate" if decay.rate * remaining > problem.tol else "steady"
        return _Stop(f"{how} from step {done:,}", extent * decay.residual, steps=extent)
    if early_stop.is_worth_a_limit(problem.norm(change), done, remaining) and (
        limit := early_stop.limit_near(Rows(latest.x[None], latest.support).full(problem.system.size)[0])
    ):
        sums.finish_with(limit.vector, done)
        return _Stop(f"steady from step {done:,}", limit.error, limit.is_bound)
    return None


def uniformize(
    problem: TransientProblem,
    compiled: bool | None = None,
    patience: Patience | None = None,
    while_confined: Callable[[float, int, int], bool] | None = None,
) -> tuple[Rows, Report]:
    """The answer by stepping. The caller checks its error. `compiled` overrides the choice of kernels.

    Given `while_confined`, it goes on only while the mass is confined to few states and that function agrees. It is
    passed the states touched in all the steps so far, those in the latest, and the steps that remain.
    """
    system, tol, early_stop = problem.system, problem.tol, EarlyStop(problem)
    name, most_steps = "steps" if problem.discrete else "uniformization", np.inf if problem.relative else max_steps(tol)
    if problem.steps > most_steps and early_stop.limit is None:
        return Rows(np.empty((0, 0))), Report(name, "too many steps for rounding to allow", error=problem.steps * EPS)
    if system.transitions == 0:
        problem = replace(problem, times=0 * problem.times)  # Every state is absorbing.
    tail = tol / _TOL_PER_TAIL
    sums = WeightedSums(problem, tail)
    if compiled is None:
        compiled = is_worth_compiling(system, sums.last_step)
    # No run gets as far as 2^40 steps: it stops at its limit, or gives up.
    floor = tol / (_TOL_PER_DROPPED * (min(sums.last_step, 2**40) + 1) * system.size)
    stepper, stop = Stepper(problem, sums, floor, compiled), None
    done, next_check, touched = 0, 0.0, 0.0
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(name, sums.last_step))
        if compiled:
            stack.enter_context(one_blas_thread())
        for latest in stack.enter_context(closing(stepper.run(only_confined=while_confined is not None))):
            done, touched = stepper.done, touched + latest.occupied * (stepper.done - done)
            progress.reach(done)
            if while_confined is not None and not while_confined(touched, latest.occupied, stepper.remaining):
                break
            if done < next_check or not stepper.remaining:
                continue
            next_check = max(done * _CHECK_RATIO, done + _LEAST_CHECK_STRIDE)
            may_stop = not problem.relative and early_stop.may_help(stepper.remaining)
            if may_stop and (stop := _stop_early(problem, early_stop, sums, latest, done)):
                break
            if done > most_steps:
                return sums.rows(), Report(name, "not steady within the steps allowed", done, error=np.inf)
            if patience is not None and not patience(done / sums.last_step):
                break
    if stop is None and stepper.remaining:
        return sums.rows(), Report(name, "another method looked faster", stepper.done, error=np.inf)
    reason, error, is_bound, skipped = stop or _Stop()
    error += stepper.dropped + skipped * floor * system.size + (0.0 if problem.discrete else 4 * tail)
    if not problem.relative:
        # At worst a step rounds once for each term of an exit rate and of an inflow, and some ten times besides.
        worst_rounding = EPS / 2 * (stepper.done + skipped + 1) * (system.most_terms + 10)
        is_bound = is_bound and error + worst_rounding <= tol
        error += worst_rounding if is_bound else ROUNDING_PER_STEP * (stepper.done + skipped + 8)
    return sums.rows(), Report(name, reason, max(stepper.done - 1, 0), error=error, is_bound=is_bound)
