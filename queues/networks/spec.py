r"""A network in one checked form: stations by position, and for each class its routing and its visits.

The *routing matrix* has the probability :math:`P_{ij}` that a job goes to station :math:`j` after its service at
:math:`i`. An *open* class arrives from outside at the rates :math:`\gamma_i`, and its flows through the stations
solve the *traffic equations* :math:`v = \gamma + v P`. A *closed* class has a fixed population, and the same
equations give its *visit ratios*, the mean numbers of visits in one cycle. A class's *service demand* at a station is
:math:`v_i` times its mean service time there; for an open class, that is its load in erlangs.

Throughout this package, ``place`` is the position of a station.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import fsum, inf
from typing import TypeGuard

import numpy as np
from scipy.sparse.csgraph import connected_components

from markov import DTMC, InvalidArgumentError, InvalidChainError
from markov.adapter import as_count, as_nonnegative, as_probability
from markov.typing import Array, Label
from queues.distributions import Exponential
from queues.networks.rounded_rows import settled_row
from queues.networks.station import Station
from queues.typing import RandomTime

THINK = "think"
_ROUNDING = 1e-13  # What a rescaled row may still lack.


@dataclass
class JobClass:
    """One class of jobs. The arrays and `service` are by station.

    Attributes
    ----------
    name
        None if the user named no classes.
    routing
        What a row lacks of 1 leaves the network.
    visits
        Per unit of time for an open class, and per cycle for a closed one.
    service
        None at a station that the class never visits.
    entry
        The rates of arrival from outside; None for a closed class.
    """

    name: Label
    routing: Array
    visits: Array
    service: list[RandomTime | None]
    entry: Array | None = None
    population: int = 0

    @property
    def closed(self) -> bool:
        return self.entry is None

    @property
    def has_jobs(self) -> bool:
        return not self.closed or self.population > 0

    @property
    def mean_service(self) -> Array:
        return np.array([0 if time is None else time.mean() for time in self.service])

    @property
    def demands(self) -> Array:
        return self.visits * self.mean_service


def exit_probabilities(routing: Array) -> Array:
    """Each station's probability of sending a job out of the network."""
    lacking = np.array([fsum([1, *-row]) for row in routing])  # Exactly, since it may be small.
    return np.where(lacking > _ROUNDING, lacking, 0)


def _is_nested(given: object, depth: int) -> TypeGuard[Mapping[Label, object]]:
    """Whether it is a dict of dicts, and so on, at least this deep."""
    return isinstance(given, Mapping) and (depth == 1 or any(_is_nested(value, depth - 1) for value in given.values()))


def _as_stations(given: object) -> dict[Label, Station]:
    if isinstance(given, Mapping) and given and all(isinstance(station, Station) for station in given.values()):
        return dict(given)
    raise InvalidArgumentError("stations must be a dict of one or more Station objects, by name.")


class NetworkSpec:
    """The arguments of the three kinds of network, checked.

    Attributes
    ----------
    names, stations
        With a think time, the last is an added delay station named "think".
    real
        The number of stations that the user gave, so without "think".
    classes
        The open ones come first.
    single
        Whether the arguments describe one unnamed class, instead of being dicts by class.
    routed
        Whether the routing was given. Otherwise only the visits were, and a routing is made up to match them.
    switches
        If jobs change class: by class, station and next station, the probability of each next class.
    unmerged
        The network whose chains of classes are this one's classes, if it was made so.
    """

    switches: Array | None = None
    unmerged: "NetworkSpec | None" = None

    def __init__(
        self,
        stations: object,
        routing: object,
        visits: object = None,
        arrivals: object = None,
        population: object = None,
        think_time: object = 0,
    ) -> None:
        by_name = _as_stations(stations)
        self.names, self.stations = list(by_name), list(by_name.values())
        self.real = len(by_name)
        self.single = not (_is_nested(arrivals, 2) or isinstance(population, Mapping))
        self.routed = visits is None
        open_classes, closed_classes = self._by_class(arrivals, population)
        if switching := not self.single and bool(self._switches_in(routing)):
            open_classes, closed_classes = self._with_later_classes(open_classes, closed_classes, routing)
        self._class_names = [*open_classes, *closed_classes]
        think_times = {
            name: as_nonnegative(self._part_for(name, think_time, 1, "think_time"), "think_time")
            for name in closed_classes
        }
        if any(think_times.values()):
            if THINK in by_name:
                raise InvalidArgumentError(f"think_time adds a station named {THINK!r}. Rename yours.")
            self.names.append(THINK)
            self.stations.append(Station(1, inf))  # Each class's rate here is set by `_closed_class`.
        if switching and visits is None:
            from queues.networks.switching_routes import switching_classes

            self.classes, self.switches = switching_classes(self, routing, open_classes, closed_classes, think_times)
        else:
            self.classes = [self._open_class(name, rates, routing) for name, rates in open_classes.items()]
            for name, count in closed_classes.items():
                self.classes.append(self._closed_class(name, count, routing, visits, think_times[name]))
        if self.has_closed_class and any(station.when_full == "lose" for station in self.stations):
            raise InvalidArgumentError("a closed class cannot lose jobs. Use when_full='block'.")

    @property
    def has_closed_class(self) -> bool:
        return any(job_class.closed for job_class in self.classes)

    def chains(self) -> list[list[int]]:
        """The classes, by position, in the groups that exchange jobs."""
        if self.switches is None:
            return [[job] for job in range(len(self.classes))]
        count, chain_of = connected_components(self.switches.any(axis=(1, 2)), directed=False)
        return [np.flatnonzero(chain_of == chain).tolist() for chain in range(count)]

    def blocks(self, place: int) -> bool:
        """Whether a job that finds the station full is blocked, and not lost."""
        when_full = self.stations[place].when_full
        return self.has_closed_class if when_full is None else when_full == "block"

    def most_at(self, place: int) -> float:
        """How many jobs could want to be at a station at once."""
        visiting = [chain for chain in self.chains() if any(self.classes[job].visits[place] for job in chain)]
        visitors = [self.classes[job] for chain in visiting for job in chain]
        return sum(job_class.population if job_class.closed else inf for job_class in visitors)

    def can_block(self, place: int) -> bool:
        """Whether a job can ever be blocked for want of room at a station."""
        return self.blocks(place) and self.stations[place].capacity < self.most_at(place)

    def is_unbounded(self, place: int) -> bool:
        """Whether a station can hold any number."""
        return min(self.stations[place].capacity, self.most_at(place)) == inf

    def nobody_waits_at(self, place: int) -> bool:
        """Whether it has a server for every job that could come, and so is in effect a delay station."""
        return self.stations[place].servers >= self.most_at(place)

    def service_times_at(self, place: int) -> list[RandomTime]:
        """Those of the classes that visit a station."""
        if self.unmerged is not None:
            return self.unmerged.service_times_at(place)
        chains = [[self.classes[job] for job in chain] for chain in self.chains()]
        classes = [each for chain in chains if any(each.has_jobs for each in chain) for each in chain]
        return [time for each in classes if (time := each.service[place]) is not None]

    def open_load_at(self, place: int) -> float:
        """The erlangs that the open classes bring to a station, if no job is lost."""
        return sum(job_class.demands[place] for job_class in self.classes if not job_class.closed)

    def starting_counts(self) -> Array:
        """The jobs at time 0, by class and station: thinking, or else in the first stations that have room."""
        counts = np.zeros((len(self.classes), len(self.names)), int)
        think_first = [*range(self.real, len(self.names)), *range(self.real)]
        for row, job_class in zip(counts, self.classes, strict=True):
            for place in think_first:
                if job_class.visits[place] > 0:
                    room = self.stations[place].capacity - counts[:, place].sum()
                    row[place] = min(job_class.population - row.sum(), room)
            if row.sum() < job_class.population:
                raise InvalidArgumentError(
                    f"the stations have room for only {row.sum()} of the {job_class.population} jobs."
                )
        return counts

    def _is_switch(self, target: Label) -> TypeGuard[tuple[Label, Label]]:
        return isinstance(target, tuple) and len(target) == 2 and target not in self.names and target[0] in self.names

    def _switches_in(self, routing: object) -> list[tuple[Label, Label]]:
        """Each class that has rows, with each class that they switch to."""
        by_class = routing.items() if _is_nested(routing, 3) else [(None, routing)]
        rows = [(name, row) for name, part in by_class if _is_nested(part, 1) for row in part.values()]
        return [
            (name, target[1]) for name, row in rows if _is_nested(row, 1) for target in row if self._is_switch(target)
        ]

    def _with_later_classes(
        self, rates: Mapping[Label, object], counts: Mapping[Label, object], routing: object
    ) -> tuple[Mapping[Label, object], Mapping[Label, object]]:
        """A class that jobs only switch into need not be listed. It is open or closed as those that lead to it are."""
        rates, counts, switches = dict(rates), dict(counts), self._switches_in(routing)
        for _ in switches:
            for source, target in switches:
                if (
                    target not in rates
                    and target not in counts
                    and (source is None or source in rates or source in counts)
                ):
                    is_open = source in rates or not counts
                    (rates if is_open else counts)[target] = {} if is_open else 0
        return rates, counts

    def _by_class(self, arrivals: object, population: object) -> tuple[Mapping[Label, object], Mapping[Label, object]]:
        """Each open class's arrivals, and each closed class's population."""

        def named(given: object) -> object:
            if given is None:
                return {}
            return {None: given} if self.single else given

        rates, counts = named(arrivals), named(population)
        if _is_nested(rates, 1) and _is_nested(counts, 1) and (rates or counts) and rates.keys().isdisjoint(counts):
            return rates, counts
        raise InvalidArgumentError("each class needs either arrivals, as {station: rate}, or a population.")

    def _part_for(self, name: Label, given: object, depth: int, argument: str) -> object:
        """One class's part of an argument that is either shared, or is a dict by class and then nested this deep."""
        if self.single or not _is_nested(given, depth):
            return given
        if name not in given or given.keys() - set(self._class_names):
            raise InvalidArgumentError(
                f"{argument} is given for {list(given)}, but the classes are {self._class_names}."
            )
        return given[name]

    def _by_station(self, given: object, argument: str) -> Mapping[Label, object]:
        if not isinstance(given, Mapping):
            raise InvalidArgumentError(f"{argument} is {given!r}, but it must be a dict by station.")
        for name in given:
            if name not in self.names[: self.real]:
                raise InvalidArgumentError(f"{argument} names {name!r}, which is not among the stations {self.names}.")
        return given

    def _vector(self, given: object, argument: str, check: Callable[[object, str], float] = as_nonnegative) -> Array:
        vector = np.zeros(len(self.names))
        for name, value in self._by_station(given, argument).items():
            vector[self.names.index(name)] = check(value, f"{argument}[{name!r}]")
        return vector

    def _routing_matrix(self, rows: Mapping[Label, object], closed: bool) -> Array:
        given = {name: self._vector(rows.get(name, {}), f"routing[{name!r}]", as_probability) for name in self.names}
        return np.array([settled_row(row, name, closed) for name, row in given.items()])

    def _routing_rows(self, name: Label, routing: object) -> Mapping[Label, object]:
        return self._by_station(self._part_for(name, routing, 3, "routing"), "routing")

    def _solve_traffic(self, routing: Array, exits: Array, entry: Array, goal: str) -> Array:
        """The traffic equations, solved as the expected visits of one job's DTMC before it is absorbed by leaving."""
        outside = len(entry)
        path = DTMC(np.block([[routing, exits[:, None]], [np.zeros(outside), 1]]))
        visits = np.asarray(path.expected_visits(np.append(entry / entry.sum(), 0), until=outside))[:outside]
        if trapped := [name for name, count in zip(self.names, visits, strict=True) if count == inf]:
            raise InvalidChainError(f"jobs that reach {trapped} can never {goal}. Correct the routing.")
        return visits * entry.sum()

    def _service_times_of(self, name: Label, visits: Array) -> list[RandomTime | None]:
        service: list[RandomTime | None] = [None] * len(self.stations)
        for place in np.flatnonzero(visits).tolist():
            times = self.stations[place]._service_times()
            if isinstance(times, dict) and name not in times:
                raise InvalidArgumentError(f"{self.names[place]!r} has no service time for the class {name!r}.")
            service[place] = times[name] if isinstance(times, dict) else times
        return service

    def _open_class(self, name: Label, rates: object, routing: object) -> JobClass:
        entry = self._vector(rates, "arrivals")
        matrix = self._routing_matrix(self._routing_rows(name, routing), closed=False)
        if not entry.any():
            raise InvalidArgumentError("arrivals has no positive rate. Give at least one.")
        visits = self._solve_traffic(matrix, exit_probabilities(matrix), entry, "leave")
        return JobClass(name, matrix, visits, self._service_times_of(name, visits), entry)

    def _closed_class(
        self, name: Label, population: object, routing: object, given_visits: object, think_time: float
    ) -> JobClass:
        """One cycle is described as an open network, by `entry`, `matrix` and `exits`, whose ends are then joined."""
        if (routing is None) == (given_visits is None):
            raise InvalidArgumentError("a closed network needs either routing or visits, and not both.")
        if given_visits is not None:
            visits = self._vector(self._part_for(name, given_visits, 2, "visits"), "visits")
            if not visits.any():
                raise InvalidArgumentError("visits has no positive entry. Give at least one.")
            # Each visit is to a station drawn in proportion to the visit ratios. If they sum to less than 1, some
            # cycles have no visit, and their think times are merged into fewer and longer ones.
            entry, thinks_per_cycle = visits / visits.sum(), min(1.0, visits.sum())
            exits = np.full(len(visits), thinks_per_cycle / visits.sum())
            matrix = np.outer(1 - exits, entry)
        else:
            rows, thinks_per_cycle = self._routing_rows(name, routing), 1.0
            matrix = self._routing_matrix(rows, closed=True)
            first = next((place for place, station in enumerate(self.names) if station in rows), 0)
            entry, exits = np.eye(1, len(matrix), first)[0], exit_probabilities(matrix)
            reachable = np.array(DTMC(matrix + np.diag(exits)).reachable_from(first))
            if not exits[reachable].any():  # Then a cycle ends on the return to the first station.
                exits = exits + matrix[:, first]
                matrix[:, first] = 0
            visits = self._solve_traffic(matrix, exits, entry, f"come back to {self.names[first]!r}")
        service = self._service_times_of(name, visits)
        if think_time:
            matrix[:, -1] = exits
            matrix[-1] = entry
            visits[-1] = thinks_per_cycle
            service[-1] = Exponential(thinks_per_cycle / think_time)
        else:
            matrix += np.outer(exits, entry)
        return JobClass(name, matrix, visits, service, population=as_count(population, "population"))
