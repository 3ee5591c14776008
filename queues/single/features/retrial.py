"""Retrials. Whoever finds no room joins an orbit, and from there tries again and again.

A class makes no difference to getting in, so it is drawn only then.
"""

from collections.abc import Iterator

from queues.distributions import has_phases
from queues.single.features.blueprint import Blueprint, Event, Feature, State, add, choose
from queues.single.features.clocks import Clocks, phase_count
from queues.spec import QueueSpec


class Retrial(Feature):
    keys = ("retrial",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        self._orbit = Clocks(queue, "orbit", self.spec.retrial, self.spec.population)
        queue.outside.append(self._orbit.count)
        queue.overflow = self._orbit.begin

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return None if has_phases(spec.retrial) else "the time between retrials has no phases"

    def events(self, now: State) -> Iterator[Event]:
        yield from self._orbit.progress(now)
        has_room = self.queue.room(now) > 0
        for rate, after in self._orbit.endings(now):
            for line in self.queue.lines:
                entered = dict(after)
                add(entered, line.name, 1)
                yield Event("retry", choose(has_room, rate * line.share, 0), entered)
            if phase_count(self.spec.retrial) > 1:
                self._orbit.begin(after, 1)
                yield Event("retry_in_vain", choose(has_room, 0, rate), after, False)
