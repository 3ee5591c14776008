"""Breakdowns. A server's life runs whatever it is doing. Its service resumes on the first server to be free."""

from collections.abc import Iterator
from functools import partial

from queues.distributions import has_phases, is_exponential
from queues.single.features.blueprint import Blueprint, Event, Feature, State, Value, add, choose
from queues.single.features.clocks import Clocks, phase_count
from queues.single.features.interruptions import Interrupted
from queues.single.features.servers import Team, has_several
from queues.spec import QueueSpec


def _working(team: Team, repairs: Clocks, state: State) -> Value:
    return team.size - repairs.count(state)


class Breakdown(Feature):
    keys = ("breakdown",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        assert self.spec.breakdown is not None
        life, repair = self.spec.breakdown
        self._teams = []
        for team in queue.teams:
            repairs = Clocks(queue, f"{team.prefix}down", repair, team.size)
            lives = Clocks(queue, f"{team.prefix}up", life, team.size, partial(_working, team, repairs))
            team.absences.append(repairs)
            self._teams.append((team, lives, repairs))
        is_ours = self.spec.discipline != "PRIORITY-PR"
        self._stopped = Interrupted(queue, "interrupted", list(queue.services)) if is_ours else None

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        assert spec.breakdown is not None
        if not all(map(has_phases, spec.breakdown)):
            return "a server's life or repair has no phases"
        has_stages = max(map(phase_count, spec.service_times)) > 1
        if has_stages and isinstance(spec.service, tuple):
            return "a service in phases cannot be resumed on an unequal server"
        is_plain = not (has_stages or spec.bulk or spec.setup or spec.vacation or spec.is_by_priority)
        if has_several(spec) and not is_exponential(spec.breakdown[0]) and not is_plain:
            return "with several servers whose lives are not exponential, what each is doing would have to be tracked"
        return None

    def events(self, now: State) -> Iterator[Event]:
        for team, lives, repairs in self._teams:
            yield from lives.progress(now)
            yield from repairs.progress(now)
            for rate, after in repairs.endings(now):
                team.release(after)
                yield Event("repair", rate, after)
            working = lives.count(now)
            for rate, after in lives.endings(now):
                for count, hit in self._victims(team, repairs, after):
                    repairs.begin(hit, 1)
                    yield Event("fail", choose(working > 0, rate * count / working, 0), hit)

    def _victims(self, team: Team, repairs: Clocks, now: State) -> Iterator[tuple[Value, State]]:
        """How many servers are doing each thing, and the state without one of them."""
        yield team.spare(now), dict(now)
        for stopped in self.queue.interrupted:
            for stage, name in stopped.variables(team):
                after = dict(now)
                add(after, name, -1)
                stopped.push(after, stage, 1)
                yield now[name], after
        for name in (name for clocks in team.absences if clocks is not repairs for name in clocks.names):
            yield now[name], now | {name: now[name] - 1}

    def react(self, state: State) -> None:
        for team in self.queue.teams if self._stopped else ():
            assert self._stopped is not None
            self._stopped.resume(state, team)
