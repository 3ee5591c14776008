"""A network as stations and routes. Stations stand in columns, by how many routes they are from where jobs begin."""

from math import inf
from typing import TYPE_CHECKING

import numpy as np

from markov import TooLargeError
from markov.adapter import Edge, Graph, Look, Positions, StationSign, drawn
from markov.typing import Array
from queues.networks.spec import JobClass, NetworkSpec, exit_probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATIONS = 40  # By eye, as are the next.
_ROW_HEIGHT = 0.8  # Over the width of a column.


def _sign(spec: NetworkSpec, place: int) -> StationSign:
    station, lines = spec.stations[place], []
    means = {each.name: time.mean() for each in spec.classes if (time := each.service[place]) is not None}
    if len(set(means.values())) == 1:
        mean = next(iter(means.values()))
        lines = [
            f"rate {1 / mean:.3g}" if station.service is None and place < spec.real and mean else f"mean {mean:.3g}"
        ]
    else:
        lines = [f"{name}: mean {mean:.3g}" for name, mean in means.items()]
    extras = [f"room for {station.capacity}"] * (station.capacity < inf) + [station.discipline] * (
        station.discipline != "FIFO"
    )
    has_queue = station.servers < station.capacity
    return StationSign("∞" if station.servers == inf else str(station.servers), has_queue, "\n".join(lines + extras))


def _weights(job_class: JobClass) -> Array:
    """Among the stations and two more nodes, the way in and the way out."""
    size, visited = len(job_class.visits), job_class.visits > 0
    matrix = np.zeros((size + 2, size + 2))
    matrix[:size, :size] = job_class.routing * visited[:, None]
    if job_class.entry is not None:
        matrix[size, :size], matrix[:size, size + 1] = job_class.entry, exit_probabilities(job_class.routing) * visited
    return matrix


def _points(links: Array, first: int, last: int | None) -> Array:
    """Columns by the longest way from the first node that does not turn back; in each, level with what leads there."""
    order, seen = [], {first}

    def search(node: int) -> None:
        for other in np.flatnonzero(links[node]).tolist():
            if other not in seen:
                seen.add(other)
                search(other)
        order.append(node)

    search(first)
    for node in range(len(links)):
        if node not in seen:
            seen.add(node)
            search(node)
    order.reverse()
    columns = np.zeros(len(links), int)
    for place, node in enumerate(order):
        # A station that both feeds and is fed by another stands beside it, not a column further for each such pair.
        earlier = [columns[other] for other in order[:place] if links[other, node]]
        columns[node] = max(earlier, default=-1) + 1
    if last is not None:
        columns[last] = np.delete(columns, last).max() + 1
    points = np.column_stack((columns, np.zeros(len(links))))
    for column in np.unique(columns):
        members = np.flatnonzero(columns == column).tolist()
        members.sort(key=lambda node: -points[links[:, node] & (columns < column), 1].sum())
        points[members, 1] = _ROW_HEIGHT * ((len(members) - 1) / 2 - np.arange(len(members)))
    return points


def draw(spec: NetworkSpec, ax: "Axes | None", positions: Positions | None) -> "Axes":
    size = len(spec.names)
    if size > _MOST_STATIONS:
        raise TooLargeError(f"{size:,} stations are too many to draw. The most is {_MOST_STATIONS}.")
    by_class = {each.name: _weights(each) for each in spec.classes if each.has_jobs}
    links = np.any([matrix > 0 for matrix in by_class.values()], axis=0)
    is_open = bool(links[size].any())
    edges = []
    for source, target in np.argwhere(links).tolist():
        weights = {name: matrix[source, target] for name, matrix in by_class.items() if matrix[source, target]}
        users = [name for name, matrix in by_class.items() if matrix[source].any()]
        words = {name: f"rate {weight:.3g}" if source == size else f"{weight:.3g}" for name, weight in weights.items()}
        if len(set(words.values())) == 1 and len(words) == len(users) and (source != size or spec.single):
            text = "" if (text := next(iter(words.values()))) == "1" else text
        else:
            text = "\n".join(f"{name}: {word}" for name, word in words.items())
        edges.append(Edge(source, target, text))
    labels = [*spec.names, *["in", "out"] * is_open]
    graph = Graph(labels, edges, [], stations={place: _sign(spec, place) for place in range(size)})
    first = size if is_open else spec.real if spec.real < size else 0
    graph.points = _points(links[: len(labels), : len(labels)], first, size + 1 if is_open else None)
    if positions is not None:
        own = Look(positions=positions).applied(Graph(list(spec.names), [], [])).points
        assert own is not None
        step, height = np.ptp(own) / max(1, np.sqrt(size) - 0.5) or 1, own[:, 1].mean()
        graph.points = np.vstack([own, *[[own[:, 0].min() - step, height], [own[:, 0].max() + step, height]] * is_open])
    for each in spec.classes:
        if each.closed and each.population:
            graph.notes.append(
                f"{each.population:,} jobs{'' if spec.single else f' of the class {each.name}'} circulate."
            )
    graph.notes += ["Only the visits were given. These routes are one way to make them."] * (not spec.routed)
    graph.notes += ["Jobs also change class, which is not shown."] * (spec.switches is not None)
    return drawn(graph, ax)
