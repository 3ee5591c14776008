"""Batches and classes: how many come together, how many of them fit, and which lines they join."""

from collections.abc import Iterator, Sequence
from math import comb, inf, prod
from typing import NamedTuple

from queues.single.features.blueprint import Blueprint, Event, Feature, Line, State, Value, add, choose, least, total
from queues.spec import QueueSpec


class Arrival(NamedTuple):
    """One way in which `size` customers can come. They find the state `found`, and `joining` says who gets in."""

    rate: Value
    size: int
    found: State
    joining: dict[Line, Value]
    balks: bool = False

    @property
    def turned_away(self) -> Value:
        return self.size - total(self.joining.values())


def splits(count: int, shares: Sequence[float]) -> Iterator[tuple[tuple[int, ...], float]]:
    """The multinomial distribution."""
    if len(shares) == 1:
        yield (count,), shares[0] ** count
        return
    for first in range(count + 1):
        for rest, probability in splits(count - first, shares[1:]):
            yield (first, *rest), prod((comb(count, first), shares[0] ** first, probability))


def arrivals(queue: Blueprint, now: State) -> Iterator[Arrival]:
    lines, balking = [line for line in queue.lines if line.share], queue.factor("balking", now, 0)
    room = inf if queue.spec.capacity == inf else queue.room(now)
    for epochs, found in queue.arrivals(now):
        for size, probability in (queue.spec.batch or {1: 1.0}).items():
            rate, fitting = epochs * probability, size if queue.spec.capacity == inf else least(size, room)
            if queue.spec.balking:
                yield Arrival(rate * balking, size, found, {}, True)
                rate = rate * (1 - balking)
            if len(lines) == 1:
                yield Arrival(rate, size, found, {lines[0]: fitting})
                continue
            for count in range(size if queue.spec.capacity == inf else 0, size + 1):
                for counts, share in splits(count, [line.share for line in lines]):
                    joining: dict[Line, Value] = dict(zip(lines, counts, strict=True))
                    yield Arrival(choose(fitting == count, rate * share, 0), size, found, joining)


def unsettled(queue: Blueprint, arrival: Arrival) -> State:
    after = dict(arrival.found)
    for line, count in arrival.joining.items():
        add(after, line.name, count)
    if queue.overflow is not None and not arrival.balks:
        queue.overflow(after, arrival.turned_away)
    return after


class Admission(Feature):
    keys = ("batch",)

    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return True

    def events(self, now: State) -> Iterator[Event]:
        for arrival in arrivals(self.queue, now):
            yield Event("balk" if arrival.balks else "arrive", arrival.rate, unsettled(self.queue, arrival))
