"""A waiting time that is known by its survival function, one point at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf, isnan, nan
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from markov.adapter import as_array
from markov.typing import Array
from queues.distributions.plotting import Plotted
from queues.typing import Real, TimeDistribution

_ROUNDING = 1e-14  # A level this near the probability of not waiting is taken to equal it.


class NumericalTime(Plotted, ABC):
    """It has the methods of a frozen SciPy distribution. `scale` is roughly a wait that is not 0."""

    scale: float
    quantile_tol = 1e-12

    @abstractmethod
    def _above(self, x: float) -> float:
        """For a finite time, not negative."""

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def var(self) -> float: ...

    def std(self) -> float:
        return self.var() ** 0.5

    def median(self) -> float:
        return self.ppf(0.5)

    def _survival(self, x: float) -> float:
        return nan if isnan(x) else 1.0 if x < 0 else 0.0 if x == inf else min(1.0, max(0.0, self._above(x)))

    def _quantile(self, q: float) -> float:
        from scipy.optimize import brentq

        if not 0 <= q <= 1:
            return nan
        if self._above(0.0) <= 1 - q + _ROUNDING * (q < 1):
            return 0.0
        if q == 1:
            return inf
        low, high = 0.0, self.scale
        while self._above(high) > 1 - q:
            low, high = high, 2 * high
        return float(
            brentq(lambda x: self._above(x) - (1 - q), low, high, xtol=1e-300, rtol=self.quantile_tol, maxiter=500)
        )

    @overload
    def sf(self, x: Real) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> float | Array:
        times = as_array(x, "x")
        return np.reshape([self._survival(each) for each in times.ravel().tolist()], times.shape)[()]

    @overload
    def cdf(self, x: Real) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> float | Array:
        return 1 - self.sf(x)

    @overload
    def ppf(self, q: Real) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> float | Array:
        levels = as_array(q, "q")
        return np.reshape([self._quantile(each) for each in levels.ravel().tolist()], levels.shape)[()]

    def __repr__(self) -> str:
        return f"A time with mean {self.mean():g}"


@dataclass(repr=False)
class Delayed(NumericalTime):
    """A wait, and then a service of fixed length."""

    wait: TimeDistribution
    scale: float

    def _above(self, x: float) -> float:
        return self.wait.sf(x - self.scale)

    def _quantile(self, q: float) -> float:
        return self.wait.ppf(q) + self.scale

    def mean(self) -> float:
        return float(self.wait.mean()) + self.scale

    def var(self) -> float:
        return float(self.wait.var())
