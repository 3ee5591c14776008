"""Multiple vacations. A server that finds nothing to do leaves, and again each time that it comes back to nothing."""

from collections.abc import Iterator

from queues.distributions import has_phases
from queues.single.features.blueprint import Blueprint, Event, Feature, State
from queues.single.features.clocks import Clocks
from queues.spec import QueueSpec


class Vacation(Feature):
    keys = ("vacation",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        self._away = {team: Clocks(queue, f"{team.prefix}away", self.spec.vacation, team.size) for team in queue.teams}
        for team, away in self._away.items():
            team.absences.append(away)

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return None if has_phases(spec.vacation) else "the vacation has no phases"

    def events(self, now: State) -> Iterator[Event]:
        for away in self._away.values():
            yield from away.progress(now)
            for rate, after in away.endings(now):
                yield Event("come_back", rate, after)

    def react(self, state: State) -> None:
        for team, away in self._away.items():
            away.begin(state, team.spare(state))
