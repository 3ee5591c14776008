"""What goes into a state diagram: which states, and how their transitions are shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np

from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, TooLargeError
from markov.explain.neighbourhood import edge, nearest, partial_graph, rule_of
from markov.inputs.arguments import as_count, as_nonnegative
from markov.render.diagram.graph import ClassKind, Edge, Graph, Group
from markov.render.markup import counted
from markov.results import StateValues
from markov.runtime.optional_imports import optional
from markov.states import only_initial
from markov.typing import Array, ByLabel, Label, Rule, Weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Positions: TypeAlias = ByLabel[Sequence[float]] | Callable[..., Sequence[float]]

USUAL_STATES = 36  # By eye, as are the others: more than this do not read on a screen.
_BOARD_STATES = 121  # Numbered squares can still be read, as on a board of eleven by eleven.
_MOST_STATES = 400
# With more transitions than both of these, in all and for each state, the light ones are faint and have no text.
_DENSE_EDGES, _DENSE_DEGREE = 30, 3.6
_TEXTS_PER_STATE = 2.5
_THINNEST, _THICKEST = 0.5, 3.5


class DrawOptions(TypedDict, total=False):
    """The options of every `draw`."""

    threshold: float
    widths: bool | None
    positions: Positions | None
    color: StateValues | ByLabel[Weight] | Callable[..., Weight] | None


def _group(data: ChainData, number: int, nodes: list[int]) -> Group:
    """The communicating class with this number, to be shaded around these nodes."""
    structure = data.structure
    if not structure.closed[number]:
        return Group(nodes, ClassKind.TRANSIENT)
    if structure.sizes[number] == 1:
        return Group(nodes, ClassKind.ABSORBING)
    return Group(nodes, ClassKind.RECURRENT, int(structure.periods[number]) if data.discrete else 1)


def state_graph(data: ChainData) -> Graph:
    """A node for each state, and an arrow for each transition."""
    transitions, structure = Transitions.of(data), data.structure
    weights = data.present(transitions.weights).tolist()
    edges = list(map(edge, transitions.sources.tolist(), transitions.targets.tolist(), weights))
    groups = [_group(data, number, structure.members(number).tolist()) for number in range(structure.count)]
    if len(groups) == 1 and groups[0].kind is ClassKind.RECURRENT and groups[0].period == 1:
        groups = []  # An ergodic chain has nothing to point out.
    return Graph(list(data.states), edges, groups)


def _class_graph(data: ChainData) -> Graph:
    """The condensation: a node for each communicating class, named after its first state."""
    structure = data.structure
    labels = [
        f"{first}\n+ {counted(size - 1, 'state')}" if size > 1 else first
        for first, size in zip(data.states.take(structure.first), structure.sizes.tolist(), strict=True)
    ]
    sources, targets = structure.between_classes().nonzero()
    edges = [Edge(int(source), int(target), "") for source, target in zip(sources, targets, strict=True)]
    return Graph(labels, edges, [_group(data, number, [number]) for number in range(structure.count)])


def _as_dict(given: object) -> dict[Label, float]:
    return dict(given.items()) if hasattr(given, "items") else {}


@dataclass(frozen=True)
class Look:
    """The options, applied to a graph."""

    threshold: float = 0
    widths: bool | None = None
    positions: Positions | None = None
    color: StateValues | ByLabel[Weight] | Callable[..., Weight] | None = None

    def _edges(self, graph: Graph) -> Graph:
        threshold = as_nonnegative(self.threshold, "threshold")
        light = [each for each in graph.edges if 0 < each.weight < threshold]
        edges, notes = [each for each in graph.edges if not 0 < each.weight < threshold], list(graph.notes)
        if light:
            notes.append(f"Not shown: {counted(len(light), 'transition')} under {threshold:g}.")
        weights = np.array([each.weight for each in edges])
        is_dense = len(edges) > max(_DENSE_EDGES, _DENSE_DEGREE * len(graph.labels))
        if np.isnan(weights).any():
            if self.widths or threshold:
                raise InvalidArgumentError("a threshold and widths need numbers, and this has symbols. Use to_float.")
        elif edges and (self.widths or (is_dense and self.widths is None)):
            moves = weights[[each.source != each.target for each in edges]]
            shares = np.sqrt(np.minimum(1, weights / (moves.max(initial=0) or 1)))
            # In a dense chain, the heaviest keep their text, but of two that are equal never just one.
            least = sorted(weights.tolist())[-1 - int(_TEXTS_PER_STATE * len(graph.labels))] if is_dense else -1.0
            widths = _THINNEST + (_THICKEST - _THINNEST) * shares
            widths = np.where(weights > least, np.maximum(widths, 1), np.minimum(0.8, widths / 4 + 0.2))
            edges = [
                each._replace(
                    width=1.0 if each.source == each.target and width > 1 else width,
                    text=each.text * (each.weight > least),
                )
                for each, width in zip(edges, widths.tolist(), strict=True)
            ]
            notes += [f"Faint arrows are of {least:.3g} or less."] * is_dense
        return replace(graph, edges=edges, hidden=graph.hidden + [each[:2] for each in light], notes=notes)

    def _points(self, graph: Graph) -> Array:
        given = self.positions
        place = given if callable(given) else _as_dict(given).get
        points = np.full((len(graph.labels), 2), np.nan)
        for node, label in enumerate(graph.labels):
            point = None if label is ... else place(label)
            if point is None and node in graph.ghosts:
                continue
            if np.shape(point) != (2,) or not np.isfinite(np.asarray(point, float)).all():  # type: ignore[arg-type]
                raise InvalidArgumentError(f"the position of {label!r} is {point!r}. Give every state an (x, y).")
            points[node] = point
        known = points[~np.isnan(points[:, 0])]
        if len(np.unique(known, axis=0)) < len(known):
            raise InvalidArgumentError("two states have the same position. Give each its own.")
        for number, ghost in enumerate(np.flatnonzero(np.isnan(points[:, 0]))):  # In a column, beside the rest.
            step = np.ptp(known) / np.sqrt(len(known)) or 1
            points[ghost] = known[:, 0].max() + step, known[:, 1].min() + number * step
        return points

    def _values(self, graph: Graph) -> tuple[Array, str]:
        given = self.color
        if isinstance(given, StateValues):
            # An infinite chain's answer lists only the states that matter to it.
            given = {label: given[label] for label in graph.labels if label in given}
        if callable(given):
            value, known = given, True
        else:
            table = _as_dict(given)
            value, known = lambda label: table.get(label, 0.0), any(label in table for label in graph.labels)
        try:
            values = [0.0 if node in graph.ghosts else float(value(label)) for node, label in enumerate(graph.labels)]
        except TypeError:
            known = False
        if not known:
            raise InvalidArgumentError(
                "color must give numbers for these states: a Distribution, a dict or a function."
            )
        return np.array(values), getattr(self.color, "_name", "value")

    def applied(self, graph: Graph) -> Graph:
        graph = self._edges(graph)
        if self.positions is not None or len(graph.labels) > USUAL_STATES:
            # Classes then lie among each other, where their shading would mislead.
            graph.groups = [group for group in graph.groups if group.kind is ClassKind.ABSORBING]
        graph.points = None if self.positions is None else self._points(graph)
        graph.values = None if self.color is None else self._values(graph)
        return graph


def look_of(options: Mapping[str, object]) -> Look:
    if unknown := sorted(options.keys() - DrawOptions.__annotations__.keys()):
        raise TypeError(f"there is no option {unknown[0]!r}. The others are {list(DrawOptions.__annotations__)}.")
    return Look(**options)  # type: ignore[arg-type]


def as_most(max_states: int | None) -> int | None:
    return None if max_states is None else as_count(max_states, "max_states", 1)


def shows_all(data: ChainData, most: int | None, look: Look) -> bool:
    if most is not None:
        return data.size <= most
    if look.positions is not None:
        return data.size <= _MOST_STATES
    if not USUAL_STATES < data.size <= _BOARD_STATES:
        return data.size <= USUAL_STATES
    is_numbered = all(isinstance(label, Integral) for label in data.states)
    return is_numbered and data.structure.count > 1 and data.graph.transitions > 2 * data.size


def states_around(data: ChainData, centre: Label, count: int | None) -> list[Label]:
    incoming = data.graph.incoming

    def before(label: Label) -> list[Label]:
        state = data.states.position(label)
        return data.states.take(incoming.indices[slice(*incoming.indptr[state : state + 2])])

    return nearest(rule_of(data), data.states[data.states.position(centre)], count, before)


def graph_around(data: ChainData, centre: Label, most: int | None) -> Graph:
    graph = partial_graph(rule_of(data), shown := states_around(data, centre, most), data.discrete)
    graph.notes.append(f"{len(shown)} of {data.size:,} states.")
    return graph


def graph_of_chain(data: ChainData, max_states: int | None, around: Label, look: Look) -> Graph:
    """All the states. If they are too many: the classes, or with only one class, the states near the start."""
    most, start = as_most(max_states), only_initial(data.states)
    if around is not None:
        return look.applied(graph_around(data, around, most))
    if shows_all(data, most, look):
        return look.applied(state_graph(data))
    if start is not None or data.structure.count == 1 or look.color is not None:
        return look.applied(graph_around(data, data.states[0] if start is None else start, most))
    if data.structure.count > (most or USUAL_STATES):
        raise TooLargeError(
            f"{data.size:,} states in {data.structure.count:,} classes are too many to draw. Choose a state with "
            "around=, raise max_states, or use plot_matrix() or to_dot()."
        )
    return _class_graph(data)


def graph_of_rule(rule: Rule, centre: Label, discrete: bool, max_states: int | None, look: Look) -> Graph:
    """The first states of a chain that may be infinite; all of them, if they turn out to be few."""
    shown = nearest(rule, centre, most := as_most(max_states))
    if most is None and len(every := nearest(rule, centre, USUAL_STATES // 2 + 1)) <= USUAL_STATES // 2:
        shown = every
    return look.applied(partial_graph(rule, shown, discrete))


def drawn(graph: Graph, ax: "Axes | None") -> "Axes":
    optional("matplotlib", "plot")
    from markov.render.diagram.draw import draw

    return draw(graph, ax)
