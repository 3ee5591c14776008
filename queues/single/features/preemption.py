"""Preemptive priority: a customer takes the server of the least urgent one in service, who later resumes."""

from math import inf

from queues.single.features.blueprint import Blueprint, Feature, State, add, excess, least, total
from queues.single.features.clocks import phase_count
from queues.single.features.interruptions import Interrupted
from queues.spec import QueueSpec


class Preemption(Feature):
    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        self._stopped = [Interrupted(queue, f"interrupted{line.kind}", [line.kind]) for line in queue.lines]

    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return spec.discipline == "PRIORITY-PR"

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        if spec.server_count == inf:
            return "with infinitely many servers nobody is preempted, so the discipline should be left out"
        if spec.server_count > 1 and max(map(phase_count, spec.service_times)) > 1:
            return "with several servers and service in phases, whom to preempt depends on the order of arrival"
        return None

    def react(self, state: State) -> None:
        (team,) = self.queue.teams
        for rank, (line, stopped) in enumerate(zip(self.queue.lines, self._stopped, strict=True)):
            wanted = state[line.name] + stopped.services(state)
            for lower in self._stopped[:rank:-1]:
                variables = list(lower.variables(team))
                count = least(excess(wanted, team.free(state)), total(state[name] for _, name in variables))
                lower.push(state, total(stage * state[name] for stage, name in variables), count)
                for _, name in variables:
                    add(state, name, -least(count, state[name]))
                team.release(state, count)
            stopped.resume(state, team)
            self.queue.start_services(state, team, [line])
