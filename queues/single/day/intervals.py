"""The totals of each interval of a day, for any numbers of servers. Work that a change leaves valid is kept."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from markov import Report
from markov.adapter import combined
from markov.typing import Array
from queues.errors import NoExactAnswerError
from queues.schedule import Schedule
from queues.single.day import callers
from queues.single.day.pieces import (
    SUPPORTED,
    BirthDeath,
    Mass,
    Passage,
    Piece,
    applies,
    pieces_between,
    rate_schedule,
    shares,
)
from queues.spec import QueueSpec

_SAME_TIME = 1e-12  # Of the horizon. A deadline that misses a cut by less does so only by rounding.
_LOOSEST = 1e-5


def require_day(spec: QueueSpec) -> None:
    if not (applies(spec) and spec.features <= SUPPORTED - {"service_factor", "discipline"}):
        raise NoExactAnswerError(
            f"intervals are exact for M/M/c under FIFO, with a Schedule or a number for the rate and the servers, and "
            f"any capacity, population, balking or exponential patience; but this is {spec.description}. "
            "Use simulate()."
        )


class _Solved(NamedTuple):
    """A piece. `weights` are the times spent at each count: in a row for each of Gauss's nodes, or in a single one."""

    piece: Piece
    passage: Passage
    times: Array | None
    weights: Array


class Day:
    """`shifts` are the times at which the servers may change. Each method takes their numbers from then on."""

    def __init__(
        self,
        spec: QueueSpec,
        edges: Sequence[float],
        shifts: Sequence[float],
        within: float | None,
        start: dict[int, float],
        tol: float,
    ) -> None:
        self._queue, self._shifts, self._within, self._start = BirthDeath(spec), list(shifts), within, Mass.of(start)
        rates, horizon = rate_schedule(spec), edges[-1]
        fixed = np.array([*edges, *shifts, *rates.times])
        deadlines = (
            [t - within for t in shifts if abs(fixed - (t - within)).min() > _SAME_TIME * horizon] if within else []
        )
        self._pieces = pieces_between([*fixed, *deadlines], horizon, rates, Schedule([0], [0]))
        self._tols = tol * shares(self._pieces)
        self._tol = tol
        owners = np.searchsorted(edges, [piece.begin for piece in self._pieces], "right") - 1
        self._pieces_of = [np.flatnonzero(owners == interval).tolist() for interval in range(len(edges) - 1)]
        self._solved: dict[tuple[int, tuple[float, ...]], _Solved] = {}
        self._answered: dict[tuple[int, tuple[float, ...]], float] = {}
        self._waited: dict[tuple[int, tuple[float, ...]], float] = {}

    def _shift_at(self, time: float) -> int:
        return bisect_right(self._shifts, time) - 1

    def _span(self, number: int) -> range:
        """The shifts from a piece's own to that of its callers' deadlines."""
        piece = self._pieces[number]
        return range(
            self._shift_at(piece.begin), self._shift_at((piece.begin + piece.end) / 2 + (self._within or 0)) + 1
        )

    def _tol_in(self, number: int) -> float:
        """A short piece is a small part of its interval, so its own callers need fewer digits."""
        others = next((numbers for numbers in self._pieces_of if number in numbers), [number])
        length = sum(self._pieces[other].length for other in others)
        return min(_LOOSEST, self._tol * length / (len(others) * self._pieces[number].length)) + self._tol

    def _solve(self, number: int, servers: Sequence[float]) -> _Solved:
        def key(place: int) -> tuple[int, tuple[float, ...]]:
            return place, tuple(servers[: self._span(place)[0] + 1])

        first = number
        while first >= 0 and key(first) not in self._solved:
            first -= 1
        for place in range(first + 1, number + 1):
            mass = self._solved[key(place - 1)].passage.end if place else self._start
            span, tol = self._span(place), self._tols[place]
            piece = self._pieces[place]._replace(servers=servers[span[0]])
            if len(span) == 1:
                passage = Passage(self._queue, mass, piece, tol / 2, None)
                self._solved[key(place)] = _Solved(piece, passage, None, passage.at.values)
            else:
                # The rule must suit any servers that may follow, and it is fastest when all or none have one.
                allowed = self._tol_in(place) / 10
                times, weights = callers.nodes(self._queue, mass, piece, (piece.servers, inf), allowed)
                passage = Passage(self._queue, mass, piece, tol / 2, times)
                self._solved[key(place)] = _Solved(piece, passage, times, weights[:, None] * passage.at.values)
        return self._solved[key(number)]

    def _shifts_from(self, time: float, servers: Sequence[float], read: list[int]) -> Iterator[callers.Shift]:
        """`read` notes how far they have been."""
        for shift in range(self._shift_at(time), len(self._shifts)):
            end = self._shifts[shift + 1] if shift + 1 < len(self._shifts) else inf
            read.append(shift)
            yield end - max(time, self._shifts[shift]), servers[shift]

    def _in_time(self, number: int, servers: Sequence[float]) -> float:
        span = self._span(number)
        if (key := (number, tuple(servers[: span[-1] + 1]))) not in self._answered:
            piece, passage, times, weights = self._solve(number, servers)
            arriving, within = weights * passage.births, self._within or 0
            if times is None or len({servers[shift] for shift in span}) == 1:
                found = float(
                    arriving.sum(axis=0) @ callers.answered(self._queue, passage.counts, piece.servers, within)
                )
            else:
                shifts = [shift for _, shift in zip(span, self._shifts_from(piece.begin, servers, []), strict=False)]
                mass = Mass(passage.at.low, arriving)
                found = callers.answered_across(self._queue, mass, times, shifts, within, self._tol_in(number) / 4)
            self._answered[key] = found
        return self._answered[key]

    def _time_waited(self, number: int, servers: Sequence[float]) -> float:
        own = self._span(number)[0]
        for last in range(own, len(servers)):
            if (key := (number, tuple(servers[: last + 1]))) in self._waited:
                return self._waited[key]
        (piece, passage, _, _), read = self._solve(number, servers), [own]
        later = self._shifts_from(piece.end, servers, read)
        waited = callers.time_waited(self._queue, passage, piece, later, self._tol / 10)
        self._waited[number, tuple(servers[: read[-1] + 1])] = waited
        return waited

    def measure(self, name: str, interval: int, servers: Sequence[float]) -> float:
        """One of the arrays of `IntervalMeasures`, in one interval."""
        queue, numbers = self._queue, self._pieces_of[interval]
        solved = [self._solve(number, servers) for number in numbers]
        parts = [(piece, passage, weights.sum(axis=0)) for piece, passage, _, weights in solved]
        if name == "mean_in_system":
            return sum(times @ passage.counts for _, passage, times in parts) / sum(piece.length for piece, *_ in parts)
        if name == "utilization":
            busy = sum(times @ np.minimum(passage.counts, piece.servers) for piece, passage, times in parts)
            return float(busy / (sum(piece.servers * piece.length for piece, *_ in parts) or inf))
        offered = [piece.rate * times * queue.offered(passage.counts) for piece, passage, times in parts]
        arrivals, admitted = sum(map(np.sum, offered)), [times * passage.births for _, passage, times in parts]
        if name == "arrivals" or not arrivals:
            return 1.0 if name == "service_level" else float(arrivals)
        if name == "service_level":
            return min(1.0, sum(self._in_time(number, servers) for number in numbers) / arrivals)
        if name == "blocking_probability":
            return max(0.0, float(sum(np.sum(a - b) for a, b in zip(offered, admitted, strict=True)) / arrivals))
        if name == "waiting_probability":
            busy_states = (passage.counts >= piece.servers for piece, passage, _ in parts)
            return float(sum(flow @ is_busy for flow, is_busy in zip(admitted, busy_states, strict=True)) / arrivals)
        if name == "abandonment_probability" and not queue.abandonment_rate:
            return 0.0
        waited = sum(self._time_waited(number, servers) for number in numbers)
        return float(
            waited / (sum(map(np.sum, admitted)) or inf)
            if name == "mean_waiting_time"
            else min(1, queue.abandonment_rate * waited / arrivals)
        )

    def reaches(self, level: float, interval: int, servers: Sequence[float]) -> bool:
        """Whether the service level is at least this. The last callers are followed only if they decide."""
        numbers, spec = self._pieces_of[interval], self._queue.spec
        if spec.population == inf and spec.arrival_factor is None:
            arrivals = [self._pieces[number].rate * self._pieces[number].length for number in numbers]
            needed, undecided = level * sum(arrivals), sum(arrivals)
            for number, count in zip(numbers, arrivals, strict=True):
                if needed <= 0 or needed > undecided:
                    break
                _, passage, times, weights = self._solve(number, servers)
                at_once = weights.sum(axis=0) @ (passage.births * (passage.counts < servers[self._span(number)[0]]))
                if times is not None and at_once >= needed:
                    return True
                needed, undecided = needed - self._in_time(number, servers), undecided - count
            return needed <= 0
        return self.measure("service_level", interval, servers) >= level

    def report(self, servers: Sequence[float]) -> Report:
        reports = [self._solve(number, servers).passage.report for number in range(len(self._pieces))]
        report = combined(reports, sum(each.error for each in reports) + self._tol / 2, proved=False)
        return replace(report, reason="each interval's callers are followed through the exact transient")
