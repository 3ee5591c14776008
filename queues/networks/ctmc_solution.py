"""The steady state of a network from its CTMC, for when there is no product form.

A mean number is an expectation under the stationary distribution. A flow, such as that of lost jobs, is the sum over
transitions of the rate times the probability of the state that it leaves.
"""

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from markov import CTMC, Distribution, InfiniteCTMC
from markov.adapter import RegularInfiniteCTMC, count_distribution
from markov.typing import Array, Label
from queues.measures import Means, Measures, QueueReport
from queues.networks.bcmp import OnlyMeans
from queues.networks.measures import NetworkMeasures, means_by_little, network_measures
from queues.networks.spec import NetworkSpec
from queues.networks.stability import (
    require_no_deadlock_cycle,
    require_no_evident_overload,
    require_not_deadlocked,
    require_stable_when_saturated,
)
from queues.networks.state_count import require_within_reach
from queues.networks.state_space import OUTSIDE, Fate, NetworkSpace
from queues.simulation.runs import Flow


def _is_infinite(spec: NetworkSpec) -> bool:
    return any(map(spec.is_unbounded, range(len(spec.stations))))


def network_chain(spec: NetworkSpec) -> CTMC | InfiniteCTMC:
    space = NetworkSpace(spec)
    require_within_reach(spec)
    return InfiniteCTMC(space.rule, space.start()) if _is_infinite(spec) else CTMC.from_rule(space.rule, space.start())


def _stationary(space: NetworkSpace, spec: NetworkSpec, tol: float) -> Distribution:
    require_no_deadlock_cycle(spec)
    require_stable_when_saturated(space, spec)
    require_within_reach(spec, tol)

    def watchful_rule(label: Label) -> Iterator[tuple[Label, float]]:
        require_not_deadlocked(spec, space.state(label))
        return space.rule(label)

    rule = watchful_rule if any(map(spec.can_block, range(len(spec.stations)))) else space.rule
    if not _is_infinite(spec):
        return CTMC.from_rule(rule, space.start()).stationary(tol=tol)
    # Only a user's function can make the rates do something new far out.
    kind = InfiniteCTMC if any(station.service_factor for station in spec.stations) else RegularInfiniteCTMC
    return kind(rule, space.start()).stationary(tol, reward=lambda label: sum(space.counts(label)))


class _Averages(NamedTuple):
    """Mean numbers of jobs, and flows of them. Each array is by class and station."""

    present: Array
    waiting: Array
    busy: Array
    flows: dict[Fate, Array]

    def means(self, place: int, servers: float, job: int | None = None) -> Means:
        """Those of one class at a station, or of all together."""
        present, waiting, throughput, busy = (
            sum(values[:, place]) if job is None else values[job, place]
            for values in (self.present, self.waiting, self.flows[Fate.SERVED], self.busy)
        )
        return means_by_little(present, waiting, throughput, servers, busy)


def _averages(space: NetworkSpace, spec: NetworkSpec, pi: Distribution) -> _Averages:
    shape = len(spec.classes), len(spec.stations)
    present, busy, blocked = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    flows = {fate: np.zeros(shape) for fate in Fate}
    for label, probability in zip(pi.states, pi, strict=True):
        state = space.state(label)
        for place, local in enumerate(state):
            for job, serving in enumerate(local.serving):
                present[job, place] += probability * local.present[job]
                busy[job, place] += probability * sum(serving) * space.server_fraction(local, place)
                blocked[job, place] += probability * local.stuck[job]
        for _, rate, notes in space.transitions(state):
            for fate, place, job in notes:
                flows[fate][job, place] += probability * rate
    return _Averages(present, np.maximum(present - busy - blocked, 0), busy, flows)


def _station_measures(averages: _Averages, place: int, servers: float, counts: Array, pi: Distribution) -> Measures:
    """`counts` has the number at this station in each state."""
    flow = {fate: values[:, place].sum() for fate, values in averages.flows.items()}
    # A blocked job is counted when it is at last admitted. With no arrivals, each fraction of them is 0.
    offered = (flow[Fate.STARTS] + flow[Fate.WAITS] + flow[Fate.LOST]) or inf
    probabilities = np.bincount(counts, np.asarray(pi))
    report = QueueReport.of(pi.report, len(probabilities) - 1)
    return Measures(
        **averages.means(place, servers).to_dict(),
        blocking_probability=float((flow[Fate.LOST] + flow[Fate.BLOCKED]) / offered),
        waiting_probability=float(flow[Fate.WAITS] / offered),
        abandonment_probability=0.0,
        report=report,
        _in_system=partial(count_distribution, probabilities, report),
        _time=OnlyMeans("the network was solved by its chain"),
        _classes=None,
    )


def solve_chain(spec: NetworkSpec, tol: float) -> NetworkMeasures[Measures]:
    """The steady state of any network whose services have phases."""
    require_no_evident_overload(spec)
    space = NetworkSpace(spec)
    pi = _stationary(space, spec, tol)
    averages, counts = _averages(space, spec, pi), np.array([space.counts(label) for label in pi.states])
    stations = [
        _station_measures(averages, place, station.servers, counts[:, place], pi)
        for place, station in enumerate(spec.stations)
    ]
    class_means = [
        [averages.means(place, station.servers, job) for place, station in enumerate(spec.stations)]
        for job in range(len(spec.classes))
    ]
    flows = list(map(Flow, averages.flows[Fate.ENTERS].sum(axis=1), averages.flows[Fate.EXITS][:, OUTSIDE]))
    return network_measures(spec, stations, class_means, pi.report, partial(pi.marginal, space.counts), flows)
