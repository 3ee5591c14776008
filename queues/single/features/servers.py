"""Service. Equal servers form one team, and are counted by what they are doing. Unequal ones are a team each."""

from collections.abc import Iterator
from math import inf

from queues.distributions import has_phases, is_exponential
from queues.single.features.blueprint import Blueprint, Event, Feature, State, Value, add, total
from queues.single.features.clocks import Clocks
from queues.spec import BLIND, BY_PRIORITY, QueueSpec


class Team:
    """`services` are by the kind of customer, and how many are served together. `absences` are times out of service."""

    def __init__(self, queue: Blueprint, prefix: str, size: float, time: object) -> None:
        self.prefix, self.size, self.needs_setup = prefix, size, False
        self.absences: list[Clocks] = []
        fewest, most = queue.spec.bulk or (1, 1)
        self.services = {
            (kind, together): Clocks(
                queue,
                f"{prefix}serving{kind}" + (f"_{together}_at_once" if most > 1 else ""),
                time[name] if isinstance(time, dict) else time,
                min(size, queue.spec.max_present),
            )
            for kind, name in queue.services.items()
            for together in range(fewest, most + 1)
        }

    def busy(self, state: State, kind: str | None = None) -> Value:
        return total(clocks.count(state) for (own, _), clocks in self.services.items() if kind in (None, own))

    def in_service(self, state: State, kind: str | None = None) -> Value:
        """Customers, where `busy` counts servers."""
        chosen = [(together, clocks) for (own, together), clocks in self.services.items() if kind in (None, own)]
        return total(
            clocks.count(state) * together if together > 1 else clocks.count(state) for together, clocks in chosen
        )

    def spare(self, state: State) -> Value:
        """The servers that are doing nothing."""
        return self.size - total([self.busy(state), *(clocks.count(state) for clocks in self.absences)])

    def free(self, state: State) -> Value:
        """Those that could serve at once."""
        return state.get(f"{self.prefix}ready", 0) if self.needs_setup else self.spare(state)

    def release(self, state: State, count: Value = 1) -> None:
        """Note that some spare servers have only just become so, and need no setup."""
        add(state, f"{self.prefix}ready", count)

    def occupy(self, state: State, name: str, count: Value) -> None:
        add(state, name, count)
        self.release(state, -count)


class Servers(Feature):
    keys = "unequal_servers", "class_service", "classes", "discipline", "capacity"

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        if isinstance(service := self.spec.service, tuple):
            queue.teams = [Team(queue, f"server{number}_", 1, time) for number, time in enumerate(service)]
        else:
            queue.teams = [Team(queue, "", self.spec.server_count, service)]
        queue.counted += [team.in_service for team in queue.teams]

    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return True

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        if not all(map(has_phases, spec.service_times)):
            return "a service time has no phases"
        if spec.discipline in (*BLIND, *BY_PRIORITY):
            return None
        is_plain = is_exponential(spec.service) and not (spec.patience or spec.bulk or spec.breakdown)
        return (
            None if is_plain and spec.discipline != "SJF" else f"under {spec.discipline} the order depends on the work"
        )

    def events(self, now: State) -> Iterator[Event]:
        speed = self.queue.factor("service_factor", now)
        for team in self.queue.teams:
            for clocks in team.services.values():
                yield from clocks.progress(now, speed)
                for rate, after in clocks.endings(now, speed):
                    team.release(after)
                    yield Event("complete", rate, after)


class Dispatch(Feature):
    """Free servers take from the lines, the first of each first."""

    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return spec.discipline != "PRIORITY-PR"

    def react(self, state: State) -> None:
        for team in self.queue.teams:
            self.queue.start_services(state, team, self.queue.lines)


def has_several(spec: QueueSpec) -> bool:
    """Whether some team has more than one server."""
    return not isinstance(spec.service, tuple) and 1 < spec.server_count <= inf
