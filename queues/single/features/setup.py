"""Setups. An idle server is off. One starts for each service that waits, and stops if it is no longer needed."""

from collections.abc import Iterator

from queues.distributions import has_phases, is_exponential
from queues.single.features.blueprint import Blueprint, Event, Feature, State, add, excess, least, total
from queues.single.features.clocks import Clocks
from queues.single.features.servers import has_several
from queues.spec import QueueSpec


class Setup(Feature):
    keys = ("setup",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        self._setups = {}
        for team in queue.teams:
            most = min(team.size, self.spec.max_present)
            self._setups[team] = Clocks(queue, f"{team.prefix}starting", self.spec.setup, most)
            team.absences.append(self._setups[team])
            team.needs_setup = True

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        if not has_phases(spec.setup):
            return "the setup time has no phases"
        if has_several(spec) and not is_exponential(spec.setup):
            return "with several servers and setups that are not exponential, which one to stop depends on their order"
        return None

    def events(self, now: State) -> Iterator[Event]:
        for team, setups in self._setups.items():
            yield from setups.progress(now)
            for rate, after in setups.endings(now):
                team.release(after)
                yield Event("start_up", rate, after)

    def react(self, state: State) -> None:
        needed = total([self.queue.demand(state), *(stopped.services(state) for stopped in self.queue.interrupted)])
        begun = total(setups.count(state) for setups in self._setups.values())
        too_many, too_few = excess(begun, needed), excess(needed, begun)
        for name in reversed([name for setups in self._setups.values() for name in setups.names]):
            stopped = least(too_many, state[name])
            add(state, name, -stopped)
            too_many -= stopped
        for team, setups in self._setups.items():
            started = least(too_few, team.spare(state))
            setups.begin(state, started)
            too_few -= started
