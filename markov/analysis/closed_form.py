"""The transient distribution of a small CTMC as a formula in the time, by the Laplace transform.

The transform of p(t) is p(0) (sI - Q)^-1, a vector of polynomials over the characteristic polynomial of Q. In partial
fractions, a linear factor of that gives powers of t times an exponential, and a quadratic one two exponentials or a
damped oscillation. The roots of any higher factor have no formula that is worth reading, so it is refused.
"""

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, TooLargeError
from markov.inputs.exact_arithmetic import factored
from markov.report import Report
from markov.runtime.optional_imports import optional
from markov.typing import Array

if TYPE_CHECKING:
    from sympy import Expr, Poly

# Rough: states that can be reached, with numbers and with symbols, for which the algebra takes seconds at most.
_MOST_STATES, _MOST_WITH_SYMBOLS = 20, 8
_WAY_OUT = "Give a numeric time, after to_float(values) if there are symbols."


def _inverse(numerator: "Poly", factor: "Poly", power: int, rest: "Poly", time: "Expr") -> "Expr":
    """The part of the inverse transform of numerator / (rest factor^power) that belongs to a monic factor."""
    import sympy

    field = factor.domain
    part = (numerator * rest.invert(factor**power)).rem(factor**power)
    if factor.degree() == 1:
        # In powers of s - root, each coefficient belongs to one power of the time.
        shifted = part.shift(root := -factor.rep.to_list()[1]).rep.to_list()[::-1]
        orders = [(power - 1 - place, factored(field.to_sympy(size))) for place, size in enumerate(shifted)]
        decay = sympy.exp(-time * factored(field.to_sympy(-root)))
        return sympy.Add(*(size * time**order / sympy.factorial(order) * decay for order, size in orders))
    (_, linear, constant), (slope, level) = factor.all_coeffs(), [0, *part.all_coeffs()][-2:]
    centre, square = factored(linear / 2), factored(linear**2 / 4 - constant)
    slope, level = factored(sympy.sympify(slope)), factored(level - slope * centre)
    if square.is_negative:
        turn = sympy.sqrt(-square)
        return sympy.exp(-centre * time) * (slope * sympy.cos(turn * time) + level / turn * sympy.sin(turn * time))
    root = sympy.sqrt(square)
    return sympy.Add(
        *((slope + sign * level / root) / 2 * sympy.exp(-time * (centre - sign * root)) for sign in (1, -1))
    )


def closed_form(data: ChainData, starts: Array, time: "Expr") -> tuple[Array, Report]:
    """A row of expressions for each row of `starts`. A float stands for the decimal that it prints as."""
    sympy = optional("sympy", "exact")
    from sympy.polys.matrices import DomainMatrix

    if data.discrete:
        raise InvalidArgumentError(f"the number of steps is {time}, but only a CTMC takes a symbol for its time.")
    reached = np.flatnonzero(data.graph.descendants((starts != 0).any(axis=0)))
    has_symbols = bool(data.arithmetic and data.arithmetic.symbols)
    if len(reached) > (most := _MOST_WITH_SYMBOLS if has_symbols else _MOST_STATES):
        raise TooLargeError(
            f"a formula in the time takes at most {most} states, and this has {len(reached):,}. {_WAY_OUT}"
        )

    def exact(value: object) -> "Expr":
        if isinstance(value, float):  # Thirds and sevenths are recognized too.
            near = Fraction(value).limit_denominator(1000)
            value = near if float(near) == value else Fraction(f"{value:.15g}")
        return sympy.sympify(value)

    size, places = len(reached), {state: place for place, state in enumerate(reached.tolist())}
    transitions, rows = Transitions.of(data), sympy.zeros(size + len(starts), size)
    for source, target, rate in zip(
        transitions.sources, transitions.targets, data.present(transitions.weights).tolist(), strict=True
    ):
        if source in places:
            rows[places[source], places[target]] = exact(rate)
            rows[places[source], places[source]] -= exact(rate)
    for place, start in enumerate(starts[:, reached].tolist()):
        rows[size + place, :] = sympy.Matrix([list(map(exact, start))])
    whole = DomainMatrix.from_Matrix(rows).to_field().to_dense()
    generator, first, field, s = whole[:size, :], whole[size:, :], whole.domain, sympy.Dummy("s")
    coefficients = generator.charpoly()
    # The numerators' coefficients, from the highest power down, by Horner's rule for the adjugate.
    numerators = [first]
    for coefficient in coefficients[1:-1]:
        numerators.append(numerators[-1] * generator + first * coefficient)
    denominator, tables = sympy.Poly(coefficients, s, domain=field), [each.to_list() for each in numerators]
    factors = [(factor.monic(), power) for factor, power in denominator.factor_list()[1]]
    formulas = np.full(starts.shape, sympy.S.Zero, object)
    for row, place in np.ndindex(len(starts), size):
        numerator, below, left = sympy.Poly([table[row][place] for table in tables], s, domain=field), denominator, []
        for factor, power in factors:
            while power and numerator.rem(factor).is_zero:
                numerator, below, power = numerator.quo(factor), below.quo(factor), power - 1
            if (factor.degree() > 2 and power) or (factor.degree() == 2 and power > 1):
                raise InvalidArgumentError(
                    f"p(t) has no closed form worth writing: {factor.degree() * power} of the generator's eigenvalues "
                    f"are the roots of one polynomial, whose degree is too high. {_WAY_OUT}"
                )
            left += [(factor, power)] * bool(power)
        terms = (_inverse(numerator, factor, power, below.quo(factor**power), time) for factor, power in left)
        formulas[row, reached[place]] = sympy.Add(*terms)
    reason = "exact, at any values that make no denominator 0" if has_symbols else "exact arithmetic"
    return formulas, Report("laplace", reason, is_bound=True)
