"""What the communicating classes of a finite part say about where an infinite chain ends.

A class of the finite part is *established* if it has a cycle and reaches back into the earlier half of the states;
the others may be artefacts of the cut. It is *final* if it leads to no other established class. A chain with one
stationary distribution has, once enough of it is explored, one final class, to which every state can return.
"""

from functools import cached_property
from heapq import heappop, heappush

import numpy as np

from markov.analysis.classification import describe_classes
from markov.analysis.hitting import hitting_probabilities
from markov.chains.infinite.projection import OUT_OF_RANGE, Projection
from markov.errors import MarkovError, NotUniqueError, UnstableError
from markov.inputs.explore import transitions_from
from markov.runtime.csr import submatrix
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.graph.reachability import reach
from markov.typing import Array, Label

_SEARCHES = 4  # States to follow beyond the cut, of each sort. The earliest have had the most room to return in.
_INSTEAD = "Use transient(at), or truncate(where)."


class Classes:
    """The classes of a projection, in which the frontier absorbs."""

    def __init__(self, part: Projection) -> None:
        self._part, self.data, self.expanded = part, part.with_frontier(), part.expanded
        structure = self.data.structure
        self.closed = np.unique(structure.class_of[structure.recurrent & self.expanded])
        established = (structure.sizes > 1) & (2 * structure.first < part.expanded_count)
        between = structure.between_classes()
        leads_on = between @ reach(between.T.tocsr(), established) > 0
        self.final = np.flatnonzero(established & ~leads_on)

    @cached_property
    def members(self) -> Array:
        """The states of the one final class."""
        return self.data.structure.members(self.final[0])

    @cached_property
    def system(self) -> MMatrix:
        """That class, with the transitions out of it dropped."""
        return MMatrix(submatrix(self.data.weights, self.members))

    def is_split_by_the_cut(self) -> bool:
        """Whether the final classes leave out the start, but have a way back towards it that lies beyond the cut."""
        structure = self.data.structure
        if len(self.final) == 0 or structure.class_of[0] in self.final:
            return False
        final = np.isin(structure.class_of, self.final)
        before = self.data.graph.ancestors(final) & ~final
        return all(self._returns(position, before) for position in structure.first[self.final[-_SEARCHES:]].tolist())

    def objection(self) -> MarkovError | None:
        """The error to raise if, however far it is explored, there is still not just one final class."""
        size = self._part.expanded_count
        if len(self.final) == 0:
            return UnstableError(
                f"the chain does not return to any of its first {size // 2:,} states, within the {size:,} that were "
                f"explored, so it appears to drift away and to have no stationary distribution. {_INSTEAD}"
            )
        if len(self.final) > 1:
            return NotUniqueError(
                f"the chain may end in {describe_classes(self.data, self.final)}, and no way from one to another is "
                f"among {size:,} states, so it has no one long run. Start it inside one of them. {_INSTEAD}"
            )
        return None

    def leak(self, tol: float) -> MarkovError | None:
        """The error to raise if the chain may never enter its final class, or may leave it for good."""
        data, structure = self.data, self.data.structure
        home = structure.class_of == self.final[0]
        if not home[0]:
            missing = float(hitting_probabilities(data, ~self.expanded, home, tol / 4)[0][0])
            if missing > tol / 2:
                return NotUniqueError(
                    f"with probability {missing:.3g} the chain goes beyond {self._part.expanded_count:,} states "
                    f"without entering {describe_classes(data, self.final)}, so it has no one long run. {_INSTEAD}"
                )
        returning = data.graph.ancestors(home)
        stray = np.flatnonzero(self.expanded & ~returning)
        numbers = np.unique(structure.class_of[stray])
        largest = structure.first[numbers[np.argsort(-structure.sizes[numbers], kind="stable")[:_SEARCHES]]]
        for position in np.union1d(stray[:_SEARCHES], largest).tolist():
            if not self._returns(position, returning):
                return UnstableError(
                    f"the chain can reach {data.states[position]!r}, and no way back from there was found, so sooner "
                    f"or later it leaves {describe_classes(data, self.final)} for good. {_INSTEAD}"
                )
        return None

    def _returns(self, position: int, returning: Array) -> bool:
        """Search the chain itself, cut or no cut, over as many states again as have been explored.

        Small labels go first, which finds the long way down from a batch.
        """
        part, states = self._part, self.data.states
        waiting, seen = [(0, 0, states[position])], {states[position]}
        try:
            while waiting and len(seen) <= 2 * part.expanded_count:
                for target, _, _ in transitions_from(part.rule, heappop(waiting)[2]):
                    if (known := states.find(target)) is not None and returning[known]:
                        return True
                    if target not in seen:
                        seen.add(target)
                        heappush(waiting, (_height(target), len(seen), target))
        except OUT_OF_RANGE:
            return True
        return False


def _height(label: Label) -> int:
    return sum(map(_height, label)) if isinstance(label, tuple) else abs(label) if isinstance(label, int) else 0
