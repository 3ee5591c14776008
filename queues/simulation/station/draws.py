"""Endless streams of random numbers, one for each use, and clocks whose speed can change."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Generic, TypeVar

import numpy as np

from markov.adapter import as_rng
from markov.typing import Seed
from queues.distributions import MarkovArrivals, draw
from queues.simulation.poisson_process import PoissonProcess
from queues.typing import OfTime, RandomTime

_Item = TypeVar("_Item")

_FIRST_BATCH, _LARGEST_BATCH = 128, 4096  # Rough, but what a seed gives depends on them.


class Draws:
    """Each use is numbered, so that two queues with one seed see the same customers."""

    def __init__(self, rng: Seed, mirror: bool | None) -> None:
        self._entropy, self._mirror = as_rng(rng).integers(2**32, size=4).tolist(), mirror

    def _generator(self, use: tuple[int, ...]) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=use))

    def times(self, time: RandomTime | None, *use: int) -> Iterator[float]:
        """Without a time, uniform numbers."""
        rng, size = self._generator(use), _FIRST_BATCH
        while True:
            if time is not None:
                yield from draw(time, rng, size, self._mirror).tolist()
            else:
                yield from (1 - 2.0**-53 - rng.random(size) if self._mirror else rng.random(size)).tolist()
            size = min(2 * size, _LARGEST_BATCH)

    def markov_gaps(self, process: MarkovArrivals, *use: int) -> Iterator[float]:
        uniforms, size, totals = self.times(None, *use), len(process.D0), -process.D0.diagonal()
        steps = np.cumsum(np.hstack([process.D0 + np.diag(totals), process.D1]), axis=1)
        phase, gap = min(int(np.cumsum(process.phases).searchsorted(next(uniforms), "right")), size - 1), 0.0
        while True:
            gap -= float(np.log1p(-next(uniforms)) / totals[phase])
            arrives, phase = divmod(int(steps[phase].searchsorted(next(uniforms) * steps[phase, -1], "right")), size)
            if arrives:
                yield gap
                gap = 0.0

    def poisson_gaps(self, rate: OfTime, horizon: float, *use: int) -> Iterator[float]:
        latest = 0.0
        for times in PoissonProcess(rate).pieces(horizon, self._generator(use)):
            yield from np.diff(times, prepend=latest).tolist()
            latest = times[-1] if len(times) else latest
        yield inf


class Alarm(Generic[_Item]):
    __slots__ = "due", "is_set", "item"

    def __init__(self, due: float, item: _Item) -> None:
        self.due, self.item, self.is_set = due, item, True


class Clock(Generic[_Item]):
    """Alarms in a virtual time, which runs at one speed for them all."""

    def __init__(self) -> None:
        self._alarms: list[tuple[float, int, Alarm[_Item]]] = []
        self._order, self._speed, self._since, self._reading = count(), 1.0, 0.0, 0.0

    def reading(self, now: float) -> float:
        return self._reading + (now - self._since) * self._speed

    def set_speed(self, now: float, speed: float) -> None:
        if speed != self._speed:
            self._reading, self._since, self._speed = self.reading(now), now, speed

    def set(self, now: float, delay: float, item: _Item) -> Alarm[_Item]:
        alarm = Alarm(self.reading(now) + delay, item)
        heappush(self._alarms, (alarm.due, next(self._order), alarm))
        return alarm

    def next_time(self) -> float:
        alarms = self._alarms
        while alarms and not alarms[0][2].is_set:
            heappop(alarms)
        return self._since + (alarms[0][0] - self._reading) / self._speed if alarms and self._speed else inf

    def ring(self) -> _Item:
        return heappop(self._alarms)[2].item
