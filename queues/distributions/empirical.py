"""Times that are given as observations."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from markov import InvalidArgumentError
from markov.adapter import as_array, as_rng
from markov.typing import Array, Seed, Vector
from queues.distributions.general import Atoms, DiscreteTime, GeneralTime
from queues.distributions.plotting import Plotted
from queues.typing import Real


def _as_amounts(given: object, name: str) -> Array:
    amounts = as_array(given, name)
    if amounts.ndim != 1 or not len(amounts):
        raise InvalidArgumentError(f"{name} must be a sequence of at least one number.")
    if (wrong := np.flatnonzero(~(np.isfinite(amounts) & (amounts >= 0)))).size:
        raise InvalidArgumentError(
            f"{name}[{wrong[0]}] is {amounts[wrong[0]]:g}, but each must be finite and not negative. Drop it."
        )
    return amounts


class ValueTable(DiscreteTime):
    """Distinct ascending values, and how often each comes, as a general time."""

    def __init__(self, values: Array, counts: Array) -> None:
        GeneralTime.__init__(self, None)
        self.values, self.probabilities = values, counts / counts.sum()
        self._at_most = np.append(0, np.cumsum(counts)) / np.cumsum(counts)[-1]
        self._above = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0)

    def _ask(self, method: str, *arguments: object) -> Array:
        mean = self.probabilities @ self.values
        if not arguments:
            variance = self.probabilities @ (self.values - mean) ** 2
            return np.asarray({"mean": mean, "var": variance, "support": self.values[[0, -1]]}[method], float)
        x = np.asarray(arguments[0], float)
        if method == "ppf":
            places = np.minimum(self._at_most[1:].searchsorted(x), len(self.values) - 1)
            return np.where((x >= 0) & (x <= 1), self.values[places], np.nan)
        table = self._at_most if method == "cdf" else self._above
        return np.where(np.isnan(x), np.nan, table[self.values.searchsorted(x, "right")])

    def _listed(self, up_to: float, most: int) -> Atoms:
        return Atoms(self.values, self.probabilities, 0.0)

    def _checked_moment(self, order: int, stated: float) -> float:
        return stated

    def _moment(self, order: int) -> tuple[float, float, float]:
        return float(self.probabilities @ self.values**order), 0.0, 0.0

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Array:
        return np.asarray(self.ppf(as_rng(random_state).random(size)))[()]

    def __repr__(self) -> str:
        return f"Empirical of {len(self.values):,} values, with mean {self.mean():g}"


class Empirical(Plotted):
    """The distribution of a time that takes the values observed, and no others.

    It has no phases, so it is a general time: exact in M/G/1, G/M/c and as the patience of M/M/c, and otherwise
    simulated.

    Parameters
    ----------
    observations : array_like
        The times, in any order. Durations must first be put in the unit of the queue's rates.
    weights : array_like, optional
        How often each was seen, or its probability. By default all count the same.

    Attributes
    ----------
    values, probabilities : numpy.ndarray
        The distinct times in ascending order, and the probability of each.

    Examples
    --------
    >>> import queues
    >>> measured = queues.Empirical([2, 3, 3, 8])
    >>> round(queues.kendall("M/G/1", arrival_rate=0.2, service=measured).steady_state().mean_waiting_time, 6)
    10.75
    """

    def __init__(self, observations: Vector, weights: Vector | None = None) -> None:
        if getattr(np.asarray(observations).dtype, "kind", "") in "mM":
            raise InvalidArgumentError("observations are dates or durations. Divide them by the unit of the rates.")
        times = _as_amounts(observations, "observations")
        counts = np.ones(len(times)) if weights is None else _as_amounts(weights, "weights")
        if len(counts) != len(times) or not counts.any():
            raise InvalidArgumentError(f"weights needs one entry for each of the {len(times)} times, not all 0.")
        self.values, places = np.unique(times[counts > 0], return_inverse=True)
        self._general = ValueTable(self.values, np.bincount(places, counts[counts > 0]))
        self.probabilities = self._general.probabilities

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            The weighted average of the times.
        """
        return self._general.mean()

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            The mean squared deviation, with the divisor n and not n - 1.
        """
        return self._general.var()

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float
            The square root of `var`.
        """
        return self._general.std()

    @overload
    def cdf(self, x: Real) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> float | Array:
        """The distribution function.

        Parameters
        ----------
        x : float or array_like
            One time, or several.

        Returns
        -------
        float or numpy.ndarray
            The probability of at most `x`.
        """
        return self._general.cdf(x)

    @overload
    def sf(self, x: Real) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> float | Array:
        """The survival function.

        Parameters
        ----------
        x : float or array_like
            One time, or several.

        Returns
        -------
        float or numpy.ndarray
            The probability of more than `x`.
        """
        return self._general.sf(x)

    @overload
    def ppf(self, q: Real) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> float | Array:
        """The quantile function, without interpolation.

        Parameters
        ----------
        q : float or array_like
            One probability, or several.

        Returns
        -------
        float or numpy.ndarray
            The least observed time at which `cdf` reaches `q`.
        """
        return self._general.ppf(q)

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Array:
        """Draw random times.

        Parameters
        ----------
        size : int, optional
            How many. By default, one number.
        random_state : int or numpy.random.Generator, optional
            A seed, or the generator to draw from.

        Returns
        -------
        numpy.ndarray
            Observations, drawn with replacement.
        """
        return self._general.rvs(size, random_state)

    def __repr__(self) -> str:
        return repr(self._general)
