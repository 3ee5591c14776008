"""What is measured of a network, whether it was solved or simulated.

A station's times are per visit. The network's response time is per job or per cycle, and comes from Little's law: it
is the mean number at the stations over the rate at which jobs are admitted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf, isnan, nan
from typing import TypeVar

from markov import Distribution, InvalidArgumentError, Report, Scalar, UnknownStateError
from markov.adapter import Tabular, TextTable, number
from markov.typing import Label
from queues.measures import Means
from queues.networks.spec import NetworkSpec
from queues.simulation.runs import Flow

_Station_co = TypeVar("_Station_co", bound=Means, covariant=True)

_SAME_UTILIZATION = 1e-9  # A relative difference that rounding, or a solver's error, can explain.


def _reported(value: float, report: Report) -> float:
    """A `markov.Scalar`, unless it was observed."""
    return float(value) if isnan(report.error) else Scalar(value, report)


class NetworkMeasures(Tabular, Mapping[Label, _Station_co]):
    """The measures of a whole network, and a mapping from each station's name to its own.

    A station has `Measures` from a steady state, a `Run` from a simulation, and `Means` within `by_class`. Its times
    are per visit. Unless it was simulated, each number is a `markov.Scalar`.

    Parameters
    ----------
    spec : object
        The network's checked description.
    stations : sequence of Means
        The measures of each station, in order.
    throughput, mean_response_time : float
        As below.
    report : markov.Report
        As below.
    by_class : dict, optional
        As below.
    joint : callable, optional
        A function that computes `joint`.

    Attributes
    ----------
    throughput : float
        Jobs completed per unit of time; in a closed network, cycles.
    mean_in_system : float
        The mean number of jobs at all the stations, without those that are thinking.
    mean_response_time : float
        The mean time that an admitted job, or one cycle, spends at the stations, without the think time.
    bottleneck : label or None
        The station with the highest utilization, and of equals the first; None if all are delay stations.
    by_class : dict
        Each class's `NetworkMeasures`, by its name. It is empty if no classes were named. Classes that exchange jobs
        share one throughput, and each has the part of the response time that is spent in it.
    report : markov.Report
        How the measures were computed, and their error.
    """

    _deadlocked: tuple[Label, ...] = ()  # The stations that were in deadlock when a simulation ended.

    def __init__(
        self,
        spec: NetworkSpec,
        stations: Sequence[_Station_co],
        throughput: float,
        mean_response_time: float,
        report: Report,
        by_class: dict[Label, NetworkMeasures[Means]] | None = None,
        joint: Callable[[], Distribution] | None = None,
    ) -> None:
        self._stations = dict(zip(spec.names, stations, strict=True))
        self._joint = joint
        self.throughput = _reported(throughput, report)
        self.mean_response_time = _reported(mean_response_time, report)
        self.mean_in_system = _reported(sum(station.mean_in_system for station in stations[: spec.real]), report)
        queueing = [name for name, station in zip(spec.names, spec.stations, strict=True) if station.servers < inf]
        highest = max((self[name].utilization for name in queueing), default=0) * (1 - _SAME_UTILIZATION)
        self.bottleneck: Label = next((name for name in queueing if not self[name].utilization < highest), None)
        self.by_class = by_class or {}
        self.report = report

    def __getitem__(self, name: Label) -> _Station_co:
        if name not in self._stations:
            raise UnknownStateError(f"{name!r} is not a station. Use one of {list(self._stations)}.")
        return self._stations[name]

    def __iter__(self) -> Iterator[Label]:
        return iter(self._stations)

    def __len__(self) -> int:
        return len(self._stations)

    def joint(self) -> Distribution:
        """The joint distribution of the numbers at the stations.

        Returns
        -------
        markov.Distribution
            Its labels are tuples with a number for each station, in order.

        Raises
        ------
        markov.InvalidArgumentError
            For a simulation, for one class's part, and for the product form of a closed or mixed network with
            several classes.
        markov.TooLargeError
            If there are too many tuples to list.

        Examples
        --------
        >>> from queues import OpenNetwork, Station
        >>> tandem = OpenNetwork({"a": Station(2), "b": Station(4)}, {"a": {"b": 1}}, {"a": 1})
        >>> round(tandem.steady_state().joint()[0, 0], 9)
        0.375
        """
        if self._joint is None:
            raise InvalidArgumentError(
                "this answer has no joint distribution. Use steady_state(method='chain').joint()."
            )
        return self._joint()

    def to_dict(self) -> dict[str, float]:
        """The measures of the whole network.

        Returns
        -------
        dict
            The values of `throughput`, `mean_response_time` and `mean_in_system`, by those names.
        """
        return {name: float(getattr(self, name)) for name in ("throughput", "mean_response_time", "mean_in_system")}

    def _table(self) -> TextTable:
        columns = ["utilization", "throughput", "mean_in_system", "mean_waiting_time", "mean_response_time"]
        rows = [[str(name), *(number(float(getattr(self[name], column))) for column in columns)] for name in self]
        title = f"Network: throughput {self.throughput:.6g}, mean response time {self.mean_response_time:.6g}"
        return TextTable(f"{title}, bottleneck {self.bottleneck!r}", ["station", *columns], rows, str(self.report))


def means_by_little(
    present: float, waiting: float, throughput: float, servers: float, busy: float | None = None
) -> Means:
    """From the mean numbers at a station, with the times by Little's law. By default, all who do not wait are busy."""
    per_job = 1 / throughput if throughput else 0.0
    busy = present - waiting if busy is None else busy
    return Means(
        mean_in_system=float(present),
        mean_in_queue=float(waiting),
        mean_response_time=float(present * per_job),
        mean_waiting_time=float(waiting * per_job),
        utilization=float(busy / servers),
        throughput=float(throughput),
    )


def network_measures(
    spec: NetworkSpec,
    stations: Sequence[_Station_co],
    class_means: Sequence[Sequence[Means]],
    report: Report,
    joint: Callable[[], Distribution] | None = None,
    flows: Sequence[Flow] | None = None,
) -> NetworkMeasures[_Station_co]:
    """The whole from its parts. `class_means` is by class and station; `flows` is needed if jobs can be lost."""
    by_position, total_admitted, throughput = {}, 0.0, 0.0
    for chain in spec.chains():  # Classes that exchange jobs share their jobs' throughput.
        members = [spec.classes[job] for job in chain]
        if members[0].closed:  # The forced flow law: a station's throughput is the cycles' times its visits.
            served = sum(station.throughput for job in chain for station in class_means[job])
            admitted = completed = served / sum(each.visits.sum() for each in members)
        elif flows is None:
            admitted = completed = sum(each.entry.sum() for each in members if each.entry is not None)
        else:
            admitted, completed = (sum(rates) for rates in zip(*(flows[job] for job in chain), strict=True))
        for job in chain:
            means = class_means[job]
            present = sum(station.mean_in_system for station in means[: spec.real])
            parts = [
                replace(part, **{key: _reported(x, report) for key, x in part.to_dict().items()}) for part in means
            ]
            by_position[job] = NetworkMeasures(spec, parts, completed, present / (admitted or nan), report)
        total_admitted, throughput = total_admitted + admitted, throughput + float(completed)
    by_class = {job_class.name: by_position[job] for job, job_class in enumerate(spec.classes)}
    response_time = sum(part.mean_in_system for part in by_class.values()) / (total_admitted or nan)
    return NetworkMeasures(spec, stations, throughput, response_time, report, None if spec.single else by_class, joint)
