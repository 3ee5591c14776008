"""The communicating classes and the periods of a chain, from its graph alone.

Two states *communicate* when each can reach the other, so the classes are the graph's strongly connected components. A
class is *closed* when no transition leaves it; in a finite chain its states are then *recurrent*, and all others are
*transient*. The *period* of a class is the greatest common divisor of the lengths of its cycles. It is found from the
depths of one breadth-first search, by the method of Jarvis and Shier that `networkx.is_aperiodic` also uses.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from markov.runtime.csr import row_indices
from markov.runtime.loading import kernels_are_loaded
from markov.solvers.common.m_matrix import MMatrix
from markov.typing import Array

_SEARCHED_TRANSITIONS = 10**6  # Rough: from here two compiled searches are much quicker than finding the components.


def _is_irreducible(system: MMatrix) -> bool:
    first = np.zeros(system.size, bool)
    first[0] = True
    return bool(system.ancestors(first).all() and system.descendants(first).all())


class Components:
    """The communicating classes of a chain, numbered in the order of their first states.

    Parameters
    ----------
    system : MMatrix
        The transitions between different states.
    loops : ndarray of bool
        The states that have a self-loop.

    Attributes
    ----------
    count : int
        The number of classes.
    class_of : ndarray
        The class of each state.
    first : ndarray
        The first state of each class.
    closed : ndarray of bool
        For each class.
    """

    def __init__(self, system: MMatrix, loops: Array) -> None:
        self._system, self._loops = system, loops
        is_large = system.is_compact or (system.transitions > _SEARCHED_TRANSITIONS and kernels_are_loaded())
        if is_large and _is_irreducible(system):
            self.count = 1
            self.class_of: Array = np.zeros(system.size, np.int32)
        else:
            self.count, self.class_of = connected_components(self._graph, connection="strong")
        self.first = np.zeros(self.count, int)
        self.closed = np.ones(self.count, bool)
        if self.count > 1:
            # Of repeated assignments the last one stands, so going backward leaves each class its first state.
            self.first[self.class_of[::-1]] = np.arange(len(loops))[::-1]
            order = np.argsort(self.first)
            self.first = self.first[order]
            self.class_of = np.argsort(order)[self.class_of]
            sources = self.class_of[row_indices(self._graph)]
            self.closed[sources[sources != self.class_of[self._graph.indices]]] = False

    @property
    def _graph(self) -> csr_array:
        return self._system.weights

    @cached_property
    def recurrent(self) -> Array:
        """The mask of the states in closed classes."""
        return self.closed[self.class_of] if self.count > 1 else np.ones(len(self.class_of), bool)

    @cached_property
    def sizes(self) -> Array:
        """The number of states in each class."""
        return np.bincount(self.class_of, minlength=self.count) if self.count > 1 else np.array([len(self.class_of)])

    @cached_property
    def _by_class(self) -> tuple[Array, Array]:
        return np.argsort(self.class_of, kind="stable"), np.concatenate(([0], np.cumsum(self.sizes)))

    def members(self, number: int) -> Array:
        """The states of a class, in ascending order."""
        order, starts = self._by_class
        return order[starts[number] : starts[number + 1]]

    @cached_property
    def inner_graph(self) -> csr_array:
        """The transitions within classes."""
        if self.count == 1:
            return self._graph
        inner = self._graph.copy()
        inner.data[self.class_of[row_indices(inner)] != self.class_of[inner.indices]] = 0
        inner.eliminate_zeros()
        return inner

    @cached_property
    def depths(self) -> Array:
        """The fewest transitions to each state from the first of its class."""
        return dijkstra(self.inner_graph, indices=self.first, unweighted=True, min_only=True).astype(int)

    @cached_property
    def periods(self) -> Array:
        """The period of each class, or 0 for a state that lies on no cycle."""
        periods = np.zeros(self.count, int)
        periods[self.class_of[self._loops]] = 1
        if np.any((periods == 0) & (self.sizes > 1)):
            # A cycle's length is the sum of these slacks along it, and each is a difference of two lengths.
            sources, targets = row_indices(self.inner_graph), self.inner_graph.indices
            slacks = self.depths[sources] + 1 - self.depths[targets]
            np.gcd.at(periods, self.class_of[sources[slacks > 0]], slacks[slacks > 0])
        return periods

    def cyclic_classes(self, number: int) -> list[Array]:
        """The cyclic subclasses of a class, in the order in which the chain goes round them."""
        members, period = self.members(number), self.periods[number]
        if period <= 1:
            return [members]
        phases = self.depths[members] % period
        return np.split(members[np.argsort(phases, kind="stable")], np.cumsum(np.bincount(phases))[:-1])

    def between_classes(self) -> csr_array:
        """The condensation of the graph: which class can be entered directly from which."""
        sources, targets = self.class_of[row_indices(self._graph)], self.class_of[self._graph.indices]
        leaving = sources != targets
        edges = (np.ones(leaving.sum()), (sources[leaving], targets[leaving]))
        return csr_array(edges, shape=(self.count, self.count))
