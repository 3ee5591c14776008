from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import markov
import queues
from markov import CTMC, DTMC, TooLargeError, gallery
from markov.explain.diagrams import Look, graph_of_chain, state_graph
from markov.render.diagram.edge_routing import sketch_of


def two_queues(state):
    a, b = state
    return [((a + 1, b), 1.5 * (a < 3)), ((a - 1, b + 1), 2 * (a > 0 and b < 2)), ((a, b - 1), 2.5 * (b > 0))]


CHAINS = {
    "umbrella": gallery.umbrella(sympy.Symbol("p")),
    "ruin": gallery.gamblers_ruin(5),
    "reducible": DTMC(
        {"s": {"s": 0.2, "a": 0.3, "z": 0.5}, "a": {"b": 1}, "b": {"c": 1}, "c": {"a": 1}, "z": {"z": 1}}
    ),
    "M/M/3/6": queues.kendall("M/M/3/6", arrival_rate=5, service_rate=2).chain(),
    "M/E2/1": queues.kendall("M/E2/1", arrival_rate=1, service_rate=2).chain(level=4),
    "tandem": CTMC.from_rule(two_queues, (0, 0)),
    "dense": gallery.dense(4),
    "irregular": gallery.tandem(2),
    "one state": DTMC([[1]]),
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", CHAINS)
def test_no_labels_overlap_and_no_arc_is_hidden(name):
    ax = CHAINS[name].draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) >= CHAINS[name].n_states + CHAINS[name].n_transitions
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    sketch = sketch_of(state_graph(CHAINS[name]._data))
    assert all(sketch.distances(curve).min() > 1 for curve in sketch.curves)


@pytest.mark.parametrize("name", ["ruin", "M/M/3/6", "M/E2/1"])
def test_counts_stand_in_a_row_in_order(name):
    centres = sketch_of(state_graph(CHAINS[name]._data)).centres
    assert np.all(np.diff(centres[:, 0]) > 0)
    assert not centres[:, 1].any()


def test_too_many_states_give_the_graph_of_classes():
    assert "1\n+ 98 states" in [text.get_text() for text in gallery.gamblers_ruin(100).draw().texts]
    with pytest.raises(TooLargeError, match="plot_matrix"):
        gallery.gamblers_ruin(100, 1).draw()


@pytest.mark.parametrize(
    "plot",
    [
        lambda chain, ax: chain.draw(ax=ax),
        lambda chain, ax: chain.plot_matrix(ax=ax),
        lambda chain, ax: chain.plot_eigenvalues(ax=ax),
        lambda chain, ax: chain.plot_convergence(ax=ax),
        lambda chain, ax: chain.stationary().plot(ax=ax),
        lambda chain, ax: chain.transient("_a", range(5)).plot(ax=ax),
        lambda chain, ax: chain.simulate("_a", 20, rng=1).plot(ax=ax),
    ],
)
def test_each_picture_returns_its_axes_and_keeps_labels_as_text(plot):
    chain, (figure, ax) = DTMC([[0.9, 0.1], [0.4, 0.6]], ["_a", r"$\nonsense$"]), plt.subplots()
    assert plot(chain, ax) is ax
    assert ax.has_data()
    figure.canvas.draw()  # Would fail on the second label if it were read as a formula.


def test_each_class_is_captioned_and_shaded_by_its_kind():
    groups = state_graph(CHAINS["reducible"]._data).groups
    assert {group.caption: group.members for group in groups} == {
        "transient": [0],
        "recurrent, period 3": [1, 2, 3],
        "absorbing": [4],
    }
    transient, recurrent, absorbing = (group.shade for group in groups)
    assert transient != recurrent == absorbing
    assert state_graph(CHAINS["dense"]._data).groups == []


def test_dot_quotes_labels():
    dot = DTMC([[0, 1], [0, 1]], ['say "hi"', "a\\n&b"]).to_dot()
    assert r'n0 [label="say \"hi\""]' in dot
    assert r'n1 [label="a\\n&amp;b"]' in dot
    assert 'n0 -> n1 [label="1"]' in dot


def texts(ax):
    return [text.get_text() for text in ax.texts]


def arrows(graph):
    return {(graph.labels[edge.source], graph.labels[edge.target]): edge.text for edge in graph.edges}


def test_the_stages_of_a_queue_are_drawn_as_in_class():
    queue = queues.kendall("M/E2/1", arrival_rate=sympy.Symbol("lam"), service_rate=sympy.Symbol("mu"))
    ax = queue.draw()
    places = {text.get_text(): text.get_position() for text in ax.texts}
    assert np.all(np.diff([places[str(stage)][0] for stage in range(7)]) > 0)
    assert places[r"$\lambda$"][1] > places["0"][1] > places[r"$2 \mu$"][1]
    assert (texts(ax).count(r"$\lambda$"), texts(ax).count(r"$2 \mu$"), "7" in places) == (7, 7, False)


def test_a_large_chain_shows_a_neighbourhood():
    chain = queues.kendall("M/M/2", arrival_rate=3, service_rate=2).chain()
    graph = graph_of_chain(chain._data, None, None, Look())
    assert (graph.labels, graph.ghosts) == (list(range(8)), {7})
    assert arrows(graph) == {(n, n + 1): "3" for n in range(7)} | {(n + 1, n): "4" if n else "2" for n in range(7)}
    graph = graph_of_chain(chain._data, 3, 50, Look())
    assert sorted(graph.labels[node] for node in graph.ghosts) == [48, 52]
    assert "(5, 1, 5)" in texts(gallery.tandem(20).draw(around=(5, 1, 5)))


def test_a_model_is_drawn_without_its_state_space():
    model = markov.Model()
    a, b = model.variable("a", 0, 10**9), model.variable("b", 0, None)
    model.event("arrive", rate=model.parameter("rate", sympy.Symbol("alpha")), change={a: +1})
    model.event("pass", rate=2, when=a > 0, change={a: -1, b: +1})
    places = {text.get_text(): text.get_position() for text in model.draw().texts}
    assert (places["(2, 3)"][0], places["(2, 3)"][1]) == (places["(2, 0)"][0], places["(0, 3)"][1])
    assert r"$\alpha$" in places
    levels = markov.QuasiBirthDeath(lambda s: [((s[0] + 1, 0), 1), ((s[0] - 1, 0), 2 * (s[0] > 0))], (0, 0), 1)
    assert "(3, 0)" in texts(levels.draw())


def test_a_dense_chain_can_be_thinned_placed_and_coloured():
    chain = gallery.dense(7)
    matrix, pi = chain.transition_matrix.toarray(), chain.stationary()
    usual = graph_of_chain(chain._data, None, None, Look())
    assert sum(bool(edge.text) for edge in usual.edges) == sum(edge.width >= 1 for edge in usual.edges) == 17
    look = Look(threshold=0.2, widths=True, positions=lambda n: (n % 3, n // 3), color=pi)
    graph = graph_of_chain(chain._data, None, None, look)
    assert set(arrows(graph)) == set(map(tuple, np.argwhere(matrix >= 0.2).tolist()))
    moves = sorted((edge.weight, edge.width) for edge in graph.edges if edge.source != edge.target)
    assert np.all(np.diff([width for _, width in moves]) > 0)
    assert sketch_of(graph).centres[5] / sketch_of(graph).centres[1, 0] == pytest.approx([2, 1])
    ax = chain.draw(threshold=0.2, color=pi)
    assert (
        np.argsort([-sum(patch.get_facecolor()) for patch in ax.patches[:7]]).tolist() == np.argsort(list(pi)).tolist()
    )
    assert f"Not shown: {(matrix < 0.2).sum()} transitions under 0.2." in texts(ax)
    for options, words in ({"positions": {0: (0, 0)}}, "position of 1"), ({"color": "red"}, "color must"):
        with pytest.raises(markov.InvalidArgumentError, match=words):
            chain.draw(**options)


def test_a_network_is_drawn_as_stations_and_routes():
    stations = {"cpu": queues.Station(8), "disk": queues.Station(3, servers=2)}
    routing = {"cpu": {"disk": 0.4}, "disk": {"cpu": 1}}
    words = texts(queues.OpenNetwork(stations, routing, {"cpu": 2.4}).draw())
    assert set(words) == {"in", "out", "cpu", "disk", "1", "2", "rate 8", "rate 3", "rate 2.4", "0.4", "0.6"}
    closed = queues.ClosedNetwork(stations, routing, population=5, think_time=4)
    assert {"think", "∞", "5 jobs circulate."} < set(
        texts(closed.draw(positions={"cpu": (0, 0), "disk": (1, 0), "think": (0, 1)}))
    )


@pytest.mark.parametrize("labels", [[10, 2, 1], [10.5, 2.5, 1.5], ["10", "2", "1"]])
def test_numeric_labels_ascend_on_every_axis(labels):
    chain, ascending = DTMC([[0.5, 0.5, 0], [0, 0.1, 0.9], [1, 0, 0]], labels), list(map(str, labels[::-1]))
    ax = chain.plot_matrix()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ascending
    assert ax.images[0].get_array().filled(0).tolist() == chain.transition_matrix.toarray()[::-1, ::-1].tolist()
    bars = sorted(chain.stationary().plot().patches, key=lambda bar: bar.get_x())
    assert [bar.get_height() for bar in bars] == list(chain.stationary())[::-1]
    legend = chain.transient(labels[0], range(3)).plot().get_legend()
    assert [text.get_text().strip() for text in legend.texts] == ascending


def test_waiting_times_are_plotted():
    for notation, curve in ("M/M/1", lambda t: 0.5 * np.exp(-t)), ("M/D/1", lambda t: 1 - 0.5 * np.exp(t)):
        wait = queues.kendall(notation, arrival_rate=1, service_rate=2).steady_state().waiting_time
        times, values = wait.plot(curve="sf").lines[0].get_data()
        assert values[times < 0.5] == pytest.approx(curve(times[times < 0.5]))
    bars = gallery.gamblers_ruin(2).passage_time(1, [0, 2]).plot().patches
    assert [bar.get_height() for bar in bars] == [0, 1]


def test_a_queues_picture_does_not_mislead():
    wait = queues.kendall("M/M/10", arrival_rate=2, service_rate=1).steady_state().waiting_time
    assert texts(wait.plot()) == ["P(time = 0) = 1 - 4.8e-05"]
    stages = queues.kendall("M/E2/1", arrival_rate=1, service_rate=2)
    with pytest.raises(markov.InvalidArgumentError, match="by the number present"):
        stages.draw(color=stages.steady_state().in_system)
    with pytest.raises(queues.NoExactAnswerError, match="no diagram"):
        queues.kendall("M/M/2", arrival_rate=1, service_rate=2, patience=queues.Deterministic(1)).draw()
