"""Restarted GMRES for a stationary distribution, preconditioned by a symmetric Gauss-Seidel sweep.

With T the sweep's iteration matrix, each restart solves the singular system (I - T) c = (I - T) x for a correction c.
Pinning one state to 1 would make the system nonsingular, but that state might be a very unlikely one. The unknowns are
flows, x times the exit rates, which puts fast and slow states on one scale.

References
----------
W. J. Stewart, Introduction to the Numerical Solution of Markov Chains, chapter 4, on projection methods.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.stationary.gauss_seidel import Sweeper
from markov.typing import Array

_RESTART = 40  # Rough: a longer basis stalls less often, and holds one more vector for each step.
_REDUCTION = 1e-6  # Rough: two or three restarts that each gain this much reach any tol.
_UNIT_ROUNDOFF = 1e-16  # A residual below this, relatively, is noise.


def krylov(system: MMatrix, x: Array) -> Iterator[tuple[Array, int]]:
    """The iterate after each restart, and the number of products so far."""
    sweeper = Sweeper(system)
    products = 0

    def preconditioned_residual(flow: Array) -> Array:
        nonlocal products
        products += 1
        return flow - sweeper.swept(flow / system.exit_rates) * system.exit_rates

    operator = LinearOperator((system.size, system.size), matvec=preconditioned_residual, dtype=float)
    while True:
        flow = x * system.exit_rates
        flow /= flow.sum()
        noise = _UNIT_ROUNDOFF * np.linalg.norm(flow)
        residual = preconditioned_residual(flow)
        correction, _ = gmres(operator, residual, rtol=_REDUCTION, atol=noise, restart=_RESTART, maxiter=1)
        x = sweeper.swept(abs(flow - correction) / system.exit_rates)
        yield x, products
