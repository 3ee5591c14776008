"""Transients: each method by name, and the choice that "auto" makes from rough costs in seconds."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from math import inf, log2, sqrt
from time import perf_counter
from typing import NamedTuple, TypeAlias

import numpy as np

from markov.errors import ConvergenceError, InvalidArgumentError
from markov.report import Report
from markov.runtime.memory import fits
from markov.solvers.common.fallback import Attempt, first_to_meet
from markov.solvers.common.m_matrix import COMPILED_STATES
from markov.solvers.transient.laguerre_resolvent import implicit
from markov.solvers.transient.moving_window import follow_the_mass
from markov.solvers.transient.ode import SCHEMES, integrate
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.solvers.transient.scaling_squaring import MATRIX_COPIES, ROW_COPIES, scale_and_square
from markov.solvers.transient.uniformization import Patience, is_worth_compiling, max_steps, uniformize
from markov.typing import OdeMethod, TransientMethod

_Solver: TypeAlias = Callable[[TransientProblem], tuple[Rows, Report]]

DISCRETE_METHODS: tuple[TransientMethod, ...] = ("steps", "squaring")
CONTINUOUS_METHODS: tuple[TransientMethod, ...] = ("uniformization", "faber", "expm", "implicit", "ode", *SCHEMES)

_MAX_STEPS = 1e250  # Rough: it keeps every product of a rate and a time well clear of overflow.

# Rough speeds of one ordinary machine. They only rank the methods, so they need be right only to a small factor.
_SECONDS_PER_ENTRY = 1e-9  # Of a sparse product.
_SECONDS_PER_PLAIN_STEP, _SECONDS_PER_COMPILED_STEP = 8e-6, 1e-6  # The overhead of the calls.
_DENSE_FLOPS_PER_SECOND = 4e10
_SECONDS_TO_START_SQUARING = 0.005
_SERIES_PRODUCTS = 6  # The series that starts the squaring of a CTMC, as a number of dense products.
_IMPLICIT_SECONDS_PER_FLOP = 1e-9  # Of one factorisation: about a dozen are needed, each at some 1e10 flops a second.
_IMPLICIT_SOLVES = 2000
_IMPLICIT_FLOATS_PER_ENTRY = 30  # The factors of a plane lattice, which are about the smallest.

# Also rough. Pricing the implicit method takes a symbolic factorisation, and it cannot win under these limits.
_IMPLICIT_FROM_SECONDS = 1
_IMPLICIT_FROM_STEPS = 20_000
_FALLBACK_SECONDS = 600  # A second choice that would take longer is not tried: an error serves the user better.

_BEST_CASE = 0.02  # Of the price of plain stepping: tiles and the Faber series can together save this much.
_FABER_FROM_STEPS = 1000  # With fewer, the tails of the weights leave little to save.
_FABER_FROM_SECONDS = 0.1  # Below this, the proved bound of uniformization is worth more than the time.
_MOST_FABER_TIMES = 256  # Each time costs a pass over the states at every step of its stretch.
_CONFINED_COST, _CHEAP_STEP = 10, 0.2  # Beside a step over all the states: a confined one per state, and a cheap one.
_CHEAP_TOUCHES = 1e7  # States in confined steps: under a tenth of a second, in which a few leaps would be made.
_WINDOWS_FROM_STATES, _CONFINED_START = 16_384, 0.1  # In a smaller chain, a few windows cost as much as the whole.
_WINDOWS_FROM_STEPS, _COMPACT_WINDOWS_FROM_STEPS = 1000, 200  # A compact chain has no confined steps instead.
_FIRST_LOOK_SECONDS = 0.1  # Before this, the pace is mostly noise.
_PRICING_SECONDS_PER_ENTRY = 1e-6  # Of the symbolic factorisation.
_PRICING_MARGIN, _PRICE_PER_TRIAL = 3, 4  # Prices are rough, and the Faber series speeds up as it goes.


def _integrated(method: OdeMethod, problem: TransientProblem) -> tuple[Rows, Report]:
    values, report = integrate(lambda _: problem.system, problem.start, problem.times, method, problem.tol)
    return Rows(problem.observed(values) if values.size else values), report


def _faber(problem: TransientProblem) -> tuple[Rows, Report]:
    from markov.solvers.transient.faber import faber  # It is always compiled.

    return faber(problem)


_SOLVERS: dict[TransientMethod, _Solver] = {
    "steps": uniformize,
    "uniformization": uniformize,
    "faber": _faber,
    "squaring": scale_and_square,
    "expm": scale_and_square,
    "implicit": implicit,
    "ode": partial(_integrated, "ode"),
    **{scheme: partial(_integrated, scheme) for scheme in SCHEMES},
}


class _Option(NamedTuple):
    seconds: float
    solver: _Solver
    reason: str


def solve_transient(problem: TransientProblem, method: TransientMethod = "auto") -> tuple[Rows, Report]:
    """The answer within the problem's tolerance, or `ConvergenceError`."""
    if not problem.steps < _MAX_STEPS:
        raise InvalidArgumentError(f"the time {problem.times[-1]:g} is too long to follow. Use long_run(start).")
    if method == "auto":
        attempt = first_to_meet(problem.tol, _auto(problem), "Ask for a larger tol, or use long_run(start).")
    else:
        named = Attempt(*_SOLVERS[method](problem)).because("asked for by name")
        attempt = first_to_meet(problem.tol, [named], "Use method='auto', or ask for a larger tol.")
    return attempt.answer, attempt.report


def _whole(problem: TransientProblem) -> tuple[Rows, Report]:
    attempt = first_to_meet(problem.tol, _on_all_states(problem, _Rivals(problem)), "")
    return attempt.answer, attempt.report


def suits_windows(problem: TransientProblem) -> bool:
    """Whether the chain is large, the time long, and the mass at first in few states."""
    system = problem.system
    if problem.backward or problem.entrywise or system.size < _WINDOWS_FROM_STATES or problem.times.dtype == object:
        return False
    is_long = problem.steps > (_COMPACT_WINDOWS_FROM_STEPS if system.is_compact else _WINDOWS_FROM_STEPS)
    return is_long and int(np.count_nonzero(problem.start)) < _CONFINED_START * system.size


def _auto(problem: TransientProblem) -> Iterator[Attempt[Rows]]:
    rivals = _Rivals(problem)
    if suits_windows(problem) and rivals.is_compiled:
        if problem.steps <= max_steps(problem.tol):
            rows, report = uniformize(problem, True, while_confined=_is_cheap)
            if report.error <= problem.tol:
                yield Attempt(rows, report).because("the mass stays in few states")
            del rows
        with suppress(ConvergenceError):  # A leap has only a share of tol.
            found = Attempt(*follow_the_mass(problem, _whole, _whole, rivals.patience()))
            if rivals.chosen is None:
                yield found
    yield from _on_all_states(problem, rivals)


def _for_seconds(seconds: float) -> Patience:
    from markov.runtime.jit import seconds_loading

    end = perf_counter() - seconds_loading() + seconds
    return lambda _: perf_counter() - seconds_loading() < end


def _is_cheap(touched: float, occupied: int, remaining: int) -> bool:
    return min(touched, occupied * remaining / 2) < _CHEAP_TOUCHES


def _on_all_states(problem: TransientProblem, rivals: "_Rivals") -> Iterator[Attempt[Rows]]:
    steps, stepping = rivals.steps, _stepping_seconds(problem, rivals.steps)
    plain = partial(uniformize, compiled=rivals.is_compiled)
    if rivals.is_compiled and steps <= max_steps(problem.tol) and rivals.squaring.seconds > stepping * _BEST_CASE:
        if rivals.chosen is None:
            yield from _measured(problem, rivals)
        # After giving way, stepping is the last resort.
        options = [_Option(stepping if rivals.chosen is None else _FALLBACK_SECONDS - 1, plain, ""), *rivals.options]
    else:
        options = [_Option(stepping, plain, f"about {steps:,.0f} sparse steps are the least work"), rivals.squaring]
        if min(stepping, rivals.squaring.seconds) > _IMPLICIT_FROM_SECONDS:
            options = [options[0], *rivals.options]
        cheapest = min(options, key=lambda option: option.seconds)
        if rivals.is_compiled and cheapest.solver is not plain and cheapest.seconds > _IMPLICIT_FROM_SECONDS:
            # However many steps there are, a few may reach the limit.
            rows, report = uniformize(problem, True, _for_seconds(cheapest.seconds / _PRICE_PER_TRIAL))
            if report.error <= problem.tol:
                yield Attempt(rows, report)
            del rows
        options.remove(cheapest)
        yield Attempt(*cheapest.solver(problem)).because(cheapest.reason)
    for option in sorted(options, key=lambda option: (option is not rivals.chosen, option.seconds)):
        if option.seconds < _FALLBACK_SECONDS or option is rivals.chosen:
            yield Attempt(*option.solver(problem)).because(option.reason if option is rivals.chosen else "")


def _measured(problem: TransientProblem, rivals: "_Rivals") -> Iterator[Attempt[Rows]]:
    """Stepping, whose pace is soon known, for as long as no other method looks faster."""
    from markov.solvers.transient.faber import faber, fewest_steps

    steps, size = rivals.steps, problem.system.size
    few_times = len(problem.times) <= (_MOST_FABER_TIMES if problem.reward is None else 10 * _MOST_FABER_TIMES)
    is_quick = _stepping_seconds(problem, steps) < _FABER_FROM_SECONDS
    if problem.discrete or steps < _FABER_FROM_STEPS or is_quick or not few_times:
        yield Attempt(*uniformize(problem, True, rivals.patience())).because(
            f"it takes about {steps:,.0f} sparse steps"
        )
        return

    def is_cheaper(touched: float, occupied: int, _: int) -> bool:
        return _CONFINED_COST * touched < fewest_steps(steps) * size or _CONFINED_COST * occupied < _CHEAP_STEP * size

    if size < _WINDOWS_FROM_STATES:
        rows, report = uniformize(problem, True, rivals.patience(), is_cheaper)
        if report.error <= problem.tol:
            yield Attempt(rows, report).because("the mass stays in few states")
        del rows
    if rivals.chosen is None:
        yield Attempt(*faber(problem, rivals.patience())).because(f"uniformization would take {steps:,.0f} steps")


class _Rivals:
    """The methods that do not step, priced only when that is needed. One is `chosen` if stepping gave way to it."""

    def __init__(self, problem: TransientProblem) -> None:
        # About where the Poisson tail falls under the default tol.
        steps = problem.steps + (0 if problem.discrete else 7 * sqrt(problem.steps) + 20)
        self._problem, self.steps, self.is_compiled = problem, steps, is_worth_compiling(problem.system, steps)
        reason = f"squaring {problem.system.size:,} states is less work than {steps:,.0f} steps"
        self.squaring = _Option(_squaring_seconds(problem, steps), scale_and_square, reason)
        self.chosen: _Option | None = None

    @cached_property
    def options(self) -> list[_Option]:
        problem = self._problem
        to_beat = min(_stepping_seconds(problem, self.steps), self.squaring.seconds)
        seconds = inf if problem.discrete else _implicit_seconds(problem, to_beat)
        return [self.squaring, _Option(seconds, implicit, f"stiff: uniformization would take {self.steps:,.0f} steps")]

    def patience(self) -> Patience:
        """Stepping is given up once it has cost a fair part of a rival's price, and has far more than that to go."""
        looks: list[tuple[float, float]] = []

        from markov.runtime.jit import seconds_loading

        def goes_on(done: float) -> bool:
            looks.append((perf_counter() - seconds_loading(), done))
            spent, progress = looks[-1][0] - looks[0][0], done - looks[0][1]
            if spent < _FIRST_LOOK_SECONDS or progress <= 0:
                return True
            remaining = spent * (1 - done) / progress
            is_long = remaining > _PRICING_MARGIN * _PRICING_SECONDS_PER_ENTRY * self._problem.system.transitions
            best = min(self.options if is_long else [self.squaring], key=lambda option: option.seconds)
            if spent > best.seconds / _PRICE_PER_TRIAL and remaining > _PRICING_MARGIN * best.seconds:
                self.chosen = best
            return self.chosen is None

        return goes_on


def _stepping_seconds(problem: TransientProblem, steps: float) -> float:
    system = problem.system
    overhead = _SECONDS_PER_PLAIN_STEP if system.size <= COMPILED_STATES else _SECONDS_PER_COMPILED_STEP
    return min(steps, max_steps(problem.tol)) * (_SECONDS_PER_ENTRY * (system.transitions + system.size) + overhead)


def _squaring_seconds(problem: TransientProblem, steps: float) -> float:
    size, times = problem.system.size, len(problem.times)
    if not fits(MATRIX_COPIES * size**2 + ROW_COPIES * size * times):
        return inf
    products = log2(steps + 1) + (0 if problem.discrete else _SERIES_PRODUCTS)
    return _SECONDS_TO_START_SQUARING + products * (2 * size + times) * size**2 / _DENSE_FLOPS_PER_SECOND


def _implicit_seconds(problem: TransientProblem, to_beat: float) -> float:
    if problem.steps < _IMPLICIT_FROM_STEPS or problem.system.size <= COMPILED_STATES:
        return inf
    if problem.system.is_compact and not fits(_IMPLICIT_FLOATS_PER_ENTRY * problem.system.transitions):
        return inf
    from markov.solvers.direct.gth_sparse import plan_elimination

    plan = plan_elimination(problem.system, max_flops=max(to_beat, _FALLBACK_SECONDS) / _IMPLICIT_SECONDS_PER_FLOP)
    if plan is None:
        return inf
    return _IMPLICIT_SECONDS_PER_FLOP * plan.flops + _SECONDS_PER_ENTRY * _IMPLICIT_SOLVES * plan.floats
