"""The estimated log-rates of a panel fit, their covariance, and what these say of each rate.

A log-rate is taken as normal where its standard error is under 1. Beyond that the likelihood is far from quadratic in
the logarithm. A rate that is small beside the intervals is then taken as normal in its square root, the scale on which
a Poisson count has a constant variance, and on which 0 is an ordinary point. Any other is *undetermined*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov.runtime.pickle_names import pickled_by_name
from markov.typing import Array

_WEAK = 1.0  # The standard error of the logarithm of a rate that was seen once.
_UNDETERMINED = 2.0  # At this, an interval of 95% spans a factor of 2,500.
# The search stops within 1e-7 of a maximum at a rate of 0, where the standard error is therefore some thousands.
_AT_ZERO = 300.0
_MOST_JUMPS = 3.0  # In a typical interval. A rate that may be higher hides its own jumps, and so is not small.
_LEAST_INFORMATION = 1e-16  # Keeps the covariance finite where the likelihood is flat.
_FLAT_INFORMATION = 1e-6  # The most that a direction is credited with if it may have none: a standard error of 1,000.
_RELATIVE_ERROR = 1e-5  # Of the information, which is made of differences: ten times their step.


def root_of_covariance(information: Array) -> Array:
    """A matrix R with R R' the inverse of the information. Directions that are flat within its error get no bound."""
    scales = np.sqrt(np.maximum(abs(np.diag(information)), _LEAST_INFORMATION))
    values, vectors = np.linalg.eigh(information / scales / scales[:, None])
    directions, values = vectors / scales[:, None], abs(values)
    flat = np.minimum(values, _FLAT_INFORMATION * (directions**2).sum(axis=0))
    return directions / np.sqrt(np.maximum(np.where(values < _RELATIVE_ERROR, flat, values), _LEAST_INFORMATION))


@pickled_by_name
@dataclass(frozen=True)
class Estimate:
    """The parameters as a matrix, a root of their covariance in the same shape, and two lengths of time.

    The last axis of `root` runs over independent standard normal variables. `typical` is the length of the median
    interval, and `total` that of all.
    """

    coefficients: Array
    root: Array
    typical: float
    total: float


@dataclass(frozen=True)
class Rates:
    """The rates at one pattern of covariates."""

    estimate: Estimate
    pattern: Array

    @cached_property
    def _rates(self) -> Array:
        return np.exp(np.minimum(self.pattern @ self.estimate.coefficients, 700))

    @cached_property
    def _root(self) -> Array:
        return np.tensordot(self.pattern, self.estimate.root, 1)

    @cached_property
    def _errors(self) -> Array:
        return np.linalg.norm(self._root, axis=1)

    @cached_property
    def _is_small(self) -> Array:
        with np.errstate(over="ignore"):
            highest = self._rates * (1 + self._errors) ** 2
        # No data can limit a rate to much less than one jump in all their time. Such a limit is an extrapolation.
        return (
            (self._errors > _WEAK)
            & (highest * self.estimate.total > 0.5)
            & (highest * self.estimate.typical < _MOST_JUMPS)
        )

    @property
    def at_zero(self) -> Array:
        return self._is_small & (self._errors > _AT_ZERO)

    @property
    def undetermined(self) -> Array:
        return ~self._is_small & (self._errors > _UNDETERMINED)

    @property
    def values(self) -> Array:
        return np.where(self.at_zero, 0, self._rates)

    def _moved(self, changes: Array) -> Array:
        """The rates after changes that are normal on the scale of the logarithm."""
        # At 0 the slope of the likelihood is half of its curvature in the logarithm, and none of that in the root.
        roots = 1 + changes / np.where(self.at_zero, np.sqrt(2), 2)
        with np.errstate(over="ignore"):
            return self._rates * np.where(self._is_small, roots**2, np.exp(changes))

    def bounds(self, deviations: float) -> tuple[Array, Array]:
        reach = deviations * self._errors
        low = np.where(self.undetermined | (self._is_small & (reach > 2)), 0, self._moved(-reach))
        return low, np.where(self.undetermined, np.inf, self._moved(reach))

    def drawn(self, normal: Array) -> Array:
        return self._moved(self._root @ normal)


def normals(estimate: Estimate, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        yield rng.standard_normal(size=int(estimate.root.shape[-1]))
