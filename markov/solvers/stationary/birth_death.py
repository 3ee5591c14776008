"""The stationary distribution of a birth-death chain: one whose states form a line, each linked to its neighbours.

Such a chain is reversible, so detailed balance gives pi[k + 1] / pi[k] = birth[k] / death[k], where birth[k] is the
rate from k to k + 1 and death[k] the rate back. The running product is kept as a mantissa and a binary exponent, so it
cannot overflow or underflow on the way.
"""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from markov.report import Report
from markov.runtime.csr import submatrix
from markov.runtime.precision import EPS
from markov.solvers.common.fallback import Attempt
from markov.solvers.common.m_matrix import MMatrix
from markov.typing import Array

_SAFE_FACTORS = 512  # So many factors between 1/2 and 2 cannot overflow, even where a long double is only a double.
_VANISHING_EXPONENT = -2000  # 2^-2000 is 0 as a double, and the exponent still fits the 32 bits of `ldexp`.


def birth_death_order(system: MMatrix) -> Array | None:
    """The states of an irreducible chain from one end to the other, or None if they are not in a line."""
    if system.transitions != 2 * (system.size - 1):
        return None
    weights = system.weights
    if (degrees := np.diff(weights.indptr)).max() > 2:
        return None
    order = breadth_first_order(weights, int(np.argmin(degrees)), return_predecessors=False)
    tridiagonal = submatrix(weights, order)
    return order if tridiagonal.diagonal(1).all() and tridiagonal.diagonal(-1).all() else None


def product_form(birth: Array, death: Array) -> tuple[Array, float]:
    """The distribution with pi[k + 1] / pi[k] = birth[k] / death[k], and a bound on its rounding error."""
    birth_mantissas, birth_exponents = np.frexp(birth)
    death_mantissas, death_exponents = np.frexp(death)
    mantissas = np.concatenate(([1], birth_mantissas.astype(np.longdouble) / death_mantissas))
    exponents = np.concatenate(([0], birth_exponents - death_exponents)).astype(np.int64)
    for first in range(0, len(mantissas), _SAFE_FACTORS):
        if first:
            mantissas[first], carried = np.frexp(mantissas[first] * mantissas[first - 1])
            exponents[first] += carried
        run = mantissas[first : first + _SAFE_FACTORS]
        np.cumprod(run, out=run)
    mantissas, shifts = np.frexp(mantissas)
    exponents = np.cumsum(exponents) + shifts
    pi = np.ldexp(mantissas, np.maximum(exponents - exponents.max(), _VANISHING_EXPONENT).astype(np.int32))
    pi = (pi / pi.sum()).astype(float)
    # Each ratio rounds twice, and only those between a state and the mode survive normalising. NumPy's pairwise
    # sum adds a rounding for each halving, and about 16 within its shortest runs.
    distance_to_mode = float(pi @ abs(np.arange(len(pi)) - np.argmax(pi)))
    return pi, EPS + float(np.finfo(np.longdouble).eps) * (2 * distance_to_mode + np.log2(len(pi)) + 16)


def solve_birth_death(system: MMatrix, order: Array) -> Attempt[Array]:
    """The stationary distribution, given the result of `birth_death_order`."""
    tridiagonal = submatrix(system.weights, order)
    pi = np.empty(system.size)
    pi[order], error = product_form(tridiagonal.diagonal(1), tridiagonal.diagonal(-1))
    report = Report("birth-death", residual=system.residual(pi), error=float(error), is_bound=True)
    return Attempt(pi, report, entrywise=True)
