"""A state diagram as SVG, for a page whose script colours it. Its labels are text, and its styles are the page's."""

from collections.abc import Mapping
from html import escape

import numpy as np

from markov.render.diagram.edge_routing import half_size, sketch_of
from markov.render.diagram.graph import Graph
from markov.render.diagram.outlines import arrowhead, below, dots, frame, shaded_outlines
from markov.typing import Array

_PIXELS = 100  # To an inch, at which 10 points are the page's 14 pixels.
_LINE = 16


def to_svg(graph: Graph, numbers: Mapping[int, int]) -> tuple[str, Array]:
    """The element, and its size in pixels. `numbers` gives, for each node that is a state, its number on the page."""
    sketch = sketch_of(graph)
    outlines = shaded_outlines(graph, sketch)
    low, high = frame(graph, sketch, outlines)

    def pixels(points: Array) -> Array:
        return np.round((points - [low[0], high[1]]) * [_PIXELS, -_PIXELS], 1)

    def listed(points: Array) -> str:
        return " ".join(f"{x:g},{y:g}" for x, y in pixels(points))

    def text(spot: Array, words: str, kind: str) -> str:
        x, y = pixels(spot)
        lines = words.split("\n")
        tops = y + _LINE * (np.arange(len(lines)) - (len(lines) - 1) / 2)
        return "".join(
            f'<text class="{kind}" x="{x:g}" y="{top:g}">{escape(line)}</text>'
            for line, top in zip(lines, tops, strict=True)
        )

    def ellipse(centre: Array, radii: Array, kind: str) -> str:
        (x, y), (across, up) = pixels(centre), radii * _PIXELS
        return f'<ellipse class="{kind}" cx="{x:g}" cy="{y:g}" rx="{across:.1f}" ry="{up:.1f}"/>'

    parts = []
    for group, outline in zip(graph.groups, outlines, strict=True):
        parts += [
            f'<polygon points="{listed(outline)}" fill="{group.shade}"/>',
            text(below(outline), group.caption, "class"),
        ]
    for edge, curve in zip(graph.edges, sketch.curves, strict=True):
        head, shaft = arrowhead(curve)
        points = listed(np.vstack([shaft[:-1:3], shaft[-1]]))
        if edge.source in numbers:
            loop = " loop" * (edge.source == edge.target)
            parts.append(
                f'<polyline class="flow{loop}" data-from="{numbers[edge.source]}" data-weight="{edge.weight:.6g}" '
                f'points="{points}"/>'
            )
        kind = "arrow" if edge.width >= 1 else "arrow faint"
        parts.append(f'<g class="{kind}"><polyline points="{points}"/><polygon points="{listed(head)}"/></g>')
    for edge, spot in zip(graph.edges, sketch.spots, strict=True):
        if edge.text:
            parts += [ellipse(spot, half_size(edge.text) * [1.05, 0.95], "under"), text(spot, edge.text, "weight")]
    for node, (centre, radii) in enumerate(zip(sketch.centres, sketch.radii, strict=True)):
        if node in graph.ghosts:
            parts += [ellipse(dot, np.full(2, 0.018), "dot") for dot in dots(graph, sketch, node)]
            continue
        name = graph.text(node)
        parts.append(
            f'<g class="state" data-state="{numbers[node]}" role="button" tabindex="0" '
            f'aria-label="Start in {escape(name)}">'
            f"{ellipse(centre, radii + 0.055, 'ring')}{ellipse(centre, radii, 'body')}{text(centre, name, 'name')}</g>"
        )
    size = np.ceil((high - low) * _PIXELS)
    # On a narrow screen it shrinks only so far as its text can still be read, and then scrolls.
    style = f"max-width:{1.25 * size[0]:g}px;min-width:{0.66 * size[0]:g}px"
    opening = f'<svg viewBox="0 0 {size[0]:g} {size[1]:g}" style="{style}" role="group" aria-label="State diagram">'
    return "\n".join([opening, *parts, "</svg>"]), size
