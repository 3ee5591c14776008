"""The number present, carried across one piece of time in which nothing changes.

Each piece is a finite state projection, on the window of counts that the mass can reach in it. What escapes from the
window, and the tails that are too light to carry on, count as error.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from markov import CTMC, Report, TooLargeError, Trajectory
from markov.adapter import EPS, as_count, carried, combined, count_trajectory, require_room, require_tolerance
from markov.typing import Array, TransientMethod
from queues.distributions import is_exponential
from queues.schedule import Schedule
from queues.single.routes import COUNTED
from queues.spec import PREEMPTIVE, QueueSpec, factor_at

SUPPORTED = COUNTED - {"slot"} | {"changing_arrivals", "changing_servers"}
_WIDEST_WINDOW = 2_000_000  # Rough: each step of a piece visits them all.
_HEAVY_STATES = 160  # Rough: from here a compiled series beats both squaring and plain steps.
_ROUNDINGS_PER_EVENT = 16  # Measured, with a margin.
_SOLVING, _ESCAPING, _DROPPING = 0.8, 0.1, 0.1  # How a piece's tol is spent.


def applies(spec: QueueSpec) -> bool:
    """Whether the queue is a birth-death chain between times that are known."""
    has_steps = isinstance(spec.arrivals, Schedule) or is_exponential(spec.arrivals)
    has_shifts = isinstance(spec.servers, Schedule) or not callable(spec.servers)
    is_memoryless = spec.patience is None or (is_exponential(spec.patience) and spec.discipline not in PREEMPTIVE)
    return has_steps and has_shifts and is_exponential(spec.service) and is_memoryless and spec.discipline != "SJF"


def rate_schedule(spec: QueueSpec) -> Schedule:
    return spec.arrivals if isinstance(spec.arrivals, Schedule) else Schedule([0], [1 / spec.mean_interarrival])


def server_schedule(spec: QueueSpec) -> Schedule:
    given = spec.servers if isinstance(spec.servers, Schedule) else Schedule([0], [spec.server_count])
    counts = zip(given.times, given.values, strict=True)
    return Schedule(given.times, [inf if c == inf else as_count(c, f"servers({time:g})") for time, c in counts])


class Piece(NamedTuple):
    begin: float
    end: float
    rate: float
    servers: float

    @property
    def length(self) -> float:
        return self.end - self.begin


class Mass(NamedTuple):
    """The probabilities of `low`, `low + 1`, and so on. With a row for each time, they are the last axis."""

    low: int
    values: Array

    @classmethod
    def of(cls, by_count: dict[int, float]) -> "Mass":
        low = min(by_count)
        return cls(low, np.bincount(np.array(list(by_count)) - low, list(by_count.values())))

    @property
    def counts(self) -> Array:
        return self.low + np.arange(self.values.shape[-1])

    def trimmed(self, allowed: float) -> tuple["Mass", float]:
        """Without its tails, up to a total that is allowed, and that total."""
        first, last = (
            int(np.cumsum(side).searchsorted(allowed / 2, "right")) for side in (self.values, self.values[::-1])
        )
        last = len(self.values) - last
        return Mass(self.low + first, self.values[first:last]), float(
            self.values[:first].sum() + self.values[last:].sum()
        )


def chain_of(size: int, *transitions: tuple[Array, Array | int, Array | float]) -> CTMC:
    """From the sources, the targets and the rates of each kind of transition."""
    sources, targets, rates = (
        np.concatenate(part) for part in zip(*(np.broadcast_arrays(*each) for each in transitions), strict=True)
    )
    return CTMC(csr_array((rates[rates > 0], (sources[rates > 0], targets[rates > 0])), (size, size)))


def method_for(states: int) -> TransientMethod:
    """A day has many pieces, so even a middling one repays loading the kernels."""
    return "faber" if states > _HEAVY_STATES else "auto"


class BirthDeath:
    """The rates of a queue at each number present."""

    def __init__(self, spec: QueueSpec) -> None:
        self.spec, self.service_rate, self.abandonment_rate = spec, 1 / spec.mean_service, spec.abandonment_rate

    def offered(self, counts: Array) -> Array:
        """Arrivals, at a rate of 1."""
        spec = self.spec
        sources = np.ones(len(counts)) if spec.population == inf else spec.population - counts
        if spec.arrival_factor is None:
            return sources
        return sources * [
            factor_at(spec.arrival_factor, n, "arrival_factor") if n < spec.population else 0 for n in counts.tolist()
        ]

    def admitted(self, counts: Array) -> Array:
        spec = self.spec
        lost = (
            counts >= spec.capacity
            if spec.balking is None
            else np.array([spec.balking_at(n) if n < spec.population else 1 for n in counts.tolist()])
        )
        return self.offered(counts) * (1 - lost)

    def deaths(self, counts: Array, servers: float) -> Array:
        busy, factor = np.minimum(counts, servers), self.spec.service_factor
        speeds = (
            1
            if factor is None
            else np.array([factor_at(factor, n, "service_factor") if n else 0 for n in counts.tolist()])
        )
        return busy * self.service_rate * speeds + (counts - busy) * self.abandonment_rate

    def _drifted(self, count: int, piece: Piece) -> int:
        """Where the fluid limit takes a count in the piece, with no user's function taken into account."""
        sources = 1 if self.spec.population == inf else self.spec.population - count
        rising = piece.rate * sources * piece.length
        for _ in range(16):
            busy = min(count, piece.servers)
            falling = (busy * self.service_rate + (count - busy) * self.abandonment_rate) * piece.length
            slope = piece.length * (self.service_rate if count < piece.servers else self.abandonment_rate)
            count = max(0, round(count + (rising - falling) / max(16, slope)))
        return count

    def window(self, mass: Mass, piece: Piece, tol: float, widening: int) -> Array:
        mean = int(mass.counts @ mass.values)
        end, reach = self._drifted(mean, piece), widening * sqrt(2 * log(100 / tol))
        arriving = piece.rate * piece.length * (1 if self.spec.population == inf else self.spec.population)
        # The variance is at most that of the events, and where all leave at a rate of their own, about the mean.
        slowest = (
            min(self.service_rate, self.abandonment_rate)
            if end + reach * sqrt(end + 1) > piece.servers
            else self.service_rate
        )
        variance = min(2 * arriving + abs(end - mean), max(end, mean) * self.service_rate / slowest if slowest else inf)
        margin = int(reach * sqrt(variance)) + 16 * widening
        low = max(0, min(mass.low - 16 * widening, mass.low + min(0, end - mean), min(mean, end) - margin))
        top = mass.low + len(mass.values) - 1
        high = min(self.spec.max_present, max(top + 16 * widening, top + max(0, end - mean), max(mean, end) + margin))
        if high - low > _WIDEST_WINDOW:
            raise TooLargeError(f"the queue spreads over more than {_WIDEST_WINDOW:,} customers. Use a shorter time.")
        return np.arange(low, int(high) + 1)


class Passage:
    """One piece from one start. `end` is the mass that is carried on.

    `at` has the mass at some `times` into the piece. With None for them, it has one row: the mean time at each count.
    """

    def __init__(self, queue: BirthDeath, mass: Mass, piece: Piece, tol: float, times: Array | None) -> None:
        widening = 1
        while True:
            self.counts = counts = queue.window(mass, piece, tol, widening)
            inside, size = np.arange(1, len(counts) + 1), len(counts) + 2  # With an absorbing state at each end.
            self.births, self.deaths = piece.rate * queue.admitted(counts), queue.deaths(counts, piece.servers)
            self._chain = chain_of(size, (inside, inside + 1, self.births), (inside, inside - 1, self.deaths))
            self.start = np.zeros(size)
            self.start[mass.counts - counts[0] + 1] = mass.values / mass.values.sum()
            self._events = piece.length * float((self.births + self.deaths).max())
            self.method = method_for(size)
            rows, last, report = self._solve(piece.length, _SOLVING * tol, times)
            # What the solver itself may have put there is no reason to widen.
            if (escaped := float(last[0] + last[-1])) <= _ESCAPING * tol + report.error:
                break
            widening *= 2
        self.at = Mass(int(counts[0]), rows[:, 1:-1])
        self.end, dropped = Mass(int(counts[0]), last[1:-1]).trimmed(_DROPPING * tol / 2)
        self.report: Report = replace(report, reason="", error=report.error + 2 * (escaped + dropped))

    def _solve(self, length: float, tol: float, times: Array | None) -> tuple[Array, Array, Report]:
        asked, places = np.unique([*(() if times is None else times), length], return_inverse=True)
        if times is not None:
            rows, report = carried(self._chain, self.start, asked, tol, self.method)
            return rows[places[:-1]], rows[-1], report
        rounding = _ROUNDINGS_PER_EVENT * EPS * self._events
        allowed = tol / 2 if rounding < tol / 2 else 2 * tol  # An error that is not carried on does not add up.
        average, report = carried(self._chain, self.start, asked, allowed, self.method, averaged=True)
        if rounding < tol / 2:
            # The flows over the piece give its end, which saves a second solve where their cancelling can be afforded.
            last = np.maximum(self.start + length * average[0] @ self._chain.generator, 0)
            return length * average, last, replace(report, error=report.error + rounding, is_bound=False)
        rows, report = carried(self._chain, self.start, asked, tol, self.method)
        return length * average, rows[0], report


def pieces_between(times: Iterable[float], horizon: float, rates: Schedule, servers: Schedule) -> list[Piece]:
    """From 0 to the horizon, cut at these times and wherever a schedule changes."""
    cuts = sorted({0.0, horizon, *(time for time in (*times, *rates.times, *servers.times) if 0 < time < horizon)})
    return [Piece(begin, end, float(rates(begin)), servers(begin)) for begin, end in pairwise(cuts)]


def shares(pieces: list[Piece]) -> Array:
    """Of tol. Rounding grows with the events in a piece, and each has some besides."""
    events = np.array([piece.rate * piece.length for piece in pieces]) + 1
    return (3 * events / events.sum() + 1 / len(pieces)) / 4


def day_transient(spec: QueueSpec, start: dict[int, float], times: Array, tol: float) -> Trajectory:
    queue, mass = BirthDeath(spec), Mass.of(start)
    rows, reports = dict.fromkeys(np.flatnonzero(times == 0).tolist(), mass), list[Report]()
    pieces = pieces_between((), float(times.max()), rate_schedule(spec), server_schedule(spec))
    for piece, share in zip(pieces, shares(pieces) if pieces else (), strict=True):
        asked = np.flatnonzero((times > piece.begin) & (times <= piece.end))
        passage = Passage(queue, mass, piece, 0.7 * share * tol, times[asked] - piece.begin)
        rows |= {place: Mass(passage.at.low, row) for place, row in zip(asked.tolist(), passage.at.values, strict=True)}
        mass = passage.end
        reports.append(passage.report)
    width = max(row.low + len(row.values) for row in rows.values())
    require_room(len(times) * width, f"{len(times):,} times by {width:,} counts", "Ask for fewer times.")
    by_count = np.zeros((len(times), width))
    for place, row in rows.items():
        by_count[place, row.counts] = row.values
    report = combined(reports or [Report("uniformization", is_bound=True)], sum(report.error for report in reports))
    require_tolerance(report, tol, "Ask for a larger tol.")
    return count_trajectory(times, by_count, replace(report, reason="the rates are constant on each piece of time"))
