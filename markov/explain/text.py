"""The reasoning behind a chain's classes, period and limiting behaviour, as a teacher would give it.

Two states *communicate* when each is accessible from the other. A communicating class is *closed* when no transition
leaves it. The *period* of a class is the greatest common divisor of the lengths of its cycles, where a cycle may
repeat a state. A finite chain is *ergodic* when it is irreducible and aperiodic.
"""

from math import gcd

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from markov.core.chain_data import ChainData
from markov.explain.summary import Summary
from markov.explain.worked import WorkedSolution
from markov.render.markup import Explanation, Plain, counted, written
from markov.runtime.csr import submatrix
from markov.typing import Array

# Rough choices of how much a reader will take in. They keep an explanation to a page or two, whatever the chain.
_MOST_EQUATIONS = 12
_MOST_CLASSES = 8
_MOST_CYCLIC_CLASSES = 6
_MOST_LABELS = 8
_LONGEST_PATH = 14


def _to_root(state: int, parents: Array) -> list[int]:
    """The path from a state to state 0, in a search tree that is rooted there."""
    path = [state]
    while path[-1] != 0:
        path.append(parents[path[-1]])
    return path


class _Explainer:
    """Writes on any page that it is called with, and solves the chain only once."""

    def __init__(self, data: ChainData) -> None:
        self._data = data
        self._structure = data.structure
        self._closed = np.flatnonzero(self._structure.closed)
        self._solution = WorkedSolution(data) if data.size <= _MOST_EQUATIONS else Summary(data)

    def __call__(self, page: Plain) -> None:
        data = self._data
        kind = "discrete" if data.discrete else "continuous"
        page.say(f"A {kind}-time Markov chain with {counted(data.size, 'state')}.")
        if data.arithmetic is not None and data.arithmetic.symbols:
            symbols = ", ".join(map(page.inline, data.arithmetic.symbols))
            page.say(f"Every entry that involves {symbols} is taken to be positive.")
        self._classes(page)
        if data.discrete:
            self._periods(page)
        self._limit(page)
        self._solution(page)

    def _set(self, page: Plain, positions: Array) -> str:
        return page.labels(self._data.states.take(positions[:_MOST_LABELS]), len(positions))

    def _path(self, page: Plain, positions: list[int]) -> str:
        if len(positions) > _LONGEST_PATH:
            return page.arrow.join([self._path(page, positions[:4]), "...", self._path(page, positions[-2:])])
        return page.path(self._data.states.take(np.array(positions)))

    def _classes(self, page: Plain) -> None:
        structure = self._structure
        page.heading("Communicating classes")
        if structure.count == 1:
            page.say("Every state is accessible from every other, so there is one class, and the chain is irreducible.")
            return
        page.say(
            f"States that are accessible from each other form a communicating class. There are {structure.count:,}, "
            f"of which {len(self._closed):,} {'is' if len(self._closed) == 1 else 'are'} closed, so the chain is "
            "reducible."
        )
        shown = np.argsort(~structure.closed, kind="stable")[:_MOST_CLASSES]  # Closed classes have first claim.
        items = [self._one_class(page, int(number)) for number in np.sort(shown)]
        if structure.count > len(shown):
            items.append(f"Not listed: {counted(structure.count - len(shown), 'more class', 'more classes')}.")
        page.items(items)

    def _one_class(self, page: Plain, number: int) -> str:
        members = self._structure.members(number)
        name = self._set(page, members)
        if self._structure.closed[number]:
            fate = "it is absorbing" if len(members) == 1 else "its states are recurrent"
            return f"{name} is closed: no transition leaves it, so {fate}."
        rows = self._data.graph.weights[members].tocoo()
        leaving = np.argmax(self._structure.class_of[rows.col] != number)
        path = self._path(page, [members[rows.row[leaving]], rows.col[leaving]])
        return f"{name} is not closed: the transition {path} leaves it, and there is no way back, so it is transient."

    def _cycles(self, number: int) -> list[list[int]]:
        """Short cycles within a class whose lengths have the class's period as their greatest common divisor.

        Each transition gives a cycle: the shortest path to it from the class's first state, and the shortest path
        back. These are taken from the shortest up, and one is kept if it lowers the divisor.
        """
        members, period = self._structure.members(number), self._structure.periods[number]
        assert self._data.self_loops is not None
        with_self_loop = members[self._data.self_loops[members] > 0]
        if len(with_self_loop):
            return [[with_self_loop[0], with_self_loop[0]]]
        graph = submatrix(self._data.graph.weights, members)
        _, outward = breadth_first_order(graph, 0)
        _, homeward = breadth_first_order(graph.T, 0)
        steps_out = self._structure.depths[members]
        steps_home = dijkstra(graph.T, indices=0, unweighted=True).astype(int)
        edges = graph.tocoo()
        lengths = steps_out[edges.row] + 1 + steps_home[edges.col]
        cycles = []
        divisor = 0
        for length, edge in zip(*np.unique(lengths, return_index=True), strict=True):
            if divisor != period and gcd(divisor, length) != divisor:
                cycle = _to_root(edges.row[edge], outward)[::-1] + _to_root(edges.col[edge], homeward)
                cycles.append(members[cycle].tolist())
                divisor = gcd(divisor, length)
        return cycles

    def _one_period(self, page: Plain, number: int) -> str:
        cycles, period = self._cycles(number), self._structure.periods[number]
        found = " and ".join(f"{self._path(page, cycle)} takes {counted(len(cycle) - 1, 'step')}" for cycle in cycles)
        if period == 1:
            why = "" if len(cycles) == 1 else " The greatest common divisor of these lengths is 1."
            return f"the cycle {found}.{why} So the period is 1: the class is aperiodic."
        cyclic_classes = self._structure.cyclic_classes(number)
        shown = [self._set(page, members) for members in cyclic_classes[:_MOST_CYCLIC_CLASSES]]
        if len(cyclic_classes) > len(shown):
            shown.append("...")
        return (
            f"the cycle {found}. Every transition goes to the next of the cyclic classes {page.arrow.join(shown)}, or "
            f"from the last to the first, so the length of every cycle is a multiple of {period}. "
            f"The period is {period}."
        )

    def _periods(self, page: Plain) -> None:
        structure = self._structure
        recurrent = self._closed[structure.sizes[self._closed] > 1][:_MOST_CLASSES].tolist()
        if recurrent:
            page.heading("Period")
            page.items([f"In {self._set(page, structure.members(n))}, {self._one_period(page, n)}" for n in recurrent])

    def _limit(self, page: Plain) -> None:
        discrete = self._data.discrete
        reducible = self._structure.count > 1
        unique = len(self._closed) == 1
        periodic = discrete and bool((self._structure.periods[self._closed] > 1).any())
        if reducible or periodic:
            verdict = f"The chain is not ergodic, because it is {'reducible' if reducible else 'periodic'}."
        elif discrete:
            verdict = "The chain is ergodic, because it is irreducible and aperiodic."
        else:
            verdict = "The chain is ergodic, because it is irreducible, and continuous time has no period."
        if not unique:
            which = "Each closed class has a stationary distribution of its own, and the long run depends on the start."
        elif reducible:
            which = "With one closed class it still has a unique stationary distribution, 0 on the transient states."
        else:
            which = "It has a unique stationary distribution."
        if periodic:
            limit = (
                "The distribution at step n can oscillate and have no limit, but the proportion of time spent in each "
                "state still converges."
            )
        else:
            limit = f"From any start, the distribution converges to {'it' if unique else 'a mixture of them'}."
        page.heading("Limiting behaviour")
        page.say(f"{verdict} {which} {limit}")


def explain(data: ChainData) -> Explanation:
    return written(_Explainer(data))
