"""A few numbers that change whenever a time-varying generator does, and cost far less than checking it.

Entries are added, each with a weight of its own so that no two changes cancel, into a few columns. A small chain has a
column to each entry, so that a change in a tiny rate is not lost in the rounding of a large one.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import sqrt

import numpy as np
from scipy.sparse import csr_array, issparse

from markov.runtime.csr import row_indices
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.transient.chebyshev_fit import Sampler
from markov.typing import Array

_COLUMNS = 31  # A prime, so that entries spread over them whatever the size; and few, as a million rows may be kept.
_DENSE_STATES = 30  # Rough: up to here, a product with every entry is quicker than finding those that are not zero.
_TIMES_AT_ONCE = 1024  # Enough to share NumPy's overhead.


def _weights(positions: Array) -> Array:
    return 1 + positions * sqrt(2) % 1


def _folding(scales: Array) -> Array:
    """The matrix that takes a row of entries, each times its scale, to their signature."""
    positions = np.arange(len(scales))
    matrix = np.zeros((len(scales), min(len(scales), _COLUMNS)))
    matrix[positions, positions % _COLUMNS] = scales * _weights(positions)
    return matrix


def _sampler(rows_at: Callable[[list[float]], Array], check: Callable[[float], object]) -> Sampler:
    def sample(times: Array) -> Array:
        parts = [rows_at(times[i : i + _TIMES_AT_ONCE].tolist()) for i in range(0, len(times), _TIMES_AT_ONCE)]
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if not (rows.min() >= 0 and rows.max() < np.inf):
            check(float(times[np.argmin(((rows >= 0) & (rows < np.inf)).all(axis=1))]))  # Raises, naming the entry.
        return rows

    return sample


def of_terms(
    terms: Sequence[tuple[Callable[[float], float], MMatrix]], system_at: Callable[[float], MMatrix]
) -> Sampler:
    """For a sum of fixed generators, each times a factor."""
    factors = [factor for factor, _ in terms]
    folding = _folding(np.array([system.exit_rates.max() for _, system in terms]))

    def rows_at(times: list[float]) -> Array:
        values = np.array([float(factor(time)) for time in times for factor in factors])
        return values.reshape(len(times), -1) @ folding

    return _sampler(rows_at, system_at)


def of_vector(vector_at: Callable[[float], Array], size: int) -> Sampler:
    """For finite numbers of either sign, such as rewards."""
    folding = _folding(np.ones(2 * size))

    def sample(times: Array) -> Array:
        vectors = map(vector_at, times.tolist())
        return np.array([np.maximum(np.concatenate((vector, -vector)), 0) @ folding for vector in vectors])

    return sample


def of_generator(
    generator_at: Callable[[float], object], size: int, checked: Callable[[object, float], MMatrix]
) -> Sampler:
    """For a function that gives a whole generator. `checked` reads one of any form, given its time, or raises."""
    is_small = size <= _DENSE_STATES
    folding = _folding(1 - np.eye(size).ravel()) if is_small else None

    latest: list[Array] = []  # The arrays of a sparse generator, and then its signature.

    def entries(time: float) -> Array:
        """All the entries of a small generator, and the signature of a large one."""
        given = generator_at(time)
        matrix: Array | csr_array | None = None
        if isinstance(given, list | tuple | np.ndarray):
            with suppress(TypeError, ValueError):
                matrix = np.array(given, float)
        elif issparse(given):
            matrix = csr_array(given)
        if matrix is None or matrix.shape != (size, size):
            matrix = checked(given, time).weights
        if is_small:
            return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        sparse = csr_array(matrix)
        arrays = sparse.data, sparse.indices, sparse.indptr
        # Rates often stay the same for long, and comparing is far quicker. A copy, as the user's may change in place.
        if latest and all(map(np.array_equal, arrays, latest)):
            return latest[-1]
        sources = row_indices(sparse).astype(np.int64)
        positions = sources * size + sparse.indices
        terms = sparse.data * (sources != sparse.indices) * _weights(positions)
        latest[:] = *map(np.copy, arrays), np.bincount(positions % _COLUMNS, terms, _COLUMNS)
        return latest[-1]

    def rows_at(times: list[float]) -> Array:
        rows = np.array([entries(time) for time in times], float).reshape(len(times), -1)
        return rows if folding is None else rows @ folding

    return _sampler(rows_at, lambda time: checked(generator_at(time), time))
