"""Integrals of a time-varying CTMC's distribution: its occupancy, and its discounted rewards.

With p the distribution times its discount factor, and C(t) a matrix with a column for each integral, dy/dt = p C. So
(p, y) solves forward equations of its own, in which each state feeds y without losing by it, and leaks at the discount
rate. Where all is constant, the solvers for fixed rates give the occupancy of the piece instead.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from markov.errors import ConvergenceError
from markov.report import Report
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.transient.ode import integrate
from markov.solvers.transient.problem import TransientProblem
from markov.solvers.transient.select import solve_transient
from markov.solvers.transient.smooth_pieces import Piece
from markov.typing import Array


class _Feeding(MMatrix):
    """The states of `system`, of which only those that are `running` move or feed, followed by the integrals."""

    def __init__(self, system: MMatrix, feeds: Array | csr_array, running: Array, discount: float) -> None:
        self.system, self.feeds, self.running, self.discount = system, feeds, running, discount
        self.size = sum(feeds.shape)
        self.exit_rates = np.pad(system.exit_rates * running + discount, (0, feeds.shape[1]))

    @cached_property
    def weights(self) -> csr_array:
        rows = diags_array(self.running.astype(float)) @ block_array([[self.system.weights, csr_array(self.feeds)]])
        return block_array([[rows], [csr_array((self.feeds.shape[1], self.size))]], format="csr")

    def imbalance(self, x: Array, states: slice = slice(None)) -> Array:
        moving = (p := x[: self.system.size]) * self.running
        return np.concatenate((self.system.imbalance(moving) - self.discount * p, moving @ self.feeds))[states]


@dataclass(frozen=True)
class _AtFixedRates:
    tol: float

    def __call__(self, feeding: MMatrix, start: Array, times: Array) -> tuple[Array, Report]:
        """Discounting is a transition to one more state, which also holds what has been discounted so far."""
        assert isinstance(feeding, _Feeding)
        size = feeding.system.size
        p = np.maximum(start[:size], 0)
        p = np.append(p, max(0.0, 1 - p.sum()))
        killing = csr_array(np.full((size, 1), feeding.discount))
        weights = block_array([[feeding.weights[:size, :size], killing], [None, csr_array((1, 1))]], format="csr")
        weights.eliminate_zeros()
        last = mean = np.tile(p, (len(times), 1))
        report = Report("")
        if weights.nnz:
            problem = TransientProblem(MMatrix(weights), None, p, times, self.tol)
            (rows, report), (means, other) = solve_transient(problem), solve_transient(replace(problem, averaged=True))
            last, mean = rows.full(size + 1), means.full(size + 1)
            report = replace(report, error=report.error + other.error)
        gained = (times[:, None] * mean[:, :size] * feeding.running) @ feeding.feeds
        return np.hstack((last[:, :size], start[size:] + gained)), report


def integrals(
    system_at: Callable[[float], MMatrix], feeds_at: Callable[[float], Array | csr_array], start: Array,
    running: Array, discount: float, pieces: list[Piece], tol: float,
) -> tuple[Array, Report]:  # fmt: skip
    """Over all the pieces. The feeds are not negative, and scaled so that the integrals sum to about 1 at most."""

    @lru_cache(4)
    def feeding_at(time: float) -> _Feeding:
        return _Feeding(system_at(time), feeds_at(time), running, discount)

    times = np.array([pieces[-1].end])
    first = np.pad(start, (0, feeding_at(pieces[-1].end / 2).feeds.shape[1]))
    if constant := sum(piece.is_constant for piece in pieces):
        with suppress(ConvergenceError):
            values, report = integrate(feeding_at, first, times, "ode", tol, pieces, _AtFixedRates(tol / 4 / constant))
            if report.error <= tol:
                return values[0, len(start) :], report
    values, report = integrate(feeding_at, first, times, "ode", tol, pieces)
    return values.ravel()[len(start) :], report
