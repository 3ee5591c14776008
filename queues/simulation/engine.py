"""Setting up the event loop's arrays, and keeping it supplied with random numbers and room."""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from markov.adapter import Progress, as_rng, require_room
from markov.typing import Array, Seed
from queues.simulation import event_loop, instants, world
from queues.simulation.compiling import EDITION, advancer
from queues.simulation.deadlock import deadlocked_in
from queues.simulation.nodes import Node, Supply
from queues.simulation.streams import LARGEST_BATCH, Stream, Uniform
from queues.simulation.world import NONE, Counters, Entries, Heaps, Jobs, Levels, Nodes, Tallies, Visits, World
from queues.spec import factor_at
from queues.typing import Discipline, RandomTime

# A run changes to the compiled loop after this many events. They take plain Python some tenths of a second, as does
# loading numba.
_PLAIN_EVENTS = 5_000
# Roughly a tenth of a second of the compiled loop, after which Ctrl-C and the progress bar get their turn.
_EVENTS_BETWEEN_PAUSES = 10**6
# A run that waits for departures gives up after this many events without one. It is a rough choice: a few seconds'
# work, against the risk of stopping a model in which nearly every customer is lost.
_EVENTS_WITHOUT_DEPARTURE = 2 * 10**7
_EVENTS_AFTER_DEADLOCK = 10**5  # The same, once a deadlock has explained it.
# Rough choices, which trade the memory of a short run against the number of pauses in a long one.
_FIRST_JOBS = 64
_VISITS_BETWEEN_PAUSES = 2**14
_UNLIMITED = 2**62  # Infinity, in a field of 64-bit integers.
_ROUNDING = 1e-13  # What routing probabilities that are meant to sum to 1 may lack.

_DISCIPLINES: dict[Discipline, int] = {
    "FIFO": world.FIFO,
    "LIFO": world.LIFO,
    "SIRO": world.SIRO,
    "PS": world.PS,
    "LIFO-PR": world.LIFO_PR,
    "SJF": world.SJF,
    "PRIORITY": world.PRIORITY,
    "PRIORITY-PR": world.PRIORITY_PR,
}


def _next_station(rows: Array) -> int:
    """From a station's routing for each class: the one place to which every job goes, or else DRAWN."""
    if not rows.any():
        return world.OUTSIDE
    return int(rows[0].argmax()) if np.all(rows == rows[0]) and rows[0].max() == 1 else world.DRAWN


def _node_table(nodes: list[Node], routing: Array) -> Nodes:
    table, first_stream = Nodes.zeros(len(nodes)), 0
    table.driver[:] = table.drives[:] = NONE
    table.next_arrival[:] = table.closing_time[:] = inf
    table.speed[:] = 1
    table.instant_end[:] = -inf
    for index, node in enumerate(nodes):
        table.discipline[index] = _DISCIPLINES[node.discipline]
        table.servers[index] = node.servers
        table.most_in_service[index] = _UNLIMITED if node.discipline == "PS" else min(node.servers, _UNLIMITED)
        table.capacity[index] = min(node.capacity, _UNLIMITED)
        table.next_station[index] = world.OUTSIDE if node.is_source else _next_station(routing[:, index])
        table.after_loss[index] = world.OUTSIDE if node.after_loss is None else node.after_loss
        table.feeds[index] = NONE if node.feeds is None else node.feeds
        table.feeds_class[index] = node.feeds_class
        table.unequal_servers[index] = node.unequal
        table.has_patience[index] = node.patience is not None
        table.has_balking[index] = node.balking is not None
        table.draws_class[index] = node.shares is not None
        table.blocks[index] = node.blocks and node.capacity < inf
        table.absolute_times[index] = node.is_source and isinstance(node.times[0], Supply)
        table.counted[index] = node.counted
        table.recorded[index] = node.recorded
        table.first_stream[index] = first_stream
        first_stream += world.TIMES + len(node.times)
        if node.speed is not None:
            table.driver[index] = driver = index if node.driver is None else node.driver
            if driver != index:
                table.drives[driver] = index
    return table


def _empty_heaps(count: int, width: int) -> Heaps:
    return Heaps(np.zeros((count, width), np.int64), np.zeros(count, np.int64), Entries.zeros(width))


def _widened(heaps: Heaps, width: int) -> Heaps:
    members, entries = np.zeros((len(heaps.sizes), width), np.int64), heaps.entries.resized(width)
    members[:, : len(heaps.entries)] = heaps.members
    entries.position[len(heaps.entries) :] = NONE
    return Heaps(members, heaps.sizes, entries)


def _future_events(nodes: list[Node], routing: Array) -> Heaps:
    """Every node is always in the list; at first, with an event at infinity.

    Of simultaneous completions, the one furthest downstream comes first, so that it blocks no job for no time.
    """
    members, sizes, entries = events = _empty_heaps(1, len(nodes))
    entries.key[:] = inf
    entries.tie_break[:] = [world.ARRIVAL if node.is_source or node.door else world.COMPLETION for node in nodes]
    entries.tie_break[:] += np.arange(len(nodes))
    if any(node.blocks and node.capacity < inf for node in nodes):
        reachable = np.isfinite(shortest_path(csr_array(routing.sum(axis=0)))).sum(axis=1)
        entries.tie_break[: len(reachable)] += len(nodes) * reachable
    members[0] = np.argsort(entries.tie_break, kind="stable")  # A sorted array is a heap.
    entries.position[members[0]] = np.arange(len(nodes))
    sizes[0] = len(nodes)
    return events


def _margin(nodes: list[Node]) -> int:
    """Enough random numbers in each stream, and rows of visits, for one event.

    A plain event needs only a few. A completion may also release a chain of blocked jobs, each of which needs up to
    three. The stations' capacities limit its length; the limit of 100 per node is a rough one that saves memory.
    """
    blocked = sum(node.capacity for node in nodes if node.blocks and node.capacity < inf)
    return 8 + 3 * int(min(blocked, 100 * len(nodes)))


def _empty_world(nodes: list[Node], routing: Array) -> World:
    """The world at time 0, as yet without room for jobs and without random numbers."""
    n_nodes, n_classes, margin = len(nodes), len(routing), _margin(nodes)
    n_streams = sum(world.TIMES + len(node.times) for node in nodes)
    counters = Counters.zeros(1)
    counters.first_free[0] = NONE
    counters.margin[0] = margin
    counters.counts_exits[0] = not any(node.counted for node in nodes)
    jobs = Jobs.zeros(n_nodes)
    jobs.node[:] = NONE
    routing_cdf, class_cdf = np.cumsum(routing, axis=2), np.ones((n_nodes, n_classes))
    routing_cdf[routing_cdf > 1 - _ROUNDING] = 1
    for index, node in enumerate(nodes):
        if node.shares is not None:
            class_cdf[index, :-1] = np.cumsum(node.shares)[:-1]
    switches = [node.switches for node in nodes if node.switches is not None]
    switch_cdf = np.cumsum(switches, axis=3) if switches else np.zeros((0, 0, 0, 0))
    switch_cdf[switch_cdf > 1 - _ROUNDING] = 1
    return World(
        clock=np.zeros(1),
        counters=counters,
        nodes=_node_table(nodes, routing),
        jobs=jobs,
        future_events=_future_events(nodes, routing),
        waiting=_empty_heaps(n_nodes, 0),
        in_service=_empty_heaps(n_nodes, 0),
        blocked_for=_empty_heaps(n_nodes, 0),
        tallies=Tallies.zeros(n_nodes, n_classes),
        levels=Levels.zeros(n_nodes, 0),
        visits=Visits.zeros(margin + (_VISITS_BETWEEN_PAUSES if any(node.recorded for node in nodes) else 1)),
        initial=np.array([node.initial or [0] * n_classes for node in nodes], np.int64),
        routing_cdf=routing_cdf,
        class_cdf=class_cdf,
        switch_cdf=switch_cdf,
        server_busy=np.zeros((n_nodes, max(len(node.times) for node in nodes)), bool),
        streams=np.empty((n_streams, LARGEST_BATCH + 3 * margin)),
        unused=np.zeros(n_streams, np.int64),
        edition=EDITION,
    )


def _streams(nodes: list[Node], table: Nodes, rng: Seed, mirror: bool | None) -> dict[int, Stream]:
    """The streams that are used, by their row in `World.streams`."""
    entropy, streams = as_rng(rng).integers(2**32, size=4).tolist(), {}
    for index, node in enumerate(nodes):
        chooses = node.balking is not None or node.shares is not None or node.discipline == "SIRO"
        sources: dict[int, RandomTime | Supply | Uniform | None] = {
            world.ROUTING: Uniform() if table.next_station[index] == world.DRAWN or node.switches is not None else None,
            world.CHOICES: Uniform() if chooses else None,
            world.PATIENCE: node.patience,
            **dict(enumerate(node.times, world.TIMES)),
        }
        for stream, source in sources.items():
            if source is not None:
                seed = np.random.SeedSequence(entropy, spawn_key=(index, stream))
                streams[int(table.first_stream[index]) + stream] = Stream(source, seed, mirror)
    return streams


class Engine:
    """One run in progress.

    `routing` has a matrix per class, over the stations, which come before the sources in `nodes`. `mirror` is as for
    `Stream`. A `large` run is compiled from its start.
    """

    def __init__(self, nodes: list[Node], routing: Array, rng: Seed, mirror: bool | None, large: bool) -> None:
        self._nodes, self._large = nodes, large
        self.world = _empty_world(nodes, routing)
        self._streams = _streams(nodes, self.world.nodes, rng, mirror)
        self._ended_visits: list[Array] = []
        self._most_present = [node.capacity for node in nodes]
        self._grow(max(_FIRST_JOBS, 2 * (len(nodes) + int(self.world.initial.sum()))))
        self._resupply()
        self._look_for_ties()
        for index, node in enumerate(nodes):
            if node.is_source:
                self.world.nodes.next_arrival[index] = event_loop.next_random(self.world, index, world.TIMES)

    def _look_for_ties(self) -> None:
        """Events can coincide if any time has atoms; but not at a lone station whose arrival times are continuous."""
        counters, table = self.world.counters, self.world.nodes
        sources = [self._streams[row + world.TIMES] for row in table.first_stream[table.feeds != NONE]]
        is_alone = len(sources) == len(self._nodes) - 1 and not self.world.initial.any()
        if any(stream.has_atoms for stream in (sources if is_alone else self._streams.values())):
            self.world = self.world._replace(has_ties=(True,))
        # Timestamps can be so large that their last digit is only a few roundings, and yet it is meant.
        digits = [stream.last_digit for stream in self._streams.values() if stream.has_atoms]
        counters.most_slack[0] = min(digits, default=0) / 2 or inf

    def require_room_for_jobs(self, size: float, what: str) -> None:
        # In words: a row of `Jobs` and four of `Entries`; for each node, three heaps and a row of `Levels`.
        require_room(2 * size * (30 + 6 * len(self._nodes)), what, "Stop sooner.")

    def require_room_for_visits(self, count: float) -> None:
        # Sorting the visits into `Records` takes about three further copies.
        words = 4 * self.world.visits.itemsize // 8 * count
        require_room(words, f"keeping the records of {count:.3g} visits", "Pass records=False.")

    def _grow(self, size: int) -> None:
        """Lengthen every array that is by job, or by the number present."""
        w, first_job, first_level = self.world, len(self.world.jobs), self.world.levels.shape[1]
        self.require_room_for_jobs(size, f"a queue of {size // 2:,} customers")
        jobs = w.jobs.resized(size)
        jobs.node[first_job:] = NONE
        jobs.next_free[first_job:] = np.append(np.arange(first_job + 1, size), w.counters.first_free[0])
        w.counters.first_free[0] = first_job
        self.world = w._replace(
            jobs=jobs,
            future_events=_widened(w.future_events, size),
            waiting=_widened(w.waiting, size),
            in_service=_widened(w.in_service, size),
            blocked_for=_widened(w.blocked_for, size),
            levels=w.levels.resized(size),
        )
        for index in range(len(self._nodes)):
            self._tabulate(index, first_level)

    def _tabulate(self, index: int, first_level: int) -> None:
        """Tabulate the user's functions of the number at a station, calling them only at numbers that can occur."""
        node, levels, driven = self._nodes[index], self.world.levels, int(self.world.nodes.drives[index])
        service_factor = node.speed if node.driver is None else None
        arrival_factor = None if driven == NONE else self._nodes[driven].speed
        if service_factor is None and arrival_factor is None and node.balking is None:
            return
        for count in range(first_level, levels.shape[1]):
            if count > self._most_present[index]:
                return
            if service_factor is not None and count:
                levels.speed_factor[index, count] = factor_at(service_factor, count, "service_factor")
            if node.balking is not None:
                levels.balking_probability[index, count] = node.balking(count)
            if arrival_factor is not None:
                levels.speed_factor[driven, count] = factor_at(arrival_factor, count, "arrival_factor")
            arrivals_stop = arrival_factor is not None and levels.speed_factor[driven, count] == 0
            if arrivals_stop or levels.balking_probability[index, count] == 1:
                self._most_present[index] = count

    def _resupply(self) -> None:
        """Refill the streams, replace a full table of visits, and make room for more jobs."""
        w, counters = self.world, self.world.counters
        enough = 2 * int(counters.margin[0])
        for row, stream in self._streams.items():
            if w.unused[row] < enough:
                w.unused[row] = stream.refill(w.streams[row], int(w.unused[row]), enough)
        counters.short_of_numbers[0] = False
        if event_loop.short_of_visits(w):
            self._ended_visits.append(np.asarray(w.visits)[: counters.visits[0]])
            self.world = w._replace(visits=Visits.zeros(len(w.visits)))
            counters.visits[0] = 0
            self.require_room_for_visits(int(counters.serial[0]))
        if event_loop.short_of_jobs(w):
            self._grow(2 * len(w.jobs))

    @property
    def now(self) -> float:
        return float(self.world.clock[0])

    @property
    def departures(self) -> int:
        return int(self.world.counters.departures[0])

    @property
    def slack(self) -> float:
        """The most by which rounding can have changed a time so far; 0 if no two times are meant to be equal."""
        if any(stream.has_atoms for stream in self._streams.values()):
            return instants.slack(self.world, self.now)
        return 0.0

    def stop_arrivals_at(self, time: float) -> None:
        self.world.nodes.closing_time[[node.door or node.is_source for node in self._nodes]] = time

    def run(self, horizon: float = inf, departures: float = inf, at_pause: Callable[[], None] = lambda: None) -> int:
        """Go on to a time, or to a count of departures since time 0, and return the reason for stopping."""
        by_time = departures == inf
        goal = horizon if by_time else departures
        departed, events_at_departure = -1, 0
        with Progress("simulating", None if goal == inf else goal, "time" if by_time else "customers") as progress:
            while True:
                events = int(self.world.counters.events[0])
                compiled = self._large or events >= _PLAIN_EVENTS
                pause = events + _EVENTS_BETWEEN_PAUSES if compiled else _PLAIN_EVENTS
                status = advancer(compiled)(self.world, float(horizon), int(min(departures, _UNLIMITED)), pause)
                self._resupply()
                if status != world.PAUSED:
                    return int(status)
                if self.departures > departed:
                    departed, events_at_departure = self.departures, events
                elif not by_time and self._has_stalled(events - events_at_departure):
                    return world.NO_EVENTS
                at_pause()
                progress.reach(self.now if by_time else self.departures)

    def _has_stalled(self, idle_events: int) -> bool:
        if idle_events > _EVENTS_WITHOUT_DEPARTURE:
            return True
        return idle_events > _EVENTS_AFTER_DEADLOCK and bool(deadlocked_in(self.world))

    def finish_transfers(self) -> None:
        """A run to a count can stop within an instant. Let the jobs that are then between two stations arrive."""
        members, sizes, entries = self.world.future_events
        jobs = members[0, : sizes[0]]
        jobs = jobs[(entries.tie_break[jobs] >= world.TRANSFER) & (jobs >= len(self._nodes))]
        for job in jobs[np.argsort(entries.tie_break[jobs])].tolist():
            event_loop.abandonment_or_transfer(self.world, job)
            self._resupply()

    def visits(self) -> list[Array]:
        """Every visit to a recorded station, those still under way included, in batches with the fields of `Visits`."""
        jobs = self.world.jobs
        inside = np.flatnonzero(jobs.node != NONE)
        inside = inside[self.world.nodes.recorded[jobs.node[inside]]]
        under_way = Visits.zeros(len(inside))
        for field in "serial", "node", "job_class", "server", "arrival", "start", "was_blocked":
            getattr(under_way, field)[:] = getattr(jobs, field)[inside]
        under_way.outcome[:] = world.INSIDE
        under_way.departure[:] = under_way.waiting_time[:] = np.nan
        latest = self.world.visits.resized(self.world.counters.visits[0])
        return [*self._ended_visits, np.asarray(latest), np.asarray(under_way)]
