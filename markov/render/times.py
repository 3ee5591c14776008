"""The distribution of a time, beside observations of it."""

from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, get_args

import numpy as np

from markov.errors import InvalidArgumentError
from markov.render.plots import axes
from markov.runtime.optional_imports import optional
from markov.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve: TypeAlias = Literal["pdf", "cdf", "sf"]
# Ascending times, how often each was seen, and the mask of those that are censored.
Observed: TypeAlias = tuple[Array, Array, Array]

_SHOWN = 0.995  # Of the mass that is positive and finite. The rest would only stretch the axis.
_POINTS = 301
_MOST_BARS = 100
_LEAST_BINS, _MOST_BINS = 5, 60
_VISIBLE = 1e-9  # Less mass than this, at 0 or at infinity, is rounding.
_GREY = "0.8"


class Time(Protocol):
    def cdf(self, x: Array, /) -> Array: ...
    def sf(self, x: Array, /) -> Array: ...
    def ppf(self, q: Array, /) -> Array: ...


def _survival(observed: Observed) -> tuple[Array, Array]:
    """The Kaplan-Meier estimate, as the corners of its steps."""
    times, weights, censored = observed
    at_risk = np.cumsum(weights[::-1])[::-1]
    return np.append(0, times), np.append(1, np.cumprod(1 - weights * ~censored / at_risk))


def _histogram(ax: "Axes", observed: Observed, end: float, discrete: bool) -> None:
    times, weights, censored = observed
    if censored.any():
        raise InvalidArgumentError("censored times have no histogram. Use curve='sf'.")
    count = int(np.clip(2 * weights.sum() ** (1 / 3), _LEAST_BINS, _MOST_BINS))  # Rice's rule.
    edges = np.linspace(0, end, count + 1)
    if len(times) > 1 and not discrete and np.allclose(times / (grain := np.diff(times).min()) % 1, 0):
        # Rounded times would fill bins of any other width unevenly.
        edges = grain * (np.arange(0, end / grain + 1, max(1, round(end / grain / count))) + 0.5)
    edges = np.arange(-0.5, end + 1) if discrete else edges
    counts, _ = np.histogram(times, edges, weights=weights * (discrete | (times > 0)))
    ax.stairs(counts / weights.sum() / np.diff(edges), edges, fill=True, color=_GREY, label="observed")


def plot_time(time: Time, curve: Curve | None, observed: Observed | None, ax: "Axes | None") -> "Axes":
    """A time with no density gets its survival function by default."""
    discrete = bool(getattr(time, "is_discrete", False))
    density = getattr(time, "pmf" if discrete else "pdf", None)
    if curve is None:
        curve = "sf" if density is None or (observed is not None and observed[2].any()) else "pdf"
    if curve not in get_args(Curve)[density is None :]:
        raise InvalidArgumentError(
            f"there is no curve {curve!r} here. Use one of {get_args(Curve)[density is None :]}."
        )
    at_zero, finite = (float(time.cdf(np.array([edge]))[0]) for edge in (0, np.inf))
    level = at_zero + _SHOWN * (finite - at_zero)
    end = (float(time.ppf(np.array([level]))[0]) if finite - at_zero > 1e3 * _VISIBLE else 0.0) or 1.0
    ax = axes(ax)
    times = np.unique(np.rint(np.linspace(0, end, _POINTS))) if discrete else np.linspace(0, end, _POINTS)
    if observed is not None and curve == "pdf":
        _histogram(ax, observed, end, discrete)
    elif observed is not None:
        corners, survival = _survival(observed)
        ax.step(corners, survival if curve == "sf" else 1 - survival, where="post", color="0.55", label="observed")
    values = density(times) if curve == "pdf" and density else time.cdf(times) if curve == "cdf" else time.sf(times)
    if discrete and curve == "pdf" and len(times) <= _MOST_BARS:
        ax.bar(times, values, width=0.7 if observed is None else 0.3, label="distribution")
    else:
        ax.plot(
            times, values, drawstyle="steps-post" if discrete and curve != "pdf" else "default", label="distribution"
        )
    shown = f"1 - {1 - at_zero:.2g}" if 0.999 < at_zero < 1 else f"{at_zero:.3g}"
    notes = [f"P(time = 0) = {shown}"] * (at_zero > _VISIBLE and not discrete)
    notes += [f"P(never) = {1 - finite:.3g}"] * (1 - finite > _VISIBLE)
    if observed is not None:
        ax.legend(frameon=False, title="\n".join(notes))
    elif notes:
        ax.text(0.97, 0.1 if curve == "cdf" else 0.95, "\n".join(notes), ha="right", va="top", transform=ax.transAxes)
    if discrete:
        ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").MaxNLocator(integer=True))
    names = {"pdf": "probability" if discrete else "density", "cdf": "P(time ≤ t)", "sf": "P(time > t)"}
    ax.set(
        xlabel="steps" if discrete else "time", ylabel=names[curve], xlim=(-0.7, end + 0.7) if discrete else (0, end)
    )
    top = max(
        [
            *values[1:],
            *(np.asarray(patch.get_path().vertices)[:, 1].max() for patch in ax.patches if observed is not None),
        ]
    )
    # A spike at 0 would flatten the rest.
    ax.set_ylim(0, 1.1 * top if not discrete and values[0] > 2 * top > 0 else None)
    return ax
