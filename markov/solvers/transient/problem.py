"""A transient problem, as every transient solver is given it, and the rows that make its answer.

P(t) is the matrix of transition probabilities over a time t: exp(Q t) for a generator Q, or the t-th power of a
transition matrix. The *forward* problem is p P(t), for a distribution p. The *backward* problem is P(t) v.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from markov.report import Report
from markov.runtime.memory import require_room
from markov.solvers.common.m_matrix import MMatrix
from markov.typing import Array

_LEAST_RATE = 1e-300  # So that its reciprocal is finite.


@dataclass(frozen=True)
class TransientProblem:
    """A vector that a chain carries to each of several times.

    Attributes
    ----------
    system : MMatrix
        The chain's off-diagonal weights.
    self_loops : ndarray or None
        The diagonal of the transition matrix, or None in continuous time.
    start : ndarray
        The vector at time 0.
    times : ndarray
        Distinct and ascending. Counts of steps too large for 64 bits are Python integers.
    tol : float
        The largest acceptable error at any time, in `norm`.
    backward : bool
        Solve the backward problem, for values in [0, 1].
    averaged : bool
        Give the average over [0, t), instead of the vector at t.
    reward : ndarray, optional
        Keep only each vector's product with this one.
    limit : callable, optional
        Computes the vector that this one converges to, where there is one.
    entrywise : bool
        Squaring must keep the relative accuracy even of states that are many jumps from the start.
    relative : bool
        Stepping must keep the relative accuracy of small entries. `tol` then limits only what is cut off.
    """

    system: MMatrix
    self_loops: Array | None
    start: Array
    times: Array
    tol: float
    backward: bool = False
    averaged: bool = False
    reward: Array | None = None
    limit: Callable[[], tuple[Array, Report]] | None = None
    entrywise: bool = False
    relative: bool = False

    @property
    def discrete(self) -> bool:
        return self.self_loops is not None

    @cached_property
    def rate(self) -> float:
        """Steps per unit of time: 1 in discrete time, and else the uniformization rate, the largest exit rate."""
        if self.discrete:
            return 1.0
        return max(float(self.system.exit_rates.max()) or 1.0, _LEAST_RATE)

    @property
    def steps(self) -> float:
        """The mean number of steps up to the last time."""
        return self.rate * float(self.times[-1]) if self.system.transitions else 0.0

    @property
    def step_weights(self) -> csr_array:
        """W or its transpose, whichever multiplies the vector as a column."""
        return self.system.weights if self.backward else self.system.incoming

    def step_self_loops(self) -> Array:
        """The diagonal of the matrix of one step, of the discrete or the uniformized chain."""
        return self.self_loops if self.self_loops is not None else 1 - self.system.exit_rates / self.rate

    def norm(self, x: Array) -> float:
        """The norm in which P(t) is a contraction: the 1-norm forward, and the maximum norm backward."""
        return float(abs(x).max() if self.backward else abs(x).sum())

    def observed(self, rows: Array) -> Array:
        """What the answer keeps of these vectors: all of each, or its product with the reward."""
        return rows if self.reward is None else (rows @ self.reward)[..., None]

    def zeros(self, width: int | None = None) -> Array:
        """An array to hold the answer, with a row per time and by default a column per state."""
        width = 1 if self.reward is not None else width or self.system.size
        what = f"a trajectory of {len(self.times):,} times by {width:,} states"
        require_room(2 * len(self.times) * width, what, "Ask for fewer times, or use transient_reward.")
        return np.zeros((len(self.times), width))


@dataclass(frozen=True)
class Rows:
    """A vector over the states for each of several times or steps.

    Attributes
    ----------
    values : ndarray
        A row for each.
    support : ndarray, optional
        The state of each column, where all the other states hold zero. By default every state has its column.
    empty : int
        So many leading columns are known to be zero.
    """

    values: Array
    support: Array | None = None
    empty: int = 0

    def full(self, size: int) -> Array:
        """The values with a column for each of the chain's `size` states."""
        if self.support is None:
            return self.values
        rows = len(self.values)
        require_room(rows * size, f"an array of {rows:,} times by {size:,} states", "Take one time at a time.")
        values = np.zeros((rows, size))
        values[:, self.support] = self.values
        return values
