"""The curves and the labels of a state diagram, in inches, each put where it gets least in the way.

The method is our own, and greedy. Edges are routed from the shortest to the longest, with self-loops last, and then
their texts are placed. Each takes the cheapest of a few candidates, given what is already there. Every length was
chosen by eye for 10-point text. The weights in a cost only rank the faults: hiding something is worst, then crowding
it, and the smallest terms break ties.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from markov.render.diagram.graph import Graph
from markov.render.diagram.node_layout import place
from markov.render.formulas import Formula
from markov.typing import Array

# The size of text, estimated so that a sketch needs no renderer.
_CHARACTER_WIDTH = 0.078
_LINE_HEIGHT = 0.17

_SMALLEST_RADIUS = 0.24
_GHOST_RADIUS = 0.18
_BOX = 10  # The order of a norm whose unit ball is a box with round corners.
_SHORTEST_ARROW = 0.8
_MOST_ROUTED = 150  # With more edges than this, no route is clear, and each takes a plain bend.

# A curve's parameter, sampled finely so that the curve can be cut close to a state's outline.
_T = np.linspace(0, 1, 400)[:, None]
# The points then kept: enough to look smooth, and odd so that one is in the middle.
_POINTS = 61
MIDDLE = _POINTS // 2

# The candidates, the preferred first: how far an arc's middle lies from its chord, and at which point its text goes.
_BULGES = 0.17, 0.26, 0.36, 0.48, 0.62, 0.8, 1.0, 1.25
_TEXT_POINTS = MIDDLE, 26, 34, 22, 38, 18, 42, 14, 45, 10
_LOOP_ANGLES = np.arange(8) * np.pi / 4


def half_size(text: str) -> Array:
    """Half the width and half the height of a text."""
    if isinstance(text, Formula) and r"\frac" in text.latex:  # It is set as a fraction.
        text = text.replace("/", "\n", 1).replace("/", "")
    lines = text.split("\n")
    return np.array([_CHARACTER_WIDTH * max(map(len, lines)) + 0.04, _LINE_HEIGHT * len(lines)]) / 2


@dataclass
class Sketch:
    """Nodes are ellipses, or `boxes`, with a row of half-axes each. An edge has a curve, and a spot for its text."""

    centres: Array
    radii: Array
    curves: list[Array]
    spots: list[Array]
    boxes: bool = False

    def distances(self, points: Array, margin: float = 0.0) -> Array:
        """For each point (row) and state, its distance from the centre, with 1 at `margin` outside the outline."""
        return np.linalg.norm(
            (points[:, None] - self.centres) / (self.radii + margin), _BOX if self.boxes else 2, axis=2
        )

    def intrusion(self, points: Array, margin: float, ends: list[int]) -> float:
        """How far a curve comes within `margin` of a state other than its ends: 0 if not at all, 1 at the centre."""
        return 1 - np.delete(self.distances(points, margin), ends, axis=1).min(initial=1)

    def crowding(self, near: float) -> Callable[[Array], float]:
        """Gives the fraction of a curve that runs close to the curves drawn so far."""
        drawn = KDTree(np.vstack([np.empty((0, 2)), *self.curves]), balanced_tree=False)
        return lambda points: float(np.mean(drawn.query(points[::3], distance_upper_bound=near)[0] < near))


def _outside(sketch: Sketch, points: Array, ends: list[int]) -> Array:
    """The part of a curve between the outlines of its states, as a fixed number of points."""
    own = Sketch(sketch.centres[ends], sketch.radii[ends], [], [], sketch.boxes)
    kept = points[(own.distances(points) > 1).all(axis=1)]
    kept = kept if len(kept) > 1 else points
    return kept[np.linspace(0, len(kept) - 1, _POINTS).astype(int)]


def _arc(sketch: Sketch, source: int, target: int, two_way: bool, spacing: float, nested: bool, routed: bool) -> Array:
    """A parabola between two states. Of a `two_way` pair, each bends to its own left, so that they part."""
    start, end = sketch.centres[[source, target]]
    length = float(np.linalg.norm(end - start))
    left = np.array([start[1] - end[1], end[0] - start[0]]) / length

    def curve(bulge: float) -> Array:
        points = start + _T * (end - start) + 4 * _T * (1 - _T) * bulge * left * max(1.0, spacing / 1.4)
        return _outside(sketch, points, [source, target])

    if nested:
        # Transitions of one length share one height, and longer ones pass over shorter.
        skipped = round(length / spacing) - 1
        return curve(0.19 + (0.33 + sketch.radii[:, 1].max() - _SMALLEST_RADIUS) * skipped**0.75)
    if not routed:
        return curve(0.1 + 0.11 * length / max(1.0, spacing / 1.4))
    crowding = sketch.crowding(0.07)

    def cost(bulge: float) -> float:
        points = curve(bulge)
        return 100 * sketch.intrusion(points, 0.17, [source, target]) + 3 * crowding(points) + abs(bulge)

    if two_way:
        return curve(min(_BULGES, key=cost))
    return curve(min([0.0, *(side * bulge for bulge in _BULGES for side in (1, -1))], key=cost))


def _self_loop(sketch: Sketch, state: int, angles: Array) -> Array:
    """A small ellipse on a free side of the state: by preference facing out of the diagram, and then upward."""
    centre = sketch.centres[state]
    outward, crowding = centre - sketch.centres.mean(axis=0), sketch.crowding(0.22)

    def curve(angle: float) -> Array:
        facing, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
        rim = 1 / np.linalg.norm(facing / sketch.radii[state], _BOX if sketch.boxes else 2)
        turns = 2 * np.pi * _T
        points = centre + (rim + 0.13) * facing - 0.2 * np.cos(turns) * facing + 0.16 * np.sin(turns) * across
        return _outside(sketch, points, [state])

    def cost(angle: float) -> float:
        points = curve(angle)
        facing = np.array([np.cos(angle), np.sin(angle)])
        blocked = sketch.intrusion(points, 0.25, [state]) > 0
        return (
            10 * blocked
            + 5 * crowding(points)
            - 0.2 * facing @ outward / (np.linalg.norm(outward) + 1e-9)
            - 0.05 * facing[1]
        )

    return curve(min(angles, key=cost))


def _spot(sketch: Sketch, index: int, half: Array, taken: list[tuple[Array, Array]], loop_of: int | None) -> Array:
    """The centre of one edge's text: on an arc, or just beyond a self-loop. `taken` has (centre, half size) pairs."""
    curve = sketch.curves[index]
    others = np.vstack([np.empty((0, 2)), *sketch.curves[:index], *sketch.curves[index + 1 :]])
    if loop_of is not None:
        away = curve[MIDDLE] - sketch.centres[loop_of]
        away /= np.linalg.norm(away)
        options = [curve[MIDDLE] + away * (abs(away) @ half + 0.03), curve[MIDDLE]]
    else:
        options = [curve[point] for point in _TEXT_POINTS]

    def cost(rank: int) -> float:
        spot = options[rank]
        on_texts = sum(np.all(abs(spot - centre) < half + size + 0.02) for centre, size in taken)
        on_state = np.any(np.all(abs(spot - sketch.centres) < half + 0.85 * sketch.radii, axis=1))
        on_curve = np.any(np.all(abs(others - spot) < half + 0.03, axis=1))
        return 100.0 * (on_texts + on_state) + 10 * on_curve + 0.1 * rank

    return options[min(range(len(options)), key=cost)]


def _radii(graph: Graph) -> Array:
    """States have one size, and so have stations. Ghosts, and the words in a network, take only what they need."""
    halves = np.array([half_size(graph.text(node)) for node in range(len(graph.labels))])
    if graph.stations:
        halves[list(graph.stations)] = np.maximum(halves[list(graph.stations)].max(axis=0), [0.42, 0]) + 0.08
        return halves + 0.02
    radii = np.tile(np.maximum(_SMALLEST_RADIUS, halves.max(axis=0) * 1.18 + 0.07), (len(halves), 1))
    radii[list(graph.ghosts)] = _GHOST_RADIUS
    return radii


def sketch_of(graph: Graph) -> Sketch:
    """All the geometry of a diagram. States are far enough apart for the widest text."""
    radii, routed = _radii(graph), len(graph.edges) <= _MOST_ROUTED
    widest_text = max((2 * half_size(each.text)[0] for each in graph.edges if each.source != each.target), default=0)
    spacing = 2 * radii[:, 0].max() + (max(_SHORTEST_ARROW, widest_text + 0.5) if routed else _SHORTEST_ARROW / 3)
    points = place(graph)
    in_row = np.ptp(points[:, 1]) == 0
    # States that are wider than high need less room upward, unless their places were given.
    upward = spacing - (
        2 * np.ptp(radii.max(axis=0)) if graph.points is None and radii[:, 0].max() > radii[:, 1].max() else 0
    )
    sketch = Sketch(points * [spacing, upward] * (1 if in_row else 1.12), radii, [], [], bool(graph.stations))

    pairs = {edge[:2] for edge in graph.edges}
    # A self-loop counts as infinitely long, so that it is routed last.
    lengths = [float(np.linalg.norm(points[edge.source] - points[edge.target])) or np.inf for edge in graph.edges]
    order = np.argsort(lengths, kind="stable").tolist()
    nested = in_row and any(1 < length < np.inf for length in lengths) and not graph.stations and graph.points is None
    for source, target, *_ in (graph.edges[edge] for edge in order):
        if source == target:
            is_inner = in_row and points[:, 0].min() < points[source, 0] < points[:, 0].max()
            sketch.curves.append(_self_loop(sketch, source, _LOOP_ANGLES[2::4] if is_inner else _LOOP_ANGLES))
        else:
            sketch.curves.append(_arc(sketch, source, target, (target, source) in pairs, spacing, nested, routed))
    sketch.curves = [sketch.curves[rank] for rank in np.argsort(order)]

    taken: list[tuple[Array, Array]] = []
    for index, (source, target, text, *_) in enumerate(graph.edges):
        if not text:
            sketch.spots.append(sketch.curves[index][MIDDLE])
            continue
        sketch.spots.append(_spot(sketch, index, half_size(text), taken, source if source == target else None))
        taken.append((sketch.spots[-1], half_size(text)))
    return sketch
