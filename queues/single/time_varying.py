r"""Queues whose arrival rate :math:`\lambda(t)` or number of servers :math:`c(t)` changes with time.

The generator is a sum of constant matrices, each times a function of time:

.. math:: Q(t) = \lambda(t) A + \sum_c 1[c(t) = c] \, S_c,

where :math:`A` holds the arrivals at rate 1, and :math:`S_c` the services and abandonments with :math:`c` servers.
The engine finds the jumps and pulses of those functions, and integrates the forward equations. The chain is truncated
at a level, and arrivals that would pass it go to one absorbing state, whose probability bounds the error of truncation
(finite state projection).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from math import inf

import numpy as np

from markov import CTMC, InvalidArgumentError, TimeVaryingCTMC, TooLargeError, Trajectory
from markov.adapter import Truncation, as_count, as_nonnegative, grow, with_reason
from markov.typing import Array
from queues.distributions import Exponential
from queues.schedule import Schedule, jumps, probe_times
from queues.single.phase_type.size import require_finite_chain
from queues.single.phase_type.solution import phase_chain
from queues.single.phase_type.state_space import Event, PhaseSpace, State, StateLabel
from queues.single.select import phase_space
from queues.spec import QueueSpec, is_rate_function
from queues.typing import OfTime

OVERFLOW = "beyond"  # The label of the absorbing state above the truncation.

# A rough choice. The matrices are built by a Python call per state, and every step of the integrator visits them all.
_HIGHEST_LEVEL = 200_000
# A trial run at this tolerance takes few steps, and is enough to show that a level is far too low.
_TRIAL_TOL = 1e-4
# Where in the horizon the arrival rate is read to guess at the size of the chain. Multiples of an irrational
# number keep step with no period, so brief pulses are not taken for the rule.
_GUESSING_FRACTIONS = np.sort(np.arange(1, 51) * np.sqrt(2) % 1)
_REMEMBERED_TIMES = 2**16  # The engine scans the same times, about half this many, for every term and truncation.


class TimeVaryingQueue:
    """A queue's functions of time, examined up to a horizon for the numbers of servers, each of which needs a term."""

    def __init__(self, spec: QueueSpec, horizon: float, breakpoints: list[float]) -> None:
        self._spec, self._horizon = spec, horizon
        self._rate_function = spec.arrivals if is_rate_function(spec.arrivals) else None
        self._unit_rate_spec = spec if self._rate_function is None else replace(spec, arrivals=Exponential(1))

        points = set(breakpoints)
        if isinstance(self._rate_function, Schedule):
            points.update(jumps(self._rate_function, horizon))
        if callable(spec.servers):
            points.update(jumps(spec.servers, horizon))
        self._breakpoints = sorted(points)

        self._servers_at = lru_cache(_REMEMBERED_TIMES)(self._checked_servers)
        self._arrival_rate = lru_cache(_REMEMBERED_TIMES)(self._checked_rate)
        edges = [0.0, *(time for time in self._breakpoints if time < horizon), horizon]
        middles = [(begin + end) / 2 for begin, end in pairwise(edges)]
        self._server_counts = sorted({self._checked_servers(time) for time in (*middles, *probe_times(horizon))})

    def solve(self, counts: dict[int, float], times: Array, tol: float) -> tuple[PhaseSpace, Trajectory]:
        """The trajectory over the chain's labels, and a space that can read them."""
        spaces = [self._space_with(servers) for servers in self._server_counts]
        first_level = self._first_level(max(counts, default=0))
        self._require_level(max(first_level, self._least_backlog()))
        require_finite_chain(spaces[-1].spec, first_level)
        initial = spaces[-1].initial_distribution(counts)

        def solve_up_to(level: int, _: object) -> Truncation[Trajectory]:
            self._require_level(level)
            chain = self._chain(spaces, level, initial)
            trajectory = chain.transient(initial, [self._horizon], tol=max(tol, _TRIAL_TOL))
            if _overflow(trajectory) <= 100 * tol:  # The trial is rough, so it rejects only a wide miss.
                trajectory = chain.transient(initial, times, tol=tol / 2)
            return Truncation(trajectory, level, _overflow(trajectory))

        # Half of tol is for the integrator, and half for the truncation.
        found = grow(solve_up_to, first_level, tol / 2, can_grow=lambda _: True)
        trajectory = found.answer
        report = replace(trajectory.report, error=trajectory.report.error + found.error)
        reason = f"up to {found.size:,} customers hold all but {found.error:.0e} of the mass"
        trajectory.report = with_reason(report, reason)
        return spaces[-1], trajectory

    def _require_level(self, level: float) -> None:
        if min(level, self._spec.max_present) > _HIGHEST_LEVEL:
            raise TooLargeError(f"the queue grows beyond {_HIGHEST_LEVEL:,} customers. Use a shorter time.")

    def _least_backlog(self) -> float:
        """The arrivals beyond what the most servers could clear, if all of them stay. It errs low."""
        spec = self._spec
        if spec.population < inf or spec.patience or spec.is_state_dependent or self._server_counts[-1] == inf:
            return 0.0
        times = _GUESSING_FRACTIONS * self._horizon
        rates = np.array([self._arrival_rate(time) for time in times]) / self._unit_rate_spec.mean_interarrival
        growth = np.minimum(rates[:-1], rates[1:]) - self._server_counts[-1] / spec.mean_service
        return float(np.cumsum(growth * np.diff(times)).max())

    def _first_level(self, initial_count: int) -> int:
        """A guess, with a rough margin over the busy servers at the peak. One that is too low costs only a trial."""
        peak_rate = max(map(self._arrival_rate, _GUESSING_FRACTIONS * self._horizon))
        busy = min(self._server_counts[-1], 1 + peak_rate * min(self._spec.mean_service, self._horizon))
        return int(initial_count + 1.5 * busy + 50)

    def _checked_servers(self, time: float) -> float:
        servers = self._spec.servers
        if not callable(servers):
            return servers
        count = servers(time)
        if type(count) is int and count >= 0:  # Spares formatting a name at each of the times scanned.
            return count
        return inf if count == inf else as_count(count, f"servers({time:g})")

    def _checked_rate(self, time: float) -> float:
        """The factor of the arrivals. It is asked for at every time, so it also catches a shift that probing missed."""
        if self._servers_at(time) not in self._server_counts:
            raise InvalidArgumentError(f"servers changes only briefly near time {time:g}. Give it as a Schedule.")
        if self._rate_function is None:
            return 1.0
        rate = self._rate_function(time)
        return rate if type(rate) is float and 0 <= rate < inf else as_nonnegative(rate, f"arrival_rate({time:g})")

    def _is_on_duty(self, servers: float, time: float) -> float:
        return float(self._servers_at(time) == servers)

    def _space_with(self, servers: float) -> PhaseSpace:
        space = phase_space(replace(self._unit_rate_spec, servers=max(1, min(servers, self._spec.capacity))))
        space.servers = servers  # A queue must have a server, but a shift need not.
        return space

    def _chain(self, spaces: list[PhaseSpace], level: int, starts: Iterable[StateLabel]) -> TimeVaryingCTMC:
        fullest = spaces[-1]
        # With a constant in place of each function of time, every state that can ever be reached is found.
        labels = list(phase_chain(phase_space(fullest.spec), level, starts).states)

        def term(space: PhaseSpace, events: Callable[[State], Iterator[Event]]) -> CTMC:
            transitions = (
                (label, OVERFLOW if event.state.present > level else space.label(event.state), event.rate)
                for label in labels
                for event in events(space.state(label))
                if event.rate
            )
            return CTMC.from_transitions(transitions, [*labels, OVERFLOW])

        terms: list[tuple[OfTime, CTMC]] = [(self._arrival_rate, term(fullest, fullest.arrival_events))]
        terms += [(partial(self._is_on_duty, space.servers), term(space, space.service_events)) for space in spaces]
        return TimeVaryingCTMC.from_terms(terms, breakpoints=self._breakpoints)


def _overflow(trajectory: Trajectory) -> float:
    """The probability of having passed the truncation by the latest time."""
    return float(trajectory[int(np.argmax(trajectory.times))][OVERFLOW])
