"""The results of a sweep against one of its parameters."""

from collections.abc import Mapping, Sequence
from math import ceil
from numbers import Integral, Real
from typing import TYPE_CHECKING

from markov.render.plots import axes, plain
from markov.render.tables import number
from markov.runtime.optional_imports import optional
from markov.typing import Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Row = Mapping[str, object]

# Chosen by eye, as in `plots`.
_ACROSS = 3
_PANEL_INCHES = 3.4, 2.6
_MOST_MARKERS = 30
_MOST_IN_LEGEND = 12


def _panel(ax: "Axes", rows: Sequence[_Row], x: str, others: list[str], columns: list[Label], legend: bool) -> None:
    places = [row.get(x) for row in rows]
    is_numeric = all(isinstance(place, Real) and not isinstance(place, bool) for place in places)
    curves: dict[str, list[tuple[float | str, float]]] = {}
    for column in columns:
        for place, row in zip(places, rows, strict=True):
            name = ", ".join([str(column)] * (len(columns) > 1) + [f"{key} = {number(row.get(key))}" for key in others])
            point = float(place) if is_numeric else plain(place), float(row[column])  # type: ignore[arg-type,index]
            curves.setdefault(name, []).append(point)
    for name, points in curves.items():
        across, up = zip(*(sorted(points) if is_numeric else points), strict=True)
        ax.plot(across, up, marker="o" if len(points) <= _MOST_MARKERS else "", markersize=3, label=" " + plain(name))
    if is_numeric and all(isinstance(place, Integral) for place in places):
        ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").MaxNLocator(integer=True))
    if legend and 1 < len(curves) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="small")
    ax.set(xlabel=plain(x), ylabel=plain(columns[0]) if len(columns) == 1 else "value")


def plot_sweep(rows: Sequence[_Row], x: str, others: list[str], panels: list[list[Label]], ax: "Axes | None") -> "Axes":
    """A panel for each list of columns, with a curve for each column and combination of the `others`."""
    if len(panels) == 1:
        places = [axes(ax)]
    else:
        across = min(_ACROSS, len(panels))
        down = ceil(len(panels) / across)
        size = across * _PANEL_INCHES[0], down * _PANEL_INCHES[1]
        figure = optional("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
        places = [figure.add_subplot(down, across, place + 1) for place in range(len(panels))]
    for place, columns in zip(places, panels, strict=True):
        _panel(place, rows, x, others, columns, legend=place is places[0])
    return places[0]
