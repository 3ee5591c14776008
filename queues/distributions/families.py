"""The distributions that `queues` defines: exponential, Erlang, hyperexponential and constant times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import diags_array
from scipy.special import gammaincinv

from markov import InvalidArgumentError, PhaseType
from markov.adapter import as_count, as_list, as_nonnegative, as_positive, as_probability, as_rng, documented_with
from markov.typing import Array, Seed, Time, Vector
from queues.distributions.plotting import Plotted
from queues.typing import Rate, Real

# Probabilities that were typed to five or six decimals are rescaled, not refused. The engine allows a start the same.
SUM_TOLERANCE = 1e-5

_Size: TypeAlias = int | np.integer | Sequence[int]

_documented = documented_with(
    {
        "x": """
            x : float or array_like
                One time, or several.
            """,
        "q": """
            q : float or array_like
                One probability, or several.
            """,
        "sampling": """
            size : int or tuple of int, optional
                The shape of the sample. By default, one number.
            random_state, rng : int or numpy.random.Generator, optional
                A seed, or the generator to draw from, under SciPy's name or ours.
            """,
        "sample": """
            float or numpy.ndarray
                Independent times.
            """,
    }
)


def _generator(random_state: Seed, rng: Seed) -> np.random.Generator:
    return as_rng(random_state if rng is None else rng)


@_documented
class Erlang(PhaseType):
    r"""The sum of :math:`k` independent exponential times of equal rate.

    Its squared coefficient of variation is :math:`1 / k`, so it models times that vary less than an exponential.

    Parameters
    ----------
    stages : int
        The number of terms, :math:`k`.
    mean : float
        The mean of the whole time, not of one stage.

    Attributes
    ----------
    stages : int
        As given.
    rate : float
        One over the mean. Each stage has :math:`k` times this rate.

    Examples
    --------
    >>> from queues import Erlang
    >>> Erlang(stages=4, mean=2).var()
    1.0
    """

    def __init__(self, stages: int | np.integer, mean: Time) -> None:
        self._set_stages(as_count(stages, "stages", 1), 1 / as_positive(mean, "mean"))

    def _set_stages(self, stages: int, rate: float) -> None:
        self.stages, self.rate = stages, rate
        in_series = diags_array([-1.0, 1.0], offsets=[0, 1], shape=(stages, stages))
        PhaseType.__init__(self, np.eye(1, stages)[0], stages * rate * in_series)

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            One over `rate`; infinite if that is 0.
        """
        return 1 / self.rate if self.rate else np.inf

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            The square of the mean, over the number of stages.
        """
        return self.mean() ** 2 / self.stages

    @overload
    def ppf(self, q: Time) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike | Time) -> float | Array:
        """The quantile function, from the inverse of the incomplete gamma function.

        Parameters
        ----------
        $q

        Returns
        -------
        float or numpy.ndarray
            The time at which `cdf` reaches `q`.
        """
        return gammaincinv(self.stages, float(q) if isinstance(q, Fraction) else q) * self.mean() / self.stages

    @overload
    def rvs(self, size: None = None, random_state: Seed = None, *, rng: Seed = None) -> float: ...
    @overload
    def rvs(self, size: _Size, random_state: Seed = None, *, rng: Seed = None) -> Array: ...
    def rvs(self, size: _Size | None = None, random_state: Seed = None, *, rng: Seed = None) -> float | Array:
        """Draw random times.

        Parameters
        ----------
        $sampling

        Returns
        -------
        $sample
        """
        return _generator(random_state, rng).standard_gamma(self.stages, size) * (self.mean() / self.stages)

    def __repr__(self) -> str:
        return f"Erlang(stages={self.stages}, mean={self.mean():g})"


class Exponential(Erlang):
    r"""The memoryless time, with :math:`P(T > t) = e^{-\lambda t}`.

    Parameters
    ----------
    rate : float
        The rate :math:`\lambda`, one over the mean. With a rate of 0 the time is infinite: nobody ever arrives,
        or nobody abandons.

    Examples
    --------
    >>> from queues import Exponential
    >>> Exponential(rate=4).mean()
    0.25
    """

    def __init__(self, rate: Rate) -> None:
        self._set_stages(1, as_nonnegative(rate, "rate"))

    def __repr__(self) -> str:
        return f"Exponential(rate={self.rate:g})"


@_documented
class HyperExponential(PhaseType):
    r"""A mixture of exponential times, with :math:`P(T > t) = \sum_i p_i e^{-\lambda_i t}`.

    Its squared coefficient of variation is at least 1, so it models times that vary more than an exponential.

    Parameters
    ----------
    probabilities : array_like
        The probability :math:`p_i` of each branch. They sum to 1.
    rates : array_like
        The rate :math:`\lambda_i` of each branch.

    See Also
    --------
    markov.PhaseType.fit : A distribution with a given mean and variance.

    Examples
    --------
    >>> from queues import HyperExponential
    >>> round(HyperExponential([0.9, 0.1], rates=[1, 0.1]).mean(), 9)
    1.9
    """

    def __init__(self, probabilities: Vector, rates: Vector) -> None:
        listed = as_list(probabilities, "probabilities")
        weights = np.array([as_probability(weight, "each of probabilities") for weight in listed])
        self.rates: Array = np.array([as_positive(rate, "each of rates") for rate in as_list(rates, "rates")])
        if len(weights) != len(self.rates) or abs(weights.sum() - 1) > SUM_TOLERANCE:
            raise InvalidArgumentError(f"probabilities is {probabilities}. Give one per rate, summing to 1.")
        self.probabilities: Array = weights / weights.sum()
        super().__init__(self.probabilities, np.diag(-self.rates))

    @overload
    def rvs(self, size: None = None, random_state: Seed = None, *, rng: Seed = None) -> float: ...
    @overload
    def rvs(self, size: _Size, random_state: Seed = None, *, rng: Seed = None) -> Array: ...
    def rvs(self, size: _Size | None = None, random_state: Seed = None, *, rng: Seed = None) -> float | Array:
        """Draw random times.

        Parameters
        ----------
        $sampling

        Returns
        -------
        $sample
        """
        generator = _generator(random_state, rng)
        return generator.standard_exponential(size) / generator.choice(self.rates, size, p=self.probabilities)

    def __repr__(self) -> str:
        return f"HyperExponential(probabilities={self.probabilities.tolist()}, rates={self.rates.tolist()})"


@_documented
@dataclass(frozen=True, init=False)
class Deterministic(Plotted):
    """A constant time: the D of Kendall's notation.

    Parameters
    ----------
    value : float
        The time, which is not negative.

    Examples
    --------
    >>> from queues import Deterministic
    >>> Deterministic(2).cdf([1, 2, 3]).tolist()
    [0.0, 1.0, 1.0]
    """

    value: float

    def __init__(self, value: Time) -> None:
        object.__setattr__(self, "value", as_nonnegative(value, "value"))

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            The time itself.
        """
        return self.value

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            Zero.
        """
        return 0.0

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float
            Zero.
        """
        return 0.0

    @overload
    def cdf(self, x: Real) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> float | Array:
        r"""The distribution function, :math:`P(T \le x)`.

        Parameters
        ----------
        $x

        Returns
        -------
        float or numpy.ndarray
            Zero before `value`, and 1 from then on.
        """
        return np.heaviside(np.subtract(x, self.value), 1.0)

    @overload
    def sf(self, x: Real) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> float | Array:
        """The survival function, :math:`P(T > x)`.

        Parameters
        ----------
        $x

        Returns
        -------
        float or numpy.ndarray
            One before `value`, and 0 from then on.
        """
        return 1 - self.cdf(x)

    @overload
    def ppf(self, q: Real) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> float | Array:
        """The quantile function.

        Parameters
        ----------
        $q

        Returns
        -------
        float or numpy.ndarray
            The time itself; NaN where `q` is not a probability.
        """
        return np.where(np.greater_equal(q, 0) & np.less_equal(q, 1), self.value, np.nan)[()]

    @overload
    def rvs(self, size: None = None, random_state: Seed = None, *, rng: Seed = None) -> float: ...
    @overload
    def rvs(self, size: _Size, random_state: Seed = None, *, rng: Seed = None) -> Array: ...
    def rvs(self, size: _Size | None = None, random_state: Seed = None, *, rng: Seed = None) -> float | Array:
        """Repeat the time. No random number is drawn.

        Parameters
        ----------
        $sampling

        Returns
        -------
        float or numpy.ndarray
            Copies of `value`.
        """
        return self.value if size is None else np.full(size, self.value)
