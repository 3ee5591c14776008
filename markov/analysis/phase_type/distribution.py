"""The class `PhaseType`. Its functions of time are transient rewards of the chain, and its moments linear solves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod, sqrt
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from markov.analysis.hitting import hitting_probabilities, possible_and_certain, stopped
from markov.analysis.phase_type.curves import TOL, Curves
from markov.analysis.phase_type.em import fit_sample
from markov.analysis.phase_type.moments import Moments
from markov.analysis.phase_type.quantiles import longest_time, search_quantiles
from markov.analysis.phase_type.representation import absorbing_chain
from markov.analysis.phase_type.sample import Sample, read_sample
from markov.analysis.phase_type.two_moment_fit import fit_two_moments
from markov.analysis.scalars import BY_GRAPH, mean_report
from markov.analysis.simulation import absorption_times
from markov.analysis.transient import whole_steps
from markov.core.chain_data import ChainData
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_array, as_count, as_rng
from markov.render.markup import counted
from markov.render.times import Curve, plot_time
from markov.report import Report
from markov.results import Scalar
from markov.runtime.csr import submatrix
from markov.runtime.docstrings import documented_with
from markov.solvers.graph.reachability import reach
from markov.typing import Array, ByLabel, Count, Matrix, Seed, Time, Vector, Weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMS = {
    "x": """
        x : float or array_like
            The times, of any shape.
        """,
}


@documented_with(_FORMS)
class PhaseType:
    r"""The time until a finite Markov chain is absorbed. Its methods are named as in a frozen SciPy distribution.

    The chain starts in a phase drawn from :math:`\alpha`, and goes between phases by the matrix :math:`T`. The time
    :math:`X` has :math:`\Pr(X > x) = \alpha e^{Tx} \mathbf{1}`, or :math:`\alpha T^x \mathbf{1}` in discrete time.
    If absorption is not certain, the distribution is defective: :math:`X` may be infinite. An answer that is one
    number is a `Scalar`, whose error is absolute for a probability or a density, and relative otherwise.

    Parameters
    ----------
    initial : array_like
        The probability :math:`\alpha_i` of starting in each phase. What the sum lacks of 1 is an atom at 0.
    matrix : array_like or sparse array
        The sub-generator :math:`T`: the rates between phases, with minus each phase's total rate on the diagonal.
        What a row's sum lacks of 0 is its rate of absorption.
    discrete : bool, optional
        Count steps. Then `matrix` holds probabilities, and what a row's sum lacks of 1 is that of absorption.

    See Also
    --------
    CTMC.passage_time : The phase-type distribution of a first-passage time.

    Examples
    --------
    >>> from markov import PhaseType
    >>> erlang = PhaseType([1, 0], [[-4, 4], [0, -4]])
    >>> erlang.mean(), erlang.var(), round(erlang.cdf(0.5), 6)
    (0.5, 0.125, 0.593994)
    """

    _data: ChainData
    _start: Array
    _sample: Sample | None = None  # What it was fitted to.
    _end: Array  # The mask of the states that count as absorbed. The others are the phases.

    def __init__(self, initial: Vector | ByLabel[Weight], matrix: Matrix, *, discrete: bool = False) -> None:
        self._data, self._start = absorbing_chain(initial, matrix, discrete)
        self._end = np.arange(self._data.size) == self._data.size - 1

    @classmethod
    def _until(cls, data: ChainData, start: Array, target: Array) -> PhaseType:
        """The time until a chain enters the states of a mask."""
        time = object.__new__(cls)
        time._data, time._start, time._end = stopped(data, target), start, target
        return time

    @staticmethod
    def fit(mean: float, variance: float) -> PhaseType:
        """A continuous distribution with a given mean and variance, and few phases.

        Parameters
        ----------
        mean, variance : float
            Both positive. A small variance takes about ``mean**2 / variance`` phases, and the limit is 10,000.

        Returns
        -------
        PhaseType
            A mixture of two Erlang distributions of one rate if ``variance <= mean**2``, and otherwise a
            hyperexponential distribution of two phases with balanced means.

        References
        ----------
        H. C. Tijms, *A First Course in Stochastic Models*, appendix B.
        """
        return PhaseType(*fit_two_moments(mean, variance))

    @staticmethod
    def fit_data(
        observations: ArrayLike, phases: int = 5, *, censored: ArrayLike | None = None,
        weights: ArrayLike | None = None, rng: Seed = None,
    ) -> PhaseType:  # fmt: skip
        """A continuous distribution fitted to observed times, by maximum likelihood with the EM algorithm.

        The phases are in series, and the time may begin in any of them, which covers every representation without
        cycles. Without censoring, the mean is that of the observations. `plot` shows the fit against them.

        Parameters
        ----------
        observations : array_like
            The times, none negative. One of 0 counts as a quarter of the shortest other, and NaN is dropped with a
            warning.
        phases : int, optional
            At most 100. More follow the data better, but make a queue's chain larger. A time with little spread
            needs at least ``mean**2 / variance``.
        censored : array_like of bool, optional
            True for each time that is only known to be longer, as is the patience of a caller who was answered.
        weights : array_like, optional
            How often each time was seen.
        rng : int or numpy.random.Generator, optional
            For the random starts of the search, which can end at different local maxima.

        Returns
        -------
        PhaseType
            The best fit found.

        Warns
        -----
        UserWarning
            If the fit's variance is far from that of the observations, so that a queue's waits would be too; or if
            much of its mean lies beyond the last of censored times.

        References
        ----------
        S. Asmussen, O. Nerman and M. Olsson, "Fitting phase-type distributions via the EM algorithm", Scandinavian
        Journal of Statistics 23, 419-441, 1996.

        Examples
        --------
        >>> from markov import PhaseType
        >>> service = PhaseType.fit_data([1.2, 0.7, 3.1, 2.2, 1.6, 0.9, 4.0, 2.3], phases=3, rng=1)
        >>> round(service.mean(), 6)
        2.0
        """
        sample = read_sample(observations, censored, weights)
        fitted = PhaseType(*fit_sample(sample, as_count(phases, "phases", 1), as_rng(rng)))
        sample.warn_of_spread(fitted.var(), phases)
        sample.warn_of_tail(fitted.sf, fitted.mean())
        fitted._sample = sample
        return fitted

    @property
    def is_discrete(self) -> bool:
        """Whether the time is a number of steps."""
        return self._data.discrete

    @property
    def initial(self) -> Array:
        """The probability of starting in each phase."""
        return self._start[~self._end]

    @property
    def matrix(self) -> csr_array:
        """The sub-generator, or in discrete time the transition probabilities between phases."""
        return submatrix(self._data.matrix(), np.flatnonzero(~self._end))

    @property
    def exit_rates(self) -> Array:
        """The exit vector: each phase's rate of absorption, or in discrete time its probability."""
        return self._data.weight_into(self._end)[~self._end]

    @property
    def _atom_at_zero(self) -> float:
        return self._start[self._end].sum()

    @cached_property
    def _visited(self) -> Array:
        """The mask of the phases that can be reached from the start."""
        return reach(self._data.weights, self._start > 0) & ~self._end

    @cached_property
    def _is_certain(self) -> bool:
        """Whether absorption is certain."""
        _, certain = possible_and_certain(self._data, self._end)
        return bool(certain[self._visited].all())

    @cached_property
    def _finite(self) -> Scalar:
        """The probability that the time is finite."""
        if self._is_certain:
            return Scalar(1.0, BY_GRAPH)
        absorbed, report = hitting_probabilities(self._data, self._end, None, TOL)
        return Scalar(float(self._start @ absorbed), report)

    @cached_property
    def _longest(self) -> float:
        return longest_time(self._data, self._start, self._visited)

    @cached_property
    def _moments(self) -> Moments:
        return Moments(self._data, self._start, self._visited, self._data.solver(self._visited, TOL))

    @cached_property
    def _curves(self) -> Curves:
        return Curves(self._data, self._start, self._data.graph.ancestors(self._end) & ~self._end)

    def moment(self, order: int) -> Scalar:
        r"""The moment :math:`E[X^k]` about zero; in continuous time, :math:`k!\,\alpha(-T)^{-k}\mathbf{1}`.

        Parameters
        ----------
        order : int
            The power :math:`k`, at least 0.

        Returns
        -------
        Scalar
            The moment, which is ``inf`` for a defective distribution.
        """
        order = as_count(order, "order")
        if order == 0:
            return Scalar(1.0, BY_GRAPH)
        return self._moments.moment(order) if self._is_certain else Scalar(np.inf, BY_GRAPH)

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            It is ``inf`` for a defective distribution.
        """
        return self.moment(1)

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            It is ``inf`` for a defective distribution.
        """
        return self._moments.variance() if self._is_certain else Scalar(np.inf, BY_GRAPH)

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float
            The square root of `var`.
        """
        variance = self.var()
        if not isinstance(variance, Scalar):  # A subclass may have a closed form.
            return sqrt(variance)
        return Scalar(sqrt(variance), replace(variance.report, error=variance.report.error / 2))

    def median(self) -> float:
        """The median.

        Returns
        -------
        float
            The same as ``ppf(0.5)``.
        """
        return self.ppf(0.5)

    def _reward_at(
        self, x: object, reward: Array, before_zero: float, at_infinity: Callable[[], float], delay: int = 0
    ) -> tuple[Array, Report]:
        """The mean of a reward `delay` steps before each time, in the shape of `x`, and a report of its error."""
        times = as_array(x, "x")
        values, report = np.where(times < delay, before_zero, np.nan), BY_GRAPH
        if (times == np.inf).any():
            values[times == np.inf], report = at_infinity(), self._finite.report
        if (ordinary := np.isfinite(times) & (times >= delay)).any():
            chosen = whole_steps(times[ordinary]) - delay if self.is_discrete else times[ordinary]
            values[ordinary], report = self._curves.at(chosen, reward)
        return values, mean_report(report, reward.astype(float))

    @overload
    def cdf(self, x: Time) -> Scalar: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike | Time) -> Scalar | Array:
        r"""The distribution function, :math:`\Pr(X \le x)`.

        Parameters
        ----------
        $x

        Returns
        -------
        Scalar or numpy.ndarray
            The probabilities, each within 1e-10. At ``inf``, the probability that the time is finite.
        """
        return _unwrapped(*self._reward_at(x, self._end, 0.0, lambda: self._finite))

    @overload
    def sf(self, x: Time) -> Scalar: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike | Time) -> Scalar | Array:
        r"""The survival function, :math:`\Pr(X > x)`.

        Parameters
        ----------
        $x

        Returns
        -------
        Scalar or numpy.ndarray
            The probabilities, each within 1e-10. Below 200 phases, small ones are accurate relatively too.
        """
        return _unwrapped(*self._reward_at(x, ~self._end, 1.0, lambda: 1 - self._finite))

    @overload
    def pdf(self, x: Time) -> Scalar: ...
    @overload
    def pdf(self, x: ArrayLike) -> Array: ...
    def pdf(self, x: ArrayLike | Time) -> Scalar | Array:
        r"""The density of a continuous time, :math:`\alpha e^{Tx} t`, where :math:`t` is `exit_rates`.

        Parameters
        ----------
        $x

        Returns
        -------
        Scalar or numpy.ndarray
            The densities. They leave out any atom at 0, which is ``cdf(0)``.
        """
        if self.is_discrete:
            raise InvalidArgumentError("a number of steps has no density. Use pmf.")
        return _unwrapped(*self._reward_at(x, self._data.weight_into(self._end), 0.0, lambda: 0.0))

    @overload
    def pmf(self, k: Time) -> Scalar: ...
    @overload
    def pmf(self, k: ArrayLike) -> Array: ...
    def pmf(self, k: ArrayLike | Time) -> Scalar | Array:
        r"""The mass function of a discrete time, :math:`\alpha T^{k-1} t`, where :math:`t` is `exit_rates`.

        Parameters
        ----------
        k : int or array_like
            The numbers of steps, of any shape.

        Returns
        -------
        Scalar or numpy.ndarray
            The probability of exactly `k` steps.
        """
        if not self.is_discrete:
            raise InvalidArgumentError("a continuous time has no pmf. Use pdf, or cdf(0) for the probability of 0.")
        steps = as_array(k, "k")
        whole = np.where(steps == np.floor(steps), steps, -1)
        masses, report = self._reward_at(whole, self._data.weight_into(self._end), 0.0, lambda: 0.0, delay=1)
        return _unwrapped(np.where(steps == 0, self._atom_at_zero, masses), report)

    @overload
    def ppf(self, q: Time) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike | Time) -> float | Array:
        """The quantile function: the least time at which `cdf` reaches a level.

        Parameters
        ----------
        q : float or array_like
            The levels, of any shape.

        Returns
        -------
        float or numpy.ndarray
            The times: ``inf`` for a level that is never reached, and NaN for one outside [0, 1].

        Raises
        ------
        ConvergenceError
            If there are 200 phases or more, and a level leaves a tail of under 1e-8.

        Warns
        -----
        UserWarning
            If `cdf` is so flat at a level that the time has under two correct digits.
        """
        levels = as_array(q, "q")
        times = np.where((levels >= 0) & (levels <= 1), np.inf, np.nan)
        times[levels == 1] = self._longest if self._is_certain else np.inf
        times[(levels >= 0) & (levels <= self._atom_at_zero)] = 0
        attainable = 1.0 if self._is_certain else self._finite * (1 - TOL)
        report = BY_GRAPH
        if (sought := (times == np.inf) & (levels < attainable)).any():
            scale = self.mean() if self._is_certain else 1 / self._data.system.exit_rates.max()
            times[sought], report = search_quantiles(self._curves, self._end, levels[sought], self._finite, scale)
        return _unwrapped(times, report)

    @overload
    def rvs(self, size: None = None, random_state: Seed = None, *, rng: Seed = None) -> float: ...
    @overload
    def rvs(self, size: Count | Sequence[int], random_state: Seed = None, *, rng: Seed = None) -> Array: ...
    def rvs(
        self, size: Count | Sequence[int] | None = None, random_state: Seed = None, *, rng: Seed = None
    ) -> float | Array:
        """Random times, drawn by simulating the chain.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default, one number.
        random_state : int or numpy.random.Generator, optional
            SciPy's name for `rng`.
        $rng

        Returns
        -------
        float or numpy.ndarray
            The times, with ``inf`` where the chain is never absorbed.
        """
        generator = as_rng(random_state if rng is None else rng)
        shape = [] if size is None else [as_count(length, "size") for length in np.ravel(size).tolist()]
        times = absorption_times(self._data, self._start, self._end, prod(shape), generator)
        return float(times[0]) if size is None else times.reshape(shape)

    def plot(self, observations: ArrayLike | None = None, curve: Curve | None = None, ax: Axes | None = None) -> Axes:
        """Draw the distribution, beside any observations.

        Parameters
        ----------
        observations : array_like, optional
            Times to compare it with. By default those that `fit_data` was given, if it made this distribution.
        curve : {"pdf", "cdf", "sf"}, optional
            By default the density, or in discrete time the mass function, with any atom at 0 noted. Against censored
            times, it is the survival function and their Kaplan-Meier estimate.
        $ax

        Returns
        -------
        $axes
        """
        sample = self._sample if observations is None else read_sample(observations, None, None)
        return plot_time(self, curve, None if sample is None else (sample.times, sample.weights, sample.censored), ax)

    def __repr__(self) -> str:
        kind = "Discrete PhaseType" if self.is_discrete else "PhaseType"
        return f"{kind} with {counted(int((~self._end).sum()), 'phase')}"


def _unwrapped(values: Array, report: Report) -> Scalar | Array:
    """One number for a scalar argument, and an array for any other."""
    return values if values.ndim else Scalar(float(values), report)
