"""Jobs that change class as they move.

The classes that exchange jobs form a *chain*, which a product form treats as one.
At a station, a chain's jobs are of each class in proportion to its service demand there.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from queues.distributions import Exponential
from queues.measures import Measures
from queues.networks.measures import NetworkMeasures, means_by_little, network_measures
from queues.networks.spec import JobClass, NetworkSpec


def by_chains(
    spec: NetworkSpec, solve: Callable[[NetworkSpec], NetworkMeasures[Measures]]
) -> NetworkMeasures[Measures]:
    """For a way of solving that needs only the visits and the demands."""
    if spec.switches is None:
        return solve(spec)
    merged, chains = copy(spec), spec.chains()
    merged.switches, merged.unmerged, merged.classes = None, spec, []
    for number, chain in enumerate(chains):
        members = [spec.classes[job] for job in chain]
        visits, demands = (np.add.reduce([getattr(each, name) for each in members]) for name in ("visits", "demands"))
        service = [
            Exponential(count / demand) if count else None for count, demand in zip(visits, demands, strict=True)
        ]
        entry = None if members[0].closed else np.add.reduce([each.entry for each in members])  # type: ignore[arg-type]
        population = sum(each.population for each in members)
        merged.classes.append(JobClass(number, members[0].routing, visits, service, entry, population))  # type: ignore[arg-type]
    whole, by_class = solve(merged), {}
    for chain, together, found in zip(chains, merged.classes, whole.by_class.values(), strict=True):
        for job in chain:
            own = spec.classes[job]
            visits, demands = (
                own.visits / np.where(together.visits, together.visits, 1),
                own.demands / np.where(together.visits, together.demands, 1),
            )
            by_class[job] = [
                means_by_little(
                    work * means.mean_in_system, work * means.mean_in_queue, share * means.throughput, station.servers
                )
                for share, work, means, station in zip(visits, demands, found.values(), spec.stations, strict=True)
            ]
    return network_measures(
        spec, list(whole.values()), [by_class[job] for job in sorted(by_class)], whole.report, whole._joint
    )
