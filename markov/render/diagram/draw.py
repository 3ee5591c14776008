"""Drawing a diagram with matplotlib. Lengths are in inches and were chosen by eye, as in `edge_routing`."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from markov.render.diagram.edge_routing import half_size, sketch_of
from markov.render.diagram.graph import Graph, Station
from markov.render.diagram.outlines import CAPTION_INK, INK, arrowhead, below, dots, frame, shaded_outlines
from markov.render.formulas import Formula
from markov.render.plots import axes, plain
from markov.runtime.optional_imports import optional
from markov.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_WIDEST_INCHES = 16  # About a wide screen. A larger sketch is shrunk to this.
_KEY_INCHES = 0.95  # Beside the diagram, for a scale of colours.
_NOTE_CHARACTER = 0.062
_FAINT_INK = "#aab3bd"  # Of an arrow that is thinner than usual.


def _typeset(text: str) -> str:
    """A formula as mathematics, if matplotlib can set it, and any other text as it is."""
    if isinstance(text, Formula):
        latex = "$" + text.latex.replace(r"\frac", r"\dfrac") + "$"
        try:
            optional("matplotlib.mathtext", "plot").MathTextParser("path").parse(latex)
        except ValueError:
            return plain(text)
        return latex
    return plain(text)


class _Canvas:
    """Bare axes that just hold a frame. Text is sized in points, so it follows the `scale` at which that fits."""

    def __init__(self, ax: "Axes | None", low: Array, high: Array) -> None:
        if ax is None:
            ax = axes(None, tuple((high - low) * min(1, _WIDEST_INCHES / (high - low).max())))
            ax.figure.set(layout_engine="none")
            ax.set_position((0, 0, 1, 1))
        inches = np.array(ax.get_position(original=True).size) * ax.figure.bbox.size / ax.figure.dpi
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()
        self.ax, self.scale = ax, float(min(inches / (high - low)))
        self.patches = optional("matplotlib.patches", "plot")

    def write(self, spot: Array, text: str, size: float, color: str = INK) -> "Text":
        x, y = spot
        return self.ax.text(
            x, y, _typeset(text), size=size * self.scale, color=color, ha="center", va="center", zorder=4
        )

    def line(self, points: Array, width: float = 1.0, color: str = INK, zorder: float = 3.5) -> None:
        self.ax.plot(*points.T, color=color, lw=0.9 * width * self.scale, zorder=zorder, solid_capstyle="butt")

    def ellipse(self, centre: Array, radii: Array, fill: object = "white", edge: float = 1.3) -> None:
        self.ax.add_patch(self.patches.Ellipse(centre, *2 * radii, fc=fill, ec=INK, lw=edge * self.scale, zorder=3))

    def station(self, centre: Array, radii: Array, name: str, station: Station) -> None:
        """The textbook's sign for a queue, a row of places before a server, over the name."""
        box = self.patches.FancyBboxPatch(centre - radii + 0.1, *2 * radii - 0.2, "round,pad=0.1")
        box.set(fc="#eef4fa", ec=CAPTION_INK, lw=0.8 * self.scale, zorder=2.5)
        self.ax.add_patch(box)
        server = centre + np.array([0.24 * station.has_queue, radii[1] - 0.24])
        self.ellipse(server, np.full(2, 0.15), edge=1)
        self.write(server, station.servers, 9)
        if station.has_queue:
            self.line(server + np.array([[-0.63, 0.11], [-0.15, 0.11], [-0.15, -0.11], [-0.63, -0.11]]))
            for place in -0.26, -0.37, -0.48:
                self.line(server + np.array([[place, 0.11], [place, -0.11]]))
        lines = station.details.count("\n") + 1
        self.write(centre + np.array([0, radii[1] - 0.53]), name, 10)
        self.write(centre + np.array([0, radii[1] - 0.63 - 0.075 * lines]), station.details, 8, CAPTION_INK)

    def fills(self, values: Array, name: str, corner: Array, height: float) -> Array:
        """The colour of each value, with their key drawn upward from a corner."""
        matplotlib, finite = optional("matplotlib.pyplot", "plot"), values[np.isfinite(values)]
        scale = matplotlib.Normalize(finite.min(initial=0), finite.max(initial=0) or 1)
        colours = matplotlib.cm.ScalarMappable(scale, matplotlib.get_cmap("Blues"))
        key = self.ax.inset_axes((corner[0], corner[1], 0.1, height), transform=self.ax.transData)
        self.ax.figure.colorbar(colours, cax=key).set_label(name, size=8 * self.scale)
        key.tick_params(labelsize=7 * self.scale)
        return np.asarray(colours.to_rgba(np.clip(np.nan_to_num(values), scale.vmin, scale.vmax)))


def draw(graph: Graph, ax: "Axes | None") -> "Axes":
    paths = optional("matplotlib.path", "plot")
    sketch = sketch_of(graph)
    shaded = list(zip(graph.groups, outlines := shaded_outlines(graph, sketch), strict=True))
    low, high = frame(graph, sketch, outlines)
    note = textwrap.fill(" ".join(graph.notes), max(10, int((high - low)[0] / _NOTE_CHARACTER)))
    drop = 2 * half_size(note)[1] * bool(note)
    canvas = _Canvas(ax, low - [0, drop], high + np.array([_KEY_INCHES * (graph.values is not None), 0]))
    fills = np.ones((len(graph.labels), 4))
    if graph.values is not None:
        height = min(2.0, (high - low)[1] - 0.2)
        fills = canvas.fills(*graph.values, np.array([high[0] + 0.1, (low[1] + high[1] - height) / 2]), height)
    if note:
        canvas.write(np.array([(low[0] + high[0]) / 2, low[1] - drop / 2 + 0.03]), note, 8, CAPTION_INK)

    def background(spot: Array) -> str:
        return next((group.shade for group, outline in shaded if paths.Path(outline).contains_point(spot)), "white")

    for group, outline in shaded:
        canvas.ax.add_patch(canvas.patches.Polygon(outline, color=group.shade, zorder=0))
        canvas.write(below(outline), group.caption, 8, CAPTION_INK).set_fontstyle("italic")
    for node, (centre, radii, fill) in enumerate(zip(sketch.centres, sketch.radii, fills, strict=True)):
        if node in graph.ghosts:
            for dot in dots(graph, sketch, node):
                canvas.ellipse(dot, np.full(2, 0.016), INK, 0)
        elif node in graph.stations:
            canvas.station(centre, radii, str(graph.labels[node]), graph.stations[node])
        else:
            if not graph.stations:
                canvas.ellipse(centre, radii, tuple(fill))
            canvas.write(centre, graph.text(node), 10, "white" if fill[:3].mean() < 0.55 else INK)
    for edge, curve, spot in zip(graph.edges, sketch.curves, sketch.spots, strict=True):
        (head, shaft), (ink, layer) = arrowhead(curve, edge.width), (INK, 2.0) if edge.width >= 1 else (_FAINT_INK, 1.0)
        canvas.line(shaft, edge.width, ink, layer)
        canvas.ax.fill(*head.T, color=ink, lw=0, zorder=layer)
        if edge.text:
            box = {"boxstyle": "round,pad=0.12", "fc": background(spot), "ec": "none"}
            canvas.write(spot, edge.text, 9).set_bbox(box)
    return canvas.ax
