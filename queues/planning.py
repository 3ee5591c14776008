"""Staffing a whole day: servers for each interval, so that its own callers meet every target.

A sweep gives each interval in turn the fewest servers that serve it and keep the earlier ones served, given the numbers
that follow. Sweeps are repeated, since those numbers change. Then single servers are taken away for as long as any can
be.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, exp, inf, sqrt

import numpy as np

from markov import InvalidArgumentError
from markov.adapter import Progress
from queues.schedule import Schedule
from queues.single.day.intervals import Day, require_day
from queues.single.day.measures import IntervalMeasures, by_interval
from queues.spec import QueueSpec

# The search is solved only so far, and a measure must clear its target by ten times that. The answer is solved in full.
_SEARCH_TOL, _FINAL_TOL = 1e-7, 1e-10
_SWEEPS = 3  # Rough: after these, hardly a server is left to take away.


@dataclass(frozen=True)
class Plan:
    """The answer of `staff` for a `Schedule` of arrivals.

    Parameters
    ----------
    servers : Schedule
        Those on duty in each interval. If any one is taken away, some interval misses a target.
    measures : IntervalMeasures
        What each interval's callers then meet.
    """

    servers: Schedule
    measures: IntervalMeasures


def _fewest(suffices: Callable[[int], bool], guess: int, most: int) -> int | None:
    """By strides from the guess that double, and then by bisection."""
    stride, too_few, enough = 1, -1, None
    while enough is None or enough - too_few > 1:
        if suffices(guess):
            enough = guess
        elif guess == most:
            return None
        else:
            too_few = guess
        if enough is None:
            guess = min(most, guess + stride)
        else:
            guess = max(enough - stride, 0) if too_few < 0 else (too_few + enough) // 2
        stride *= 2
    return enough


class _Search:
    def __init__(
        self,
        spec: QueueSpec,
        edges: list[float],
        within: float | None,
        start: dict[int, float],
        level: float | None,
        ceilings: dict[str, float],
    ) -> None:
        assert isinstance(spec.arrivals, Schedule)
        self._day = Day(spec, edges, edges[:-1], within, start, _SEARCH_TOL)
        self._level, self._ceilings, self._edges = level, ceilings, edges
        # The load that infinitely many servers would carry, which lags behind the arrivals, makes the first guess.
        self._loads, load = [], sum(count * probability for count, probability in start.items())
        sources = 1 if spec.population == inf else spec.population
        for begin, length in zip(edges, np.diff(edges) / spec.mean_service, strict=False):
            steady = min(spec.arrivals(begin) * spec.mean_service * sources, spec.max_present)
            before, load = load, steady + (load - steady) * exp(-length)
            self._loads.append(steady + (before - load) / length if steady else 0.0)
        self._most = int(min(spec.max_present, 100 * (max(self._loads) + 100) + max(start)))
        self.servers = [min(self._most, ceil(load + sqrt(load) / 2)) for load in self._loads]

    def _meets(self, interval: int, servers: list[int]) -> bool:
        margin, day = 10 * _SEARCH_TOL, self._day
        if self._level is not None and not day.reaches(
            self._level + min(margin, (1 - self._level) / 2), interval, servers
        ):
            return False
        return all(day.measure(name, interval, servers) <= most * (1 - margin) for name, most in self._ceilings.items())

    def _suffices(self, interval: int, count: int, last: int) -> bool:
        """Whether the intervals up to the last meet their targets with so many in this one."""
        servers = [*self.servers[:interval], count, *self.servers[interval + 1 :]]
        return all(self._meets(each, servers) for each in (*range(interval, -1, -1), *range(interval + 1, last + 1)))

    def sweep(self, is_first: bool) -> bool:
        """Whether anything changed."""
        before, loads = list(self.servers), self._loads
        with Progress("planning", len(before), "intervals") as progress:
            for interval in range(len(before)):
                found = _fewest(partial(self._suffices, interval, last=interval), self.servers[interval], self._most)
                if found is None:
                    raise InvalidArgumentError(
                        f"even {self._most} servers miss the target from time {self._edges[interval]:g}. "
                        "Raise the capacity, or relax the target."
                    )
                self.servers[interval] = found
                if is_first and interval + 2 < len(before) and loads[interval]:
                    # By the square-root rule, the margin over the load that served here will about serve there.
                    later = loads[interval + 2]
                    self.servers[interval + 2] = min(
                        self._most, max(0, round(later + (found - loads[interval]) * sqrt(later / loads[interval])))
                    )
                progress.reach(interval + 1)
        return self.servers != before

    def prune(self) -> bool:
        before = list(self.servers)
        for interval in range(len(before)):
            while self.servers[interval] and self._suffices(interval, self.servers[interval] - 1, len(before) - 1):
                self.servers[interval] -= 1
        return self.servers != before


def plan(
    spec: QueueSpec,
    horizon: float,
    start: dict[int, float],
    promise: tuple[float, float] | None,
    ceilings: dict[str, float],
) -> Plan:
    """`promise` is the service level and its time."""
    assert isinstance(spec.arrivals, Schedule)
    require_day(spec)
    edges = [*(time for time in spec.arrivals.times if time < horizon), horizon]
    level, within = promise or (None, None)
    search = _Search(spec, edges, within, start, level, ceilings)
    for number in range(_SWEEPS):
        if not search.sweep(number == 0):
            break
    while search.prune():
        pass
    servers = Schedule(edges[:-1], search.servers)
    return Plan(servers, by_interval(replace(spec, servers=servers), edges, within or 0, start, _FINAL_TOL))
