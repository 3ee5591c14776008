"""A model with a value for each parameter: its ranges, its initial states, and its transitions one state at a time.

This is the reference for what a model means. The faster evaluators only find a state in which something is wrong, and
leave it to `Dynamics.transitions` to say what.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import isfinite, prod
from typing import NoReturn

import numpy as np

from markov.errors import InvalidChainError, NotUniqueError, TooLargeError
from markov.expressions.expression import Expression, constant, in_order
from markov.expressions.program import Program
from markov.inputs.exact_arithmetic import is_symbolic, is_sympy, is_zero
from markov.inputs.validate import ROW_TOLERANCE
from markov.model.definition import Alternative, Definition, Event, Group
from markov.model.packing import UNBOUNDED_BITS, Packing
from markov.runtime.memory import require_room
from markov.runtime.pickle_names import pickled_by_name
from markov.typing import Array, Label

Codes = tuple[int, ...]


@dataclass(frozen=True)
class Step:
    """An alternative as places among a program's outputs: its weight, and (variable, new code) for each update."""

    event: Event
    weight: int
    updates: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Plan:
    """Output 0 is the scale, and output 1 the `extra` one. Each group is (whether it is enabled, its parts)."""

    program: Program
    groups: list[tuple[int, list[list[Step]]]]


@pickled_by_name
@dataclass(frozen=True, eq=False)
class Dynamics:
    """With `replaced` groups, such as the derivatives of the model's own, weights may have any sign and any sum."""

    definition: Definition
    parameters: Mapping[str, object]
    exact: bool = False
    replaced: tuple[Group, ...] | None = None
    time: float = 0

    def with_groups(self, groups: Sequence[Group]) -> "Dynamics":
        return replace(self, replaced=tuple(groups))

    def at_time(self, time: float) -> "Dynamics":
        later = replace(self, time=time)
        vars(later).update(bounds=self.bounds, packing=self.packing, plan=self.plan)  # None depends on the time.
        return later

    def confined(self, condition: Expression) -> "Dynamics":
        """The same model, with no event in the states where a condition fails."""
        events = tuple(replace(event, guard=condition & event.guard) for event in self.definition.events)
        return replace(self, definition=replace(self.definition, events=events))

    @property
    def is_checked(self) -> bool:
        return self.replaced is None

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.definition.groups if self.replaced is None else self.replaced

    def program(self, roots: Sequence[Expression], exact: bool | None = None) -> Program:
        return Program(roots, self.definition.names, self.parameters, self.exact if exact is None else exact)

    def _whole(self, expression: Expression | None, what: str) -> int | None:
        if expression is None:
            return None
        (value,) = self.program([expression]).in_state([0] * len(self.definition.domains))
        if is_symbolic(value) or not float(value).is_integer():  # type: ignore[arg-type]
            raise InvalidChainError(f"{what} is {value}, but it must be a whole number.")
        return int(value)  # type: ignore[call-overload]

    @cached_property
    def bounds(self) -> list[tuple[int | None, int | None]]:
        bounds = []
        for domain in self.definition.domains:
            low, high = (self._whole(end, f"a bound of {domain.name!r}") for end in (domain.low, domain.high))
            if low is not None and high is not None and low > high:
                raise InvalidChainError(f"{domain.name!r} runs from {low} to {high}, which leaves it no value.")
            bounds.append((low, high))
        return bounds

    @cached_property
    def packing(self) -> Packing:
        return Packing(self.definition.names, self.bounds)

    def _range(self, variable: int) -> str:
        low, high = self.bounds[variable]
        values = self.definition.domains[variable].values
        if values is not None:
            return f"its values {list(values)}"
        return f"its range, {'-inf' if low is None else low} to {'inf' if high is None else high}"

    def _is_in_range(self, variable: int, code: float) -> bool:
        low, high = self.bounds[variable]
        if isinstance(code, float | Fraction) and code % 1 != 0:
            return False
        return (low is None or code >= low) and (high is None or code <= high)

    def label(self, codes: Sequence[int]) -> Label:
        domains = self.definition.domains
        values = [code if d.values is None else d.values[code] for d, code in zip(domains, codes, strict=True)]
        return values[0] if len(values) == 1 else tuple(values)

    def codes(self, label: object) -> Codes | None:
        """None if it is not a value for each variable."""
        domains = self.definition.domains
        values = (label,) if len(domains) == 1 else label
        if not isinstance(values, tuple) or len(values) != len(domains):
            return None
        try:
            pairs = list(zip(domains, values, strict=True))
            codes = tuple(int(value) if d.values is None else d.values.index(value) for d, value in pairs)
            fits = self.label(codes) == label and all(map(self._is_in_range, range(len(codes)), codes))
        except (TypeError, ValueError, OverflowError):
            return None
        return codes if fits else None

    @cached_property
    def initial(self) -> Array:
        """The codes of the initial states, a row each."""
        if self.definition.initial is not None:
            return self._satisfying(self.definition.initial)
        codes = []
        for variable, domain in enumerate(self.definition.domains):
            codes.append(self._whole(domain.start, f"the start of {domain.name!r}") or 0)
            if not self._is_in_range(variable, codes[-1]):
                raise InvalidChainError(f"{domain.name!r} starts at {codes[-1]}, outside {self._range(variable)}.")
        return np.array([codes], np.int64)

    def only_start(self) -> list[int]:
        if len(self.initial) > 1:
            raise NotUniqueError(
                f"the model has {len(self.initial):,} initial states, and this needs one. Give start=."
            )
        return list(self.initial[0].tolist())

    def _satisfying(self, condition: Expression) -> Array:
        """Variables are added one at a time, and each term of the condition prunes as soon as it has its own."""
        terms, waiting = [], [condition]
        while waiting:
            node = waiting.pop()
            waiting += node.arguments if node.operation == "and" else ()
            terms += [] if node.operation == "and" else [self.program([node], exact=False)]
        rows = np.zeros((1, 0), np.int64)
        for variable, (low, high) in enumerate(self.bounds):
            if low is None or high is None:
                raise InvalidChainError("initial states can be given by a condition only if every variable is bounded.")
            count = len(rows) * (high - low + 1)
            require_room(40 * count * (variable + 1), f"a list of {count:,} initial states", "Narrow the condition.")
            rows = np.column_stack(
                (np.repeat(rows, high - low + 1, axis=0), np.tile(np.arange(low, high + 1), len(rows)))
            )
            for term in terms:
                if max(term.inputs, default=0) == variable:
                    rows = rows[term.on_columns(dict(enumerate(rows.T)), len(rows))[0].astype(bool)]
        if not len(rows):
            raise InvalidChainError(f"no state satisfies the initial condition {condition!r}.")
        return rows

    def planned(self, extra: Expression | None = None) -> Plan:
        roots = [self.definition.scale, constant(False) if extra is None else extra]
        places = {name: place for place, name in enumerate(self.definition.names)}

        def output(expression: Expression) -> int:
            roots.append(expression)
            return len(roots) - 1

        def step(alternative: Alternative) -> Step:
            updates = tuple((places[name], output(code)) for name, code in alternative.event.updates.items())
            return Step(alternative.event, output(alternative.weight), updates)

        groups = []
        for group in self.groups:
            parts = [list(map(step, part)) for part in group.parts]
            is_single = len(parts) == 1 and len(parts[0]) == 1
            groups.append((parts[0][0].weight if is_single else output(group.is_enabled), parts))
        program = self.program(roots)
        never = {place for place, register in enumerate(program.outputs) if program.constants.get(register, 1) == 0}
        kept = [
            (enabled, [[step for step in part if step.weight not in never] for part in parts])
            for enabled, parts in groups
            if enabled not in never
        ]
        return Plan(program, kept)

    @cached_property
    def plan(self) -> Plan:
        return self.planned()

    def transitions(self, codes: Sequence[int]) -> list[tuple[Codes, object]]:
        """The targets and weights of one state, checked. In discrete time, a state with none stays where it is."""
        outputs, found, fired = self.plan.program.in_state(codes, self.time), [], []
        for enabled, parts in self.plan.groups:
            if _is_nothing(outputs[enabled]):
                continue
            options = [[step for step in part if not _is_nothing(outputs[step.weight])] for part in parts]
            for steps in product(*options):
                target = list(codes)
                for step in steps:
                    self._check_weight(step.event, outputs[step.weight], codes)
                    for variable, place in step.updates:
                        target[variable] = self._checked_code(step.event, variable, outputs[place], codes)
                found.append((tuple(target), prod((outputs[step.weight] for step in steps), start=outputs[0])))  # type: ignore[call-overload]
                fired.append(steps[0].event)
        if self.definition.discrete and self.is_checked:
            return self._checked_distribution(found, fired, codes) if found else [(tuple(codes), 1)]
        return found

    def unchecked_codes(self, label: Label) -> list[int]:
        domains = self.definition.domains
        values = zip(domains, (label,) if len(domains) == 1 else label, strict=True)  # type: ignore[call-overload]
        return [value if domain.values is None else domain.values.index(value) for domain, value in values]

    def rule(self, label: Label) -> Iterator[tuple[Label, float]]:
        """The same as a rule of labels, for an infinite chain."""
        found = self.transitions(self.unchecked_codes(label))
        return ((self.label(target), weight) for target, weight in found)  # type: ignore[misc]

    def _where(self, codes: Sequence[int]) -> str:
        label, names = self.label(codes), self.definition.names
        values = zip(names, (label,) if len(names) == 1 else label, strict=True)  # type: ignore[call-overload]
        when = f" at time {self.time:g}" if self.plan.program.uses_time else ""
        return f"in the state {label!r}, where {', '.join(f'{name}={value!r}' for name, value in values)}{when}"

    def _check_weight(self, event: Event, weight: object, codes: Sequence[int]) -> None:
        if is_symbolic(weight):
            is_valid = not weight.is_negative
        elif isinstance(weight, float) and not isfinite(weight):
            is_valid = False
        else:
            is_valid = not self.is_checked or weight >= 0  # type: ignore[operator]
        if not is_valid:
            kind = "probability" if self.definition.discrete else "rate"
            raise InvalidChainError(
                f"{self._where(codes)}, {event} has the {kind} {weight}, but that must be finite and not negative. "
                f"Correct {event.weight!r}, or rule this state out with when=."
            )

    def _checked_code(self, event: Event, variable: int, code: object, codes: Sequence[int]) -> int:
        if is_symbolic(code) or not self._is_in_range(variable, code):  # type: ignore[arg-type]
            domain = self.definition.domains[variable]
            value = f" to {code:.15g}" if isinstance(code, float) else f" to {code}"
            takes = f"{self._where(codes)}, {event} takes {domain.name!r}{value if domain.values is None else ''}"
            if isinstance(code, float | Fraction) and code % 1 > 0:
                raise InvalidChainError(f"{takes}, but values are whole numbers. Round it, or count in smaller units.")
            raise InvalidChainError(
                f"{takes} outside {self._range(variable)}. Narrow the event's condition (when=, or its guard in a "
                "file), or widen the range."
            )
        return int(code) if isinstance(code, bool | float | Fraction) or is_sympy(code) else code  # type: ignore[return-value]

    def _checked_distribution(
        self, found: list[tuple[Codes, object]], fired: list[Event], codes: Sequence[int]
    ) -> list[tuple[Codes, object]]:
        total = sum(weight for _, weight in found)  # type: ignore[misc]
        if is_zero(total - 1) if is_symbolic(total) else abs(total - 1) <= ROW_TOLERANCE:
            return found
        events = list(dict.fromkeys(map(str, fired)))
        shown = f"{total:.9g}" if isinstance(total, float) else total
        raise InvalidChainError(
            f"{self._where(codes)}, the probabilities sum to {shown}, not 1. They come from {', '.join(events[:6])}"
            f"{', ...' if len(events) > 6 else ''}. Correct them, or add an event that changes nothing for the rest."
        )

    def explain_failure(self, key: Array) -> NoReturn:
        """Raise for the state at which a faster evaluator stopped."""
        codes = [int(self.packing.column(key[None], variable)[0]) for variable in range(len(self.bounds))]
        for target, _ in self.transitions(codes):
            self.keys([target])
        raise InvalidChainError(f"{self._where(codes)}, the weights overflow. Express them in a larger unit.")

    def keys(self, rows: Sequence[Sequence[int]] | Array) -> Array:
        codes = np.array(rows, float).reshape(len(rows), -1)
        for variable, name in enumerate(self.definition.names):
            if not self.packing.holds(variable, codes[:, variable]).all():
                raise TooLargeError(
                    f"the unbounded variable {name!r} needs over {UNBOUNDED_BITS} bits. Give it a range."
                )
        return self.packing.pack(codes)


def _is_nothing(weight: object) -> bool:
    return is_zero(weight) if is_sympy(weight) else not weight


def is_exact_model(definition: Definition, parameters: Mapping[str, object]) -> bool:
    """Whether a fraction or a symbol asks for exact answers."""
    nodes = in_order(event.weight for event in definition.events)
    values = [node.value if node.operation == "constant" else parameters.get(str(node.value)) for node in nodes]
    entries = (entry for value in values for entry in (value if isinstance(value, tuple) else (value,)))
    return any(isinstance(entry, Fraction) or is_sympy(entry) for entry in entries)
