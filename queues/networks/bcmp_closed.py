r"""The product form of closed and mixed networks.

By the Gordon-Newell theorem [1]_, and its extension to the BCMP stations of `queues.networks.bcmp`, the probability
of :math:`n_i` jobs by class at each station :math:`i` is :math:`\prod_i f_i(n_i) / G(N)`. The station's weight is

.. math:: f_i(n) = \frac{|n|!}{s_i(1) \cdots s_i(|n|)} \prod_r \frac{D_{ir}^{n_r}}{n_r!},

where :math:`D_{ir}` is the service demand of class :math:`r`, and :math:`s_i(k)` is the total speed of the servers
with :math:`k` jobs present. :math:`G(N)` is the normalising constant at the populations :math:`N`. In a mixed network
the open jobs are summed out of each weight, which leaves a closed network.

The throughput of class :math:`r` is :math:`G(N - e_r) / G(N)`. By the *arrival theorem*, a job of a closed class finds
a station as it would be in the network without that job. One of an open class finds it as it is on average.

References
----------
.. [1] W. J. Gordon and G. F. Newell, "Closed queuing systems with exponential servers", Operations Research 15(2),
   254, 1967.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import comb, prod
from typing import Literal

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from markov import Distribution, InvalidArgumentError, Report, TooLargeError, UnstableError
from markov.adapter import EPS, count_distribution, joint_distribution, placements, require_room, require_tolerance
from markov.typing import Array, Label
from queues.distributions import Deterministic, is_exponential
from queues.measures import Census, Means, Measures, QueueReport
from queues.networks.bcmp import OnlyMeans, station_in_isolation
from queues.networks.convolution_mva import convolve, normalising_constants, pairwise_mva
from queues.networks.measures import NetworkMeasures, means_by_little, network_measures
from queues.networks.spec import NetworkSpec
from queues.single.phase_type.state_space import PhaseSpace, State
from queues.single.phase_type.tagged_customer import TaggedCustomer
from queues.spec import QueueSpec, factor_at
from queues.typing import TimeDistribution

# Rough limits: on the terms of all the convolutions, at some minutes' work; and on one station's table of weights
# by closed and open jobs, at 128 MiB.
_MOST_TERMS = 2e10
_MOST_WEIGHTS = 2**24
_FIRST_OPEN_JOBS = 64  # Enough for a load of up to about a half. The number is doubled until it is enough.
# Open jobs are counted until the log weight has fallen by this. exp(-45) is 3e-20, so even a tail of thousands of
# such terms is lost in rounding.
_NEGLIGIBLE = 45


@dataclass(frozen=True)
class Curve:
    """The result of `ClosedNetwork.curve`. Each array has an entry for each population.

    Parameters
    ----------
    populations : numpy.ndarray
        The numbers of jobs, from 1 to the network's population.
    throughput : numpy.ndarray
        Cycles per unit of time.
    mean_response_time : numpy.ndarray
        The mean time of a cycle, without the think time.
    mean_in_system, utilization : dict of numpy.ndarray
        Those of each station, by its name.
    """

    populations: Array
    throughput: Array
    mean_response_time: Array
    mean_in_system: dict[Label, Array]
    utilization: dict[Label, Array]


def time_per_visit(queue: QueueSpec, nobody_waits: bool, arrivals: Array, with_service: bool) -> TimeDistribution:
    """The response or waiting time at a station, from the flow of arrivals that find each number there."""
    if nobody_waits:
        return queue.service_time if with_service else Deterministic(0)
    if queue.discipline != "FIFO" or not is_exponential(queue.service):
        OnlyMeans(f"under {queue.discipline} the times are not distributed as under FIFO")(with_service)
    states = (State(found, (1,), (int(min(found, queue.server_count)),)) for found in range(len(arrivals)))
    return TaggedCustomer(PhaseSpace(queue), with_service).time(zip(states, arrivals.tolist(), strict=True))


def _log_weights_by_totals(spec: NetworkSpec, place: int, most_closed: int) -> Array:
    """The part of a station's log weight that depends only on its numbers of closed jobs (rows) and open ones."""
    station, name, load = spec.stations[place], spec.names[place], spec.open_load_at(place)
    can_be_stable = load < station.servers or station.service_factor is not None
    n_closed, width = np.arange(most_closed + 1)[:, None], _FIRST_OPEN_JOBS if load else 1
    while can_be_stable and width * len(n_closed) <= _MOST_WEIGHTS:
        n_open, totals = np.arange(width), np.arange(1, most_closed + width)
        speeds = np.minimum(totals, station.servers).astype(float)
        if station.service_factor is not None:
            speeds *= [factor_at(station.service_factor, total, "service_factor") for total in totals.tolist()]
        if not speeds.all():
            raise InvalidArgumentError(f"the service_factor of {name!r} is 0 with jobs present. Keep it positive.")
        # In extended precision, since rounding would build up along the sum.
        over_speeds = np.append(0, np.cumsum(-np.log(speeds), dtype=np.longdouble)).astype(float)
        binomials = gammaln(n_closed + n_open + 1) - gammaln(n_closed + 1) - gammaln(n_open + 1) if load else 0
        logs = binomials + xlogy(n_open, load) + over_speeds[n_closed + n_open]
        if not load or np.all(logs[:, -1] < logs.max(axis=1) - _NEGLIGIBLE):
            return logs
        width *= 2
    raise UnstableError(
        f"the station {name!r} is overloaded, or all but: the open classes alone bring {load:.6g} erlangs to "
        f"{station.servers} servers. Add servers."
    )


def convolution_terms(spec: NetworkSpec) -> float:
    """There are three joins for each station."""
    sizes = [job_class.population + 1 for job_class in spec.classes if job_class.closed]
    return 3 * len(spec.stations) * prod(size * (size + 1) / 2 for size in sizes)


class ClosedProductForm:
    """The weights and normalising constants of a closed or mixed network, and the measures that follow from them.

    Their arrays hold logarithms, and have an axis for each closed class, indexed by its number of jobs.
    """

    def __init__(self, spec: NetworkSpec, method: Literal["convolution", "mva"], tol: float) -> None:
        self._spec = spec
        self._open = [job_class for job_class in spec.classes if not job_class.closed]
        self._closed = [job_class for job_class in spec.classes if job_class.closed]
        places, shape = range(len(spec.stations)), tuple(job_class.population + 1 for job_class in self._closed)
        if method == "mva" and len(spec.classes) > 1:
            raise InvalidArgumentError(
                "with several classes, method 'mva' needs closed classes, constant speeds and at most some ten million "
                "population vectors. Use 'convolution', or approximate()."
            )
        if convolution_terms(spec) > _MOST_TERMS:
            raise TooLargeError(
                f"populations of {[size - 1 for size in shape]} take too many terms to convolve. "
                "Keep to the means, or use approximate() or simulate()."
            )
        self._counts = np.indices(shape)
        self._totals = self._counts.sum(axis=0)
        most_closed = int(self._totals.max())
        # Demands are taken in units of each class's largest per server, which keeps the logarithms small.
        servers = np.minimum([station.servers for station in spec.stations], max(1, most_closed))
        self._units = [float((job_class.demands / servers).max()) for job_class in self._closed]
        self._by_totals = [_log_weights_by_totals(spec, place, most_closed) for place in places]
        self._weights = [self._log_weights(place) for place in places]
        join = pairwise_mva if method == "mva" and most_closed else convolve
        self._constants, self._constants_without = normalising_constants(self._weights, join)
        # A rough estimate: rounding a logarithm puts a relative error of EPS times its size into a probability, and
        # the joins add to that slowly.
        largest = max(abs(logs[np.isfinite(logs)]).max() for logs in (self._constants, *self._weights))
        error = EPS * (8 + largest) * (2 + np.log2(len(places)))
        self._report = require_tolerance(Report(method, error=float(error)), tol)

    def _log_weights(self, place: int) -> Array:
        logs = logsumexp(self._by_totals[place], axis=1)[self._totals]
        if len(self._closed) > 1:  # The multinomial coefficient.
            logs = logs + gammaln(self._totals + 1) - gammaln(self._counts + 1).sum(axis=0)
        for counts, job_class, unit in zip(self._counts, self._closed, self._units, strict=True):
            logs = logs + xlogy(counts, job_class.demands[place] / unit)
        return logs

    def _open_given_closed(self, place: int) -> Array:
        """For each number of closed jobs at a station, the distribution of its number of open jobs."""
        return np.exp(self._by_totals[place] - logsumexp(self._by_totals[place], axis=1, keepdims=True))

    def _marginals(self, place: int, one_fewer: int | None = None) -> tuple[Array, Array]:
        """The distributions of a station's closed jobs by class, and of its total number of jobs.

        With `one_fewer`, they are those of the network with a job of that closed class taken away.
        """
        populations = tuple(slice(-1 if axis == one_fewer else None) for axis in range(len(self._closed)))
        logs = self._weights[place][populations] + np.flip(self._constants_without[place][populations])
        by_class = np.exp(logs - logsumexp(logs))
        open_given_closed = self._open_given_closed(place)
        closed = np.bincount(self._totals[populations].ravel(), by_class.ravel(), len(open_given_closed))
        closed_and_open = closed[:, None] * open_given_closed
        return by_class, np.bincount(np.indices(closed_and_open.shape).sum(axis=0).ravel(), closed_and_open.ravel())

    def _throughput(self, axis: int) -> float:
        """That of one closed class, in cycles."""
        if not self._closed[axis].population:
            return 0.0
        one_fewer = tuple(-2 if other == axis else -1 for other in range(len(self._closed)))
        return float(np.exp(self._constants[one_fewer] - self._constants.flat[-1]) / self._units[axis])

    def _class_means(self, place: int, by_class: Array, flows: list[float]) -> list[Means]:
        """Each class's means at a station, from the distribution of its closed jobs and each class's flow."""
        servers, open_given_closed = self._spec.stations[place].servers, self._open_given_closed(place)
        totals, n_open = np.indices(open_given_closed.shape).sum(axis=0), np.arange(open_given_closed.shape[1])
        # Given the numbers present, every job is as likely as any other to be among those waiting.
        waiting_weights = open_given_closed * (np.maximum(totals - servers, 0) / np.maximum(totals, 1))
        # Each class's expected numbers present and waiting, given the closed jobs.
        numbers = []
        for job_class in self._open:
            fraction = job_class.demands[place] / (self._spec.open_load_at(place) or 1)
            present = fraction * (open_given_closed @ n_open)[self._totals]
            numbers.append((present, fraction * (waiting_weights @ n_open)[self._totals]))
        for counts in self._counts:
            numbers.append((counts, counts * waiting_weights.sum(axis=1)[self._totals]))
        return [
            means_by_little(np.sum(by_class * present), np.sum(by_class * waiting), flow, servers)
            for (present, waiting), flow in zip(numbers, flows, strict=True)
        ]

    def _station(self, place: int) -> tuple[Measures, list[Means]]:
        """A station's measures, and each class's means there."""
        spec, servers = self._spec, self._spec.stations[place].servers
        by_class, probabilities = self._marginals(place)
        # For each class, its flow through the station and the distribution of the number that its arrivals find.
        flows = [job_class.visits[place] for job_class in self._open]
        found = [probabilities] * len(self._open)
        for axis, job_class in enumerate(self._closed):
            flows.append(self._throughput(axis) * job_class.visits[place])
            found.append(self._marginals(place, axis if job_class.population else None)[1])  # The arrival theorem.
        arrivals, load = np.zeros(len(probabilities)), 0.0
        for job_class, flow, distribution in zip(spec.classes, flows, found, strict=True):
            arrivals += flow * distribution
            load += flow * job_class.mean_service[place]
        # Only the queue's service is used, so any arrival rate will do.
        queue, only_means = station_in_isolation(spec, place, 1.0, load / arrivals.sum() if load else 1.0)
        census = Census(np.arange(len(probabilities)), probabilities, admitted=arrivals, lost=np.zeros(1))
        report = QueueReport.of(self._report, len(probabilities) - 1)
        measures = Measures(
            **census.numbers(servers, queue.mean_service),
            report=report,
            _in_system=partial(count_distribution, probabilities, report),
            _time=only_means or partial(time_per_visit, queue, spec.nobody_waits_at(place), arrivals),
        )
        return measures, self._class_means(place, by_class, flows)

    def measures(self) -> NetworkMeasures[Measures]:
        stations, means_by_station = zip(*map(self._station, range(len(self._spec.stations))), strict=True)
        class_means = list(zip(*means_by_station, strict=True))
        joint = self._joint if len(self._spec.classes) == 1 else None
        return network_measures(self._spec, stations, class_means, self._report, joint)

    def _joint(self) -> Distribution:
        population, n_stations = self._closed[0].population, len(self._weights)
        size = comb(population + n_stations - 1, population)
        require_room(
            6 * n_stations * size, f"a joint distribution of {size:,} states", "Use the stations' own in_system."
        )
        counts = placements(population, n_stations)[0]
        logs = sum(weights[column] for weights, column in zip(self._weights, counts.T, strict=True))
        return joint_distribution(counts, np.exp(logs - self._constants[-1]), self._report)

    def _mean_by_population(self, place: int, values: Array) -> Array:
        """The mean of a function of the number at a station, at each population from 1 up."""
        with np.errstate(divide="ignore"):
            weighted = convolve(self._weights[place] + np.log(values), self._constants_without[place])
            return np.exp(weighted - self._constants)[1:]

    def curve(self) -> Curve:
        """For one class. The constants of all smaller populations come with those of the largest."""
        spec, counts, demands = self._spec, self._totals, self._closed[0].demands
        throughput = np.exp(-np.diff(self._constants)) / self._units[0]
        present, utilization = {}, {}
        for place, (name, station) in enumerate(zip(spec.names, spec.stations, strict=True)):
            present[name] = self._mean_by_population(place, counts)
            if station.service_factor is None:
                busy = throughput * demands[place]  # The utilization law.
            else:
                busy = self._mean_by_population(place, np.minimum(counts, station.servers))
            utilization[name] = busy / station.servers
        not_thinking = sum(present[name] for name in spec.names[: spec.real])
        return Curve(counts[1:], throughput, not_thinking / throughput, present, utilization)
