"""The course of a *cohort*: so many members who each follow a chain, and whose expected numbers are wanted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import SupportsIndex, cast, overload

import numpy as np

from markov.inputs.arguments import as_mask, as_reward
from markov.results.conversion import Key, reported, tidy
from markov.results.distribution import Distribution
from markov.results.scalar import Scalar
from markov.results.state_values import StateValues
from markov.results.trajectory import Trajectory
from markov.runtime.docstrings import overrides_documented
from markov.runtime.pickle_names import pickled_by_name
from markov.solvers.transient.problem import Rows
from markov.states import States
from markov.typing import Array, Reward, Start, Where

# Shares of a population need not be whole, if it is. A smaller total is likelier a slip in some probabilities.
_LEAST_SHARED, _ROUNDING = 10, 1e-9


def times_size(total: float, size: int) -> Scalar:
    """One member's total, whose error is absolute, for a whole cohort."""
    if size != 1 and isinstance(total, Scalar):
        return Scalar(total * size, replace(total.report, error=total.report.error * size))
    return cast(Scalar, total if size == 1 else tidy(total * size))


@pickled_by_name
@overrides_documented
class Cohort(Distribution):
    """The expected number of a cohort's members in each state, as from `DTMC.transient` with counts as its start.

    Values, `count`, `expect` and `marginal` are of the whole cohort. `probability`, `mean`, `var` and `quantile` are of
    one member. It serves as the ``start`` of another question.

    Parameters
    ----------
    distribution : Distribution
        That of one member, kept as an attribute. The report is its own.
    size : int
        The number of members, kept as an attribute.

    Examples
    --------
    >>> import markov
    >>> chain = markov.DTMC([[0.9, 0.1], [0, 1]], ["alive", "dead"])
    >>> later = chain.transient({"alive": 1000}, at=2)
    >>> round(later["alive"], 6), round(later.probability("alive"), 6)
    (810.0, 0.81)
    """

    _name = "count"

    def __init__(self, distribution: Distribution, size: int) -> None:
        super().__init__(distribution.states, distribution._values * size, distribution.report)
        self.distribution, self.size = distribution, size

    def _scalar(self, value: float) -> Scalar:
        return reported(value, replace(self.report, error=self.report.error * self.size))

    def count(self, where: Where) -> Scalar:
        """The expected number of members in a set of states.

        Parameters
        ----------
        where : set of states
            $set_of_states

        Returns
        -------
        Scalar
            The size times their `probability`.
        """
        return times_size(self.probability(where), self.size)

    def probability(self, where: Where) -> Scalar:
        return self.distribution.probability(where)

    def expect(self, reward: Reward) -> Scalar:
        return times_size(self.distribution.expect(reward), self.size)

    def mean(self) -> Scalar:
        return self.distribution.mean()

    def var(self) -> Scalar:
        return self.distribution.var()

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: Iterable[float]) -> Array: ...
    def quantile(self, q: float | Iterable[float]) -> float | Array:
        return self.distribution.quantile(q)

    def marginal(self, key: Key) -> Cohort:
        return Cohort(self.distribution.marginal(key), self.size)


@pickled_by_name
@overrides_documented
class CohortTrace(Trajectory):
    """A `Cohort` at each of several times: the trace of a cohort model.

    Its table and plot, `count`, `expect` and `marginal` are of the whole cohort, and `probability` and `mean` of one
    member.

    Parameters
    ----------
    trajectory : Trajectory
        That of one member, kept as an attribute. The report is its own.
    size : int
        The number of members, kept as an attribute.
    """

    _name = "count"

    def __init__(self, trajectory: Trajectory, size: int) -> None:
        rows = Rows(trajectory._rows.values * size, trajectory._rows.support)
        super().__init__(trajectory.states, trajectory.times, rows, trajectory.report)
        self.trajectory, self.size = trajectory, size

    @overload
    def __getitem__(self, item: SupportsIndex) -> Cohort: ...
    @overload
    def __getitem__(self, item: slice) -> CohortTrace: ...
    def __getitem__(self, item: SupportsIndex | slice) -> Distribution | Trajectory:
        return of_cohort(self.trajectory[item], self.size)

    def count(self, where: Where) -> Array:
        """The expected number of members in a set of states, at each time.

        Parameters
        ----------
        where : set of states
            $set_of_states

        Returns
        -------
        numpy.ndarray
            The size times their `probability`.
        """
        return self._dot(as_mask(self.states, where).astype(int))

    def probability(self, where: Where) -> Array:
        return self.trajectory.probability(where)

    def mean(self) -> Array:
        return self.trajectory.mean()

    def marginal(self, key: Key) -> CohortTrace:
        return CohortTrace(self.trajectory.marginal(key), self.size)


def of_cohort(answer: Distribution | Trajectory, size: int) -> Distribution | Trajectory:
    """One member's answer as a cohort's, unless that has only the one."""
    if size == 1:
        return answer
    return Cohort(answer, size) if isinstance(answer, Distribution) else CohortTrace(answer, size)


def one_member(states: States, start: Start) -> tuple[Start, int]:
    """The start of one member, and how many there are. Any start but counts is one member's already."""
    if isinstance(start, Cohort):
        return start.distribution, start.size
    is_vector = isinstance(start, list) or (hasattr(start, "__array__") and np.ndim(cast(Array, start)) == 1)
    if isinstance(start, Distribution) or not (isinstance(start, Mapping) or is_vector):
        return start, 1
    try:
        given = np.asarray(list(start.values()) if isinstance(start, Mapping) else cast(Array, start))
    except ValueError:
        return start, 1
    # A bare vector of noughts and ones is likelier a mask, given by mistake.
    least = 1 if hasattr(start, "items") else 2
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not 2 <= given.sum() < np.inf or given.max() < least:
        return start, 1
    size, is_whole = round(given.sum()), (given == np.rint(given)).all()
    if (given < 0).any() or not (is_whole or (size >= _LEAST_SHARED and abs(given.sum() / size - 1) < _ROUNDING)):
        return start, 1
    if not hasattr(start, "items") and len(given) != len(states):
        return start, 1
    counts = as_reward(states, start)
    filled = np.flatnonzero(counts)
    return {
        state: Fraction(repr(float(count))) / size
        for state, count in zip(states.take(filled), counts[filled], strict=True)
    }, size


def occupancy_of_cohort(times: StateValues, size: int) -> StateValues:
    if size == 1:
        return times
    whole = StateValues(times.states, times._values * size, times.report)
    whole._total = None if times._total is None else times._total * size
    return whole
