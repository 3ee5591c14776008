"""What the features of one queue share while they write its model.

An event only says what happens at once: a service ends, a batch joins a line. The queue then *settles*: each feature in
turn reacts, so that free servers take whoever waits, and those left over switch off or leave. All of that is written
as expressions, and becomes one transition.

A *state* maps the names of variables to their values, which may be numbers or expressions. It may also hold notes for
the features that react later, which are then dropped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from markov import Expression, Model
from queues.spec import QueueSpec

if TYPE_CHECKING:
    from queues.single.features.interruptions import Interrupted
    from queues.single.features.servers import Team

Value: TypeAlias = Expression | float
State: TypeAlias = dict[str, Value]


def least(first: Value, second: Value) -> Value:
    return cast(Value, np.minimum(first, second))


def excess(value: Value, over: Value) -> Value:
    return cast(Value, np.maximum(value - over, 0))


def choose(condition: Value, then: Value, otherwise: Value) -> Value:
    if isinstance(condition, Expression):
        return cast(Value, np.where(condition, then, otherwise))
    return then if condition else otherwise


def total(values: Iterable[Value]) -> Value:
    values = list(values)
    return sum(values[1:], values[0]) if values else 0


def add(state: State, name: str, amount: Value) -> None:
    state[name] = state.get(name, 0) + amount


class Event(NamedTuple):
    """`after` is the state before it settles. A mere change of phase has nothing to settle."""

    name: str
    rate: Value
    after: State
    settles: bool = True


@dataclass(frozen=True)
class Line:
    """Customers who wait together, most urgent line first.

    They are served as customers of the `kind`, and take the `share` of the arrivals. Any beyond `longest` are dropped,
    which only a tagged customer's model needs.
    """

    name: str
    kind: str
    share: float
    longest: float = inf


class Feature:
    """Its constructor declares the variables. `keys` are the entries of `QueueSpec.features` that it answers for."""

    keys: tuple[str, ...] = ()

    def __init__(self, queue: Blueprint) -> None:
        self.queue, self.spec = queue, queue.spec

    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return not spec.features.isdisjoint(cls.keys)

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        """Why the model would not be exact, if it would not."""
        return None

    def events(self, now: State) -> Iterator[Event]:
        return iter(())

    def react(self, state: State) -> None:
        """Change a state that an event has left unsettled."""


class Blueprint:
    """The features fill in the lists, and may replace the rules.

    Attributes
    ----------
    services
        For each kind of customer, the class whose service time it has.
    counted
        The parts of the number at the station. An orbit is not among them, but in `outside`.
    starts
        The values that some variable may have at time 0, with their probabilities.
    arrivals
        Gives the rate of each event that brings customers, and the state that it leaves.
    room, demand, start_services
        How many more would be admitted; how many servers the lines could use; and how a team takes from them.
    """

    def __init__(
        self, spec: QueueSpec, features: Iterable[type[Feature]], lines: list[Line], services: dict[str, object]
    ) -> None:
        self.spec, self.lines, self.services, self.model = spec, lines, services, Model()
        self._highest: dict[str, float] = {}
        self.teams: list[Team] = []
        self.interrupted: list[Interrupted] = []
        self.counted: list[Callable[[State], Value]] = [self.waiting]
        self.outside: list[Callable[[State], Value]] = []
        self.starts: list[tuple[State, float]] = [({}, 1.0)]
        self.arrivals: Callable[[State], Iterator[tuple[Value, State]]] = lambda _: iter(())
        self.room: Callable[[State], Value] = lambda state: spec.capacity - self.at_station(state)
        self.demand: Callable[[State], Value] = self.waiting
        self.start_services: Callable[[State, Team, list[Line]], None] = _one_each
        self.overflow: Callable[[State, Value], None] | None = None
        self.speeds: dict[str, Callable[[State], Value]] = {}
        for line in lines:
            self.declare(line.name, min(line.longest, spec.max_present))
        self.features = [feature(self) for feature in features if feature.applies(spec)]

    def declare(self, name: str, highest: float) -> None:
        self._highest[name] = highest

    @property
    def names(self) -> list[str]:
        return list(self._highest)

    def waiting(self, state: State) -> Value:
        return total(state[line.name] for line in self.lines)

    def at_station(self, state: State) -> Value:
        return total(part(state) for part in self.counted)

    def present(self, state: State) -> Value:
        return total(part(state) for part in (*self.counted, *self.outside))

    def factor(self, name: str, state: State, otherwise: float = 1) -> Value:
        """The value of one of the user's functions of the number present."""
        return self.speeds[name](state) if name in self.speeds else otherwise

    def settled(self, state: State) -> State:
        state = dict(state)
        for feature in self.features:
            feature.react(state)
        for line in self.lines:
            if line.longest < inf:
                state[line.name] = least(state[line.name], line.longest)
        return state

    def at_start(self, waiting: State) -> list[tuple[State, float]]:
        """The states, with their probabilities, when these customers find every server ready."""
        state: State = {**dict.fromkeys(self._highest, 0), **waiting}
        for team in self.teams:
            team.release(state, team.size)
            for _ in range(int(min(team.size, cast(float, self.waiting(state)))) if self.spec.bulk else 0):
                self.start_services(state, team, self.lines)
        return [(self.settled(state | values), probability) for values, probability in self.starts]

    def build(self, stop: Callable[[State], Value] | None = None, is_open: bool = False) -> State:
        """Write the model, and return its variables. If it `is_open`, no line has a bound, so any start is a state."""
        start = max(self.at_start({}), key=lambda pair: pair[1])[0]
        variables = {
            name: self.model.variable(name, 0, None if is_open or high == inf else int(high), start=int(start[name]))
            for name, high in self._highest.items()
        }
        now: State = dict(variables)
        for event in (event for feature in self.features for event in feature.events(now)):
            after = self.settled(event.after) if event.settles else event.after
            changes = {variable: after[name] for name, variable in variables.items() if after[name] is not variable}
            self.model.event(event.name, event.rate if stop is None else choose(stop(now), 0, event.rate), to=changes)
        return now


def _one_each(state: State, team: Team, lines: list[Line]) -> None:
    for line in lines:
        count = least(state[line.name], team.free(state))
        add(state, line.name, -count)
        team.occupy(state, team.services[line.kind, 1].names[0], count)
