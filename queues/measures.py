r"""What is measured of a queue, under the same names whether it was solved or simulated.

Mean numbers are time averages, and mean times are averages over customers. *Little's law* joins them:
:math:`L = \lambda W` for the system and :math:`L_q = \lambda W_q` for its waiting room, where :math:`\lambda` is
the rate at which customers are admitted.

What arrivals find is in general not the time average. It is when they are Poisson (*PASTA*: Poisson arrivals see
time averages). From a finite population, they find the time average of the same queue with one customer fewer (the
*arrival theorem*). `Census` covers these cases and all others by weighting each state by its flow of arrivals.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import inf, isnan
from typing import Protocol, TypedDict, runtime_checkable

import numpy as np

from markov import Distribution, Report, Scalar
from markov.adapter import Tabular, TextTable, as_nonnegative, documented_with, number
from markov.typing import Array, Label, Time
from queues.errors import NoExactAnswerError
from queues.typing import TimeDistribution

# The metadata of a float field that `to_dict` leaves out.
NOT_A_MEASURE = {"measure": False}
_CDF_TOL = 1e-10  # What `markov.PhaseType` holds its distribution function to.

# For the docstrings of `Means` and its subclasses.
FIELD_DESCRIPTIONS = {
    "means": """
        mean_in_system : float
            The time average :math:`L` of the number present, those in service included.
        mean_in_queue : float
            The time average :math:`L_q` of the number waiting.
        mean_response_time : float
            The mean sojourn time :math:`W` of an admitted customer, until departure or abandonment.
        mean_waiting_time : float
            The mean time :math:`W_q` that an admitted customer waits, until service or abandonment.
        utilization : float
            The mean number of busy servers, over the number of servers; 0 if they are infinitely many.
        throughput : float
            Completed services per unit of time.
        """,
    "arrival_probabilities": """
        blocking_probability : float
            The fraction of all arrivals who are lost, because they find no room or balk. One who retries is not.
        waiting_probability : float
            The fraction of all arrivals who are admitted with every server busy.
        abandonment_probability : float
            The fraction of all arrivals who join and later abandon.
        """,
}
_documented = documented_with(FIELD_DESCRIPTIONS)


@dataclass(frozen=True)
class QueueReport(Report):
    """A `markov.Report` that also says where the distribution of the number present is truncated.

    Parameters
    ----------
    method, reason : str
        The solver, and why it was chosen.
    iterations : int
        Its sweeps, cycles or steps; 0 for a direct method.
    residual : float
        How far the answer is from satisfying its equations.
    error : float
        Limits the error in each probability, and in each mean number relative to its size or to 1. A mean time is
        such a number over the rate of admissions.
    is_bound : bool
        Whether `error` is proved, not estimated.
    level : int
        The largest number present that `Measures.in_system` lists.
    mass_beyond : float
        The probability of more than `level`.
    """

    level: int = 0
    mass_beyond: float = 0.0

    @classmethod
    def of(cls, report: Report, level: int, mass_beyond: float = 0.0) -> QueueReport:
        """Add the truncation to a chain's report.

        Parameters
        ----------
        report : markov.Report
            The account of the chain's solution.
        level : int
            The largest number present that is listed.
        mass_beyond : float, optional
            The probability of more.

        Returns
        -------
        QueueReport
            A new report.
        """
        inherited = {item.name: getattr(report, item.name) for item in fields(Report)}
        return cls(**inherited, level=int(level), mass_beyond=float(mass_beyond))


@_documented
@dataclass(frozen=True, repr=False, eq=False)
class Means(Tabular):
    """The mean numbers and times at a station, or of one class of customer there.

    Parameters
    ----------
    $means
    """

    mean_in_system: float
    mean_in_queue: float
    mean_response_time: float
    mean_waiting_time: float
    utilization: float
    throughput: float

    def to_dict(self) -> dict[str, float]:
        """The measures that are plain numbers.

        Returns
        -------
        dict
            Each one's value, by the name of its attribute.
        """
        return {
            item.name: float(getattr(self, item.name))
            for item in fields(self)
            # An annotation is a string in a module that postpones their evaluation.
            if item.type in (float, "float") and item.metadata.get("measure", True)
        }

    def _table(self) -> TextTable:
        rows = [[name, number(value)] for name, value in self.to_dict().items()]
        return TextTable(type(self).__name__, None, rows, str(getattr(self, "report", "")))


@runtime_checkable
class _FollowsCustomers(Protocol):
    """A source of the times in `Measures` that can also tell a wait that ends in service from one that is given up."""

    def served_within(self, within: float) -> float: ...


@_documented
@dataclass(frozen=True, repr=False, eq=False)
class Measures(Means):
    """The steady state of a queue: its means, the probabilities that arrivals meet, and distributions.

    Unless it was simulated, each number is a `markov.Scalar` with the same `report`. The distributions are computed
    when they are first read.

    Parameters
    ----------
    $means
    $arrival_probabilities
    report : QueueReport
        How the measures were computed, and their error.
    _in_system, _time, _classes, _orbit : object
        Internal: what gives the distributions, `by_class` and `mean_in_orbit`.

    Examples
    --------
    >>> import queues
    >>> steady = queues.kendall("M/M/1", arrival_rate=3, service_rate=4).steady_state()
    >>> round(steady.mean_in_system, 9), round(steady.in_system[0], 9), round(steady.waiting_time.sf(0), 9)
    (3.0, 0.25, 0.75)
    """

    blocking_probability: float
    waiting_probability: float
    abandonment_probability: float
    report: QueueReport
    _in_system: Callable[[], Distribution] = field(compare=False)
    _time: Callable[[bool], TimeDistribution] = field(compare=False)  # Its argument: whether service is included.
    _classes: Callable[[], dict[Label, Measures]] | None = field(default=None, kw_only=True, compare=False)
    _orbit: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isnan(self.report.error):
            vars(self).update({name: Scalar(value, self.report) for name, value in Means.to_dict(self).items()})

    def to_dict(self) -> dict[str, float]:
        """The measures that are plain numbers.

        Returns
        -------
        dict
            Each one's value, by the name of its attribute. `mean_in_orbit` is there only with retrials.
        """
        return super().to_dict() | ({} if self._orbit is None else {"mean_in_orbit": float(self._orbit)})

    @property
    def mean_in_orbit(self) -> float:
        """The time average of the number who will retry. They count in `mean_in_queue` and `mean_in_system` too."""
        return float(self._orbit or 0) if isnan(self.report.error) else Scalar(self._orbit or 0.0, self.report)

    @cached_property
    def by_class(self) -> dict[Label, Measures]:
        """Each class's `Measures`, by its name. It is empty if there are no classes.

        A class's probabilities are fractions of its own arrivals, and its utilization is its part of the whole.
        """
        return {} if self._classes is None else self._classes()

    @cached_property
    def in_system(self) -> Distribution:
        """The `markov.Distribution` of the number present, over 0, 1, 2, and so on.

        A number beyond those listed reads as 0. If the tail is too long to list within the tolerance, this raises
        `markov.ConvergenceError`.
        """
        return self._in_system()

    @cached_property
    def waiting_time(self) -> TimeDistribution:
        """The distribution of an admitted customer's waiting time.

        It has ``mean``, ``var``, ``cdf``, ``sf`` and ``ppf``, as a frozen SciPy distribution does. Where only the
        mean is known, as under LIFO, this raises `NoExactAnswerError`. Interruptions count as waiting.
        """
        return self._time(False)

    @cached_property
    def response_time(self) -> TimeDistribution:
        """The distribution of an admitted customer's sojourn time, in the same form as `waiting_time`."""
        return self._time(True)

    def service_level(self, within: Time) -> float:
        """The fraction of all arrivals whose service starts within a given time.

        Those who are blocked, balk or abandon count as failures, however soon they leave. So with any of them this is
        less than ``waiting_time.cdf(within)``.

        Parameters
        ----------
        within : float
            The longest acceptable wait.

        Returns
        -------
        float
            The fraction, which is a `markov.Scalar` unless it was simulated.

        Raises
        ------
        NoExactAnswerError
            If only the mean of the waiting time is known.

        See Also
        --------
        staff : The fewest servers that reach a service level.

        Examples
        --------
        >>> import queues
        >>> centre = queues.kendall("M/M/14", arrival_rate=10 / 3, service_rate=1 / 3, patience=queues.Exponential(0.2))
        >>> round(centre.steady_state().service_level(within=1 / 3), 6)
        0.916792
        """
        return self._service_level(as_nonnegative(within, "within"))

    def _service_level(self, within: float) -> float:
        """A subclass that knows what became of each customer overrides this."""
        if self.blocking_probability == 1:
            in_time = 0.0
        elif isinstance(self._time, _FollowsCustomers):
            in_time = self._time.served_within(within)
        elif self.abandonment_probability > 0:
            raise NoExactAnswerError(
                "these waiting times do not say who was served and who abandoned, so they give no service level."
            )
        else:
            in_time = self.waiting_time.cdf(within)
        level = float((1 - self.blocking_probability) * in_time)
        if isnan(self.report.error):
            return level
        error = self.report.error + (in_time.report.error if isinstance(in_time, Scalar) else _CDF_TOL)
        return Scalar(level, replace(self.report, error=error, is_bound=False))


class Numbers(TypedDict):
    """The numeric fields of `Measures`."""

    mean_in_system: float
    mean_in_queue: float
    mean_response_time: float
    mean_waiting_time: float
    utilization: float
    throughput: float
    blocking_probability: float
    waiting_probability: float
    abandonment_probability: float


def numbers_from_flows(
    in_queue: float, in_service: float, utilization: float, admitted: float, lost: float, delayed: float,
    abandoned: float, mean_service: float | np.floating,
) -> Numbers:  # fmt: skip
    """From the mean numbers, and the rates at which customers are admitted, are lost, have to wait and abandon."""
    in_system = in_queue + in_service
    if admitted:  # Little's law.
        response_time, waiting_time = in_system / admitted, in_queue / admitted
    elif in_system:  # Those present never leave.
        response_time, waiting_time = inf, inf
    else:  # The limit in light traffic.
        response_time, waiting_time = float(mean_service), 0.0
    everyone = (admitted + lost) or inf  # With no arrivals, each fraction of them is 0.
    return Numbers(
        mean_in_system=float(in_system),
        mean_in_queue=float(in_queue),
        mean_response_time=float(response_time),
        mean_waiting_time=float(waiting_time),
        utilization=float(utilization),
        throughput=float(admitted - abandoned),
        blocking_probability=float(lost / everyone),
        waiting_probability=float(delayed / everyone),
        abandonment_probability=float(abandoned / everyone),
    )


@dataclass
class Census:
    """A steady state, reduced to what the measures need. The arrays have one entry per state.

    Attributes
    ----------
    counts
        The number present.
    probabilities
        The fraction of time spent in the state.
    admitted, lost
        The flows of arrivals who find the state, and join or do not.
    excess
        The mean number present beyond `counts`, all of them waiting, where a state stands for a whole tail.
    """

    counts: Array
    probabilities: Array
    admitted: Array
    lost: Array
    excess: float = 0.0

    def numbers(self, servers: float, mean_service: float | np.floating, abandonment_rate: float = 0.0) -> Numbers:
        """The measures, given the rate at which each waiting customer abandons."""
        busy = np.minimum(self.counts, servers)
        in_service = float(self.probabilities @ busy)
        in_queue = float(self.probabilities @ (self.counts - busy) + self.excess)
        flows = float(self.admitted.sum()), float(self.lost.sum()), float(self.admitted[self.counts >= servers].sum())
        abandoned = abandonment_rate * in_queue if abandonment_rate else 0.0
        return numbers_from_flows(in_queue, in_service, in_service / servers, *flows, abandoned, mean_service)
