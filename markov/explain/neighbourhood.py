"""The states nearest to one, for a diagram that cannot show them all. It ends in an ellipsis wherever it goes on."""

from collections.abc import Callable, Iterable
from itertools import groupby
from numbers import Integral

import numpy as np

from markov.core.chain_data import ChainData
from markov.inputs.exact_arithmetic import is_symbolic, is_sympy
from markov.inputs.explore import transitions_from
from markov.render.diagram.graph import Edge, Graph
from markov.render.diagram.lattice import as_grid, is_lattice
from markov.render.formulas import formula
from markov.typing import Label, Rule, Weight

# By eye: how many states make a row, and any other shape, that still reads at a glance.
_IN_A_ROW, _IN_A_PLANE = 7, 12
_SEARCHED_PER_SHOWN = 12  # Rough: enough beyond those shown to find the corners of a box.
_GHOSTS_IN_A_ROW = 2


def edge(source: int, target: int, weight: Weight) -> Edge:
    text = formula(weight) if is_sympy(weight) else f"{weight:.3g}" if isinstance(weight, float) else str(weight)
    if isinstance(weight, float) and 999 < weight < 1e6:
        text = f"{weight:.0f}"
    return Edge(source, target, text, np.nan if is_symbolic(weight) else float(weight))


def rule_of(data: ChainData) -> Rule:
    """A finite chain as a rule, whose weights are as users know them."""

    def rule(label: Label) -> Iterable[tuple[Label, Weight]]:
        source, matrix = data.states.position(label), data.graph.weights
        row = slice(*matrix.indptr[source : source + 2])
        weights = dict(zip(matrix.indices[row].tolist(), matrix.data[row].tolist(), strict=True))
        if data.self_loops is not None and data.self_loops[source]:
            weights[source] = float(data.self_loops[source])
        if data.exact is not None:
            weights = {target: data.exact.entries[source, target] for target in weights}
        return [(data.states[target], weight) for target, weight in weights.items()]

    return rule


def _apart(one: Label, other: Label) -> int:
    """The greatest difference between the counts in two labels."""
    pairs = zip(one, other, strict=True) if isinstance(one, tuple) and isinstance(other, tuple) else [(one, other)]
    return max(
        abs(int(a) - int(b)) if isinstance(a, Integral) and isinstance(b, Integral) else a != b for a, b in pairs
    )


def nearest(
    rule: Rule, centre: Label, count: int | None, before: Callable[[Label], Iterable[Label]] = lambda _: ()
) -> list[Label]:
    """Up to `count` states, nearest first: by their counts if they have them, and else by transitions.

    `before` gives the states that lead to one, where they are known.
    """
    depths, found = {centre: 0}, [centre]
    for label in found:
        if len(found) > _SEARCHED_PER_SHOWN * (count or _IN_A_PLANE):
            break
        for other in [*(target for target, *_ in transitions_from(rule, label)), *before(label)]:
            if other not in depths:
                depths[other] = depths[label] + 1
                found.append(other)
    is_row = all(isinstance(label, Integral) for label in found)
    if is_row or is_lattice(found):
        depths = {label: _apart(label, centre) for label in found}
    most = count or (_IN_A_ROW if is_row else _IN_A_PLANE)
    shown: list[Label] = []
    for _, group in groupby(sorted(found, key=depths.__getitem__), depths.__getitem__):
        # States as near as each other come together or not at all, unless that would leave too few.
        if len(shown) + len(shell := list(group)) > most + (4 if count is None and not is_row else 0):
            return shown if count is None and len(shown) > most / 3 else (shown + shell)[:most]
        shown += shell
        if len(shown) >= most:
            break
    return shown


def partial_graph(rule: Rule, shown: list[Label], discrete: bool) -> Graph:
    """The transitions of these states. Those that they lead to are *ghosts*, drawn as ellipses."""

    def out_of(label: Label) -> dict[Label, Weight]:
        weights: dict[Label, Weight] = {}
        for target, weight, _ in transitions_from(rule, label):
            if discrete or target != label:
                weights[target] = weights[target] + weight if target in weights else weight  # type: ignore[operator]
        return weights

    rows = {label: out_of(label) for label in shown}
    beyond = list(dict.fromkeys(target for row in rows.values() for target in row if target not in rows))
    notes = []
    if all(isinstance(label, Integral) for label in [*shown, *beyond]):
        kept = [label for label in beyond if min(_apart(label, other) for other in shown) <= _GHOSTS_IN_A_ROW]
        notes = ["Longer jumps, to states beyond, are not shown."] * (len(kept) < len(beyond))
        beyond = kept or beyond[:1]
    elif as_grid(shown + beyond) is None or len(beyond) > len(shown) + 2:
        # With no places of their own, the states beyond each one share an ellipsis.
        places = {label: place for place, label in enumerate(shown)}
        edges = [edge(places[a], places[b], weight) for a in shown for b, weight in rows[a].items() if b in places]
        open_ends = [places[label] for label in shown if rows[label].keys() - places.keys()]
        edges += [Edge(place, len(shown) + number, "", 0.0) for number, place in enumerate(open_ends)]
        ghosts = frozenset(range(len(shown), len(shown) + len(open_ends)))
        return Graph([*shown, *[...] * len(ghosts)], edges, [], ghosts=ghosts)
    places = {label: place for place, label in enumerate(shown + beyond)}
    rows |= {label: out_of(label) for label in beyond}
    every = [edge(places[a], places[b], weight) for a, row in rows.items() for b, weight in row.items() if b in places]
    edges = [each for each in every if min(each.source, each.target) < len(shown)]
    hidden = [(each.source, each.target) for each in every if min(each.source, each.target) >= len(shown)]
    return Graph(shown + beyond, edges, [], hidden, frozenset(range(len(shown), len(places))), notes=notes)
