"""What a simulated run keeps of each customer, and the empirical distributions of their times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from markov import InvalidArgumentError
from markov.adapter import as_array, optional
from markov.typing import Array, Label
from queues.distributions.plotting import Plotted
from queues.simulation import world
from queues.typing import Real

if TYPE_CHECKING:
    import pandas

_OUTCOMES = {world.INSIDE: "inside", world.LOST: "lost", world.ABANDONED: "abandoned", world.SERVED: "served"}


@dataclass(frozen=True, eq=False)
class Records:
    """Arrays with one entry for each arrival at a station, in order of arrival, the warm-up included.

    A time is NaN if it had not come when the run ended, or never does.

    Parameters
    ----------
    arrival, start, departure : numpy.ndarray
        When the customer came, first began service, and left.
    waiting_time, response_time : numpy.ndarray
        The time spent waiting, and the whole sojourn time. Both are NaN for a lost customer.
    outcome : numpy.ndarray of str
        One of "served", "lost", "abandoned" and "inside". A customer who balks is lost.
    server : numpy.ndarray of int
        The position of the customer's server where the servers are unequal, and otherwise -1.
    customer_class : numpy.ndarray of object
        The name of the customer's class, or None.

    Examples
    --------
    >>> import queues
    >>> records = queues.replay([0, 1, 2], [3, 1, 1], capacity=2).records
    >>> records.outcome.tolist(), records.waiting_time.tolist()
    (['served', 'served', 'lost'], [0.0, 2.0, nan])
    """

    arrival: Array
    start: Array
    departure: Array
    waiting_time: Array
    response_time: Array
    outcome: Array
    server: Array
    customer_class: Array

    def __len__(self) -> int:
        return len(self.arrival)

    def to_pandas(self) -> pandas.DataFrame:
        """The records as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each arrival, and a column for each attribute.
        """
        return optional("pandas", "tables").DataFrame({item.name: getattr(self, item.name) for item in fields(self)})

    def __repr__(self) -> str:
        return f"Records of {len(self):,} arrivals: {', '.join(item.name for item in fields(self))}"


class ObservedTimes(Plotted):
    """The empirical distribution of the waiting or response times in a `Run`.

    Parameters
    ----------
    values : numpy.ndarray
        The times, of which there must be at least one.
    slack : float, optional
        The most by which rounding may have changed a time. One that exceeds ``x`` by no more is taken to equal it.

    Attributes
    ----------
    values : numpy.ndarray
        The times in order of arrival, as `queues.statistics.batch_means` needs them.

    Examples
    --------
    >>> import queues
    >>> waits = queues.replay([0, 1, 2, 9], [3, 1, 1, 1]).waiting_time
    >>> waits.values.tolist(), float(waits.sf(0))
    ([0.0, 2.0, 2.0, 0.0], 0.5)
    """

    _slack = 0.0

    def __init__(self, values: Array, slack: float = 0.0) -> None:
        if not len(values):
            raise InvalidArgumentError("no customer left during this run, so there are no times. Run longer.")
        self.values, self._sorted, self._slack = values, np.sort(values), slack

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            The average of the times.
        """
        return float(self.values.mean())

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            The mean squared deviation, with the divisor :math:`n` and not :math:`n - 1`.
        """
        return float(self.values.var())

    @overload
    def cdf(self, x: Real) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> float | Array:
        """The empirical distribution function.

        Parameters
        ----------
        x : float or array_like
            One time, or several.

        Returns
        -------
        float or numpy.ndarray
            The fraction of the times that are at most `x`.
        """
        return self._sorted.searchsorted(np.add(x, self._slack), "right") / len(self.values)

    @overload
    def sf(self, x: Real) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> float | Array:
        """The empirical survival function.

        Parameters
        ----------
        x : float or array_like
            One time, or several.

        Returns
        -------
        float or numpy.ndarray
            The fraction of the times that exceed `x`.
        """
        return 1 - self.cdf(x)

    @overload
    def ppf(self, q: Real) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> float | Array:
        """The empirical quantile function, without interpolation.

        Parameters
        ----------
        q : float or array_like
            One probability, or several.

        Returns
        -------
        float or numpy.ndarray
            The least observed time at which `cdf` reaches `q`; NaN where `q` is not a probability.
        """
        levels = as_array(q, "q")
        quantiles = np.quantile(self._sorted, np.clip(np.nan_to_num(levels), 0, 1), method="inverted_cdf")
        return np.where((levels >= 0) & (levels <= 1), quantiles, np.nan)[()]


class VisitLog:
    """One station's part of `Engine.visits`, put in order when first asked for. It serves as a `Run`'s ``_time``.

    `visits` is None if none were kept. `since` is the end of the warm-up, and `slack` is as for `ObservedTimes`.
    """

    _slack = 0.0
    _job_class: int | None = None

    def __init__(
        self, visits: list[Array] | None, node: int, since: float, classes: Sequence[Label] | None, slack: float
    ) -> None:
        self._slack = slack
        self._visits, self._node, self._since, self._classes = visits, node, since, classes or [None]

    def of_class(self, job_class: int) -> VisitLog:
        part = VisitLog(self._visits, self._node, self._since, self._classes, self._slack)
        part._job_class = job_class
        return part

    def _in_order(self) -> Array:
        if self._visits is None:
            raise InvalidArgumentError("this run kept no records. Simulate with records=True.")
        # compress and take copy whole rows, where indexing would copy one field at a time.
        visits = np.concatenate([batch.compress(batch["node"] == self._node) for batch in self._visits])
        if self._job_class is not None:
            visits = visits.compress(visits["job_class"] == self._job_class)
        return visits.take(np.argsort(visits["serial"], kind="stable"))

    @cached_property
    def records(self) -> Records:
        visits = self._in_order()
        arrival, departure, outcome = visits["arrival"], visits["departure"], visits["outcome"]
        lost = outcome == world.LOST
        return Records(
            arrival=arrival,
            start=visits["start"],
            departure=departure,
            waiting_time=np.where(lost, np.nan, visits["waiting_time"]),
            response_time=np.where(lost, np.nan, departure - arrival),
            outcome=np.array([_OUTCOMES[code] for code in range(len(_OUTCOMES))])[outcome],
            server=visits["server"],
            customer_class=np.fromiter(self._classes, object)[visits["job_class"]],
        )

    def service_level(self, within: float, duration: float) -> float:
        """Among the arrivals in the `duration` after the warm-up, but for those who may still be served in time."""
        visits, longest = self._in_order(), within + self._slack
        arrival, start, was_blocked = visits["arrival"], visits["start"], visits["was_blocked"]
        is_waiting = (visits["outcome"] == world.INSIDE) & np.isnan(start) & ~was_blocked
        is_undecided = is_waiting & (max(self._since, 0) + duration - arrival + self._slack < within)
        counted = (arrival > self._since) & ~is_undecided
        if not counted.any():
            raise InvalidArgumentError("this run has no arrival whose wait is known, so no service level. Run longer.")
        return float(np.mean(((start - arrival <= longest) & ~was_blocked)[counted]))

    def __call__(self, with_service: bool) -> ObservedTimes:
        """The response times, or else the waiting times, of those who left after the warm-up."""
        times = self.records.response_time if with_service else self.records.waiting_time
        return ObservedTimes(times[(self.records.departure > self._since) & ~np.isnan(times)], self._slack)
