r"""Phase-type times that run side by side, counted by phase.

Several may begin in one event, so each is rewritten to begin in one known phase. The construction is our own. With
:math:`q` the largest rate of leaving a phase, a new first phase waits for a Poisson event of that rate, and only then
draws the initial phase and makes one step of the uniformized chain. So its rates are :math:`q \alpha + \alpha T`.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from markov import PhaseType
from markov.typing import Array
from queues.single.features.blueprint import Blueprint, Event, State, Value, add, total


def single_start(time: object) -> tuple[Array, Array]:
    """The rates between phases and those of ending, for the same time begun in phase 0."""
    assert isinstance(time, PhaseType)
    rates, ending, initial = time.matrix.toarray(), time.exit_rates, time.initial
    leaving = -rates.diagonal()
    np.fill_diagonal(rates, 0)
    first = int(initial.argmax())
    if np.count_nonzero(initial) > 1:
        first, entering = len(initial), initial * (leaving.max() - leaving) + initial @ rates
        rates, ending = np.pad(np.vstack([rates, entering]), ((0, 0), (0, 1))), np.append(ending, initial @ ending)
    order = breadth_first_order((rates > 0).astype(float), first, return_predecessors=False)
    return rates[np.ix_(order, order)], ending[order]


def phase_count(time: object) -> int:
    return len(single_start(time)[1])


class Clocks:
    """At most `most` of them. If their `number` follows from the rest of the state, phase 0 needs no variable."""

    def __init__(
        self, queue: Blueprint, name: str, time: object, most: float, number: Callable[[State], Value] | None = None
    ) -> None:
        self._name, self._number = name, number
        self._rates, self._ending = single_start(time)
        self.names = [name] if len(self._ending) == 1 else [f"{name}_phase{k + 1}" for k in range(len(self._ending))]
        for each in self.names[number is not None :]:
            queue.declare(each, most)

    def by_phase(self, state: State) -> list[Value]:
        later = [state[name] for name in self.names[1:]]
        return [state[self.names[0]] if self._number is None else self._number(state) - total(later), *later]

    def count(self, state: State) -> Value:
        return total(self.by_phase(state))

    def begin(self, state: State, count: Value) -> None:
        add(state, self.names[0], count)

    def progress(self, now: State, speed: Value = 1) -> Iterator[Event]:
        counts = self.by_phase(now)
        for phase, onward in np.argwhere(self._rates).tolist():
            after = dict(now)
            add(after, self.names[phase], -1)
            add(after, self.names[onward], +1)
            yield Event(f"{self._name}_progress", counts[phase] * speed * self._rates[phase, onward], after, False)

    def endings(self, now: State, speed: Value = 1) -> Iterator[tuple[Value, State]]:
        """The rate at which one ends in each phase, and the state without it."""
        for name, count, rate in zip(self.names, self.by_phase(now), self._ending.tolist(), strict=True):
            if rate:
                after = dict(now)
                add(after, name, -1)
                yield count * speed * rate, after
