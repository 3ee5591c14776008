"""Gauss-Seidel and successive over-relaxation (SOR) for a stationary distribution.

A *sweep* solves each state's balance equation in turn, x[j] = (sum of x[i] W[i, j]) / D[j], with the newest values of
the others. With a *relaxation factor* omega, x[j] goes that multiple of the way to its new value.

References
----------
W. J. Stewart, Introduction to the Numerical Solution of Markov Chains, chapter 3, on iterative methods.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np
from scipy.linalg import solve_triangular

from markov.solvers.common.m_matrix import COMPILED_STATES, MMatrix
from markov.solvers.stationary.anderson import Anderson, LeanAnderson
from markov.typing import Array

# Undamped, two sweeps can bring a vector that is not stationary back to where it began. Any factor under 1 stops
# that, and one near 1 costs little speed.
_DAMPING = 0.98

_TILED_STATES = 30_000  # Rough: fewer stay in the cache, where tiles and a lean history save little.

# These three are rough. Acceleration and error checks each cost passes over the states, so neither follows every sweep.
_ANDERSON_DEPTH = 6
_SYMMETRIC_SWEEPS_PER_STEP = 2
_STEPS_PER_CHECK = 3

# No entry may fall below this fraction of its unaccelerated value. That keeps it positive, and keeps a region from
# being emptied by an overshoot. Rough.
_LEAST_FRACTION = 0.5

# The factors that SOR may try are 0.65, 0.8, ..., 1.85. They stay inside (0, 2), outside which SOR diverges, and they
# avoid 1, at which a sweep can go round a cycle for ever.
_FIRST_OMEGA, _OMEGA_STEP, _LEAST_OMEGA, _LARGEST_OMEGA = 0.95, 0.15, 0.65, 1.85
_SWEEPS_PER_TRIAL = 20  # Rough: enough for the residual to tell neighbouring factors apart.
_STEPS_PER_SEARCH = 4  # A search discards two trials, so searching this often wastes a third of the sweeps.


def _is_large(system: MMatrix) -> bool:
    return system.size > _TILED_STATES or system.is_compact


class Sweeper:
    """Sweeps of its own vector `x`, in place: compiled, or as dense triangular solves when it is small."""

    def __init__(self, system: MMatrix) -> None:
        self.sweep: Callable[[bool, float], None]  # Given whether it goes backward, and omega.
        if system.size <= COMPILED_STATES and not system.is_compact:
            self._dense, self._exit_rates = system.incoming.toarray(), system.exit_rates
            self.x, self.sweep = np.empty(system.size), self._solve_triangle
            return
        from markov.solvers.kernels.gauss_seidel import sweep
        from markov.solvers.kernels.tile_loops import tile_sweep
        from markov.solvers.kernels.tiles import LANES, last_tile, padded_vectors
        from markov.solvers.kernels.value_compression import compressed

        padded, rates = padded_vectors(1, system.size)[0], system.exit_rates
        self.x = padded[LANES : LANES + system.size]
        if _is_large(system) and (tiled := system.tiled(False)) is not None:
            self.sweep = partial(tile_sweep, tiled.tiles, rates, last_tile(rates, np.inf), padded)
        else:
            self.sweep = partial(sweep, *compressed(system.incoming), 1 / rates, self.x)

    def _solve_triangle(self, backward: bool, omega: float) -> None:
        from_old_values = np.tril(self._dense) if backward else np.triu(self._dense)
        triangle = np.diag(self._exit_rates) - omega * (self._dense - from_old_values)
        rhs = omega * from_old_values @ self.x + (1 - omega) * self._exit_rates * self.x
        self.x[:] = solve_triangular(triangle, rhs, lower=not backward, check_finite=False)

    def there_and_back(self, times: int = 1) -> None:
        """Symmetric sweeps: forward and then backward, so that no ordering runs against the flow."""
        for _ in range(times):
            self.sweep(False, _DAMPING)
            self.sweep(True, _DAMPING)

    def swept(self, x: Array, times: int = 1) -> Array:
        """A copy of a vector after symmetric sweeps."""
        self.x[:] = x
        self.there_and_back(times)
        return self.x.copy()


def gauss_seidel(system: MMatrix, x: Array) -> Iterator[tuple[Array, int]]:
    """Symmetric sweeps with Anderson acceleration: the iterates, and the number of sweeps so far."""
    sweeper = Sweeper(system)
    if _is_large(system):
        sweeper.x[:] = x
        return _lean(system, sweeper)
    return _accelerated(system, sweeper, x)


def _accelerated(system: MMatrix, sweeper: Sweeper, x: Array) -> Iterator[tuple[Array, int]]:
    anderson = Anderson(system.size, _ANDERSON_DEPTH)
    x = x / (x @ system.exit_rates)
    for step in count(1):
        image = sweeper.swept(x, _SYMMETRIC_SWEEPS_PER_STEP)
        image /= image @ system.exit_rates
        if step % _STEPS_PER_CHECK == 0:
            yield image, 2 * _SYMMETRIC_SWEEPS_PER_STEP * step
        # The residual is measured in flows.
        x = np.maximum(anderson.extrapolate(image, (x - image) * system.exit_rates), _LEAST_FRACTION * image)


def _lean(system: MMatrix, sweeper: Sweeper) -> Iterator[tuple[Array, int]]:
    anderson = LeanAnderson(sweeper.x, system.exit_rates, _ANDERSON_DEPTH)
    for step in count(1):
        sweeper.there_and_back(_SYMMETRIC_SWEEPS_PER_STEP)
        if step % _STEPS_PER_CHECK == 0:
            yield sweeper.x, 2 * _SYMMETRIC_SWEEPS_PER_STEP * step
        anderson.extrapolate(_LEAST_FRACTION)


def sor(system: MMatrix, x: Array) -> Iterator[tuple[Array, int]]:
    """Forward sweeps with relaxation. Now and then, a trial of the neighbouring factors picks the one to go on with."""
    sweeper = Sweeper(system)

    def trial(x: Array, omega: float) -> Array:
        sweeper.x[:] = x
        for _ in range(_SWEEPS_PER_TRIAL):
            sweeper.sweep(False, omega)
        return abs(sweeper.x) / abs(sweeper.x).sum()

    omega, sweeps = _FIRST_OMEGA, 0
    for step in count():
        candidates = [omega]
        if step % _STEPS_PER_SEARCH == 0:
            candidates = [max(omega - _OMEGA_STEP, _LEAST_OMEGA), omega, min(omega + _OMEGA_STEP, _LARGEST_OMEGA)]
        results = [trial(x, candidate) for candidate in candidates]
        best = int(np.argmin(np.nan_to_num([system.residual(result) for result in results], nan=np.inf)))
        x, omega = results[best], candidates[best]
        sweeps += _SWEEPS_PER_TRIAL * len(results)
        yield x, sweeps
