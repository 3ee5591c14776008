"""Evidence, found before a network's chain is built, that it has no steady state: it deadlocks, or is overloaded.

A station with unlimited room is *saturated* if it always has jobs waiting. Blocking can keep its throughput then far
below the rate of its servers: two exponential servers of rate 1, with no buffer between them, carry 2/3. Its queue
grows without limit if, when saturated, it gains jobs at least as fast as it loses them.
"""

from collections.abc import Iterator
from math import inf
from typing import NoReturn

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from markov import CTMC, MarkovError, UnstableError
from markov.typing import Array, Label
from queues.networks.spec import NetworkSpec
from queues.networks.state_space import Fate, NetworkSpace, State
from queues.simulation.deadlock import deadlocked

_ROUNDING = 1e-14  # A load is made of a few rounded numbers, so one within this of the servers is taken to equal them.
# A saturated throughput is known to this. A queue that is stable by less would need billions of states.
_SATURATED_TOL = 1e-10
_MOST_SATURATED_STATES = 5_000  # About a second's work. A larger part is left unexamined.


def _refuse_deadlock(spec: NetworkSpec, places: list[int]) -> NoReturn:
    raise UnstableError(
        f"the network can deadlock, with the jobs at {[spec.names[place] for place in places]} all blocked by each "
        "other. Raise a capacity, or use chain() for the time until then."
    )


def require_not_deadlocked(spec: NetworkSpec, state: State) -> None:
    """Raise if some of the stations, or all, are deadlocked in this state."""
    if blocked := [(origin, place) for place, local in enumerate(state) for origin, _ in local.held]:
        working = [place for place, local in enumerate(state) if any(map(any, local.serving))]
        if places := deadlocked(blocked, working):
            _refuse_deadlock(spec, places)


def require_no_deadlock_cycle(spec: NetworkSpec) -> None:
    """Raise if one class has the jobs to fill a cycle of stations that block, however seldom it may do so."""
    if spec.has_closed_class and len(spec.classes) > 1:
        return  # The other classes' jobs may be in the way. Each state is examined instead.
    capacities = np.array([station.capacity for station in spec.stations], float)
    for job_class in spec.classes:
        blocks = np.array([spec.blocks(place) for place in range(len(capacities))]) & (capacities < inf)
        blocks &= job_class.visits > 0
        steps = (job_class.routing > 0) & np.outer(blocks, blocks) & ~np.eye(len(blocks), dtype=bool)
        room, previous = shortest_path(csr_array(np.where(steps, capacities, 0)), return_predecessors=True)
        around = np.where(steps.T, room + capacities[:, None], inf)  # From one station to another, and a step back.
        if around.min() < inf and (not job_class.closed or around.min() <= job_class.population):
            first, last = divmod(int(around.argmin()), len(blocks))
            cycle = [last]
            while cycle[-1] != first:
                cycle.append(int(previous[first, cycle[-1]]))
            _refuse_deadlock(spec, sorted(cycle))


def least_flows(spec: NetworkSpec) -> Array:
    """By class and station, the flow of open jobs that cannot have been lost, and that a steady state must carry."""
    is_finite = np.array([station.capacity < inf for station in spec.stations])
    admits = ~is_finite | [spec.blocks(place) for place in range(len(is_finite))]
    flows = np.zeros((len(spec.classes), len(is_finite)))
    for row, job_class in zip(flows, spec.classes, strict=True):
        if job_class.entry is not None and spec.switches is not None:
            row[:] = job_class.visits * (not is_finite.any())
        elif job_class.entry is not None:
            on = np.flatnonzero(admits & (job_class.visits > 0))
            traffic = np.eye(len(on)) - job_class.routing[np.ix_(on, on)]
            row[on] = np.linalg.solve(traffic.T, np.where(is_finite, 0, job_class.entry)[on])
    return flows


def least_loads(spec: NetworkSpec) -> Array:
    """By station, the erlangs of `least_flows`."""
    return (least_flows(spec) * [job_class.mean_service for job_class in spec.classes]).sum(axis=0)


def require_no_evident_overload(spec: NetworkSpec) -> None:
    for name, station, load in zip(spec.names, spec.stations, least_loads(spec), strict=True):
        if load >= station.servers * (1 - _ROUNDING) and station.service_factor is None:
            raise UnstableError(f"the station {name!r} is overloaded, with {load:.6g} erlangs. Add servers.")


def _saturated_flows(space: NetworkSpace, spec: NetworkSpec, place: int, kept: Array) -> tuple[float, float]:
    """The rates at which a saturated station gains and loses jobs, if all but the `kept` stations are always empty."""
    jobs = np.zeros((1, len(kept)), int)
    jobs[0, place] = spec.stations[place].servers + 2  # No transition takes more than one away.
    start = space.filled(jobs)
    gains: dict[Label, float] = {}
    losses: dict[Label, float] = {}

    def rule(state: State) -> Iterator[tuple[Label, float]]:
        gains[state] = losses[state] = 0.0
        for after, rate, notes in space.transitions(state):
            fates = [note.what for note in notes if note.place == place]
            gains[state] += rate * (fates.count(Fate.STARTS) + fates.count(Fate.WAITS))
            losses[state] += rate * fates.count(Fate.SERVED)
            locals_ = [local if is_kept else empty for local, is_kept, empty in zip(after, kept, start, strict=True)]
            locals_[place] = after[place]._replace(present=start[place].present)
            yield tuple(locals_), rate

    pi = CTMC.from_rule(rule, start, max_states=_MOST_SATURATED_STATES).stationary(tol=_SATURATED_TOL)
    gained, lost = np.asarray(pi) @ [(gains[state], losses[state]) for state in pi.states]
    return float(gained), float(lost)


def _overload(space: NetworkSpace, spec: NetworkSpec, place: int) -> tuple[float, float] | None:
    """The flow into a saturated station and the most that it carries; None where neither argument applies."""
    places, routes = range(len(spec.stations)), spec.classes[0].routing > 0
    blocked_by = routes & [spec.can_block(other) for other in places]
    ahead = np.isfinite(shortest_path(csr_array(blocked_by), indices=place))
    # One station affects another by sending it jobs, or by blocking it.
    affecting = np.isfinite(shortest_path(csr_array(routes.T | blocked_by), indices=place))
    if not any(spec.is_unbounded(other) for other in places if affecting[other] and other != place):
        return _saturated_flows(space, spec, place, affecting)
    if ahead.sum() == 1 or any(spec.stations[other].service_factor for other in places if ahead[other]):
        return None
    # Without the jobs that other stations send to those ahead, it is blocked less and carries more.
    return float(least_flows(spec)[0, place]), _saturated_flows(space, spec, place, ahead)[1]


def require_stable_when_saturated(space: NetworkSpace, spec: NetworkSpec) -> None:
    """For one class. With several, the order of an unlimited queue would be part of the state."""
    if len(spec.classes) > 1 or all(station.capacity == inf for station in spec.stations):
        return
    for place, (name, station) in enumerate(zip(spec.names, spec.stations, strict=True)):
        has_few_in_service = station.servers < inf and station.discipline != "PS"
        if not (spec.is_unbounded(place) and has_few_in_service) or station.service_factor:
            continue
        try:
            flows = _overload(space, spec, place)
        except MarkovError:  # The saturated chain is too large, or has no one answer. That is no evidence.
            continue
        if flows is not None and flows[0] >= flows[1] * (1 - _SATURATED_TOL):
            raise UnstableError(
                f"the station {name!r} is overloaded: jobs come at the rate {flows[0]:.6g}, and with any blocking it "
                f"carries at most {flows[1]:.6g}. Add servers, or room at the stations that block it."
            )
