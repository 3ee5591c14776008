"""Checking what a user gives as the distribution of a time."""

import sys
from typing import cast

import numpy as np
from scipy.special import gammaincc

from markov import InvalidArgumentError, PhaseType
from queues.distributions.empirical import Empirical
from queues.distributions.families import Deterministic, Erlang, Exponential
from queues.distributions.general import GeneralTime, general_time, is_of_newer_kind
from queues.distributions.mixtures import Mixture
from queues.typing import RandomTime

# A rough choice. A SciPy gamma of a higher shape is left a general time, since each phase multiplies the states.
_MOST_RECOGNISED_STAGES = 100
# Of the median. The lower end of ``truncnorm(-mean / sd, inf, mean, sd)`` misses 0 by a few roundings of the mean.
_ROUNDED_ZERO = 1e-12


def is_distribution(given: object) -> bool:
    """Whether it is meant as a distribution or a family of them, rightly or not."""
    return hasattr(given, "rvs") or is_of_newer_kind(given)


def scipy_family(time: object) -> str | None:
    """SciPy's name for the family of a frozen distribution, such as "gamma"; None for anything else."""
    return getattr(getattr(time, "dist", None), "name", None)


def as_distribution(given: object, name: str, may_be_infinite: bool = False) -> RandomTime:
    """A checked distribution of a time. Unless `may_be_infinite`, its mean must be positive and finite.

    One that has the methods of a frozen distribution stays as it is, so that its owner can read it back.
    """
    if isinstance(given, PhaseType) and given.is_discrete:
        raise InvalidArgumentError(f"{name} counts steps. Give a continuous phase-type distribution.")
    time = given if isinstance(given, PhaseType | Deterministic | Empirical | Mixture) else _as_general(given, name)
    if not may_be_infinite and not 0 < (mean := time.mean()) < np.inf:
        raise InvalidArgumentError(f"{name} has the mean {mean}, but it must be positive and finite.")
    return time


def _as_general(given: object, name: str) -> RandomTime:
    is_newer = is_of_newer_kind(given)
    if not is_newer and not all(callable(getattr(given, method, None)) for method in ("mean", "var", "ppf", "rvs")):
        raise InvalidArgumentError(
            f"{name} is {given!r}, which is not a distribution. Use Exponential(rate), Deterministic(value) "
            "or a SciPy distribution; for observed times, Empirical(observations)."
        )
    if _is_family(given):
        raise InvalidArgumentError(f"{name} is a family of distributions. Call it with its parameters.")
    given = _frozen(given)
    adapted = general_time(given)
    lowest = adapted.stated_support[0]
    if np.ndim(lowest):
        raise InvalidArgumentError(f"{name} has arrays as parameters, so it is several distributions. Give one.")
    if np.isnan(lowest):
        raise InvalidArgumentError(f"{name} has parameters that SciPy does not allow. Check them against its manual.")
    if lowest < 0 and not lowest >= -_ROUNDED_ZERO * adapted.ppf(0.5):
        raise InvalidArgumentError(f"{name} can be as low as {lowest}, but a time is not negative. Truncate it at 0.")
    time = adapted if is_newer else cast(RandomTime, given)
    may_be_erlang = is_newer or scipy_family(given) in ("expon", "gamma", "erlang")
    return (_as_erlang(time, adapted) if may_be_erlang else None) or time


def _is_family(given: object) -> bool:
    """A histogram or a table of values has no parameters to wait for. ``scipy.stats.expon`` still lacks its scale."""
    if not hasattr(given, "freeze"):
        return isinstance(given, type)
    is_scipys_own = getattr(sys.modules.get("scipy.stats"), str(getattr(given, "name", "")), None) is given
    return is_scipys_own or bool(getattr(given, "numargs", 0))


def _frozen(given: object) -> object:
    """SciPy accepts a table whose probabilities were rounded, and then does not rescale them."""
    if freeze := getattr(given, "freeze", None):
        given = freeze()
    table = getattr(given, "dist", None)
    if table is None or not hasattr(table, "pk") or abs(table.pk.sum() - 1) < 1e-14:
        return given
    rescaled = type(table)(values=(table.xk, table.pk / table.pk.sum()))
    return rescaled(*getattr(given, "args", ()), **getattr(given, "kwds", {}))


def _as_erlang(time: RandomTime, adapted: GeneralTime) -> Erlang | None:
    """SciPy's exponentials and Erlangs become ours, which have phases. The newer kind is known only by its values."""
    if adapted.support() != (0, np.inf) or not 0 < (mean := float(time.mean())) < np.inf or not time.var() > 0:
        return None
    shape = mean**2 / time.var()
    stages = max(1, round(shape))
    is_whole = abs(shape / stages - 1) < 1e-14  # Up to the rounding in the mean and the variance.
    if not is_whole or shape > _MOST_RECOGNISED_STAGES:
        return None
    points = stages + np.sqrt(stages) * np.linspace(-1, 20, 43)  # From a deviation below the mean to far above it.
    if not np.allclose(adapted.sf(points * mean / stages), gammaincc(stages, points), rtol=1e-13, atol=1e-15):
        return None
    return Erlang(stages, mean) if stages > 1 else Exponential(1 / mean)
