"""Anderson acceleration of a fixed-point iteration x <- f(x).

The *image* of an iterate is f(x), and its *residual* is f(x) - x. The next iterate is the combination of the last few
images, with coefficients that sum to 1, for which the same combination of residuals is least in the 2-norm.

References
----------
"A proof that Anderson acceleration improves the convergence rate in linearly converging fixed point methods (but not
in those converging quadratically)", arXiv:1810.08455. The safeguard here is our own.
"""

import numpy as np

from markov.typing import Array

_SETBACK = 100  # In the squared norm, so a residual 10 times the best. Rough: smaller rises are part of converging.
_SKETCH_LENGTH = 4096  # Random signs keep the norms of a few vectors' combinations to about 5% in so many sums.
_REGULARIZATION = 1e-13  # Some hundreds of roundings, which keeps the normal equations solvable as residuals align.


class _Coefficients:
    """The least-squares problem of the last `depth` residuals, which are kept in slots that are used in rotation.

    The safeguard: when an extrapolation leaves a far larger residual than the best so far, the history is dropped, and
    the iteration runs unaided for a number of steps that doubles with each such failure.
    """

    def __init__(self, size: int, depth: int) -> None:
        self._residuals, self._gram = np.empty((depth, size)), np.zeros((depth, depth))
        self._steps = self._pause = self._failures = 0
        self._best = np.inf

    def restart(self) -> None:
        """Drop the history."""
        self._steps = 0
        self._best = np.inf

    def _with(self, residual: Array) -> tuple[int, Array]:
        """The slot of a new residual, and the coefficient of each slot in use."""
        if self._pause:
            self._pause -= 1
            return 0, np.ones(1)
        depth = len(self._residuals)
        slot = self._steps % depth
        self._residuals[slot] = residual
        self._steps += 1
        used = min(self._steps, depth)
        self._gram[slot, :used] = self._gram[:used, slot] = self._residuals[:used] @ residual
        squared_norm = self._gram[slot, slot]
        if not 0 < squared_norm <= _SETBACK * self._best:
            self.restart()
            self._pause = 2**self._failures - 1
            self._failures += 1
            return 0, np.ones(1)
        self._best = min(self._best, squared_norm)
        # The coefficients are in proportion to the solution of gram c = 1, which is scaled here to a unit diagonal.
        norms = np.sqrt(np.diag(self._gram)[:used])
        cosines = self._gram[:used, :used] / np.outer(norms, norms) + _REGULARIZATION * np.eye(used)
        scales = norms[slot] / norms
        coefficients = np.linalg.solve(cosines, scales) * scales
        return slot, coefficients / coefficients.sum()


class Anderson(_Coefficients):
    """The history of the last `depth` steps, on vectors of length `size`."""

    def __init__(self, size: int, depth: int) -> None:
        super().__init__(size, depth)
        self._images = np.empty((depth, size))

    def extrapolate(self, image: Array, residual: Array) -> Array:
        """The next iterate. `residual` may have either sign, and is weighted as the least squares should see it."""
        slot, coefficients = self._with(residual)
        self._images[slot] = image
        return coefficients @ self._images[: len(coefficients)]


class LeanAnderson(_Coefficients):
    """The same for a vector x that is improved in place, at 2 bytes a state for each step instead of 16.

    Residuals are flows, x times the exit rates. Only their inner products matter, so each is kept as a *sketch*: some
    thousands of sums of its entries with random signs. Images are kept as their changes, to two digits.
    """

    def __init__(self, x: Array, exit_rates: Array, depth: int) -> None:
        self._length = min(len(x), _SKETCH_LENGTH)
        super().__init__(self._length, depth)
        x /= x @ exit_rates
        self._x, self._before, self._exit_rates = x, x.copy(), exit_rates
        self._changes, self._latest = np.zeros((depth - 1, len(x)), np.uint16), 0
        rng, runs = np.random.default_rng(0), -(-len(x) // self._length)
        self._signs = rng.choice(np.array([-1, 1], np.int8), 64 * self._length + self._length)
        self._offsets = rng.integers(64 * self._length, size=runs)

    def extrapolate(self, least: float) -> None:
        """Take x, which is now an image, to the next iterate. No entry falls below the fraction `least` of itself."""
        from markov.solvers.kernels.anderson import combine, sketch_residual

        vectors = self._x, 1 / float(self._x @ self._exit_rates), self._before, self._exit_rates
        sketch, factors = np.zeros(self._length), np.zeros(len(self._changes))
        sketch_residual(*vectors, self._changes[self._latest], self._signs, self._offsets, sketch)
        slot, coefficients = self._with(sketch)
        # A change is taken back as far as the images before it count.
        earlier = np.cumsum(np.roll(coefficients, -1 - slot))[-2::-1] if len(coefficients) > 1 else np.empty(0)
        factors[self._latest - np.arange(len(earlier))] = -earlier
        self._latest = (self._latest + 1) % len(factors)
        combine(*vectors, self._changes, factors, self._latest, least)
