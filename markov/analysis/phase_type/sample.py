"""Observed times, checked, and put in groups if there are many."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from markov.errors import InvalidArgumentError, warn
from markov.inputs.arguments import as_array
from markov.inputs.libraries import is_series
from markov.render.markup import counted
from markov.runtime.pickle_names import pickled_by_name
from markov.typing import Array

# More distinct times are grouped, in this many bins of one ratio, each at its mean. Over four decades a bin is 1% wide,
# which no distribution of 100 phases can resolve.
_MOST_TIMES = 1000
_VARIANCE_RATIO = 1.25  # Rough. Beyond it, a mean wait is off by about a tenth.
_MOST_BEYOND = 0.1  # Rough: the share of the mean that may be extrapolated unremarked.
_LEAST_FOR_VARIANCE = 20  # Fewer times say too little of their variance to hold a fit to it.


@pickled_by_name
@dataclass(frozen=True)
class Sample:
    """Ascending times, how often each was seen, and the mask of those that are censored."""

    times: Array
    weights: Array
    censored: Array

    def warn_of_tail(self, survival: Callable[[Array], Array], mean: float) -> None:
        """Beyond the last of censored times, the data say nothing."""
        if not self.censored.any():
            return
        times = np.linspace(0, self.times[-1], _MOST_TIMES)
        if (beyond := 1 - np.trapezoid(survival(times), times) / mean) > _MOST_BEYOND:
            warn(
                f"{beyond:.0%} of the fit's mean lies beyond the longest time, {self.times[-1]:g}, and so is "
                "extrapolated. Trust the distribution only up to that time."
            )

    def warn_of_spread(self, fitted: float, phases: int) -> None:
        if self.censored.any() or self.weights.sum() < _LEAST_FOR_VARIANCE:
            return
        mean = np.average(self.times, weights=self.weights)
        variance = np.average((self.times - mean) ** 2, weights=self.weights)
        if not variance / _VARIANCE_RATIO <= fitted <= variance * _VARIANCE_RATIO:
            needed = ceil(mean**2 / variance) if variance > 1e-6 * mean**2 else np.inf
            advice = f"So little spread takes {needed:,} phases or more" if needed > phases else "Try more phases"
            warn(
                f"the fit has the variance {fitted:.3g}, and the observations {variance:.3g}. "
                f"{'Treat the time as fixed' if needed == np.inf else advice}; PhaseType.fit matches the variance."
            )


def _grouped(times: Array, weights: Array) -> tuple[Array, Array]:
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) <= _MOST_TIMES:
        return distinct, np.bincount(places, weights, len(distinct))
    places = np.geomspace(distinct[distinct > 0][0], distinct[-1], _MOST_TIMES).searchsorted(times, "right")
    totals = np.bincount(places, weights)
    return np.bincount(places, weights * times)[totals > 0] / totals[totals > 0], totals[totals > 0]


def _in_order_of(observations: object, values: object) -> object:
    """Two Series are paired by label."""
    if not (is_series(observations) and is_series(values)) or values.index.equals(observations.index):
        return values
    if not values.index.is_unique or not observations.index.isin(values.index).all():
        raise InvalidArgumentError("Series are paired by label, and these have different ones. Pass their to_numpy().")
    return values.loc[observations.index]


def read_sample(observations: object, censored: object, weights: object) -> Sample:
    if getattr(getattr(observations, "dtype", None), "kind", "") in ("m", "M"):
        raise InvalidArgumentError("the observations must be numbers. Divide durations by a unit, such as a minute.")
    weights, censored = (_in_order_of(observations, each) for each in (weights, censored))
    times = as_array(observations, "observations")
    times = times[:, 0] if times.shape[1:] == (1,) else times
    counts = np.ones(times.shape) if weights is None else as_array(weights, "weights")
    flags = np.zeros(times.shape) if censored is None else as_array(censored, "censored")
    if times.ndim != 1 or not times.shape == counts.shape == flags.shape:
        raise InvalidArgumentError("give a sequence of times, and for weights or censored, one value for each time.")
    if not (np.isfinite(counts) & (counts >= 0) & ((flags == 0) | (flags == 1))).all():
        raise InvalidArgumentError("each weight must be finite and not negative, and each of censored True or False.")
    if len(wrong := np.flatnonzero((times < 0) | (times == np.inf))):
        raise InvalidArgumentError(
            f"observation {wrong[0]} is {times[wrong[0]]:g}. Times are finite, and not negative."
        )
    if missing := np.count_nonzero(np.isnan(times)):
        warn(f"dropped {counted(missing, 'observation')} of NaN.")
    kept = (counts > 0) & (times >= 0) & ((times > 0) | (flags == 0))
    if not (kept & (times > 0) & (flags == 0)).any():
        raise InvalidArgumentError(
            "no observation is a positive time that was seen to end, so there is nothing to fit."
        )
    ended, cut_short = (_grouped(times[kept & (flags == flag)], counts[kept & (flags == flag)]) for flag in (0, 1))
    times, counts = np.append(ended[0], cut_short[0]), np.append(ended[1], cut_short[1])
    order = np.argsort(times, kind="stable")
    return Sample(times[order], counts[order], order >= len(ended[0]))
