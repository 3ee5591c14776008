"""The numbers of the page on which a chain is played: its distributions, limits and sample paths from each start."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil, floor, log10
from pathlib import Path

import numpy as np

from markov.analysis.simulation import SamplePath, simulate
from markov.analysis.stationary import long_run_vector
from markov.analysis.transient import evolve, transition_matrix
from markov.core.chain_data import ChainData
from markov.core.transitions import to_float
from markov.errors import InvalidArgumentError
from markov.explain.diagrams import Look, as_most, graph_around, graph_of_rule, shows_all, state_graph, states_around
from markov.explain.neighbourhood import rule_of
from markov.inputs.arguments import as_positive, as_time
from markov.render.diagram.graph import Graph
from markov.render.formulas import letter
from markov.render.order import numeric_order
from markov.render.page import Page, assembled
from markov.render.tables import number
from markov.typing import Array, ByLabel, FilePath, Label, Time, Weight

TOL = 1e-9
LISTED = 16  # The states of a large chain that get a row, and can be started from. Each costs a transient.
_MOST_LISTED = 150  # Up to here every state has a row, and the page holds the matrix of one frame.
_FRAMES, _MOST_STEPS = 100, 500
_DECIMALS = 8  # Four more than the page shows.
_SETTLED = 0.01  # A distance from the limit that the bars no longer show.
_FEWEST_JUMPS, _DOUBLINGS, _MOST_DOUBLINGS = 10, 14, 44
_MOST_JUMPS = 400  # Of a sample path. More would only blacken its plot.
_PATHS = 120  # Rough: in all, with from one to five for each start.


def _rounded_up(time: float) -> float:
    """To a number with which a hundred frames have short times."""
    power = 10.0 ** floor(log10(time))
    return next(
        float(f"{factor * power:.1g}") for factor in (1, 2, 3, 4, 5, 8, 10) if factor * power >= time * (1 - 1e-9)
    )


def settling_time(first: float, distance_at: Callable[[float], float], doublings: int = _DOUBLINGS) -> float:
    """The first of a series of round times by which the distance to the limit is small, or else the last."""
    times = [_rounded_up(first * 2**power) for power in range(doublings)]
    return next((time for time in dict.fromkeys(times) if distance_at(time) < _SETTLED), times[-1])


def frame_times(horizon: Time, discrete: bool) -> Array:
    end = as_positive(as_time(horizon, discrete, "horizon").item(), "horizon")
    if not discrete:
        return np.linspace(0, end, _FRAMES + 1)
    stride = ceil(end / _MOST_STEPS)
    return stride * np.arange(ceil(end / stride) + 1)


def _horizon(data: ChainData, initial: Array, shown: Array) -> float:
    """Long enough to settle from the start, and from a typical state of the diagram."""
    spread = np.bincount(shown, minlength=data.size) / len(shown)
    starts = [(start, long_run_vector(data, start, TOL)[0]) for start in (initial, spread)]
    period = int(np.lcm.reduce(data.structure.periods[data.structure.closed])) if data.discrete else 1

    def distance_at(time: float) -> float:
        times = int(time) + np.arange(min(period, _MOST_STEPS)) if data.discrete else np.array([time])
        return max(
            abs(evolve(data, start, times, TOL)[0].full(data.size).mean(axis=0) - limit).sum() / 2
            for start, limit in starts
        )

    rates = data.system.exit_rates[shown]
    if not rates.any():
        return settling_time(_FEWEST_JUMPS, distance_at)
    fastest = 1.0 if data.discrete else rates.max()
    # A stiff chain settles at the pace of its slowest transition. Only a small one can be followed that far quickly.
    slowest = (
        data.graph.weights.data.min() if data.size <= _MOST_LISTED else 1.0 if data.discrete else rates[rates > 0].min()
    )
    more = min(_MOST_DOUBLINGS - _DOUBLINGS, ceil(np.log2(fastest / slowest)))
    return settling_time(_FEWEST_JUMPS if data.discrete else 2 / fastest, distance_at, _DOUBLINGS + more)


@dataclass(frozen=True)
class Scene:
    """A chain of floats, the positions of the states that get a row, and the diagram of some or all of those."""

    data: ChainData
    listed: Array
    graph: Graph

    def _rows(self, vectors: Array) -> Array:
        """The probabilities of the listed states, and then of all the others together, if there are any."""
        part = vectors[..., self.listed]
        rest = [np.maximum(0, 1 - part.sum(axis=-1, keepdims=True))] * (len(self.listed) < self.data.size)
        return np.concatenate([part, *rest], axis=-1)

    def _starts(self, initial: Array) -> Iterator[Array]:
        """Each listed state, and last the given start, unless that is one of them."""
        yield from (np.eye(1, self.data.size, state)[0] for state in self.listed)
        if initial[self.listed].max() < 1:
            yield initial

    def _paths(self, start: Array, end: float, rng: np.random.Generator) -> list[dict[str, object]]:
        data, places = self.data, {label: place for place, label in enumerate(self.data.states.take(self.listed))}
        rates, stop = data.system.exit_rates[self.listed], end
        if rates.any():  # Long enough for that many jumps at the slowest pace, but never a hundred times as many.
            fastest = 1.0 if data.discrete else rates.max()
            stop = min(end, float(_MOST_JUMPS * min(2 / rates[rates > 0].min(), 100 / fastest)))
            stop = ceil(stop) if data.discrete else stop
        origin = {data.states[state]: start[state] for state in np.flatnonzero(start)}
        count = int(np.clip(_PATHS // len(self.listed), 1, 5))
        paths = simulate(data, origin, stop, None, count, rng)
        assert not isinstance(paths, SamplePath)
        found: list[dict[str, object]] = []
        for path in paths:
            jumps = np.flatnonzero(np.diff(path._positions, prepend=-1))
            times = path.times[jumps[: _MOST_JUMPS + 1]].tolist()
            states = [
                places.get(label, len(places)) for label in data.states.take(path._positions[jumps[:_MOST_JUMPS]])
            ]
            known = times.pop() if len(times) > len(states) else stop
            found.append({"times": [float(f"{time:.6g}") for time in times], "states": states, "stop": known})
        return found

    def page(self, title: str, initial: Array, times: Array, limit: Array | bool, rng: np.random.Generator) -> Page:
        """`limit` is that from every start, or whether the chain's own should be shown."""
        from markov.render.diagram.svg import to_svg

        data, listed, structure = self.data, self.listed, self.data.structure
        labels = data.states.take(listed)
        numbers: dict[str, object] = {
            "names": list(map(str, labels)),
            "hasRest": len(listed) < data.size,
            "times": times.tolist(),
            "clock": "step" if data.discrete else "time",
            "start": int(np.argmax(np.append(initial[listed] == 1, True))),
            "paths": [self._paths(start, float(times[-1]), rng) for start in self._starts(initial)],
        }
        if len(listed) == data.size:
            step = transition_matrix(data, times[1], TOL / len(times))[0][np.ix_(listed, listed)].round(_DECIMALS + 4)
            numbers["step"] = [[[to, share] for to, share in enumerate(row) if share] for row in step.tolist()]
            numbers["initial"] = initial[listed].tolist()
        else:
            frames = (evolve(data, start, times, TOL)[0].full(data.size) for start in self._starts(initial))
            numbers["frames"] = [self._rows(rows).round(_DECIMALS).tolist() for rows in frames]
        if limit is not False:
            starts = self._starts(initial) if structure.closed.sum() > 1 else [initial]
            limits = [long_run_vector(data, start, TOL)[0] for start in starts] if limit is True else [limit]
            numbers["limits"] = self._rows(np.array(limits)).round(_DECIMALS).tolist()
            is_periodic = data.discrete and (structure.periods[structure.closed] > 1).any()
            numbers["limitName"] = "average over a long run" if is_periodic else "limit"
        places = {label: place for place, label in enumerate(labels)}
        nodes = {node: places[label] for node, label in enumerate(self.graph.labels) if node not in self.graph.ghosts}
        svg, size = to_svg(self.graph, nodes)
        return assembled(title, self.graph.notes, svg, (size[0], size[1]), numbers)


def in_order(data: ChainData, labels: list[Label]) -> Array:
    """The positions of some states, in the order of their rows."""
    positions = np.unique([data.states.position(label) for label in labels])
    return positions[numeric_order(data.states.take(positions))]


def with_weights_of(graph: Graph, numeric: Graph) -> Graph:
    """A diagram whose texts may have symbols, with the weights that those stand for."""
    weights = {(numeric.labels[each.source], numeric.labels[each.target]): each.weight for each in numeric.edges}
    graph.edges = [
        each._replace(weight=weights.get((graph.labels[each.source], graph.labels[each.target]), 0.0))
        if np.isnan(each.weight)
        else each
        for each in graph.edges
    ]
    return graph


def page_of_chain(
    written: ChainData, data: ChainData, initial: Array, horizon: Time | None, title: str, max_states: int | None,
    look: Look, rng: np.random.Generator, words: str = "", is_cut: bool = False,
) -> Page:  # fmt: skip
    """`written` is the chain as the diagram shows it, perhaps with symbols, and `data` the same in floats.

    One that `is_cut` stands for an infinite chain, so its size means nothing.
    """
    centre, most = data.states[int(np.argmax(initial))], as_most(max_states)

    def graph_of(chain: ChainData) -> Graph:
        if is_cut:
            return graph_of_rule(rule_of(chain), centre, data.discrete, most, Look())
        return state_graph(chain) if shows_all(written, most, look) else graph_around(chain, centre, most)

    graph = look.applied(graph_of(data) if written is data else with_weights_of(graph_of(written), graph_of(data)))
    shown = [label for node, label in enumerate(graph.labels) if node not in graph.ghosts]
    graph.notes += [words] * bool(words)
    lists_all = data.size <= _MOST_LISTED and not is_cut
    listed = in_order(data, list(data.states) if lists_all else shown + states_around(data, centre, LISTED))
    times = frame_times(_horizon(data, initial, in_order(data, shown)) if horizon is None else horizon, data.discrete)
    return Scene(data, listed, graph).page(title, initial, times, True, rng)


def in_numbers(data: ChainData, values: ByLabel[Weight] | None) -> ChainData:
    if values is None and data.arithmetic is not None and (symbols := data.arithmetic.symbols):
        raise InvalidArgumentError(
            f"a page needs numbers. Give values={{{', '.join(f'{str(s)!r}: ...' for s in symbols)}}}."
        )
    return to_float(data, values or {})


def titled(usual: str, title: str | None, values: ByLabel[Weight] | None) -> str:
    """The heading, which says what any symbols stand for."""
    given = ", ".join(f"{letter(str(name))} = {number(value)}" for name, value in (values or {}).items())
    return (usual if title is None else str(title)) + f", at {given}" * bool(given)


def saved(page: Page, path: FilePath | None) -> Page:
    if path is not None:
        Path(path).write_text(page, encoding="utf-8")
    return page
