"""The numbers of a worked solution. Short decimals are worked as the fractions that they stand for, as by hand."""

from dataclasses import dataclass
from fractions import Fraction
from typing import cast

import numpy as np

from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.render.markup import Plain
from markov.runtime.precision import EPS

_LARGEST_DENOMINATOR = 1000  # Of a fraction that a float is taken for, and of one that is shown for floats.
_MOST_DIGITS = 24  # Of an exact fraction that is still worth reading.


def _is_short(value: Fraction) -> bool:
    """Whether six digits give it exactly."""
    return abs(value) < 1e300 and Fraction(f"{float(value):.6g}") == value


def as_written(value: float) -> float:
    """The fraction that a float was likely written as, such as 0.3 or 1/6; any other number as it is."""
    if isinstance(value, float):
        for fraction in Fraction(f"{value:.6g}"), Fraction(value).limit_denominator(_LARGEST_DENOMINATOR):
            if abs(fraction - value) <= 8 * EPS * abs(value):
                return cast(float, fraction)
    return value


def exact_twin(data: ChainData) -> ChainData:
    """The same chain in fractions, if that is how all its entries were written."""
    if data.exact is not None:
        return data
    transitions = Transitions.of(data)
    weights = np.array([as_written(weight) for weight in transitions.weights.tolist()], object)
    if not len(weights) or not all(isinstance(weight, Fraction) for weight in weights):
        return data
    totals = np.zeros(data.size, object)
    np.add.at(totals, transitions.sources, weights)
    if data.discrete and (totals != 1).any():
        return data
    return transitions.weighted(weights).chain(data.states, data.discrete)


@dataclass(frozen=True)
class Figures:
    """Writes numbers on a page. With `decimals`, the user gave floats, and sees a fraction only where it is tidier."""

    page: Plain
    decimals: bool

    def shown(self, value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, Fraction):
            return value
        if self.decimals:
            is_short = max(value.denominator, abs(value.numerator) // 100) <= _LARGEST_DENOMINATOR
            is_tidy = is_short and 10**10 % value.denominator != 0  # Its decimal would never end.
        else:
            is_tidy = max(value.denominator, abs(value.numerator)) < 10**_MOST_DIGITS
        return value if is_tidy or abs(value) > 1e300 else float(value)

    def value(self, value: object) -> str:
        return self.page.value(self.shown(value))

    def product(self, factor: object, unknown: str) -> str:
        return self.page.product(self.shown(factor), unknown)

    def result(self, value: object) -> str:
        """A fraction is followed by its decimal."""
        if not isinstance(shown := self.shown(value), Fraction) or shown.denominator == 1 or abs(shown) > 1e300:
            return self.page.value(shown)
        return (
            f"{self.page.value(shown)} {'=' if _is_short(shown) else self.page.about} {self.page.value(float(shown))}"
        )

    def line(self, left: str, *steps: str, value: object) -> tuple[str, str]:
        """One equation, through these steps to a value. A step that only repeats the next is left out."""
        parts = [*steps, *self.result(value).split(" = ")]
        return left, " = ".join(dict.fromkeys(parts))
