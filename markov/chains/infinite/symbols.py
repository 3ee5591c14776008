"""A rule whose rates have symbols. It can be drawn and explained, but is solved only once they have values."""

from collections.abc import Iterator
from dataclasses import dataclass

from markov.errors import InvalidArgumentError
from markov.inputs.exact_arithmetic import is_symbolic
from markov.inputs.explore import transitions_from
from markov.inputs.raw_matrix import real_number
from markov.typing import ByLabel, Label, Rule, Weight


def _needs_values(rate: Weight, state: Label) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"this needs numbers, and a rate out of {state!r} is {rate}. Give each symbol a value with "
        "chain.to_float({symbol: value}), or to_html(values=...)."
    )


def rates_from(rule: Rule, state: Label) -> list[tuple[Label, float]]:
    """The targets of one state, with their rates as floats."""
    found = []
    for target, rate, number in transitions_from(rule, state):
        if number == 1 and is_symbolic(rate):  # An expression is weighed as 1.
            raise _needs_values(rate, state)
        found.append((target, number))
    return found


@dataclass(frozen=True)
class RuleWithValues:
    """Unlike a closure, it can be pickled. Symbols are matched by their names."""

    rule: Rule
    values: dict[str, Weight]

    @classmethod
    def of(cls, rule: Rule, values: ByLabel[Weight]) -> "RuleWithValues":
        return cls(rule, {str(symbol): value for symbol, value in values.items()})

    def __call__(self, state: Label) -> Iterator[tuple[Label, Weight]]:
        for target, rate, _ in transitions_from(self.rule, state):
            if is_symbolic(rate):
                rate = rate.xreplace({symbol: self.values.get(str(symbol), symbol) for symbol in rate.free_symbols})
                if is_symbolic(rate):
                    raise _needs_values(rate, state)
            yield target, real_number(rate, state, target)
