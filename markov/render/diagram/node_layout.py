"""Where the states of a diagram go, in units of the distance between neighbours.

The rules are our own, and imitate textbook figures: a birth-death chain is a row, and two counts make a grid. Any
other chain is laid out by communicating class. Within a class, states go in a row, on a circle, or where
`networkx.kamada_kawai_layout` puts them. The constants were chosen by eye.
"""

from itertools import pairwise
from numbers import Integral

import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist

from markov.render.diagram.graph import Graph
from markov.render.diagram.lattice import as_grid
from markov.render.order import as_number, numeric_order
from markov.typing import Array, Label

_LONGEST_JUMP = 4  # In a row, arcs that pass over more states than this pile up too high.
_MOST_UPRIGHT = 3  # A class that is a row this short stands upright, to keep the diagram narrow.
_MOST_ON_CIRCLE = 8
_DENSE_DEGREE = 3  # With more transitions per state than this, no layout is clearer than a circle.
_STUB = 0.7  # From a state to an ellipsis that has no place of its own.
_LONGEST_ROW = 24
_CLASS_GAP = 1.35  # Leaves room for the shading and the captions.


def _in_a_row(order: list[int]) -> dict[int, Array]:
    return {state: np.array([place, 0.0]) for place, state in enumerate(order)}


def _as_row(transitions: nx.DiGraph, labels: list[Label], is_open: bool = False) -> list[int] | None:
    """The order of states that form a path, or that mostly lead to those next to them. An open chain may jump far."""
    links, order = nx.Graph(transitions), sorted(transitions)
    are_numbers = all(as_number(labels[state]) is not None for state in order)
    if nx.is_connected(links) and nx.is_tree(links) and max(degree for _, degree in links.degree) <= 2:
        first_end = min(state for state, degree in links.degree if degree < 2)
        return list(nx.dfs_preorder_nodes(links, first_end))
    places = {state: place for place, state in enumerate(order)}
    jump = max((abs(places[source] - places[target]) for source, target in transitions.edges), default=0)
    is_near = jump <= min(_LONGEST_JUMP, (len(order) - 1) / 2)
    if is_open and are_numbers:
        return order
    is_plain = are_numbers or not any(isinstance(labels[state], tuple) for state in order)
    return order if is_plain and is_near and all(links.has_edge(*pair) for pair in pairwise(order)) else None


def _as_board(numbers: list[int]) -> Array:
    """Numbered squares wind upward from the lower left. If there are hardly any gaps, each keeps its own place."""
    places = (
        np.array(numbers) - max(1, numbers[0])
        if numbers[-1] - numbers[0] < 1.5 * len(numbers)
        else np.arange(len(numbers))
    )
    width = int(np.ceil(np.sqrt(places.max() + 1)))
    rows, columns = np.divmod(np.maximum(places, 0), width)
    return np.column_stack((np.where(places < 0, -1, np.where(rows % 2, width - 1 - columns, columns)), rows)).astype(
        float
    )


def _within_class(transitions: nx.DiGraph, labels: list[Label]) -> dict[int, Array]:
    size, edges = len(transitions), transitions.number_of_edges()
    if (row := _as_row(transitions, labels)) is not None:
        return {state: -point[::-1] if size <= _MOST_UPRIGHT else point for state, point in _in_a_row(row).items()}
    if size <= _MOST_ON_CIRCLE or not nx.is_weakly_connected(transitions) or edges > _DENSE_DEGREE * size:
        angles = np.pi - 2 * np.pi * np.arange(size) / size  # Clockwise from the left.
        side = 1.0 if edges < 2 * size else 1.4  # Many chords need more room for their texts.
        points = side / 2 / np.sin(np.pi / size) * np.column_stack((np.cos(angles), np.sin(angles)))
        around = (
            sorted(transitions)
            if edges > 2 * size
            else nx.dfs_preorder_nodes(
                nx.Graph(transitions) if not nx.is_strongly_connected(transitions) else transitions, min(transitions)
            )
        )
        return dict(zip(dict.fromkeys([*around, *transitions]), points, strict=True))
    return _spread(transitions)


def _spread(transitions: nx.DiGraph) -> dict[int, Array]:
    size = len(transitions)
    spread = nx.kamada_kawai_layout(nx.Graph(transitions))
    points = np.array(list(spread.values()))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    nearest = distances[~np.eye(size, dtype=bool)].min()
    # Part the closest two states, but not without limit, since the layout may have put them in one place.
    return dict(zip(spread, points * min(0.9 / max(nearest, 1e-9), size), strict=True))


def _by_class(transitions: nx.DiGraph, shown: nx.DiGraph, labels: list[Label]) -> Array:
    """Columns of classes, from left to right in the order in which the chain can pass through them."""
    classes = nx.condensation(transitions)
    points = np.zeros((len(transitions), 2))

    def from_top(number: int) -> tuple[float, int]:
        """A class goes level with the states that lead to it, so that fewer arrows cross."""
        members = classes.nodes[number]["members"]
        heights = [
            points[source, 1] for state in members for source in transitions.pred[state] if source not in members
        ]
        return -float(np.mean(heights or [0])), min(members)

    left = 0.0
    for generation in nx.topological_generations(classes):
        column: list[int] = []
        top = 0.0
        for number in sorted(generation, key=from_top):
            own = _within_class(shown.subgraph(classes.nodes[number]["members"]), labels)
            members, spots = list(own), np.array(list(own.values()))
            points[members] = spots - [spots[:, 0].min() - left, spots[:, 1].max() - top]
            column += members
            top = points[members, 1].min() - _CLASS_GAP
        points[column, 1] -= (points[column, 1].max() + points[column, 1].min()) / 2
        left = points[column, 0].max() + _CLASS_GAP
    return points


def _scaled(points: Array) -> Array:
    """Given points, with the nearest two a unit apart, unless that would make the whole too large."""
    if len(points) < 2:
        return points
    distances = pdist(points)
    return points / max(distances.min(), distances.max() / len(points) / 1.5)


def _placed(transitions: nx.DiGraph, shown: nx.DiGraph, labels: list[Label], is_open: bool) -> Array:
    if (
        len(labels) > _LONGEST_ROW
        and not is_open
        and all(isinstance(label, Integral) and label >= 0 for label in labels)
    ):
        return _as_board(labels)  # type: ignore[arg-type]
    if (row := _as_row(transitions, labels, is_open) or _as_row(shown, labels)) is not None:
        return np.array([point for _, point in sorted(_in_a_row(row).items())])
    if (grid := as_grid(labels)) is not None:
        return grid
    if is_open:
        points = np.array([point for _, point in sorted(_spread(transitions).items())])
        for ghost in (node for node, label in enumerate(labels) if label is ...):
            own = points[next(iter(transitions.pred[ghost]))]
            points[ghost] = own + _STUB * (points[ghost] - own) / np.linalg.norm(points[ghost] - own)
        return points
    return _by_class(transitions, shown, labels)


def place(graph: Graph) -> Array:
    """The (x, y) of each node: as given, in a row, on a grid or a board, or else class by class."""
    if graph.points is not None:
        return _scaled(graph.points)
    # The nodes are numbered in the order of their labels, so that whatever goes by number goes by that.
    order = numeric_order(graph.labels)
    ranks = np.argsort(order).tolist()
    shown, transitions = nx.DiGraph(), nx.DiGraph()
    clear = [edge[:2] for edge in graph.edges if edge.width >= 1]  # Faint arrows yield to the others.
    for links, pairs in (shown, clear), (transitions, [*(edge[:2] for edge in graph.edges), *graph.hidden]):
        links.add_nodes_from(range(len(order)))
        links.add_edges_from((ranks[source], ranks[target]) for source, target in pairs if source != target)
    return _placed(transitions, shown, [graph.labels[node] for node in order], bool(graph.ghosts))[ranks]
