"""Waiting and sojourn times under FIFO, by following one *tagged* customer.

From its arrival, the customer's position and the services under way form a CTMC that is absorbed when its service
starts, or ends, or when it abandons. So its time is phase-type. The initial distribution is what admitted arrivals
find: each state is weighted by its flow of admissions. For Poisson arrivals who all join, that is the stationary
distribution (PASTA). For a finite population, it is the one with a customer fewer (the arrival theorem).

For a service level, abandoning leads to an absorbing state of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from markov import CTMC, InvalidArgumentError, MatrixGeometric, PhaseType, Scalar
from markov.typing import Array, Label
from queues.distributions.plotting import Plotted
from queues.single.phase_type.state_space import Counts, EventKind, PhaseSpace, State
from queues.typing import Real, TimeDistribution

_Weighted: TypeAlias = Iterable[tuple[Label, float]]  # Labels with their rates, flows or probabilities.

_ROOT, _DONE, _ABANDONED = "arriving", "done", "abandoned"
# A start less likely than this affects no answer, and leaving it out spares the chain states and underflow.
_NEGLIGIBLE_START = 1e-200
_SLOT_SLACK = 1 + 1e-12  # A number of slots is rounded up a little, since 0.3 / 0.1 falls just short of 3.


@dataclass(frozen=True)
class Passage:
    """The tagged customer's chain, and the probability of each state in which it may begin."""

    chain: CTMC
    start: dict[Label, float]
    slot: float | None

    def time(self) -> TimeDistribution:
        """The time until the customer is done or abandons."""
        ends = [_DONE, _ABANDONED]
        if self.slot is None:
            return self.chain.passage_time(self.start, ends)
        return InSlots(self.chain.uniformized(1 / self.slot).passage_time(self.start, ends), self.slot)

    def done_within(self, time: float, tol: float) -> Scalar:
        """The probability of being done by then, and not by abandoning."""
        if self.slot is None:
            then = self.chain.transient(self.start, time, tol=tol)
        else:
            slots = int(time / self.slot * _SLOT_SLACK)
            then = self.chain.uniformized(1 / self.slot).transient(self.start, slots, tol=tol)
        return Scalar(min(1.0, then[_DONE]), then.report)


def _passage(space: PhaseSpace, rule: Callable[..., _Weighted], entries: _Weighted) -> Passage:
    """The rule's chain, from a start in proportion to the flows of `entries`."""
    flows: dict[Label, float] = defaultdict(float)
    for label, flow in entries:
        flows[label] += flow
    total = sum(flows.values())
    if not total:
        raise InvalidArgumentError("no customer is ever admitted, so there are no times. Check balking and the rates.")
    start = {label: flow / total for label, flow in flows.items() if flow / total > _NEGLIGIBLE_START}
    # The root exists only to lead the search to all the starts. Its exit rate is one service rate, so that it
    # neither makes the chain stiff nor overfills a slot.
    root_rate = 1 / space.spec.mean_service / (len(start) + 2)

    def transitions(label: Label) -> _Weighted:
        if label == _ROOT:
            return [(first, root_rate) for first in (*start, _DONE, _ABANDONED)]
        return () if label in (_DONE, _ABANDONED) else rule(label)

    return Passage(CTMC.from_rule(transitions, _ROOT), start, space.spec.slot)


@dataclass(frozen=True)
class InSlots(Plotted):
    """A time that is a whole number of slots. `slots` is the distribution of that number."""

    slots: PhaseType
    slot: float

    def mean(self) -> float:
        return float(self.slots.mean() * self.slot)

    def var(self) -> float:
        return float(self.slots.var() * self.slot**2)

    def _in_slots(self, x: ArrayLike) -> Array:
        return np.divide(x, self.slot) * _SLOT_SLACK

    @overload
    def cdf(self, x: Real) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> float | Array:
        return self.slots.cdf(self._in_slots(x))

    @overload
    def sf(self, x: Real) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> float | Array:
        return self.slots.sf(self._in_slots(x))

    @overload
    def ppf(self, q: Real) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> float | Array:
        return self.slots.ppf(q) * self.slot


def _one_fewer(ahead: int) -> list[tuple[int | None, float]]:
    return [(ahead - 1 if ahead else None, 1.0)]


class TaggedCustomer:
    """The tagged customer of a queue in which later arrivals do not affect it.

    While it waits, its state is (those waiting ahead, the services under way). In service, it is its own phase.
    """

    def __init__(self, space: PhaseSpace, with_service: bool) -> None:
        self._space, self._with_service = space, with_service
        # The distribution of those ahead once a server has come free; None if it is this customer's turn.
        self._ahead_after: Callable[[int], Iterable[tuple[int | None, float]]] = _one_fewer

    def time(self, admitted: Iterable[tuple[State, float]]) -> TimeDistribution:
        """The time of its `passage`."""
        return self.passage(admitted).time()

    def passage(self, admitted: Iterable[tuple[State, float]]) -> Passage:
        """From the flow of admitted customers who find each state."""
        return _passage(self._space, self._transitions, self._entries(admitted))

    def passage_in_geometric_tail(
        self, boundary: Iterable[tuple[State, float]], pi: MatrixGeometric, repeating: list[State], arrival_rates: Array
    ) -> Passage:
        """The same with no truncation, so that heavy traffic takes no more states than light.

        The construction is derived here. Summed over the repeating levels, the phases have the probabilities
        ``totals = first + totals @ R``. So, given the phase j, nobody is waiting with probability
        ``first[j] / totals[j]``. With probability ``totals[i] * R[i, j] / totals[j]``, one is waiting and the number
        of others is distributed as it is given the phase i. A phase can therefore stand for those ahead, who are
        revealed one at a time as servers come free.
        """
        totals = pi.repeating
        backwards = pi.rate_matrix.T * totals

        def ahead_after(phase: int) -> list[tuple[int | None, float]]:
            return [(None, pi.first[phase] / totals[phase]), *enumerate((backwards[phase] / totals[phase]).tolist())]

        self._ahead_after = ahead_after
        waiting = [((i, state.serving), totals[i] * arrival_rates[i]) for i, state in enumerate(repeating)]
        return _passage(self._space, self._transitions, [*self._entries(boundary), *waiting])

    def _in_service(self, phase: int | None) -> Label:
        return phase if self._with_service else _DONE

    def _entries(self, admitted: Iterable[tuple[State, float]]) -> Iterator[tuple[Label, float]]:
        space = self._space
        for state, flow in admitted:
            if state.present >= space.servers:
                yield (state.present - space.servers, state.serving), flow
            else:
                for phase, probability in space.service.starts:
                    yield self._in_service(phase), flow * probability

    def _transitions(self, label: int | tuple[int, Counts]) -> Iterator[tuple[Label, float]]:
        space = self._space
        if isinstance(label, int):
            yield from space.service.onward[label]
            yield _DONE, space.service.ending[label]
            return
        ahead, serving = label
        # With just one customer waiting, the rate of abandonment is that of each.
        one_waiting = State(int(space.servers) + 1, (0,) * len(space.arrivals), serving)
        for event in space.service_events(one_waiting):
            if event.kind is EventKind.PROGRESS:
                yield (ahead, event.state.serving), event.rate
            elif event.kind is EventKind.ABANDONMENT:
                yield _ABANDONED, event.rate
                yield (ahead - 1, serving), ahead * event.rate
            else:
                for still_ahead, probability in self._ahead_after(ahead):
                    if still_ahead is None:
                        yield self._in_service(event.entered), event.rate * probability
                    else:
                        yield (still_ahead, event.state.serving), event.rate * probability


class TaggedWithLaterArrivals:
    """The tagged customer of a queue whose servers' speed depends on the number present.

    Later arrivals then matter too, so its state is (its position in the queue or 0, its phase if in service, the
    state of the whole queue). The chain is truncated just above `level`.
    """

    def __init__(self, space: PhaseSpace, with_service: bool, level: int) -> None:
        spec = space.spec
        least_capacity = spec.server_count if spec.server_count < inf else 1
        self._space = type(space)(replace(spec, capacity=min(spec.capacity, max(level + 1, least_capacity))))
        self._with_service = with_service

    def passage(self, stationary: Iterable[tuple[State, float]]) -> Passage:
        """From the probability of each state."""
        return _passage(self._space, self._transitions, self._entries(stationary))

    def _at(self, position: int, phase: int | None, state: State) -> Label:
        if position:
            return position, None, state
        return (0, phase, state) if self._with_service else _DONE

    def _entries(self, stationary: Iterable[tuple[State, float]]) -> Iterator[tuple[Label, float]]:
        for state, probability in stationary:
            for event in self._space.arrival_events(state):
                if event.state.present > state.present:
                    position = int(max(0, event.state.present - self._space.servers))
                    yield self._at(position, event.entered, event.state), probability * event.rate

    def _transitions(self, label: tuple[int, int | None, State]) -> Iterator[tuple[Label, float]]:
        position, own_phase, state = label
        for kind, after, rate, left, entered in self._space.events(state):
            if kind is EventKind.DEPARTURE and position:
                yield self._at(position - 1, entered, after), rate
            elif kind is EventKind.ABANDONMENT and position:
                # Whoever abandons is this customer, one ahead or one behind.
                waiting = state.present - self._space.servers
                each = rate / waiting
                yield _ABANDONED, each
                yield (position - 1, None, after), each * (position - 1)
                yield (position, None, after), each * (waiting - position)
            elif left is not None and left == own_phase:
                # Whoever leaves the phase is this customer, or another in the same phase.
                each = rate / state.serving[left]
                yield (_DONE if kind is EventKind.DEPARTURE else (0, entered, after)), each
                yield (0, own_phase, after), each * (state.serving[left] - 1)
            else:
                yield (position, own_phase, after), rate
