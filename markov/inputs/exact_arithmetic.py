"""Exact entries: fractions, and SymPy expressions. SymPy is imported only if the user has passed one.

Exact answers are computed in the smallest field that SymPy finds for a chain's entries: the rationals Q, or the
rational functions Q(p, q, ...) of its symbols. An element of such a field is kept in lowest terms, so expressions do
not swell during elimination, and a zero is recognised as one.
"""

import sys
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from numbers import Integral, Rational
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

import numpy as np

from markov.errors import InvalidArgumentError, TooLargeError
from markov.typing import Array

if TYPE_CHECKING:
    from sympy import Expr
    from sympy.polys.domains import Domain

Exact: TypeAlias = Union[int, Fraction, "Expr"]
ExactEntries: TypeAlias = dict[tuple[int, int], Exact]

# A rough choice. Exact elimination is dense, so this many states take up to 300**3 / 3 = 9 million operations on
# Python objects, whose digits grow as it goes.
MOST_STATES = 300


def is_sympy(value: object) -> "TypeGuard[Expr]":
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr)


def is_symbolic(value: object) -> "TypeGuard[Expr]":
    """Whether this is a SymPy expression with an unknown in it."""
    return is_sympy(value) and bool(value.free_symbols)


def is_exact(value: object) -> TypeGuard[Exact]:
    """Whether this is an integer, a fraction, or a SymPy expression with no float in it."""
    if is_sympy(value):
        return not value.has(sys.modules["sympy"].Float)
    return isinstance(value, Rational)


def is_zero(value: object) -> bool:
    """Whether this is zero, or an expression that simplifies to zero."""
    if not is_sympy(value) or value.is_Atom or (value.is_Mul and all(factor.is_Atom for factor in value.args)):
        return bool(value == 0)
    return bool(value.simplify() == 0)


def factored(expression: "Expr") -> "Expr":
    """Factored, with signs as a textbook has them: (1 - p)/(3 - p), and lam/(mu - lam).

    A sum has a positive constant; or if it has none, a positive term in the last symbol, by name.
    """
    import sympy

    if powers := [each for each in expression.atoms(sympy.exp) if each.free_symbols]:
        # SymPy would factor 1 - exp(-3t) as a polynomial in exp(t).
        stand_ins = {power: sympy.Dummy() for power in sorted(powers, key=sympy.default_sort_key)}
        return factored(expression.xreplace(stand_ins)).xreplace({new: old for old, new in stand_ins.items()})
    factors: list[Expr] = []
    sign, turnable = 1, None
    for factor in sympy.Mul.make_args(expression.factor()):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            if not (leading := base.as_coeff_Add()[0]) and base.free_symbols and base.is_polynomial():
                leading = sympy.Poly(base, *sorted(base.free_symbols, key=str, reverse=True)).LC()
                is_mixed = any(term.could_extract_minus_sign() for term in base.args)
                turnable = len(factors) if power % 2 and is_mixed else turnable
            if leading.is_negative:
                factor, sign = (-base) ** power, sign * (-1) ** abs(power)
        factors.append(factor)
    if turnable is not None and sympy.Mul(sign, *(each for each in factors if each.is_number)).is_negative:
        base, power = factors[turnable].as_base_exp()
        factors[turnable], sign = (-base) ** power, -sign
    return sympy.Mul(sign, *factors)


class Arithmetic:
    """The field that some exact numbers lie in. Its elements cancel common factors as they go."""

    def __init__(self, values: Iterable[object]) -> None:
        values = list(values)
        self.uses_sympy = any(map(is_sympy, values))
        self.symbols = sorted({s for value in values if is_sympy(value) for s in value.free_symbols}, key=str)
        self._values = values

    @cached_property
    def _field(self) -> "Domain":
        import sympy

        return sympy.construct_domain([sympy.sympify(value) for value in self._values], field=True)[0]

    def number(self, value: object) -> Exact:
        """An element of the field. A float stands for the decimal that it prints as."""
        if isinstance(value, Integral | np.bool_):
            value = Fraction(int(value))
        elif isinstance(value, float | np.floating):
            value = Fraction(repr(float(value)))
        if not self.uses_sympy and isinstance(value, Rational):
            return Fraction(value)
        import sympy

        try:
            if self.uses_sympy:
                return self._field.from_sympy(sympy.sympify(value))
        except (sympy.polys.polyerrors.CoercionFailed, ValueError):
            pass
        raise InvalidArgumentError(f"{value!r} is not a fraction or built from this chain's own symbols.")

    def numbers(self, values: object) -> Array:
        """An array of elements of the field, of the same shape."""
        return np.frompyfunc(self.number, 1, 1)(np.asarray(values, object))

    def present(self, values: Array) -> Array:
        """Field elements as users know them: fractions, or tidy expressions."""
        return np.frompyfunc(self._present, 1, 1)(values)

    def _present(self, value: Exact | float) -> Exact | float:
        if isinstance(value, float):
            return value
        if not self.uses_sympy:
            return Fraction(value)
        return factored(self._field.to_sympy(self._field.convert(value)))


class ExactWeights:
    """The exact entries of a chain, by (row, column). The diagonal holds a DTMC's self-loop probabilities."""

    def __init__(self, entries: ExactEntries, size: int) -> None:
        self.entries = entries
        self._size = size
        self.arithmetic = Arithmetic(entries.values())

    def dense(self, diagonal: bool) -> Array:
        """The matrix of field elements, with or without its diagonal."""
        if self._size > MOST_STATES:
            raise TooLargeError(
                f"exact arithmetic takes at most {MOST_STATES} states, and this chain has {self._size:,}. "
                "Use chain.to_float()."
            )
        matrix = np.full((self._size, self._size), self.arithmetic.number(0), object)
        for (row, column), value in self.entries.items():
            if diagonal or row != column:
                matrix[row, column] = self.arithmetic.number(value)
        return matrix
