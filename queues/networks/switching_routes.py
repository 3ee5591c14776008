"""Reading a routing in which jobs change class. A pair of a class and a station is a state of one job's chain."""

from collections.abc import Mapping
from math import inf

import numpy as np
from scipy.sparse.csgraph import connected_components

from markov import DTMC, InvalidArgumentError, InvalidChainError
from markov.adapter import as_count, as_probability
from markov.typing import Array, Label
from queues.distributions import Exponential
from queues.networks.rounded_rows import settled_row
from queues.networks.spec import JobClass, NetworkSpec, exit_probabilities


def _matrix(
    spec: NetworkSpec, routing: object, names: list[Label], closed: Mapping[Label, object]
) -> tuple[Array, Array]:
    """By class, station, next class and next station; and the mask of the rows that were given."""
    size = len(spec.names)
    matrix, is_given = np.zeros((len(names), size, len(names), size)), np.zeros((len(names), size), bool)
    for job, name in enumerate(names):
        for station, row in spec._routing_rows(name, routing).items():
            if not isinstance(row, Mapping):
                raise InvalidArgumentError(f"routing[{station!r}] is {row!r}, but it must be a dict by station.")
            place = spec.names.index(station)
            for target, probability in row.items():
                onward, later = target if spec._is_switch(target) else (target, name)
                spec._by_station({onward: 0}, f"routing[{station!r}]")
                if (later in closed) != (name in closed):
                    raise InvalidArgumentError(f"{name!r} switches to {later!r}, but only one of them is closed.")
                matrix[job, place, names.index(later), spec.names.index(onward)] += as_probability(
                    probability, f"routing[{station!r}][{target!r}]"
                )
            matrix[job, place] = settled_row(matrix[job, place].ravel(), station, name in closed).reshape(-1, size)
            is_given[job, place] = True
    return matrix, is_given


def switching_classes(
    spec: NetworkSpec,
    routing: object,
    rates: Mapping[Label, object],
    counts: Mapping[Label, object],
    think_times: dict[Label, float],
) -> tuple[list[JobClass], Array]:
    """The classes, and `NetworkSpec.switches`. A closed chain's cycle begins at the first row of its first class."""
    names, size = [*rates, *counts], len(spec.names)
    by_pair, is_given = _matrix(spec, routing, names, counts)
    matrix, visits = by_pair.reshape(is_given.size, -1), np.zeros(is_given.size)
    entries = np.array([spec._vector(rates.get(name, {}), "arrivals") for name in names])
    count, chain_of = connected_components(by_pair.any(axis=(1, 3)), directed=False)
    thinkers = {}
    for chain in (np.flatnonzero(chain_of == number) for number in range(count)):
        leader, is_member = names[chain[0]], np.repeat(np.isin(np.arange(len(names)), chain), size)
        entry, exits, first = (
            entries.ravel() * is_member,
            exit_probabilities(matrix),
            chain[0] * size + is_given[chain[0]].argmax(),
        )
        if leader in counts:
            entry[first] = 1
            if not exits[np.array(DTMC(matrix + np.diag(exits)).reachable_from(int(first)))].any():
                exits, matrix[:, first] = exits + matrix[:, first], 0
        elif not entry.any():
            raise InvalidArgumentError(
                f"no job ever comes to the class {leader!r}. Give it a positive rate in arrivals."
            )
        path = DTMC(np.block([[matrix, exits[:, None]], [np.zeros(len(exits)), 1]]))
        own = np.asarray(path.expected_visits(np.append(entry / entry.sum(), 0), until=len(exits)))[:-1]
        if trapped := [(spec.names[k % size], names[k // size]) for k in np.flatnonzero(own == inf)]:
            raise InvalidChainError(f"jobs that reach {trapped} can never leave or end a cycle. Correct the routing.")
        visits += own * entry.sum()
        if len(times := {think_times.get(names[job], 0) for job in chain}) > 1:
            raise InvalidArgumentError("classes that exchange jobs share one cycle, so give them the same think_time.")
        if leader in counts and (time := times.pop()):
            think, thinkers[leader] = chain[0] * size + size - 1, Exponential(1 / time)
            matrix[:, think], matrix[think], visits[think] = exits * (own > 0), entry, 1
        elif leader in counts:
            matrix += np.outer(exits * (own > 0), entry)
    classes, by_class = [], visits.reshape(-1, size)
    for job, name in enumerate(names):
        service = spec._service_times_of(name, by_class[job])
        service[-1] = thinkers.get(name, service[-1])
        population = as_count(counts.get(name, 0), "population")
        if population and not by_class[job].any():
            raise InvalidArgumentError(f"no cycle passes through the class {name!r}, so no job can begin in it.")
        entry = None if name in counts else entries[job]
        classes.append(JobClass(name, by_pair[job].sum(axis=1), by_class[job], service, entry, population))
    onward = by_pair.transpose(0, 1, 3, 2)
    return classes, onward / np.where(onward.any(axis=3), onward.sum(axis=3), 1)[..., None]
