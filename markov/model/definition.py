"""What a model is made of, as plain data, and the formulas that follow from its events.

Events of one name are alternatives. Those of one name in different *parts* fire together, one from each part, and their
weights multiply. Such a *group* is kept as this product of sums, and is never multiplied out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from markov.errors import InvalidArgumentError
from markov.expressions.expression import Expression, all_of, any_of, constant, product, total, where
from markov.runtime.pickle_names import pickled_by_name
from markov.typing import Label


@pickled_by_name
@dataclass(frozen=True, eq=False)
class Domain:
    """A variable, as an integer *code* from `low` to `high`. With `values`, the code is a place in that list."""

    name: str
    low: Expression | None
    high: Expression | None
    start: Expression
    values: tuple[Label, ...] | None = None

    @property
    def is_boolean(self) -> bool:
        return self.values is not None and [type(value) for value in self.values] == [bool, bool]

    @property
    def code(self) -> Expression:
        is_listed = self.values is not None and not self.is_boolean
        return Expression("variable", (), (self.name, self.values) if is_listed else self.name, self.is_boolean)

    @cached_property
    def variable(self) -> Expression:
        """As users write with it."""
        return self.code if self.values is None or self.is_boolean else Expression("choice", (self.code,), self.values)


@pickled_by_name
@dataclass(frozen=True, eq=False)
class Event:
    """`updates` has the new code of each variable that changes.

    Events with the same `command` came from one command of a PRISM DTMC, where the enabled commands are equally
    likely. `origin` says where in its file an event is.
    """

    name: str
    guard: Expression
    weight: Expression
    updates: Mapping[str, Expression]
    part: str | None = None
    command: int | None = None
    origin: str = ""

    def __str__(self) -> str:
        part = f" of {self.part!r}" if self.part is not None else ""
        return f"the event{f' {self.name!r}' if self.name else ''}{part}{f' ({self.origin})' if self.origin else ''}"


@dataclass(frozen=True, eq=False)
class Alternative:
    """An event with its weight in every state, which is 0 where it is not enabled."""

    event: Event
    weight: Expression


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    parts: tuple[tuple[Alternative, ...], ...]

    @property
    def alternatives(self) -> Iterator[Alternative]:
        return (alternative for part in self.parts for alternative in part)

    @property
    def weight(self) -> Expression:
        sums = product(total(alternative.weight for alternative in part) for part in self.parts)
        # A part that is blocked may be multiplied by another's infinity.
        return sums if len(self.parts) == 1 else where(self.is_enabled, sums, 0)

    @property
    def is_enabled(self) -> Expression:
        return all_of(any_of(alternative.weight != 0 for alternative in part) for part in self.parts)


@pickled_by_name
@dataclass(frozen=True, eq=False)
class Definition:
    """A parameter's value is None if it must be given. `initial`, if any, replaces the variables' own starts.

    `rewards[name]` has what is earned in a state under the key None, and what is earned at an event under its name.
    `formulas` are names that queries may use.
    """

    discrete: bool
    domains: tuple[Domain, ...] = ()
    parameters: Mapping[str, object] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    labels: Mapping[str, Expression] = field(default_factory=dict)
    rewards: Mapping[str, Mapping[str | None, Expression]] = field(default_factory=dict)
    formulas: Mapping[str, Expression] = field(default_factory=dict)
    initial: Expression | None = None

    @property
    def names(self) -> list[str]:
        return [domain.name for domain in self.domains]

    @property
    def is_unbounded(self) -> bool:
        return any(domain.low is None or domain.high is None for domain in self.domains)

    def parameter(self, name: str) -> Expression:
        value = self.parameters[name]
        return Expression("table" if isinstance(value, tuple) else "parameter", (), name, isinstance(value, bool))

    def expressions(self) -> dict[str, Expression]:
        """The variables in order, the parameters and the formulas, by name."""
        variables = {domain.name: domain.variable for domain in self.domains}
        return {**variables, **{name: self.parameter(name) for name in self.parameters}, **self.formulas}

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """An event that synchronises with no other is a group of its own."""
        parts: dict[str, dict[str, list[Alternative]]] = {}
        alone = []
        for event in self.events:
            alternative = Alternative(event, where(event.guard, event.weight, 0))
            if event.name and event.part is not None:
                parts.setdefault(event.name, {}).setdefault(event.part, []).append(alternative)
            else:
                alone.append(alternative)
        alone += [each for named in parts.values() if len(named) == 1 for part in named.values() for each in part]
        together = [Group(name, tuple(map(tuple, named.values()))) for name, named in parts.items() if len(named) > 1]
        return *(Group(each.event.name, ((each,),)) for each in alone), *together

    @cached_property
    def scale(self) -> Expression:
        """What every weight is multiplied by: one over the number of enabled commands, where events have them."""
        if all(event.command is None for event in self.events):
            return constant(1)
        counted: set[int | None] = set()

        def enabled(part: tuple[Alternative, ...]) -> Expression:
            guards = {each.event.command: each.event.guard for each in part if each.event.command not in counted}
            counted.update(guards)
            return total(guards.values())

        choices = total(product(map(enabled, group.parts)) for group in self.groups)
        return where(choices > 1, 1 / choices, 1)

    def event_rate(self, name: str) -> Expression:
        """In each state, the total weight of the events of this name."""
        if not (groups := [group for group in self.groups if group.name == name]):
            names = list(dict.fromkeys(event.name for event in self.events))
            raise InvalidArgumentError(f"there is no event named {name!r}; this model has {names}.")
        return self.scale * total(group.weight for group in groups)

    def is_enabled(self, name: str) -> Expression:
        return any_of(group.is_enabled for group in self.groups if group.name == name)

    def earned_at_events(self, reward: str) -> Expression:
        """In each state, the rate at which a reward's events earn."""
        earned = ((name, value) for name, value in self.rewards[reward].items() if name is not None)
        return total(where(self.is_enabled(name), self.event_rate(name) * value, 0) for name, value in earned)

    @cached_property
    def conditions(self) -> dict[str, Expression]:
        """The labels, with the two that PRISM gives every model."""
        initial = all_of(d.code == d.start for d in self.domains) if self.initial is None else self.initial
        return {"init": initial, "deadlock": ~any_of(group.is_enabled for group in self.groups), **self.labels}
