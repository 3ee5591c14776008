"""Bulk service, by Neuts's general rule: a service waits for the fewest customers, and takes up to the most."""

from math import ceil, inf

from queues.single.features.blueprint import Blueprint, Feature, Line, State, Value, add, choose, least, total
from queues.single.features.servers import Team
from queues.spec import QueueSpec


class Bulk(Feature):
    keys = ("bulk",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        assert self.spec.bulk is not None
        self._fewest, self._most = self.spec.bulk
        queue.start_services, queue.demand, queue.room = self._start, self._demand, self._room

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return "a bulk service mixes the priority classes" if spec.is_by_priority else None

    def _demand(self, state: State) -> Value:
        return (self.queue.waiting(state) + self._most - self._fewest) // self._most

    def _room(self, state: State) -> Value:
        if self.spec.capacity == inf:
            return inf
        seats = self._most * total(team.free(state) for team in self.queue.teams)
        return self.spec.waiting_places - self.queue.waiting(state) + seats

    def _start(self, state: State, team: Team, lines: list[Line]) -> None:
        """A service counts as of the last kind that is in it, which is how a tagged customer's is told apart."""
        kinds = list(self.queue.services)
        for _ in range(int(min(team.size, ceil(max(self.spec.batch or [1]) / self._fewest)))):
            waiting = self.queue.waiting(state)
            together = choose(waiting >= self._fewest, least(waiting, self._most), 0) * least(team.free(state), 1)
            seats, last = together, total([])
            for line in lines:
                taken = least(seats, state[line.name])
                add(state, line.name, -taken)
                seats = seats - taken
                last = choose(taken > 0, kinds.index(line.kind), last) if kinds.index(line.kind) else last
            for (kind, size), clocks in team.services.items():
                team.occupy(state, clocks.names[0], choose(last == kinds.index(kind), 1 * (together == size), 0))
