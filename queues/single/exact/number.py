"""The number that an exact measure is."""

from collections.abc import Callable
from fractions import Fraction
from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from markov import Scalar
from markov.typing import Array
from queues.measures import QueueReport

REPORT = QueueReport("product form", "exact arithmetic", is_bound=True)


class ExactNumber(Fraction):
    """A fraction that also serves where a measure's float does: in a format such as ``.3f``, `round` and NumPy."""

    report = REPORT

    def __format__(self, form: str) -> str:
        return format(float(self), form) if form else str(self)

    def __round__(self, ndigits: int | None = None) -> float:  # type: ignore[override]
        return round(float(self), ndigits)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(float(self), dtype)

    def __repr__(self) -> str:
        return repr(Fraction(self))


def as_measure(value: object) -> Scalar:
    return cast(Scalar, ExactNumber(value) if isinstance(value, Fraction) else value)


def _staying_a_measure(operation: Callable[..., object]) -> Callable[..., object]:
    return lambda *operands: as_measure(operation(*operands))


# Arithmetic would give a plain fraction, with which 60 * wait could not be formatted.
for _name in "add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "mod", "pow", "neg", "pos", "abs":
    setattr(ExactNumber, f"__{_name}__", _staying_a_measure(getattr(Fraction, f"__{_name}__")))
