"""Approximate means of networks that are too large, or have no product form.

*Schweitzer's MVA* takes the network with one job fewer to look like the whole, with that job's class scaled down. A
station with several servers is one fast server and a delay, as Seidmann and others proposed.

The *decomposition* of an open network takes each station as a G/G/c queue. How variable its arrivals are follows from
linear rules for departing, splitting and merging, which are the simplest of Whitt's queueing network analyzer.
"""

from math import inf, nan, sqrt

import numpy as np

from markov import ConvergenceError, UnstableError
from queues.distributions import mixture
from queues.errors import NoExactAnswerError
from queues.measures import Measures, QueueReport, numbers_from_flows
from queues.networks.bcmp import why_no_product_form
from queues.networks.measures import NetworkMeasures, means_by_little, network_measures
from queues.networks.spec import NetworkSpec
from queues.single.approximation import only_means, two_moment_measures, variability
from queues.spec import BLIND, SYMMETRIC

_UNKNOWN = "its error is not known"
_SETTLED, _MOST_ROUNDS = 1e-11, 2_000_000  # Near-equal bottlenecks settle in about as many rounds as there are jobs.


def require_plain_stations(spec: NetworkSpec) -> None:
    for place, (name, station) in enumerate(zip(spec.names, spec.stations, strict=True)):
        if (
            station.capacity < spec.most_at(place)
            or station.service_factor
            or station.discipline not in BLIND + SYMMETRIC
        ):
            raise NoExactAnswerError(
                f"approximate() knows no capacity, service_factor or priority, and {name!r} has one. Use simulate()."
            )
    if spec.has_closed_class and not all(job_class.closed for job_class in spec.classes):
        raise NoExactAnswerError("there is no approximation for a mixed network. Use steady_state(), or simulate().")


def schweitzer(spec: NetworkSpec) -> NetworkMeasures[Measures]:
    demands, populations = (
        np.array([each.demands for each in spec.classes]),
        np.array([[each.population] for each in spec.classes]),
    )
    servers = np.array([station.servers for station in spec.stations])
    queueing = demands * [0 if spec.nobody_waits_at(place) else 1 / count for place, count in enumerate(servers)]
    present = populations * demands / demands.sum(axis=1, keepdims=True)
    in_line = present * (queueing > 0) / servers
    reason = _UNKNOWN + ("; only the mean service times are used" if why_no_product_form(spec) else "")
    for rounds in range(1, _MOST_ROUNDS + 1):
        waits = queueing * (in_line.sum(axis=0) - in_line / np.maximum(populations, 1))
        throughputs = populations / (demands + waits).sum(axis=1, keepdims=True)
        before, in_line = in_line, throughputs * (queueing + waits)
        report = QueueReport("Schweitzer's approximation", reason, rounds, error=nan)
        if abs(in_line - before).max() <= _SETTLED * (1 + populations.max()):
            break
    else:
        raise ConvergenceError("Schweitzer's iteration does not settle. Use steady_state(), or bounds().", report)
    busy, waiting, flows = (
        throughputs * demands,
        throughputs * waits,
        throughputs * [each.visits for each in spec.classes],
    )
    stations = [
        Measures(
            **numbers_from_flows(queue, used, used / count, flow, 0, nan, 0, 0.0),
            report=report,
            _in_system=only_means,
            _time=only_means,
        )
        for queue, used, flow, count in zip(
            waiting.sum(axis=0), busy.sum(axis=0), flows.sum(axis=0), servers, strict=True
        )
    ]
    by_class = [list(map(means_by_little, *rows, servers)) for rows in zip(busy + waiting, waiting, flows, strict=True)]
    return network_measures(spec, stations, by_class, report)


def decomposition(spec: NetworkSpec) -> NetworkMeasures[Measures]:
    flows, loads = np.array([each.visits for each in spec.classes]), np.array([each.demands for each in spec.classes])
    rates, size = flows.sum(axis=0), len(spec.stations)
    per_job = 1 / np.where(rates > 0, rates, inf)
    scvs, gains, kept = np.ones(size), np.ones(size), np.zeros(size)  # A departure's scv is gain + kept * arrivals'.
    for place, (name, station) in enumerate(zip(spec.names, spec.stations, strict=True)):
        if (busy := loads[:, place].sum() / station.servers) >= 1 - 1e-14:
            raise UnstableError(
                f"the station {name!r} is overloaded, with {busy * station.servers:.6g} erlangs. Add servers."
            )
        if rates[place] and station.discipline not in SYMMETRIC:  # Those are insensitive, so count as exponential.
            times = [(each.visits[place] * per_job[place], each.service[place]) for each in spec.classes]
            scvs[place] = variability(mixture((share, time) for share, time in times if time is not None))
        gains[place], kept[place] = busy**2 * (1 + (scvs[place] - 1) / sqrt(station.servers)), 1 - busy**2
    between = np.add.reduce([each.visits[:, None] * each.routing for each in spec.classes])
    splits, merges = between * per_job[:, None], between * per_job
    outside = np.add.reduce([each.entry for each in spec.classes if each.entry is not None]) * per_job + (rates == 0)
    given = outside + (merges * (1 - splits + splits * gains[:, None])).sum(axis=0)
    arriving = np.linalg.solve(np.eye(size) - (merges * splits * kept[:, None]).T, given)
    report = QueueReport("decomposition approximation", f"each station as G/G/c, by two moments; {_UNKNOWN}", error=nan)
    means = loads.sum(axis=0) * per_job
    stations = [
        two_moment_measures(rates[place], means[place], station.servers, (arriving[place], scvs[place]), report)
        for place, station in enumerate(spec.stations)
    ]
    is_shared = [station.discipline in SYMMETRIC for station in spec.stations]
    shares = np.where(is_shared, loads / np.where(rates > 0, loads.sum(axis=0), 1), flows * per_job)
    waiting, servers = shares * [each.mean_in_queue for each in stations], [each.servers for each in spec.stations]
    by_class = [
        list(map(means_by_little, *rows, servers)) for rows in zip(loads + waiting, waiting, flows, strict=True)
    ]
    return network_measures(spec, stations, by_class, report)
