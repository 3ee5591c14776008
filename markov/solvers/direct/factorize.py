"""Solving by GTH elimination, dense or sparse, safely at the ends of the floating-point range.

Each row is scaled by a power of two, which is exact, to an exit rate near 1. Then every state gets a tiny extra leak,
the *killing rate*. So no pivot is zero and no mean number of jumps overflows, however unlikely a state is, and one
factorisation serves singular and nonsingular systems alike. The killing rate also dwarfs whatever underflows, so
measuring its effect covers both.

The elimination is that of `gth_dense`. The killing rate is our own device, and docs/methods.md derives its error.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from markov.report import Report
from markov.runtime.csr import scale_rows
from markov.runtime.memory import fits, require_room
from markov.runtime.precision import EPS
from markov.solvers.common.fallback import Attempt
from markov.solvers.common.m_matrix import COMPILED_STATES, MMatrix
from markov.solvers.direct.gth_dense import DenseFactors
from markov.typing import Array

if TYPE_CHECKING:
    from markov.solvers.direct.gth_sparse import Plan, SparseFactors

# About 1e-289. It is 2^62 above the least normal number, and its reciprocal, which bounds the fundamental matrix, is
# 2^64 below overflow: room for sums over any number of states.
KILLING_RATE = 2.0**-960

OUT_OF_RANGE = (
    "Either tol is below what rounding allows, or the answer turns on events too rare for double "
    "precision (under about 1e-280)."
)
TOO_MUCH_FILL = "eliminating this chain would fill in more than fits. Use method='auto'."

_DENSE_STATES = 2000  # Dense elimination of so many takes a fraction of a second, as importing numba does.
_DENSE_FRACTION = 0.1  # Rough: a matrix this full fills in almost completely, in any order.
_DENSE_COPIES = 1.2  # The matrix, factored in place, and the temporaries of a block step.
_LARGEST_EXPONENT = 1022  # Both 2^1022 and its reciprocal are normal numbers.

# Rough prices of iterating, in flops of elimination: a fraction of a second to start, and some hundreds of sweeps,
# which are limited by memory and so run far slower than dense products do.
_CHEAP_FLOPS = 3e9
_CHEAP_FLOPS_PER_TRANSITION = 12_000


def suits_dense(system: MMatrix) -> bool:
    """Whether the system is small, or so full that sparse storage gains nothing."""
    return is_small(system.size) or is_full(system)


def is_small(size: int) -> bool:
    """Whether so few states are best eliminated densely, whatever their pattern."""
    return size <= _DENSE_STATES


def is_full(system: MMatrix) -> bool:
    """Whether sparse storage gains nothing, and dense storage fits."""
    return system.transitions > _DENSE_FRACTION * system.size**2 and fits(_DENSE_COPIES * system.size**2)


def cheap_flops(system: MMatrix) -> float:
    """The most that elimination may cost and still be likely to beat an iterative method."""
    return _CHEAP_FLOPS + _CHEAP_FLOPS_PER_TRANSITION * system.transitions


def row_scales(system: MMatrix) -> Array:
    """The powers of two that bring each exit rate near 1."""
    exponents = np.frexp(system.exit_rates)[1]
    return np.ldexp(1.0, np.clip(-exponents, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


class Elimination:
    """The LU factors of a system: sparse along a `plan`, or else dense."""

    def __init__(self, system: MMatrix, plan: "Plan | None" = None) -> None:
        self.system = system
        self.method = "gth" if plan is None else "direct"
        self._scales = row_scales(system)
        leak = system.leak * self._scales + KILLING_RATE
        self._factors: DenseFactors | SparseFactors
        if plan is None:
            advice = "Use method='auto', which stays sparse."
            require_room(_DENSE_COPIES * system.size**2, f"dense elimination of {system.size:,} states", advice)
            dense = system.weights.toarray()
            dense *= self._scales[:, None]
            self._factors = DenseFactors(dense, leak)
        else:
            self._factors = plan.factor(scale_rows(system.weights, self._scales), leak)
        # An estimate. Rounding errors add up like a random walk, except along a long path, where they may all agree.
        along_a_path = 0 if plan is None else plan.diameter / 8
        self._rounding = EPS * (2 + np.sqrt(system.size) + along_a_path)

    def solve(self, rhs: Array) -> Array:
        """x with A x = rhs, for a vector or for each column of a matrix."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._factors.solve((rhs.T * self._scales).T)

    def solve_left(self, rhs: Array) -> Array:
        """x with x A = rhs."""
        with np.errstate(over="ignore"):
            return self._factors.solve_left(rhs) * self._scales

    @cached_property
    def error(self) -> float:
        """The relative error of a solve: rounding, and the largest probability of being killed before leaving."""
        return float(self._rounding + KILLING_RATE * self._factors.solve(np.ones(self.system.size)).max())

    def stationary(self) -> Attempt[Array]:
        """For a system with no leak of its own: the fraction of time in each state until the chain is killed."""
        size = self.system.size
        scaled_pi = self._factors.solve_left(np.full(size, 1 / size)) * KILLING_RATE
        at_mode = np.zeros(size)
        at_mode[np.argmax(scaled_pi)] = 1
        # The start is forgotten if every state reaches the mode before it is killed.
        time_at_mode = self._factors.solve(at_mode)
        killed_first = 1 - time_at_mode.min() / time_at_mode.max()
        pi = scaled_pi * (self._scales / self._scales.max())
        total = pi.sum()
        # A tiny total means that undoing the scaling has magnified entries as small as the killing rate.
        error = self._rounding + killed_first + KILLING_RATE * size / total
        pi /= total
        return Attempt(pi, Report(self.method, residual=self.system.residual(pi), error=float(error)), entrywise=True)


def sparse_elimination(system: MMatrix, only_if_cheap: bool = False) -> Elimination | None:
    """The factors, or None if the fill would not fit or, with `only_if_cheap`, would cost more than `cheap_flops`.

    A system too small to be worth compiling for is factored as a dense matrix.
    """
    if system.size <= COMPILED_STATES:
        return Elimination(system)
    from markov.solvers.direct.gth_sparse import plan_elimination

    plan = plan_elimination(system, cheap_flops(system) if only_if_cheap else np.inf)
    return None if plan is None else Elimination(system, plan)
