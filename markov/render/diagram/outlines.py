"""The shapes that every drawing of a sketch shares: arrowheads, shaded classes, ellipses and the frame. In inches."""

import numpy as np
from scipy.spatial import ConvexHull

from markov.render.diagram.edge_routing import MIDDLE, Sketch, half_size
from markov.render.diagram.graph import Graph
from markov.typing import Array

INK = "#23303d"
CAPTION_INK = "#5b6773"

_MARGIN = 0.1  # Around the whole diagram.
_GROUP_PADDING = 0.09  # From a class's contents to the edge of its shading.
_CAPTION_DROP = 0.11  # From that edge down to the middle of the caption.
_ARROW_LENGTH = 0.1
_ARROW_SPREAD = 0.33  # Half the width of an arrowhead, over its length.
_CORNERS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])


def _circle(count: int = 24) -> Array:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack((np.cos(angles), np.sin(angles)))


def _extent(graph: Graph, sketch: Sketch, members: set[int]) -> Array:
    """Points that mark out some states, and the curves and texts between them."""
    points = [sketch.centres[state] + sketch.radii[state] * _circle() for state in members]
    for edge, curve, spot in zip(graph.edges, sketch.curves, sketch.spots, strict=True):
        if edge.source in members and edge.target in members:
            points += [curve[::4], spot + half_size(edge.text) * _CORNERS]
    return np.vstack(points)


def shaded_outlines(graph: Graph, sketch: Sketch) -> list[Array]:
    """For each group, the convex hull of what it holds, padded and with its corners rounded."""
    outlines = []
    for group in graph.groups:
        points = _extent(graph, sketch, set(group.members))
        padded = (points[ConvexHull(points).vertices][:, None] + _GROUP_PADDING * _circle()).reshape(-1, 2)
        outlines.append(padded[ConvexHull(padded).vertices])
    return outlines


def below(outline: Array) -> Array:
    """Where the caption of an outline goes."""
    x, y = outline.T
    return np.array([(x.min() + x.max()) / 2, y.min() - _CAPTION_DROP])


def frame(graph: Graph, sketch: Sketch, outlines: list[Array]) -> tuple[Array, Array]:
    """The lower left and the upper right corner of everything."""
    captions = [
        below(line) + half_size(group.caption) * _CORNERS for group, line in zip(graph.groups, outlines, strict=True)
    ]
    points = np.vstack([_extent(graph, sketch, set(range(len(graph.labels)))), *outlines, *captions])
    return points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN


def arrowhead(curve: Array, width: float = 1.0) -> tuple[Array, Array]:
    """A triangle with its tip at the curve's end, and the curve as far as the triangle, so as not to blunt the tip."""
    length = _ARROW_LENGTH * (0.7 + 0.3 * width)
    tip, distances = curve[-1], np.linalg.norm(curve[MIDDLE:] - curve[-1], axis=1)
    along = tip - curve[MIDDLE + np.argmin(abs(distances[:-1] - length))]
    along *= length / (np.linalg.norm(along) or 1)
    wing = _ARROW_SPREAD * np.array([-along[1], along[0]])
    shaft = np.vstack([curve[:MIDDLE], curve[MIDDLE:][distances > length], tip - 0.9 * along])
    return np.array([tip, tip - along + wing, tip - along - wing]), shaft


def dots(graph: Graph, sketch: Sketch, ghost: int) -> Array:
    """The three dots of an ellipsis, which lead away from the nearest state."""
    real = np.delete(sketch.centres, list(graph.ghosts), axis=0)
    away = sketch.centres[ghost] - real[np.argmin(np.linalg.norm(real - sketch.centres[ghost], axis=1))]
    return sketch.centres[ghost] + np.outer([-0.09, 0, 0.09], away / np.linalg.norm(away))
