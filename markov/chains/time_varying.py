"""Time-inhomogeneous chains.

In continuous time the distribution solves the forward equations dp/dt = p Q(t). In discrete time it is
p(n) = p(0) P(0) P(1) ... P(n - 1).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import cast, get_args, overload

import numpy as np
from scipy.sparse import csr_array

from markov.analysis.transient import at_times
from markov.chains import rate_signature
from markov.chains.finite import CTMC, DTMC
from markov.core.chain_data import ChainData
from markov.errors import InvalidChainError, TooLargeError, require_tolerance
from markov.inputs.arguments import as_choice, as_function, as_list, as_nonnegative, as_start, as_tolerance
from markov.render.markup import counted
from markov.report import Report, with_reason
from markov.results import Distribution, Trajectory
from markov.runtime.docstrings import documented
from markov.runtime.memory import require_room
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.transient.piecewise import solve_pieces
from markov.solvers.transient.problem import Rows
from markov.solvers.transient.smooth_pieces import smooth_pieces
from markov.states import States, as_states, only_initial
from markov.typing import Array, Label, Matrix, OdeMethod, Start, Time, Times

# Stands for time 0 where a rate is infinite there. It is early in any unit, and its powers neither overflow nor vanish.
_JUST_AFTER_ZERO = 1e-30
_MOST_STEPS = 10**9  # Each is a call from Python, so this is many hours.
_SHADOW = 0.7  # Any factor would do that is not a power of two.


def _chain_at(
    kind: type[CTMC] | type[DTMC], matrix: Matrix | CTMC | DTMC, states: States | None, when: str
) -> ChainData:
    try:
        chain = matrix if isinstance(matrix, kind) else kind(matrix, states)  # type: ignore[arg-type]
        if states is not None and chain.states != states:
            raise InvalidChainError("the states have changed. Keep the same states, in the same order.")
    except InvalidChainError as error:
        raise InvalidChainError(f"at {when}, {error}") from None
    return chain._data.floating


def _initial_states(generator_at: Callable[[float], Matrix | CTMC], states: States | None) -> States:
    """The states of the generator at time 0, or just after if it has no value there, as with a falling hazard."""
    with np.errstate(all="ignore"):
        try:
            return _chain_at(CTMC, generator_at(0.0), states, "time 0").states
        except (ArithmeticError, ValueError):
            with suppress(ArithmeticError, ValueError):
                return _chain_at(CTMC, generator_at(_JUST_AFTER_ZERO), states, "time 0").states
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
            chain._terms.append((factor, _chain_at(CTMC, matrix, chain.states, f"term {number}").system))
        return chain

    def _checked(self, generator: object, time: float) -> MMatrix:
        return _chain_at(CTMC, cast("Matrix", generator), self.states, f"time {time:g}").system

    def _system_at(self, time: float) -> MMatrix:
        if not self._terms:
            return self._checked(self._generator_at(time), time)
        factors = [float(factor(time)) for factor, _ in self._terms]
        if not (min(factors) >= 0 and sum(factors) < np.inf):
            raise InvalidChainError(
                f"at time {time:g} the factors are {factors}. They must be finite and not negative."
            )
        return _Sum([(factor, system) for factor, (_, system) in zip(factors, self._terms, strict=True)])

    @overload
    def transient(self, start: Start, at: Time, method: OdeMethod = ..., tol: float = ...) -> Distribution: ...
    @overload
    def transient(self, start: Start, at: Times, method: OdeMethod = ..., tol: float = ...) -> Trajectory: ...
    def transient(
        self, start: Start, at: Time | Times, method: OdeMethod = "auto", tol: float = 1e-10
    ) -> Distribution | Trajectory:
        """The solution of the forward equations :math:`p'(t) = p(t) Q(t)`.

        Parameters
        ----------
        $start
        $at
        method : {"auto", "rk45", "dop853", "bdf", "radau"}, optional
            SciPy's integrator. By default it is chosen by stiffness, and wherever the rates are constant, the methods
            of `CTMC.transient` take its place.
        $tol

        Returns
        -------
        Distribution or Trajectory
            A `Distribution` for one time, and a `Trajectory` for a sequence.

        Raises
        ------
        ConvergenceError
            If the rates change too often, too briefly or too steeply to be followed within `tol`.
        """
        first, tol = as_start(self.states, start), as_tolerance(tol)
        scheme = as_choice(method, "method", get_args(OdeMethod))

        def solve(times: Array) -> tuple[States, Rows, Report]:
            if self._terms:
                sample = rate_signature.of_terms(self._terms, self._system_at)
            else:
                sample = rate_signature.of_generator(self._generator_at, len(self.states), self._checked)
            pieces, scanned = smooth_pieces(sample, float(times[-1]), self._breakpoints, tol)
            values, report = solve_pieces(lru_cache(4)(self._system_at), first, times, pieces, scheme, tol)
            report = with_reason(
                report, f"a scan of the rates at {scanned:,} times gave {counted(len(pieces), 'piece')}"
            )
            advice = "Ask for a larger tol, or take a shorter horizon."
            return self.states, Rows(values), require_tolerance(report, tol, advice)

        return at_times(at, False, solve)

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


@documented
class TimeVaryingDTMC:
    """A discrete-time chain whose transition matrix changes from step to step.

    Parameters
    ----------
    matrix_at : callable
        Gives the matrix of the step from n to n + 1, in any form that `DTMC` takes, or as a `DTMC`.
    $states

    Attributes
    ----------
    states : States
        The labels.

    Examples
    --------
    >>> from markov import TimeVaryingDTMC
    >>> ageing = TimeVaryingDTMC(lambda n: [[1 - n / 10, n / 10], [0, 1]], states=["alive", "dead"])
    >>> round(ageing.transient("alive", at=3)["alive"], 9)
    0.72
    """

    def __init__(self, matrix_at: Callable[[int], Matrix | DTMC], states: Iterable[Label] | None = None) -> None:
        self._matrix_at = as_function(matrix_at, "matrix_at", "the step")
        self.states = _chain_at(DTMC, matrix_at(0), None if states is None else as_states(states), "step 0").states

    @overload
    def transient(self, start: Start, at: Time, tol: float = ...) -> Distribution: ...
    @overload
    def transient(self, start: Start, at: Times, tol: float = ...) -> Trajectory: ...
    def transient(self, start: Start, at: Time | Times, tol: float = 1e-10) -> Distribution | Trajectory:
        r"""The distribution :math:`p(n) = p(0) P(0) \cdots P(n - 1)`.

        Parameters
        ----------
        $start
        $at
        $tol

        Returns
        -------
        Distribution or Trajectory
            A `Distribution` for one step count, and a `Trajectory` for a sequence.

        Raises
        ------
        TooLargeError
            If there are more than a billion steps.
        """
        first, tol = as_start(self.states, start), as_tolerance(tol)

        def solve(counts: Array) -> tuple[States, Rows, Report]:
            last = int(counts[-1])
            if last > _MOST_STEPS:
                raise TooLargeError(
                    f"{last:,} steps are too many to take one by one, each with a matrix of its own. If the matrices "
                    "repeat or settle, make a DTMC of one period's product, or of the last, and ask that."
                )
            report = require_tolerance(Report("steps", iterations=last, error=EPS * (last + 1)), tol)
            require_room(len(counts) * len(first), f"a trajectory of {len(counts):,} times", "Ask for fewer.")
            # A long sum loses more than one rounding a step. A multiple of the vector, carried beside it, is rounded
            # differently and so shows how much; what the two share shows in the total.
            x, rows, seen = np.array([first, _SHADOW * first]), np.tile(first, (len(counts), 1)), 0.0
            with Progress("steps", last) as progress:
                for step in range(last):
                    data = _chain_at(DTMC, self._matrix_at(step), self.states, f"step {step}")
                    x = x @ data.weights + x * data.self_loops
                    if counts[row := counts.searchsorted(step + 1)] == step + 1:
                        rows[row] = x[0]
                        seen = max(seen, 2 * abs(x[1] / _SHADOW - x[0]).sum() + abs(x[0].sum() - first.sum()))
                    progress.reach(step)
            report = require_tolerance(replace(report, error=max(report.error, float(seen))), tol)
            return self.states, Rows(rows), report

        return at_times(at, True, solve)

    @property
    def start(self) -> Label | None:
        """The start of the model that the chain was built from, if there is one."""
        return only_initial(self.states)

    def __repr__(self) -> str:
        return f"TimeVaryingDTMC with {len(self.states):,} states"
