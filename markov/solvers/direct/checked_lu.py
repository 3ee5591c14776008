"""Sparse elimination by SuperLU, with a proof of each entry's accuracy. It serves a middling chain without any kernel.

SuperLU forms pivots by subtraction, so its answer x may be wrong. It is refined in extended precision and then checked:
the inverse of A has no negative entry, so any z with A z >= |b - A x| bounds the error state by state. Where a set of
states is left only rarely the bound is poor, and the caller goes on to an elimination that does not subtract.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from markov.report import Report
from markov.runtime.csr import row_indices, scale_rows
from markov.runtime.loading import kernels_are_loaded, kernels_pay
from markov.runtime.precision import EPS
from markov.solvers.common.fallback import Attempt
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.direct.factorize import is_full, is_small, row_scales
from markov.typing import Array

_FROM_STATES, _UP_TO_STATES = 800, 100_000  # Fewer are eliminated densely at once, and more take longer than loading.
_SECONDS_PER_STATE, _SECONDS_PER_BAND_FLOP = 3e-6, 1.2e-10  # Measured on lattices of two to four dimensions.
_DENSE_SECONDS_PER_FLOP = 3e-11

_EXTENDED_EPS = float(np.finfo(np.longdouble).eps)  # That of a double on some machines, where fewer answers then pass.
_REFINEMENTS = 4
_GOOD_ENOUGH = 1e-12  # An answer is kept only if it is about as good as one without subtraction.
# Of the largest entry: residuals are taken as at least the first, and relative accuracy ends at the second.
_UNDERFLOW, _LEAST_ENTRY = 1e-303, 1e-280
_STEPS_TO_A_LIKELY_STATE = 60  # Rough: they cost a small part of one factorisation.


def suits_checked_lu(system: MMatrix) -> bool:
    """Whether this is likely to be quicker than dense elimination, or than loading the kernels."""
    size = system.size
    if not _FROM_STATES < size <= _UP_TO_STATES or is_full(system) or (kernels_are_loaded() and not is_small(size)):
        return False
    rank = np.argsort(reverse_cuthill_mckee(system.weights))
    # A state that is linked to most others is eliminated last, and costs little. So the widest spans do not count.
    spans = abs(rank[row_indices(system.weights)] - rank[system.weights.indices])
    band = float(np.median(spans)) if len(spans) else 0.0
    seconds = size * (_SECONDS_PER_STATE + _SECONDS_PER_BAND_FLOP * band**2)
    return seconds < _DENSE_SECONDS_PER_FLOP * size**3 if is_small(size) else not kernels_pay(seconds)


class CheckedLU:
    """The factors of a system from every state of which a leak can be reached."""

    def __init__(self, system: MMatrix) -> None:
        self._scales = row_scales(system)
        self._weights = scale_rows(system.weights, self._scales).astype(np.longdouble)
        self._diagonal = self._weights @ np.ones(system.size, np.longdouble) + system.leak * self._scales
        self._rounding = _EXTENDED_EPS * (
            2 + np.diff(self._weights.indptr) + np.bincount(self._weights.indices, minlength=system.size)
        )
        self.likeliest: int | None = None  # The largest entry of the last solution, however poor that was.

    @cached_property
    def _factors(self) -> SuperLU | None:
        matrix = csc_array(diags_array(self._diagonal.astype(float)) - self._weights.astype(float))
        with suppress(RuntimeError):  # A pivot cancelled to 0.
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True, "Equil": False})
        return None

    def solve(self, rhs: Array, left: bool) -> Attempt[Array] | None:
        """x with A x = rhs or x A = rhs, for a vector. None unless the proof succeeds."""
        if (factors := self._factors) is None:
            return None
        weights, side = (self._weights.T, "T") if left else (self._weights, "N")
        with np.errstate(all="ignore"):
            given = rhs if left else rhs * self._scales
            unit = 2.0 ** np.frexp(abs(given).max())[1]
            given, x = given / unit, np.zeros(len(rhs), np.longdouble)
            residual = given
            for _ in range(_REFINEMENTS):
                x += factors.solve(residual.astype(float), side)
                residual = given + weights @ x - self._diagonal * x
            self.likeliest, sizes = int(np.argmax(abs(x))), abs(x)
            doubt = abs(residual) + self._rounding * (abs(given) + self._diagonal * sizes) + _UNDERFLOW * sizes.max()
            bound = abs(factors.solve(doubt.astype(float), side)).astype(np.longdouble) * 1.5
            is_proved = ((1 - 2 * self._rounding) * self._diagonal * bound - weights @ bound >= doubt).all()
            factor = self._scales * unit if left else unit
            x, bound, entrywise = x * factor, bound * factor, bool(rhs.min() >= 0)
            scale = abs(x) + _LEAST_ENTRY * abs(x).max() if entrywise else abs(x).max()
            error = float((bound / scale).max()) + EPS
            if not (is_proved and error <= _GOOD_ENOUGH):
                return None
            answer = (np.maximum(x, 0) if entrywise else x).astype(float)
        return Attempt(answer, Report("direct", error=error, is_bound=True), entrywise)


def checked_stationary(system: MMatrix) -> Attempt[Array] | None:
    """The time spent in each state is in proportion to pi, if the chain starts and leaks in one state.

    That state must be a likely one, or leaving would be rare. A first solve that fails shows a better one.
    """
    jumps, flows = scale_rows(system.weights, 1 / system.exit_rates).T, np.ones(system.size)
    for _ in range(_STEPS_TO_A_LIKELY_STATE):
        flows = 0.25 * flows + 0.75 * (jumps @ flows)
    anchor = int(np.argmax(flows))
    for _ in range(2):
        start = np.arange(system.size) == anchor
        factors = CheckedLU(MMatrix(system.weights, start * system.exit_rates))
        if (found := factors.solve(start * system.exit_rates, left=True)) is not None:
            pi = found.answer / found.answer.sum()
            error = 2 * found.report.error + EPS * (np.log2(system.size) + 16)  # Normalising, and its pairwise sum.
            return Attempt(
                pi, Report("direct", "", 0, system.residual(pi), float(error), is_bound=True), entrywise=True
            )
        if factors.likeliest in (None, anchor):
            break
        anchor = factors.likeliest or 0
    return None
