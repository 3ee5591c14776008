"""The part of an infinite chain that has been explored so far."""

from array import array
from collections import deque
from collections.abc import Iterable, MutableSequence
from copy import copy
from typing import Self

import numpy as np

from markov.chains.infinite.symbols import rates_from
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.states import ListedStates, States, require_label
from markov.typing import Array, Label, Rule

# What a rule may raise in a state that no answer needs, as when 2.0 ** n overflows or a table runs out. A look
# ahead that meets one of these has learnt nothing there, and stops.
OUT_OF_RANGE = (ArithmeticError, LookupError, RecursionError, RuntimeWarning, TypeError, ValueError, AssertionError)


class Projection:
    """States are *expanded* once their transitions are known. The others that have been seen are the *frontier*."""

    def __init__(self, rule: Rule, starts: Iterable[Label]) -> None:
        self.rule, self._labels = rule, list(starts)
        self._positions = {label: position for position, label in enumerate(self._labels)}
        self._expanded = bytearray(len(self._labels))
        self._sources, self._targets, self._rates = array("i"), array("i"), array("d")
        self.expanded_count = 0

    @property
    def size(self) -> int:
        """The number of states seen."""
        return len(self._labels)

    @property
    def states(self) -> States:
        """Those seen so far, in that order."""
        return ListedStates(self._labels.copy(), self._positions.copy())

    @property
    def expanded(self) -> Array:
        return np.array(self._expanded, bool)

    @property
    def is_complete(self) -> bool:
        """Whether the chain has turned out to be finite."""
        return self.expanded_count == self.size

    def expand(self, seeds: Array, count: int) -> None:
        """Expand up to `count` states, breadth first from some of the frontier."""
        waiting, goal = deque(seeds.tolist()), self.expanded_count + count
        while waiting and self.expanded_count < goal:
            source = waiting.popleft()
            if self._expanded[source]:
                continue
            # Listed first, so that a rule that fails leaves the projection whole.
            for label, rate in rates_from(self.rule, self._labels[source]):
                require_label(label)
                target = self._positions.setdefault(label, len(self._labels))
                if target == len(self._labels):
                    self._labels.append(label)
                    self._expanded.append(False)
                if not self._expanded[target]:
                    waiting.append(target)
                self._sources.append(source)
                self._targets.append(target)
                self._rates.append(rate)
            self._expanded[source] = True
            self.expanded_count += 1

    def expand_to(self, size: int) -> None:
        self.expand(np.flatnonzero(~self.expanded), size - self.expanded_count)

    def copy(self) -> Self:
        twin = copy(self)
        vars(twin).update({name: value[:] for name, value in vars(self).items() if isinstance(value, MutableSequence)})
        twin._positions = self._positions.copy()
        return twin

    def in_answer_order(self, positions: Array) -> Array:
        """Some positions in the order in which an answer lists their states."""
        return positions

    def extended(self, size: int) -> "Projection":
        """A copy with `size` states expanded, or with as many as the rule can be evaluated in."""
        wider = self.copy()
        try:
            with np.errstate(all="ignore"):
                wider.expand_to(size)
        except OUT_OF_RANGE:
            pass
        return wider

    def transitions(self) -> Transitions:
        return Transitions(np.array(self._sources), np.array(self._targets), np.array(self._rates))

    def with_frontier(self) -> ChainData:
        """The chain in which the frontier absorbs."""
        return self.transitions().chain(self.states, discrete=False)
