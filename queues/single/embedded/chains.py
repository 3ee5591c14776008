"""Embedded Markov chains, for queues with one general distribution.

A general time is not memoryless, so the number present is no Markov chain. It is one when observed only at *epochs*
at which no general time is part-way through, or at which that does not matter. Each class here gives that DTMC up to
a level, and turns its stationary distribution pi into time averages.

The method is D. G. Kendall's (1953), and the chain for M/D/c is C. D. Crommelin's (1932). Wikipedia's "M/D/c queue"
gives both references.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import inf, log

import numpy as np
from scipy.sparse import coo_array, diags_array

from markov import DTMC, PhaseType
from markov.adapter import EPS, require_room
from markov.typing import Array
from queues.distributions import Deterministic, is_exponential
from queues.distributions.general import general_time
from queues.measures import Census
from queues.single.embedded.mixed_poisson import events_within
from queues.spec import BLIND, QueueSpec
from queues.typing import RandomTime

_FLOATS_PER_TRANSITION = 6  # Roughly, for its probability and its indices, in each form that the matrix passes through.


def require_room_for(transitions: float) -> None:
    what = f"an embedded chain with {transitions:,.0f} transitions"
    require_room(_FLOATS_PER_TRANSITION * transitions, what, "Use fewer servers or places, or simulate().")


def _adapted(time: RandomTime) -> RandomTime:
    return time if isinstance(time, PhaseType | Deterministic) else general_time(time)


class EmbeddedChain(ABC):
    """The number present at a queue's epochs.

    Attributes
    ----------
    epochs
        When they are, in words.
    error, bandwidth
        Of the latest chain built: the error in a row of transition probabilities, and the number of its entries.
    mean_error
        Of the latest census: any further error in its mean number present.
    """

    epochs: str

    def __init__(self, spec: QueueSpec) -> None:
        # The load must come from the same distribution as the transitions do, so its mean too is the adapter's.
        self.spec = replace(spec, arrivals=_adapted(spec.interarrival_time), service=_adapted(spec.service_time))
        self.arrival_rate = 1 / self.spec.mean_interarrival
        self.error = self.mean_error = 0.0
        self.bandwidth = 0

    @abstractmethod
    def chain(self, level: int) -> DTMC:
        """The chain on 0 to `level`, or to the capacity. A transition that would go higher goes to the last state."""

    @abstractmethod
    def census(self, pi: Array) -> Census:
        """Time averages and flows of arrivals, from the chain's stationary distribution."""

    def _events_within(self, time: RandomTime, rate: float, most: int) -> Array:
        probabilities, self.error = events_within(time, rate, most)
        self.bandwidth = len(probabilities)
        return probabilities

    def _lossless_census(self, time_averages: Array) -> Census:
        """With Poisson arrivals who all join. By PASTA, their flow into each state is in proportion to its time."""
        return Census(np.arange(len(time_averages)), time_averages, self.arrival_rate * time_averages, np.zeros(1))


def departures_then_arrivals(top: int, departures: int, arrivals: Array) -> DTMC:
    """The chain X' = min(max(X - departures, 0) + A, top), where A has the distribution `arrivals`."""
    size = top + 1
    require_room_for(size * len(arrivals))
    states = np.arange(size, dtype=np.int32)
    remaining = np.maximum(states - departures, 0)
    targets = np.minimum(remaining[:, None] + np.arange(len(arrivals), dtype=np.int32), top)
    sources = np.repeat(states, len(arrivals))
    return DTMC(coo_array((np.tile(arrivals, size), (sources, targets.ravel())), shape=(size, size)))


class AtDepartures(EmbeddedChain):
    """M/G/1 and M/G/1/K. From one departure to the next, the arrivals during one service are added.

    The number present changes by one at a time, so admitted arrivals find the distribution that departures leave
    behind. By PASTA, arrivals as a whole find the time averages.
    """

    epochs = "just after each departure"

    def chain(self, level: int) -> DTMC:
        top = int(min(level, self.spec.capacity - 1))
        self._arrivals = self._events_within(self.spec.service_time, self.arrival_rate, max(top, 1))
        return departures_then_arrivals(top, 1, self._arrivals)

    def _lost_per_departure(self, pi: Array) -> float:
        """The mean overflow of one service's arrivals. The shorter pi[0] + load - 1 would cancel to rounding."""
        at_least = np.cumsum(self._arrivals[:0:-1])[::-1]  # The probabilities of 1 or more, 2 or more, and so on.
        overflow = np.append(np.cumsum(at_least[::-1])[::-1], 0)  # The mean excess over 0, 1, 2, ... free places.
        free = len(pi) - np.maximum(np.arange(len(pi)), 1)
        lost = float(pi @ overflow[np.minimum(free, len(at_least))])
        if len(at_least) < len(pi) - 1:
            return lost
        # The list was cut short, and only the load tells of the rest. An error there counts at the capacity.
        self.mean_error = (self.error + 2 * EPS) * min(1, self.spec.load) * len(pi)
        return lost + max(0.0, self.spec.load - overflow[0])

    def census(self, pi: Array) -> Census:
        if self.spec.capacity == inf:
            return self._lossless_census(pi)
        self.mean_error = 0.0
        lost = self._lost_per_departure(pi)  # And one is admitted.
        time_averages = np.append(pi, lost) / (1 + lost)
        flows = self.arrival_rate * time_averages
        return Census(np.arange(len(time_averages)), time_averages, np.append(flows[:-1], 0), flows[-1:])


class AtFixedIntervals(EmbeddedChain):
    """M/D/c. One service time later, all who were in service have left, and no one else has.

    That holds from any instant, so pi is the time average itself.
    """

    epochs = "at intervals of one service time"

    def chain(self, level: int) -> DTMC:
        arrivals = self._events_within(self.spec.service_time, self.arrival_rate, level)
        return departures_then_arrivals(level, int(self.spec.server_count), arrivals)

    def census(self, pi: Array) -> Census:
        return self._lossless_census(pi)


class AtArrivals(EmbeddedChain):
    """G/M/c and G/M/c/K. From one arrival to the next, the queue is a pure death process.

    That process is uniformized: *ticks* come as a Poisson process at the total rate of the c servers, and each falls
    on a server at random, ending its service if it is busy. So no probability is found by subtraction.
    """

    epochs = "just before each arrival"

    def chain(self, level: int) -> DTMC:
        top = int(min(level, self.spec.capacity))
        servers = int(min(self.spec.server_count, top))
        # After `top` ticks nobody waits. After c (46 + log c) more, a server is unvisited with probability under 1e-20.
        most_ticks = top + int(servers * (46 + log(servers)))
        require_room_for(servers**2)
        ticks = self._events_within(self.spec.interarrival_time, servers / self.spec.mean_service, most_ticks)
        require_room_for(top * min(top, len(ticks)) + servers * len(ticks))
        from_no_queue, from_queue = _into_no_queue(servers, ticks)
        waiting = np.arange(1, top - servers + 1, dtype=np.int32)
        emptied = coo_array(np.vstack((from_no_queue, from_queue[1 : len(waiting) + 1])))
        # While someone is still waiting, every tick is a departure.
        rows, departures = np.nonzero(waiting[:, None] > np.arange(min(len(ticks), top)))
        present = servers + waiting[rows]
        sources = np.concatenate((emptied.row, present))
        targets = np.concatenate((emptied.col, present - departures))
        probabilities = np.append(emptied.data, ticks[departures])
        deaths = coo_array((probabilities, (sources, targets)), shape=(top + 1, top + 1))
        after_arrival = np.minimum(np.arange(1, top + 2), top)
        return DTMC(deaths.tocsr()[after_arrival])

    def census(self, pi: Array) -> Census:
        counts = np.arange(len(pi))
        flows = self.arrival_rate * pi
        # PASTA does not hold here. Instead, the flow of arrivals up from n - 1 equals that of departures down from n.
        busy = np.minimum(counts[1:], self.spec.server_count)
        time_averages = np.append(0, flows[:-1] * self.spec.mean_service / busy)
        time_averages[0] = max(0.0, 1 - time_averages.sum())
        lost = flows * (counts >= self.spec.capacity)
        return Census(counts, time_averages, flows - lost, lost)


def _into_no_queue(servers: int, ticks: Array) -> tuple[Array, Array]:
    """The probabilities that an interarrival time ends with 0 to `servers` present, by Horner's rule in the ticks.

    Row m of the first matrix begins with m present and nobody waiting. Row d of the second begins with d waiting.
    """
    hits = np.arange(servers + 1) / servers
    one_tick = diags_array([1 - hits, hits[1:]], offsets=[0, -1], format="csr")
    from_no_queue = np.zeros((servers + 1, servers + 1))
    from_queue = np.zeros((len(ticks) + 1, servers + 1))
    for count in reversed(range(len(ticks))):
        from_no_queue = one_tick @ from_no_queue + ticks[count] * np.eye(servers + 1)
        from_queue[count] = from_queue[count + 1] @ one_tick
        from_queue[count, servers] += ticks[count]
    return from_no_queue, from_queue


def embedded_chain_of(spec: QueueSpec) -> EmbeddedChain | None:
    """The embedded chain that fits the queue; None if none does."""
    if spec.population < inf or spec.patience or spec.is_state_dependent:
        return None
    if is_exponential(spec.service):
        return AtArrivals(spec)
    if not is_exponential(spec.arrivals) or spec.discipline not in BLIND:
        return None
    if spec.servers == 1:
        return AtDepartures(spec)
    if isinstance(spec.service, Deterministic) and spec.capacity == inf:
        return AtFixedIntervals(spec)
    return None
