"""The loops of `markov.solvers.stationary.gauss_seidel`, which are also the smoothers of the multilevel methods."""

import numpy as np

from markov.runtime.jit import kernel
from markov.solvers.kernels.tile_loops import LEAST_INFLOW
from markov.typing import Array


@kernel
def sweep(
    indptr: Array,
    sources: Array,
    weights: Array,
    codes: Array | None,
    sojourn_times: Array,
    x: Array,
    backward: bool,
    omega: float,
) -> None:
    """One sweep for x A = 0, in place: each entry goes `omega` of the way to its inflow times its mean sojourn time.

    The first four arguments are the incoming transitions, as `value_compression.compressed` gives them.
    """
    size = len(x)
    for step in range(size):
        state = np.uint64(size - 1 - step if backward else step)
        inflow = LEAST_INFLOW
        for edge in range(indptr[state], indptr[state + np.uint64(1)]):
            inflow += weights[edge if codes is None else codes[edge]] * x[sources[edge]]
        if omega == 1.0:
            x[state] = inflow * sojourn_times[state]
        else:
            x[state] = omega * sojourn_times[state] * inflow + (1.0 - omega) * x[state]


@kernel
def symmetric_sweep(
    indptr: Array, targets: Array, weights: Array, inverse_diagonal: Array, rhs: Array, x: Array
) -> None:
    """A forward and a backward sweep for A x = rhs, in place."""
    size = len(x)
    for step in range(2 * size):
        state = step if step < size else 2 * size - 1 - step
        total = rhs[state]
        for edge in range(indptr[state], indptr[state + 1]):
            total += weights[edge] * x[targets[edge]]
        x[state] = total * inverse_diagonal[state]


@kernel
def product(indptr: Array, targets: Array, weights: Array, leak: Array, x: Array) -> tuple[Array, Array]:
    """A x, and for each row the sum of its terms' magnitudes. Summing differences is accurate for a nearly flat x."""
    result, magnitudes = np.empty(len(x)), np.empty(len(x))
    for state in range(len(x)):
        total = leak[state] * x[state]
        magnitude = abs(total)
        for edge in range(indptr[state], indptr[state + 1]):
            term = weights[edge] * (x[state] - x[targets[edge]])
            total += term
            magnitude += abs(term)
        result[state], magnitudes[state] = total, magnitude
    return result, magnitudes
