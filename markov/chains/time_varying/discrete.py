"""A DTMC whose transition matrix changes from step to step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import overload

import numpy as np

from markov.analysis.transient import at_times
from markov.chains.finite import DTMC
from markov.chains.time_varying.clock import as_horizon, as_start_time, elapsed
from markov.chains.time_varying.common import chain_at, documented
from markov.chains.time_varying.earnings import Earnings
from markov.core.chain_data import ChainData
from markov.errors import TooLargeError, require_tolerance
from markov.inputs.arguments import (
    as_function,
    as_mask,
    as_nonnegative,
    as_start,
    as_time,
    as_tolerance,
)
from markov.report import Report
from markov.results import Distribution, Scalar, StateValues, Trajectory
from markov.results.cohort import occupancy_of_cohort, of_cohort, one_member, times_size
from markov.runtime.memory import require_room
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.transient.problem import Rows
from markov.states import States, as_states, only_initial
from markov.typing import Array, Label, Matrix, Reward, Start, Time, Times, TransitionReward, Weight, Where

_MOST_STEPS = 10**9  # Each is a call from Python, so this is many hours.
_SHADOW = 0.7  # Any factor would do that is not a power of two.


def _rounding(x: Array) -> float:
    """The error that the shadow shows."""
    return float(2 * abs(x[1] / _SHADOW - x[0]).sum())


def _report(steps: int, seen: float, tol: float) -> Report:
    return require_tolerance(Report("steps", iterations=steps, error=max(EPS * (steps + 1), seen)), tol)


def _trapezoid(step: int, begin: int, end: int, half_cycle: bool) -> float:
    """How much of a step's time counts."""
    return ((step < end) + (step > begin)) / 2 if half_cycle else float(step < end)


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
        given = None if states is None else as_states(states)
        try:
            self.states = chain_at(DTMC, matrix_at(0), given, "step 0").states
        except LookupError as error:
            if given is None:
                error.add_note("The states are read from the matrix at 0. If there is none so early, give states=.")
                raise
            self.states = given  # A life table may begin at a later step, from which the chain is then started.

    def _walk(
        self, first: Array, begin: int, end: int, tol: float, stop: Array | None = None
    ) -> Iterator[tuple[int, Array, ChainData | None]]:
        """Each step from `begin` to `end`, the mass that has not stopped by then, and but for the last its matrix.

        A long sum loses more than one rounding a step. So the mass has a second row, a multiple of the first, which is
        rounded differently and so shows how much.
        """
        if end - begin > _MOST_STEPS:
            raise TooLargeError(
                f"{end - begin:,} steps are too many to take one by one, each with a matrix of its own. If the "
                "matrices repeat or settle, make a DTMC of one period's product, or of the last, and ask that."
            )
        _report(end - begin, 0.0, tol)
        running = 1 if stop is None else ~stop
        x = np.array([first, _SHADOW * first]) * running
        with Progress("steps", end - begin) as progress:
            for step in range(begin, end):
                data = chain_at(DTMC, self._matrix_at(step), self.states, f"step {step}")
                yield step, x, data
                x = (x @ data.weights + x * data.self_loops) * running
                progress.reach(step - begin)
        yield end, x, None

    @overload
    def transient(self, start: Start, at: Time, tol: float = ..., *, start_time: Time = ...) -> Distribution: ...
    @overload
    def transient(self, start: Start, at: Times, tol: float = ..., *, start_time: Time = ...) -> Trajectory: ...
    def transient(
        self, start: Start, at: Time | Times, tol: float = 1e-10, *, start_time: Time = 0
    ) -> Distribution | Trajectory:
        r"""The distribution :math:`p(n) = p(0) P(0) \cdots P(n - 1)`.

        Parameters
        ----------
        $start_or_cohort
        $at
        $tol
        $start_time

        Returns
        -------
        Distribution or Trajectory
            A `Distribution` for one step count, and a `Trajectory` for a sequence.

        Raises
        ------
        TooLargeError
            If there are more than a billion steps.
        """
        start, size = one_member(self.states, start)
        first, tol, begin = as_start(self.states, start), as_tolerance(tol), int(as_start_time(start_time, True))

        def solve(counts: Array) -> tuple[States, Rows, Report]:
            steps = int(elapsed(counts, begin, "at")[-1])
            require_room(len(counts) * len(first), f"a trajectory of {len(counts):,} times", "Ask for fewer.")
            rows, seen = np.empty((len(counts), len(first))), 0.0
            for step, x, _ in self._walk(first, begin, begin + steps, tol):
                if counts[row := counts.searchsorted(step)] == step:
                    rows[row] = x[0]
                    # What the vector and its shadow share shows in the total.
                    seen = max(seen, _rounding(x) + float(abs(x[0].sum() - first.sum())))
            return self.states, Rows(rows), _report(steps, seen, tol)

        return of_cohort(at_times(at, True, solve), size)

    def occupancy(
        self, start: Start, horizon: Time, tol: float = 1e-10, *, half_cycle: bool = False, start_time: Time = 0
    ) -> StateValues:
        """The mean number of steps spent in each state before a horizon.

        Parameters
        ----------
        $start_or_cohort
        $horizon
        tol : float, optional
            The largest acceptable error in the 1-norm, as a fraction of the steps.
        $half_cycle
        $start_time

        Returns
        -------
        StateValues
            The sum of each probability over the steps from `start_time` to ``horizon - 1``.
        """
        start, size = one_member(self.states, start)
        first, tol, begin = as_start(self.states, start), as_tolerance(tol), int(as_start_time(start_time, True))
        steps = int(elapsed(as_time(horizon, True, "horizon"), begin, "horizon")[0])
        total = np.zeros((2, len(first)))
        for step, x, _ in self._walk(first, begin, begin + steps, tol):
            total += _trapezoid(step, begin, begin + steps, half_cycle) * x
        times = StateValues(self.states, total[0], _report(steps, _rounding(total) / max(1, steps), tol))
        times._total = float(steps)
        return occupancy_of_cohort(times, size)

    def expected_reward(
        self, start: Start, reward: Reward | None = None, horizon: Time | None = None, until: Where | None = None, *,
        discount_rate: Weight = 0, reward_at: Callable[..., Reward] | None = None,
        transition_reward: TransitionReward | None = None, half_cycle: bool = False, start_time: Time = 0,
        tol: float = 1e-10,
    ) -> Scalar:  # fmt: skip
        r"""The expected total reward, :math:`E \sum_{s \le k < n} r(X_k, k) / (1 + d)^{k - s}`.

        Parameters
        ----------
        $start_or_cohort
        $reward
        $horizon
        $until
        discount_rate : float, optional
            The rate :math:`d` per step, such as 0.035. Values are discounted to the start.
        $earnings
        $half_cycle
        $start_time
        $tol_of_total

        Returns
        -------
        Scalar
            Its error is absolute.

        Examples
        --------
        >>> from markov import TimeVaryingDTMC
        >>> ageing = TimeVaryingDTMC(lambda n: [[1 - n / 10, n / 10], [0, 1]], states=["alive", "dead"])
        >>> round(ageing.expected_reward("alive", {"alive": 1}, horizon=10, start_time=8, half_cycle=True), 9)
        0.71
        """
        start, size = one_member(self.states, start)
        first, tol, begin = as_start(self.states, start), as_tolerance(tol), int(as_start_time(start_time, True))
        earnings = Earnings(self.states, True, reward, reward_at, transition_reward)
        stop = as_mask(self.states, [] if until is None else until)
        growth = 1 + as_nonnegative(discount_rate, "discount_rate")
        steps = int(elapsed(as_horizon(horizon, True), begin, "horizon")[0])
        total, largest, seen = 0.0, 0.0, 0.0
        for step, x, data in self._walk(first, begin, begin + steps, tol, stop):
            share = _trapezoid(step, begin, begin + steps, half_cycle)
            rates = share * earnings.in_states(step) if share else np.zeros(len(first))
            if data is not None:
                rates += earnings.on_transitions(step, data.matrix)
            total += float(x[0] @ rates) * growth ** (begin - step)
            largest, seen = max(largest, float(abs(rates).max())), max(seen, _rounding(x))
        report = _report(steps, seen, tol)
        return times_size(Scalar(total, replace(report, error=report.error * largest * steps)), size)

    @property
    def start(self) -> Label | None:
        """The start of the model that the chain was built from, if there is one."""
        return only_initial(self.states)

    def __repr__(self) -> str:
        return f"TimeVaryingDTMC with {len(self.states):,} states"
