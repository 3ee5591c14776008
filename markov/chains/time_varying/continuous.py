"""A CTMC whose generator is a function of time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import cast, get_args, overload

import numpy as np
from scipy.sparse import csr_array, eye_array

from markov.analysis.transient import at_times
from markov.chains.finite import CTMC
from markov.chains.time_varying import rate_signature
from markov.chains.time_varying.accumulation import integrals
from markov.chains.time_varying.clock import Clock, as_horizon, as_start_time, elapsed
from markov.chains.time_varying.common import chain_at, documented
from markov.chains.time_varying.earnings import Earnings
from markov.errors import InvalidChainError, require_tolerance
from markov.inputs.arguments import (
    as_choice,
    as_function,
    as_list,
    as_mask,
    as_nonnegative,
    as_start,
    as_time,
    as_tolerance,
)
from markov.render.markup import counted
from markov.report import Report, with_reason
from markov.results import Distribution, Scalar, StateValues, Trajectory
from markov.results.cohort import occupancy_of_cohort, of_cohort, one_member, times_size
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.transient.chebyshev_fit import Sampler
from markov.solvers.transient.piecewise import solve_pieces
from markov.solvers.transient.problem import Rows
from markov.solvers.transient.smooth_pieces import Piece, smooth_pieces
from markov.states import States, as_states, only_initial
from markov.typing import Array, Label, Matrix, OdeMethod, Reward, Start, Time, Times, TransitionReward, Weight, Where

# Stands for time 0 where a rate is infinite there. It is early in any unit, and its powers neither overflow nor vanish.
_JUST_AFTER_ZERO = 1e-30
_REWARD_SAMPLES = 17  # Rough: enough times to show the size of the rewards, which only scales their error.
_ADVICE = "Ask for a larger tol, or take a shorter horizon."


def _initial_states(generator_at: Callable[[float], Matrix | CTMC], states: States | None) -> States:
    """The states of the generator at time 0, or just after if it has no value there, as with a falling hazard."""
    with np.errstate(all="ignore"):
        try:
            return chain_at(CTMC, generator_at(0.0), states, "time 0").states
        except LookupError as error:
            if states is None:
                error.add_note("The states are read from the matrix at 0. If there is none so early, give states=.")
                raise
            return states  # A table of rates may begin at a later time, from which the chain is then started.
        except (ArithmeticError, ValueError):
            with suppress(ArithmeticError, ValueError):
                return chain_at(CTMC, generator_at(_JUST_AFTER_ZERO), states, "time 0").states
            raise


class _Sum(MMatrix):
    """Fixed systems, each times a factor. Products are taken term by term, which spares building a matrix."""

    def __init__(self, terms: list[tuple[float, MMatrix]]) -> None:
        self._terms, self.size = [term for term in terms if term[0]] or terms[:1], terms[0][1].size

    @cached_property
    def weights(self) -> csr_array:
        return sum(factor * system.weights for factor, system in self._terms)

    @cached_property
    def exit_rates(self) -> Array:  # type: ignore[override]
        return np.add.reduce([factor * system.exit_rates for factor, system in self._terms])

    def imbalance(self, x: Array, states: slice = slice(None)) -> Array:
        return np.add.reduce([factor * system.imbalance(x)[states] for factor, system in self._terms])


@documented
class TimeVaryingCTMC:
    """A continuous-time chain whose generator is a function of time.

    Parameters
    ----------
    generator_at : callable
        Gives the generator at a time, in any form that `CTMC` takes, or as a `CTMC`. A rate may be infinite at time
        0 if its integral is finite, as a Weibull hazard's is.
    $states
    breakpoints : sequence of float, optional
        Times at which the rates jump or bend. Others are found by scanning the rates, which is sure to see a change
        that lasts 1/17,000 of the horizon, or 1/1,000 if they are slow to compute. Declare both ends of a briefer one.

    Attributes
    ----------
    states : States
        The labels.

    Examples
    --------
    >>> from markov import TimeVaryingCTMC
    >>> ageing = TimeVaryingCTMC(lambda t: [[0, 2 * t], [0, 0]], states=["alive", "failed"])
    >>> round(ageing.transient("alive", at=1)["alive"], 8)
    0.36787944
    """

    def __init__(
        self,
        generator_at: Callable[[float], Matrix | CTMC],
        states: Iterable[Label] | None = None,
        breakpoints: Iterable[float] = (),
    ) -> None:
        self._generator_at = as_function(generator_at, "generator_at", "time")
        self._breakpoints = [as_nonnegative(point, "a breakpoint") for point in as_list(breakpoints, "breakpoints")]
        self._terms: list[tuple[Callable[[float], float], MMatrix]] = []
        self.states = _initial_states(generator_at, None if states is None else as_states(states))

    @classmethod
    def from_terms(
        cls,
        terms: Sequence[tuple[Callable[[float], float], Matrix | CTMC]],
        states: Iterable[Label] | None = None,
        breakpoints: Iterable[float] = (),
    ) -> TimeVaryingCTMC:
        r"""The chain with the generator :math:`Q(t) = \sum_k f_k(t) Q_k`.

        This is many times faster than building and checking a generator at each time.

        Parameters
        ----------
        terms : sequence of (callable, matrix)
            Each factor :math:`f_k`, a function of time that is never negative, with its generator :math:`Q_k`.
        $states
        breakpoints : sequence of float, optional
            Times at which a factor jumps or bends. Only a very brief change needs them: see `TimeVaryingCTMC`.

        Returns
        -------
        TimeVaryingCTMC
            The chain.
        """
        if not terms:
            raise InvalidChainError("there are no terms. Give at least one (factor, matrix) pair.")
        chain = cls(ConstantMatrix(terms[0][1]), states, breakpoints)
        for number, (factor, matrix) in enumerate(terms):
            as_function(factor, f"the factor of term {number}", "time")
            chain._terms.append((factor, chain_at(CTMC, matrix, chain.states, f"term {number}").system))
        return chain

    def _checked(self, generator: object, time: float) -> MMatrix:
        return chain_at(CTMC, cast("Matrix", generator), self.states, f"time {time:g}").system

    def _system_at(self, time: float) -> MMatrix:
        if not self._terms:
            return self._checked(self._generator_at(time), time)
        factors = [float(factor(time)) for factor, _ in self._terms]
        if not (min(factors) >= 0 and sum(factors) < np.inf):
            raise InvalidChainError(
                f"at time {time:g} the factors are {factors}. They must be finite and not negative."
            )
        return _Sum([(factor, system) for factor, (_, system) in zip(factors, self._terms, strict=True)])

    def _pieces(self, clock: Clock, length: float, tol: float, more: Sampler | None = None) -> tuple[list[Piece], str]:
        """Those on which the rates are smooth, and `more` too, in the time since the start; and how they were found."""
        if self._terms:
            rates = rate_signature.of_terms(self._terms, self._system_at)
        else:
            rates = rate_signature.of_generator(self._generator_at, len(self.states), self._checked)
        sample = rates if more is None else lambda times: np.hstack((rates(times), more(times)))
        pieces, scanned = smooth_pieces(clock.sampler(sample), length, clock.breakpoints, tol)
        return pieces, f"a scan of the rates at {scanned:,} times gave {counted(len(pieces), 'piece')}"

    @overload
    def transient(
        self, start: Start, at: Time, method: OdeMethod = ..., tol: float = ..., *, start_time: Time = ...
    ) -> Distribution: ...
    @overload
    def transient(
        self, start: Start, at: Times, method: OdeMethod = ..., tol: float = ..., *, start_time: Time = ...
    ) -> Trajectory: ...
    def transient(
        self, start: Start, at: Time | Times, method: OdeMethod = "auto", tol: float = 1e-10, *, start_time: Time = 0
    ) -> Distribution | Trajectory:
        """The solution of the forward equations :math:`p'(t) = p(t) Q(t)`.

        Parameters
        ----------
        $start_or_cohort
        $at
        method : {"auto", "rk45", "dop853", "bdf", "radau"}, optional
            SciPy's integrator. By default it is chosen by stiffness, and wherever the rates are constant, the methods
            of `CTMC.transient` take its place.
        $tol
        $start_time

        Returns
        -------
        Distribution or Trajectory
            A `Distribution` for one time, and a `Trajectory` for a sequence.

        Raises
        ------
        ConvergenceError
            If the rates change too often, too briefly or too steeply to be followed within `tol`.
        """
        start, size = one_member(self.states, start)
        first, tol = as_start(self.states, start), as_tolerance(tol)
        scheme = as_choice(method, "method", get_args(OdeMethod))
        begin = as_start_time(start_time, False)

        def solve(times: Array) -> tuple[States, Rows, Report]:
            clock = Clock(begin, self._breakpoints, float(times[-1]))
            times = elapsed(times, begin, "at")
            pieces, reason = self._pieces(clock, float(times[-1]), tol)
            system_at = lru_cache(4)(lambda time: self._system_at(clock(time)))
            values, report = solve_pieces(system_at, first, times, pieces, scheme, tol)
            return self.states, Rows(values), require_tolerance(with_reason(report, reason), tol, _ADVICE)

        return of_cohort(at_times(at, False, solve), size)

    def occupancy(self, start: Start, horizon: Time, tol: float = 1e-10, *, start_time: Time = 0) -> StateValues:
        """The mean time spent in each state before a horizon.

        Parameters
        ----------
        $start_or_cohort
        $horizon
        tol : float, optional
            The largest acceptable error in the 1-norm, as a fraction of the time that passes.
        $start_time

        Returns
        -------
        StateValues
            The integral of each probability from `start_time` to `horizon`.
        """
        start, size = one_member(self.states, start)
        first, tol = as_start(self.states, start), as_tolerance(tol)
        begin, end = as_start_time(start_time, False), as_time(horizon, False, "horizon")
        clock, length = Clock(begin, self._breakpoints, end.item()), elapsed(end, begin, "horizon").item()
        shares, report = first, Report("no transitions")
        if length:
            pieces, reason = self._pieces(clock, length, tol)
            feeds, everywhere = eye_array(len(first), format="csr") / length, np.ones(len(first), bool)
            shares, report = integrals(
                lambda t: self._system_at(clock(t)), lambda _: feeds, first, everywhere, 0, pieces, tol
            )
            report = require_tolerance(with_reason(report, reason), tol, _ADVICE)
        times = StateValues(self.states, shares * length, report)
        times._total = length
        return occupancy_of_cohort(times, size)

    def expected_reward(
        self, start: Start, reward: Reward | None = None, horizon: Time | None = None, until: Where | None = None, *,
        discount_rate: Weight = 0, reward_at: Callable[..., Reward] | None = None,
        transition_reward: TransitionReward | None = None, start_time: Time = 0, tol: float = 1e-10,
    ) -> Scalar:  # fmt: skip
        r"""The expected total reward, :math:`E \int_s^T e^{-\delta (t - s)} r(X_t, t)\,dt`.

        Parameters
        ----------
        $start_or_cohort
        $reward
        $horizon
        $until
        discount_rate : float, optional
            The rate :math:`\delta`. Values are discounted to the start.
        $earnings
        $start_time
        $tol_of_total

        Returns
        -------
        Scalar
            Its error is absolute.

        Examples
        --------
        The mean life under a hazard of :math:`2t` is :math:`\sqrt\pi / 2`.

        >>> from markov import TimeVaryingCTMC
        >>> ageing = TimeVaryingCTMC(lambda t: [[0, 2 * t], [0, 0]], states=["alive", "failed"])
        >>> round(ageing.expected_reward("alive", {"alive": 1}, horizon=6), 7)
        0.8862269
        """
        start, size = one_member(self.states, start)
        first, tol = as_start(self.states, start), as_tolerance(tol)
        earnings = Earnings(self.states, False, reward, reward_at, transition_reward)
        running = ~as_mask(self.states, [] if until is None else until)
        discount = as_nonnegative(discount_rate, "discount_rate")
        begin, end = as_start_time(start_time, False), as_horizon(horizon, False)
        clock = Clock(begin, self._breakpoints, end.item())
        if not (length := elapsed(end, begin, "horizon").item()):
            return Scalar(0.0, Report("no transitions"))
        system_at = lru_cache(4)(lambda time: self._system_at(clock(time)))

        def rates_at(time: float) -> Array:
            own = clock(time)
            return earnings.in_states(own) + earnings.on_transitions(own, lambda: system_at(time).weights)

        samples = length * (np.arange(_REWARD_SAMPLES) + 0.5) / _REWARD_SAMPLES
        scale = length * (max(abs(rates_at(time)).max() for time in samples.tolist()) or 1.0)

        def feeds_at(time: float) -> Array:
            """Gains and losses are integrated apart, since the solvers' vectors have no negative entries."""
            return np.maximum(np.outer(rates_at(time), [1, -1]), 0) / scale

        changing = None
        if earnings.changes_unaided:
            changing = rate_signature.of_vector(
                lambda t: (earnings.in_states(t) + earnings.at_events(t)) / scale, len(first)
            )
        pieces, reason = self._pieces(clock, length, tol, changing)
        totals, report = integrals(system_at, feeds_at, first, running, discount, pieces, tol)
        report = require_tolerance(with_reason(report, reason), tol, _ADVICE)
        return times_size(Scalar(scale * (totals[0] - totals[1]), replace(report, error=report.error * scale)), size)

    @property
    def start(self) -> Label | None:
        """The start of the model that the chain was built from, if there is one."""
        return only_initial(self.states)

    def __repr__(self) -> str:
        return f"TimeVaryingCTMC with {len(self.states):,} states"


@dataclass(frozen=True)
class ConstantMatrix:
    """A function of time that, unlike a lambda, can be pickled."""

    matrix: Matrix | CTMC

    def __call__(self, _: float) -> Matrix | CTMC:
        return self.matrix
