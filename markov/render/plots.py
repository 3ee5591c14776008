"""Plots of values, trajectories, paths, matrices and spectra."""

from collections.abc import Mapping, Sequence
from math import ceil
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from markov.render.order import numeric_order
from markov.runtime.optional_imports import optional
from markov.typing import Array, Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# All chosen by eye, as what stays legible in a figure of the default size.
_MOST_NAMED = 40  # States that each get a tick.
_SPARSE_TICKS = 12  # The ticks among more states than that.
_MOST_CHARACTERS_ACROSS = 60  # Beyond these, the names on the x axis are turned upright.
_MOST_BARS = 100
_MOST_MARKERS = 60
_MOST_ANNOTATED = 10  # The side of a heat map whose cells show their values.


def axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    """The given axes, or those of a new figure of this size in inches."""
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]


def plain(label: Label) -> str:
    """A label that matplotlib will not read as a formula."""
    return str(label).replace("$", r"\$")


def _places(axis: "Axis", states: Sequence[Label]) -> Array:
    """Whole numbers stand at their values. Other labels name their ticks, and if they are numbers, ascend."""
    ticker = optional("matplotlib.ticker", "plot")
    if all(isinstance(label, Integral) for label in states):
        axis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        return np.array(list(states), float)
    order = numeric_order(states)
    name_ticks(axis, states, order)
    return np.argsort(order)


def name_ticks(axis: "Axis", states: Sequence[Label], order: Array) -> None:
    ticks = range(0, len(states), 1 if len(states) <= _MOST_NAMED else ceil(len(states) / _SPARSE_TICKS))
    names = [plain(states[order[tick]]) for tick in ticks]
    crowded = axis is axis.axes.xaxis and len(names) * (1 + max(map(len, names))) > _MOST_CHARACTERS_ACROSS
    axis.set_ticks(list(ticks), names, rotation=90 if crowded else 0)


def plot_values(states: Sequence[Label], values: Array, name: str, ax: "Axes | None") -> "Axes":
    """Bars, or a staircase if there are many states. An infinite value is marked ∞."""
    ax = axes(ax)
    places = _places(ax.xaxis, states)
    values = np.where(np.isfinite(values), values, np.nan)
    if len(states) <= _MOST_BARS:
        ax.bar(places, values, width=0.7)
    else:
        order = np.argsort(places)
        ax.plot(places[order], values[order], drawstyle="steps-mid")
    for place in places[np.isnan(values)][:_MOST_NAMED]:
        ax.text(place, 0.95, "∞", ha="center", va="top", transform=ax.get_xaxis_transform())
    # A state with no bar still needs its place on the axis.
    ax.update_datalim([(places.min() - 0.4, 0), (places.max() + 0.4, 0)])
    ax.autoscale_view()
    ax.set(xlabel="state", ylabel=name)
    return ax


def plot_curves(times: Array, curves: Array, names: Sequence[Label], ylabel: str, ax: "Axes | None") -> "Axes":
    """One column of `curves` per name. Whole times are steps, and get markers."""
    ax = axes(ax)
    order = np.argsort(times)
    steps = times.dtype.kind == "i"
    marker = "o" if steps and len(times) <= _MOST_MARKERS else ""
    if names:
        by_name = numeric_order(names)
        curves, names = curves[:, by_name], [names[place] for place in by_name]
    lines = ax.plot(times[order], curves[order], marker=marker, markersize=3)
    if names:
        # Without the space, some versions of matplotlib leave out a name that begins with an underscore.
        ax.legend(lines, [" " + plain(name) for name in names], title="state", frameon=False)
    if steps:
        ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").MaxNLocator(integer=True))
    ax.set(xlabel="step" if steps else "time", ylabel=ylabel)
    return ax


def plot_path(times: Array, visited: Array, states: Sequence[Label], ax: "Axes | None") -> "Axes":
    """A sample path. `visited` holds positions in `states`; the last of `times` is where the path ends."""
    ax = axes(ax, (7.5, 3.2))
    places = _places(ax.yaxis, states)[visited]
    ax.step(times, np.append(places, places[-1])[: len(times)], where="post")
    ax.set(xlabel="step" if times.dtype.kind == "i" else "time", ylabel="state")
    return ax


def plot_matrix(image: Array, states: Sequence[Label], order: Array, name: str, ax: "Axes | None") -> "Axes":
    """A heat map in which zero is blank. `image` has the states in that `order`, and may be coarser."""
    ax = axes(ax, (5.6, 4.6))
    size = len(states)
    extent = (-0.5, size - 0.5, size - 0.5, -0.5)
    colours = optional("matplotlib", "plot").colormaps["viridis_r"]
    shown = ax.imshow(np.ma.masked_equal(image, 0), cmap=colours, vmin=0, extent=extent, interpolation="none")
    name_ticks(ax.xaxis, states, order)
    name_ticks(ax.yaxis, states, order)
    if size <= _MOST_ANNOTATED:
        for (row, column), value in np.ndenumerate(image):
            ink = "white" if value > 0.45 * image.max() else "black"  # The colours darken with the value.
            ax.text(column, row, f"{value:.2g}" if value else "", ha="center", va="center", color=ink, size=9)
    ax.figure.colorbar(shown, ax=ax, label=name)
    ax.set(xlabel="to", ylabel="from")
    return ax


def plot_spectrum(values: Array, centre: float, radius: float, ax: "Axes | None") -> "Axes":
    """Eigenvalues, and the circle that must hold them."""
    ax = axes(ax, (4.6, 4.6))
    angles = np.linspace(0, 2 * np.pi, 361)
    ax.plot(centre + radius * np.cos(angles), radius * np.sin(angles), color="0.55", linewidth=1)
    ax.axhline(0, color="0.85", linewidth=1, zorder=0)
    ax.axvline(0, color="0.85", linewidth=1, zorder=0)
    ax.plot(values.real, values.imag, "o")
    ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    return ax


def plot_steps(times: Array, end: float, series: Mapping[str, Array], ax: "Axes | None") -> "Axes":
    """Counts that keep each value from its time until the next."""
    ax = axes(ax)
    for name, values in series.items():
        ax.step(np.append(times, end), np.append(values, values[-1]), where="post", label=plain(name), linewidth=1)
    ax.set(xlabel="time", ylabel="value")
    ax.legend()
    return ax
