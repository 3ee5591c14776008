"""Exact mean value analysis (MVA) of a closed product-form network whose stations have constant speeds.

The work is in proportion to the number of population vectors, where that of convolution is to its square. It gives
means. A distribution comes from convolution, if it is asked for.
"""

from collections.abc import Callable
from functools import partial
from math import prod, sqrt

import numpy as np

from markov import Distribution, Report
from markov.adapter import EPS, Progress, loop, require_room, require_tolerance
from markov.typing import Array
from queues.measures import Measures, QueueReport, numbers_from_flows
from queues.networks import mva_loop
from queues.networks.bcmp import station_in_isolation
from queues.networks.bcmp_closed import ClosedProductForm, Curve
from queues.networks.measures import NetworkMeasures, means_by_little, network_measures
from queues.networks.spec import NetworkSpec
from queues.typing import TimeDistribution

_MOST_SERVERS = 500  # With more, the probability of an empty station can underflow while it still matters.
_MOST_WORK = 3e10  # Terms of the recursion: about a minute.
_COMPILED_WORK, _WORK_PER_CALL = 50_000, 2e7  # Rough: a few hundredths of a second in Python, and compiled.


def _queueing(spec: NetworkSpec) -> list[int]:
    return [place for place in range(len(spec.stations)) if not spec.nobody_waits_at(place)]


def _work(spec: NetworkSpec) -> float:
    """Each subset of the stations with several servers is left out once."""
    servers = [spec.stations[place].servers for place in _queueing(spec)]
    vectors = prod(job_class.population + 1 for job_class in spec.classes)
    return vectors * len(spec.classes) * (1 + sum(servers)) * 2.0 ** sum(count > 1 for count in servers)


def suits_mva(spec: NetworkSpec) -> bool:
    is_plain = all(job_class.closed for job_class in spec.classes) and not any(s.service_factor for s in spec.stations)
    has_few = all(spec.stations[place].servers <= _MOST_SERVERS for place in _queueing(spec))
    return is_plain and has_few and any(each.population for each in spec.classes) and _work(spec) <= _MOST_WORK


class _ByConvolution:
    def __init__(self, spec: NetworkSpec, tol: float) -> None:
        self._spec, self._tol = spec, tol
        self._solved: NetworkMeasures[Measures] | None = None

    def _measures(self) -> NetworkMeasures[Measures]:
        if self._solved is None:
            self._solved = ClosedProductForm(self._spec, "convolution", self._tol).measures()
        return self._solved

    def in_system(self, place: int) -> Distribution:
        return self._measures()[self._spec.names[place]].in_system

    def time(self, place: int, with_service: bool) -> TimeDistribution:
        return self._measures()[self._spec.names[place]]._time(with_service)

    def joint(self) -> Distribution:
        return self._measures().joint()


class MeanValueAnalysis:
    def __init__(self, spec: NetworkSpec, tol: float) -> None:
        self._spec, self._tol, self._places = spec, tol, _queueing(spec)
        self._sizes = np.array([job_class.population + 1 for job_class in spec.classes])
        self._strides = np.append(np.cumprod(self._sizes[:0:-1])[::-1], 1)
        self._demands = np.array([job_class.demands for job_class in spec.classes])
        self._gaps: dict[tuple[int, ...], Array] = {}
        # An estimate: the recursion is stable, so roundings add up like a random walk along the way to the populations.
        error = EPS * (16 + 4 * sqrt(self._sizes.sum())) * (1 + np.log2(len(spec.stations)))
        self._report = require_tolerance(Report("mva", error=float(error)), tol)
        self._history, self._times, self._offsets = self._run(tuple(self._places), is_whole=True)

    def _run(self, places: tuple[int, ...], is_whole: bool = False) -> tuple[Array, Array, Array]:
        spec, vectors, classes = self._spec, int(self._sizes.prod()), len(self._sizes)
        servers = np.array([spec.stations[place].servers for place in places], np.int64)
        others = [
            tuple(each for each in places if each != place) for place in places if spec.stations[place].servers > 1
        ]
        widths = np.where(servers > 1, servers, 0)
        offsets = len(places) + classes + np.cumsum(widths) - widths
        shape = (
            vectors if classes == 1 and is_whole else int(self._strides[0]) + 1,
            len(places) + classes + widths.sum(),
        )
        require_room(
            prod(shape) + (2 * len(others) + 1) * vectors, f"MVA over {vectors:,} populations", "Use approximate()."
        )
        for each in others:
            if each not in self._gaps:
                self._run(each)
        without = np.array([self._gaps[each] for each in others]).reshape(len(others), vectors)
        history, times, gaps = np.zeros(shape), np.zeros((classes, len(places))), np.zeros(0 if is_whole else vectors)
        history[0, offsets[servers > 1]] = 1
        demands = np.ascontiguousarray(self._demands[:, list(places)])
        delays = np.delete(self._demands, self._places, axis=1).sum(axis=1)
        given = self._sizes, self._strides, demands, delays, servers, offsets, without, history, times, gaps
        advance: Callable[..., None] = loop(mva_loop.advance, _work(spec) > _COMPILED_WORK, allocates=False)
        counts, stride = np.zeros(classes, np.int64), int(_WORK_PER_CALL / (classes * (1 + servers.sum()))) + 1
        with Progress("mean value analysis", vectors, "populations") as progress:
            for first in range(1, vectors, stride):
                advance(*given, counts, first, min(vectors, first + stride))
                progress.reach(min(vectors, first + stride))
        self._gaps[places] = gaps
        return history, times, offsets

    def _row(self, less: int = 0) -> Array:
        return self._history[(int(self._sizes.prod()) - 1 - less) % len(self._history)]

    def _all_busy(self, job: int, column: int) -> float:
        """What an arriving job of a class finds at the station in that column."""
        found, place = self._row(int(self._strides[job])), self._places[column]
        if (servers := int(self._spec.stations[place].servers)) == 1:
            return float(found[len(self._places) :][: len(self._sizes)] @ self._demands[:, place])
        return max(0.0, 1 - float(found[self._offsets[column] :][:servers].sum()))

    def measures(self) -> NetworkMeasures[Measures]:
        spec, lazy = self._spec, _ByConvolution(self._spec, self._tol)
        throughputs = self._row()[len(self._places) :][: len(self._sizes), None]
        busy, flows = throughputs * self._demands, throughputs * [job_class.visits for job_class in spec.classes]
        present, delayed = busy.copy(), np.zeros(busy.shape)
        present[:, self._places] = throughputs * self._times
        for job in np.flatnonzero(throughputs).tolist():
            delayed[job, self._places] = [self._all_busy(job, column) for column in range(len(self._places))]
        waiting, stations = np.maximum(present - busy, 0), []
        for place, station in enumerate(spec.stations):
            served, flow = busy[:, place].sum(), flows[:, place]
            late, alone = flow @ delayed[:, place], station_in_isolation(spec, place, 1.0, 1.0)[0].mean_service
            numbers = numbers_from_flows(
                waiting[:, place].sum(), served, served / station.servers, flow.sum(), 0, late, 0, alone
            )
            report = QueueReport.of(self._report, int(self._sizes.sum()) - len(self._sizes))
            stations.append(
                Measures(
                    **numbers, report=report, _in_system=partial(lazy.in_system, place), _time=partial(lazy.time, place)
                )
            )
        servers = [station.servers for station in spec.stations]
        by_class = [
            list(map(means_by_little, *rows, servers, used))
            for *rows, used in zip(present, waiting, flows, busy, strict=True)
        ]
        return network_measures(spec, stations, by_class, self._report, lazy.joint if len(spec.classes) == 1 else None)

    def curve(self) -> Curve:
        spec, throughput = self._spec, self._history[1:, len(self._places)]
        busy = np.outer(self._demands[0], throughput)
        present = busy.copy()
        present[self._places] = self._history[1:, : len(self._places)].T
        utilization = busy / [[station.servers] for station in spec.stations]
        by_name = (dict(zip(spec.names, rows, strict=True)) for rows in (present, utilization))
        return Curve(
            np.arange(1, len(throughput) + 1), throughput, present[: spec.real].sum(axis=0) / throughput, *by_name
        )
