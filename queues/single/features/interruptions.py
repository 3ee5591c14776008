"""Services that were interrupted, and wait to be resumed where they stopped. The latest to stop is resumed first."""

from collections.abc import Iterator

from queues.single.features.blueprint import Blueprint, State, Value, add, choose, least, total
from queues.single.features.servers import Team


class Interrupted:
    """Those of some kinds of customer. A *stage* is a kind, a number served together, and a phase.

    With one stage they are only counted. With several they are a stack of stages, counted from 1, to which an event
    may add one or from which it may take one.
    """

    def __init__(self, queue: Blueprint, name: str, kinds: list[str]) -> None:
        services = queue.teams[0].services
        self.stages = [
            (kind, together, phase)
            for (kind, together), clocks in services.items()
            for phase in range(len(clocks.names))
            if kind in kinds
        ]
        depth = int(min(queue.spec.server_count, queue.spec.max_present))
        self._is_stack = len(self.stages) > 1
        self._names = [f"{name}{place + 1}" for place in range(depth)] if self._is_stack else [name]
        # With nothing to remember, and nobody abandoning, they simply wait again. That saves a dimension.
        if not (self._is_stack or len(queue.lines) > 1 or queue.spec.patience or queue.spec.bulk):
            self._names, self._line = [], queue.lines[0].name
        for each in self._names:
            queue.declare(each, len(self.stages) if self._is_stack else depth)
        queue.counted.append(self.customers)
        queue.interrupted.append(self)

    def variables(self, team: Team) -> Iterator[tuple[int, str]]:
        """Each stage's number, and the variable that counts a team's services in it."""
        for stage, (kind, together, phase) in enumerate(self.stages, 1):
            yield stage, team.services[kind, together].names[phase]

    def _in_stage(self, state: State, stage: int) -> Value:
        return total(1 * (state[name] == stage) if self._is_stack else state[name] for name in self._names)

    def services(self, state: State) -> Value:
        return total(1 * (state[name] > 0) if self._is_stack else state[name] for name in self._names)

    def customers(self, state: State, kind: str | None = None) -> Value:
        stages = enumerate(self.stages, 1)
        return total(together * self._in_stage(state, k) for k, (own, together, _) in stages if kind in (None, own))

    def push(self, state: State, stage: Value, count: Value) -> None:
        if not self._is_stack:
            return add(state, self._names[0] if self._names else self._line, count)
        below = [stage, *(state[name] for name in self._names)]
        state.update({name: choose(count > 0, new, state[name]) for name, new in zip(self._names, below, strict=False)})

    def resume(self, state: State, team: Team) -> None:
        if not self._names:
            return None
        count, top = least(self.services(state), team.free(state)), state[self._names[0]]
        if not self._is_stack:
            add(state, self._names[0], -count)
            return team.occupy(state, next(self.variables(team))[1], count)
        above = [*(state[name] for name in self._names[1:]), 0]
        state.update({name: choose(count > 0, new, state[name]) for name, new in zip(self._names, above, strict=True)})
        for stage, name in self.variables(team):
            team.occupy(state, name, choose(top == stage, least(count, 1), 0))

    def translate(self, state: State, other: "Interrupted") -> State:
        """The values of another model's variables, whose stages begin with these, for the same services."""
        if not self._names:
            return {}
        if self._is_stack or not other._is_stack:
            return {theirs: state[ours] for ours, theirs in zip(self._names, other._names, strict=True)}
        return {name: 1 * (state[self._names[0]] > place) for place, name in enumerate(other._names)}
