"""A network as the simulator's nodes, and its measures from a run."""

from collections.abc import Sequence

import numpy as np

from markov.typing import Label, Seed
from queues.distributions import Exponential
from queues.networks.measures import NetworkMeasures, network_measures
from queues.networks.spec import NetworkSpec
from queues.simulation.nodes import Node
from queues.simulation.runs import Length, Run, observe


def _nodes(spec: NetworkSpec, records: bool) -> list[Node]:
    """The stations, and then a Poisson source for each class and station with arrivals from outside."""
    initial = spec.starting_counts()
    # Closed jobs never leave, so services are counted instead: at the first station of the last closed class.
    closed = [job_class for job_class in spec.classes if job_class.population]
    counted = int(np.flatnonzero(closed[-1].visits)[0]) if closed else None
    nodes = [
        Node(
            [job_class.service[place] for job_class in spec.classes],
            station.servers,
            station.capacity,
            station.discipline,
            speed=station.service_factor,
            blocks=spec.blocks(place),
            counted=place == counted,
            recorded=records,
            initial=initial[:, place].tolist(),
            name=spec.names[place],
            switches=None if spec.switches is None else spec.switches[:, place],
        )
        for place, station in enumerate(spec.stations)
    ]
    for index, job_class in enumerate(spec.classes):
        if job_class.entry is not None:
            for place in np.flatnonzero(job_class.entry).tolist():
                nodes.append(Node([Exponential(job_class.entry[place])], feeds=place, feeds_class=index))
    return nodes


def simulate_network(
    spec: NetworkSpec, length: Length, rng: Seed, records: bool, mirror: bool | None
) -> NetworkMeasures[Run]:
    routing = np.array([job_class.routing for job_class in spec.classes])
    observation = observe(_nodes(spec, records), routing, length, rng, mirror)
    places = range(len(spec.stations))
    class_names = None if spec.single else [job_class.name for job_class in spec.classes]
    stations = [observation.run(place, class_names) for place in places]
    class_means = [[observation.means(place, index) for place in places] for index in range(len(spec.classes))]
    run = network_measures(spec, stations, class_means, stations[0].report, flows=observation.network_flows())
    run._deadlocked = tuple(spec.names[place] for place in observation.deadlocked)
    return run


def deadlock_warning(runs: str, stations: Sequence[Label]) -> str:
    return (
        f"{runs} ended in deadlock: the jobs at {list(stations)} block each other for ever, and the measures include "
        "the time since then. Raise a capacity, or use chain() for the time until deadlock."
    )
