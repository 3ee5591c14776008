"""The one adapter through which a distribution of SciPy's is read.

SciPy has two kinds. A *frozen* distribution, such as ``gamma(2)``, has ``sf``, ``ppf`` and ``rvs``. One of the *newer*
kind, such as ``Uniform(a=0, b=1)``, has ``ccdf``, ``icdf`` and ``sample``. Not all that they say can be trusted:

- A far quantile may be anything: ``isf(1e-20)`` of a table of values is the least of them. None is used in solving.
- A discrete distribution that is shifted by a fraction loses probabilities to rounding, and draws whole numbers. It is
  read unshifted.
- A moment may come from a quadrature that failed in silence. It is checked against the distribution itself.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from markov import InvalidArgumentError, TooLargeError
from markov.adapter import EPS, as_rng
from markov.typing import Array, Seed
from queues.distributions.plotting import Plotted
from queues.distributions.survival import Survival
from queues.errors import NoExactAnswerError
from queues.typing import Real

_NEWER_NAMES = {"var": "variance", "sf": "ccdf", "ppf": "icdf"}
# A stated moment this near ours is that of a rough quadrature, or of rounded probabilities. Further off, it is a fault.
_ROUGH_MOMENT = 1e-4
_MOST_VALUES = 2**22  # Of a discrete time. Each costs a row of Poisson probabilities, and this many take some seconds.
_VALUES_FOR_MOMENTS = 2**14  # A rough choice: a few milliseconds. A longer list leaves the moments as they are stated.
_NEGLIGIBLE = 1e-22  # A probability far below the rounding in a sum of 1.


def is_of_newer_kind(given: object) -> bool:
    return hasattr(given, "icdf") and hasattr(given, "sample")


def _is_truncated(given: object) -> bool:
    """Whether one of the newer kind came from ``truncate``, perhaps through other transformations."""
    return given is not None and (
        type(given).__name__ == "TruncatedDistribution" or _is_truncated(getattr(given, "_dist", None))
    )


def general_time(given: object) -> "GeneralTime":
    """The adapter for a distribution of either kind. Nothing is computed until it is asked for."""
    if isinstance(given := getattr(given, "_general", given), GeneralTime):  # `Empirical` brings its own.
        return given
    if is_of_newer_kind(given):  # These all have a pmf, and SciPy does not export their base classes.
        is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
    else:
        is_discrete = hasattr(given, "pmf")
    return DiscreteTime(given) if is_discrete else ContinuousTime(given)


class GeneralTime(Plotted, ABC):
    """A distribution with the methods of a frozen one: that of `source`, plus `shift`, and never below 0."""

    def __init__(self, source: object, shift: float = 0.0) -> None:
        self._source, self._shift = source, shift

    def _ask(self, method: str, *arguments: object) -> Array:
        name = _NEWER_NAMES.get(method, method) if is_of_newer_kind(self._source) else method
        if not hasattr(self._source, name):
            if method == "sf":
                return 1 - self._ask("cdf", *arguments)
            if method == "support":
                return self._ask("ppf", np.array([0.0, 1.0]))
            raise NoExactAnswerError(f"{self!r} has no method {name}, which solving needs. Add it, or use simulate().")
        with np.errstate(all="ignore"):  # Far in a tail, SciPy's formulas may overflow.
            return np.asarray(getattr(self._source, name)(*arguments), float)

    @cached_property
    def stated_support(self) -> Array:
        return self._ask("support") + self._shift

    def support(self) -> tuple[float, float]:
        lowest, highest = self.stated_support
        return max(0.0, float(lowest)), float(highest)

    def _unshifted(self, x: ArrayLike) -> Array:
        return np.subtract(x, self._shift)

    @overload
    def cdf(self, x: Real) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> float | Array:
        return np.clip(self._ask("cdf", self._unshifted(x)), 0, 1)

    @overload
    def sf(self, x: Real) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> float | Array:
        return np.clip(self._ask("sf", self._unshifted(x)), 0, 1)

    @overload
    def ppf(self, q: Real) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> float | Array:
        return np.maximum(self._ask("ppf", q) + self._shift, 0)

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Array:
        rng = as_rng(random_state)
        if is_of_newer_kind(self._source):
            times = self._source.sample(1 if size is None else size, rng=rng)  # type: ignore[attr-defined]
            times = times[0] if size is None else times
        else:
            times = self._source.rvs(size=size, random_state=rng)  # type: ignore[attr-defined]
        return np.maximum(np.add(times, self._shift), 0)

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._variance

    def std(self) -> float:
        return self._variance**0.5

    @cached_property
    def _stated_mean(self) -> float:
        return float(self._ask("mean")) + self._shift

    @cached_property
    def _mean(self) -> float:
        return self._checked_moment(1, self._stated_mean)

    @cached_property
    def _variance(self) -> float:
        if self._mean == np.inf:
            return np.inf
        stated = float(self._ask("var"))
        second = self._checked_moment(2, stated_second := stated + self._stated_mean**2)
        if second == stated_second and self._mean == self._stated_mean:
            return stated
        return max(0.0, second - self._mean**2)

    @abstractmethod
    def _moment(self, order: int) -> tuple[float, float, float]:
        """A moment about 0 from the distribution itself, its error, and the most that an unseen tail could add."""

    @property
    def _overrules_moments(self) -> bool:
        """Without a formula, SciPy cuts a sum short; and the newer kind's integrals fail in extreme units."""
        return isinstance(self, DiscreteTime) or is_of_newer_kind(self._source)

    def _checked_moment(self, order: int, stated: float) -> float:
        """The stated moment if the distribution bears it out, and otherwise the distribution's own."""
        stated = stated if stated >= 0 else np.inf  # SciPy gives NaN, or less than 0, for some that are infinite.
        found, error, unseen = self._moment(order)
        if stated == found or not error < np.inf or abs(stated - found) <= error + unseen:
            return stated
        if unseen > _ROUGH_MOMENT * found and stated > found:  # Too much of the tail is out of sight to dispute it.
            return stated
        if self._overrules_moments or abs(stated - found) <= _ROUGH_MOMENT * stated < np.inf:
            return found
        raise InvalidArgumentError(
            f"{self!r} states a {'mean' if order == 1 else 'second moment'} of {stated:.6g}, but its probabilities "
            f"give {found:.6g}. Check that they sum to 1, or give the distribution as a table or a histogram."
        )

    def __repr__(self) -> str:
        if family := getattr(self._source, "dist", None):
            return f"the distribution {family.name!r}"
        return " ".join(str(self._source).split())


class ContinuousTime(GeneralTime):
    """A general time that is read through its survival function, which may have corners, flat stretches and jumps."""

    @cached_property
    def survival(self) -> Survival:
        lowest, highest = self.support()
        # Only a scale is needed. The mean gives one if half the probability lies at the lower end.
        median = float(self.ppf(0.5))
        if not lowest < median < np.inf:
            median = self._stated_mean if lowest < self._stated_mean < np.inf else 2 * lowest or 1.0
        return Survival(self.sf, (lowest, highest), median, self._corners())

    def _ask(self, method: str, *arguments: object) -> Array:
        if method in ("cdf", "sf") and is_of_newer_kind(self._source):
            if parts := getattr(self._source, "components", None):
                weights = np.asarray(self._source.weights)  # type: ignore[attr-defined]
                values = [ContinuousTime(part)._ask(method, *arguments) for part in parts]
                return np.tensordot(weights / weights.sum(), values, 1)
            if _is_truncated(self._source):  # A truncated one has a formula for the logarithm only.
                return np.exp(super()._ask(f"log{_NEWER_NAMES.get(method, method)}", *arguments))
        return super()._ask(method, *arguments)

    def _corners(self) -> Array:
        """Those of a histogram or a mixture. Any others are found by halving, which takes longer."""
        if (bins := getattr(getattr(self._source, "dist", None), "_hbins", None)) is not None:
            return np.interp(bins, bins[[0, -1]], self.stated_support)
        return np.array([part.support() for part in getattr(self._source, "components", ())], float).ravel()

    @cached_property
    def mass_defect(self) -> float:
        """How far the probabilities on the two sides of a time are from summing to 1."""
        points = self.ppf(np.array([0.1, 0.5, 0.9]))
        return float(abs(self.cdf(points) + self.sf(points) - 1).max())

    def _moment(self, order: int) -> tuple[float, float, float]:
        return self.survival.moment(order)


class Atoms(NamedTuple):
    """Values in ascending order, their probabilities, and the probability of any greater value."""

    values: Array
    probabilities: Array
    beyond: float


class DiscreteTime(GeneralTime):
    """A general time that is read through its probabilities: from a table of values, or on the whole numbers."""

    def __init__(self, source: object) -> None:
        family, shift = getattr(source, "dist", None), 0.0
        if family is not None:
            arguments, keywords = getattr(source, "args", ()), dict(getattr(source, "kwds", {}))
            if len(arguments) > family.numargs or "loc" in keywords:
                shift = keywords.pop("loc") if "loc" in keywords else arguments[family.numargs]
                source = family(*arguments[: family.numargs], **keywords)
        super().__init__(source, shift)

    def _unshifted(self, x: ArrayLike) -> Array:
        """The newer kind interpolates between whole numbers, where a distribution function should stay flat."""
        return np.floor(np.asarray(x, float)) if is_of_newer_kind(self._source) else super()._unshifted(x)

    def atoms(self, up_to: float) -> Atoms:
        """At least all the values up to a time, but for those of negligible probability."""
        atoms = self._listed(up_to, _MOST_VALUES)
        if atoms.beyond and atoms.values[-1] < up_to:
            raise TooLargeError(
                f"{self!r} has more than {_MOST_VALUES:,} likely values. Use a continuous distribution, or simulate()."
            )
        return atoms

    def _listed(self, up_to: float, most: int) -> Atoms:
        family = getattr(self._source, "dist", None)
        if family is not None and hasattr(family, "xk"):
            return Atoms(np.maximum(family.xk + self._shift, 0.0), family.pk, 0.0)
        first, highest = self._first_likely, self._ask("support")[1]
        count = int(max(1, min(most, highest - first + 1, up_to - self._shift - first + 2)))
        probabilities = np.zeros(0)
        while True:
            block = self._ask("pmf", first + np.arange(len(probabilities), min(count, 2 * len(probabilities) + 64)))
            probabilities = np.append(probabilities, block)
            last = first + len(probabilities) - 1
            # A stretch without probability may be only a gap, so the survival function must agree that it is the end.
            if block.sum() <= _NEGLIGIBLE and self._ask("sf", last) <= 8 * EPS:
                beyond = 0.0
                break
            if len(probabilities) == count:
                beyond = max(0.0, float(self._ask("sf", last)))
                break
        return Atoms(np.maximum(first + np.arange(len(probabilities)) + self._shift, 0), probabilities, beyond)

    @cached_property
    def _first_likely(self) -> float:
        """The lowest value, or a later one if very many lie before the probability begins."""
        lowest = float(self._ask("support")[0])
        later = np.floor(self._stated_mean - self._shift - 12 * np.sqrt(abs(self._ask("var"))))
        is_worth_skipping = lowest + _VALUES_FOR_MOMENTS < later < np.inf
        return float(later) if is_worth_skipping and self._ask("cdf", later) <= _NEGLIGIBLE else lowest

    def _moment(self, order: int) -> tuple[float, float, float]:
        values, probabilities, beyond = self._listed(np.inf, _VALUES_FOR_MOMENTS)
        moment = float(np.sum(probabilities * values**order))
        error = (abs(probabilities.sum() - 1 + beyond) + 8 * EPS) * moment
        # A list that was cut short in a power tail lacks much of a moment, however little probability it lacks.
        is_whole = not beyond and (len(values) < _VALUES_FOR_MOMENTS or not probabilities[-1])
        return moment, float(error), 0.0 if is_whole else np.inf
