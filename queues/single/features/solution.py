"""The steady state of a queue's model. Each measure is the mean of an expression."""

from dataclasses import replace
from functools import cached_property, partial
from math import inf
from typing import NoReturn

import numpy as np

from markov import CTMC, Distribution, Expression, InfiniteCTMC, UnstableError
from markov.adapter import count_distribution, values_in, without_looking_ahead
from markov.typing import Array, Label
from queues.distributions import Exponential
from queues.errors import NoExactAnswerError
from queues.measures import Measures, Numbers, QueueReport, numbers_from_flows
from queues.single.features.admission import arrivals, unsettled
from queues.single.features.blueprint import Blueprint, Line, State, Value, excess, least, total
from queues.single.features.catalogue import blueprint
from queues.single.features.tagged import TaggedTimes
from queues.single.phase_type.size import MOST_STATES
from queues.spec import QueueSpec

_FEWEST_STATES = 256  # So that a light load is not judged on a tiny chain.
_SATURATING, _SATURATED_TOL = 1e8, 1e-5  # The gaps in a full station are then far under the margin allowed.
_UNLISTED = 1e-4  # The fraction of tol that the tail left out of `in_system` may weigh in the mean.


class ModelSolution:
    """It is pickled as its queue, and solved again if a distribution is then asked for."""

    def __init__(self, spec: QueueSpec, tol: float) -> None:
        self.spec, self.tol = spec, tol

    def __reduce__(self) -> tuple[object, ...]:
        return ModelSolution, (self.spec, self.tol)

    @cached_property
    def queue(self) -> Blueprint:
        return blueprint(self.spec)

    @cached_property
    def now(self) -> State:
        return self.queue.build()

    @cached_property
    def chain(self) -> CTMC | InfiniteCTMC:
        _ = self.now
        chain = self.queue.model.chain(max_states=MOST_STATES)
        assert isinstance(chain, CTMC | InfiniteCTMC)
        return chain

    @cached_property
    def pi(self) -> Distribution:
        self.spec.require_stable()
        _require_stable_orbit(self.spec)
        if isinstance(self.chain, CTMC):
            return self.chain.stationary(tol=self.tol / 2)
        present = self.queue.present(self.now)
        assert isinstance(present, Expression)
        return without_looking_ahead(self.chain).stationary(self.tol / 2, reward=present, min_states=_FEWEST_STATES)

    def values(self, value: Value) -> Array:
        return values_in(self.pi.states, value)

    def mean(self, value: Value) -> float:
        return float(np.asarray(self.pi) @ self.values(value))

    def distribution(self, count: Value) -> Distribution:
        probabilities = np.bincount(self.values(count).astype(int), np.asarray(self.pi))
        above = np.append(np.cumsum(probabilities[:0:-1])[::-1], 0)
        is_cut = isinstance(self.chain, InfiniteCTMC)
        level = int(np.argmax(above * len(above) <= _UNLISTED * self.tol)) if is_cut else len(above) - 1
        report = replace(self.pi.report, error=self.pi.report.error + above[level] * len(above), is_bound=False)
        return count_distribution(probabilities[: level + 1], QueueReport.of(report, level, above[level]))

    def _numbers(self, line: Line | None) -> tuple[Numbers, float]:
        """Those of one line or of all, and their mean number in orbit."""
        queue, now, spec = self.queue, self.now, self.spec
        lines, share = (queue.lines, 1.0) if line is None else ([line], line.share)
        admitted = lost = delayed = 0.0
        for arrival in arrivals(queue, now):
            joining = {each: arrival.joining.get(each, 0) for each in lines}
            if line is None and spec.discipline == "PRIORITY-PR":  # As elsewhere, those who find every server busy.
                late = excess(total(joining.values()), queue.teams[0].free(now))
            else:
                after = queue.settled(unsettled(queue, arrival))
                late = total(least(count, after[each.name]) for each, count in joining.items())
            flows = np.asarray(self.pi) * self.values(arrival.rate)
            turned_away, orbits = share * flows @ self.values(arrival.turned_away), spec.retrial and not arrival.balks
            admitted += flows @ self.values(total(joining.values())) + (turned_away if orbits else 0)
            lost += 0 if orbits else turned_away
            delayed += flows @ self.values(late) + (turned_away if orbits else 0)
        waiting = self.mean(total(now[each.name] for each in lines))
        orbit = share * self.mean(total(part(now) for part in queue.outside))
        abandoning, kind = spec.abandonment_rate * waiting, None if line is None else line.kind
        stopped = self.mean(total(each.customers(now, kind) for each in queue.interrupted))
        if kind == "":  # The classes are served alike, so Little's law shares out the servers.
            served = busy = (admitted - abandoning) * spec.mean_service
        else:
            served = self.mean(total(team.in_service(now, kind) for team in queue.teams))
            busy = self.mean(total(team.busy(now, kind) for team in queue.teams))
        flows_ = admitted, lost, delayed, abandoning
        return numbers_from_flows(
            waiting + stopped + orbit, served, busy / spec.server_count, *flows_, spec.mean_service
        ), orbit

    def in_system(self, place: int | None = None) -> Distribution:
        queue, now = self.queue, self.now
        if place is None:
            return self.distribution(queue.present(now))
        line = queue.lines[place]
        if not line.kind or queue.outside:
            _no_distribution()
        parts = [*(team.in_service for team in queue.teams), *(each.customers for each in queue.interrupted)]
        return self.distribution(now[line.name] + total(part(now, line.kind) for part in parts))

    def measures(self, place: int | None = None) -> Measures:
        """Those of the whole queue, or of the priority class in that place."""
        numbers, orbit = self._numbers(None if place is None else self.queue.lines[place])
        report = self.in_system().report
        assert isinstance(report, QueueReport)
        return Measures(
            **numbers,
            report=report,
            _in_system=partial(self.in_system, place),
            _time=TaggedTimes(self, place),
            _orbit=orbit if self.spec.retrial else None,
            _classes=self.by_class if place is None and self.spec.is_by_priority else None,
        )

    def by_class(self) -> dict[Label, Measures]:
        return {name: self.measures(place) for place, name in enumerate(self.spec.classes or ())}

    def finite_chain(self, level: int | None) -> CTMC:
        if isinstance(self.chain, CTMC) and level is None:
            return self.chain
        top = len(self.in_system()) - 1 if level is None else level
        queue = blueprint(self.spec)
        present = queue.present(queue.build(is_open=True))
        chain = queue.model.chain(max_states=MOST_STATES)
        assert isinstance(chain, InfiniteCTMC) and isinstance(present, Expression)
        return chain.truncate(present <= top)


def _require_stable_orbit(spec: QueueSpec) -> None:
    """A long orbit keeps the station full, as very fast arrivals would. What it then clears must exceed what comes."""
    can_differ = spec.patience or spec.setup or spec.vacation or spec.bulk  # From what the load alone says.
    if not (spec.retrial and can_differ) or spec.population < inf or spec.is_state_dependent:
        return
    offered = spec.mean_batch / spec.mean_interarrival
    fast = _SATURATING * (offered + spec.server_count / spec.mean_service + spec.capacity * spec.abandonment_rate)
    full = ModelSolution(replace(spec, arrivals=Exponential(fast), batch=None, retrial=None), _SATURATED_TOL / 1000)
    queue, now = full.queue, full.now
    ending = [
        event for feature in queue.features for event in feature.events(now) if event.name in ("complete", "abandon")
    ]
    cleared = sum(full.mean(event.rate * (queue.present(now) - queue.present(event.after))) for event in ending)
    if offered > cleared * (1 + _SATURATED_TOL):
        raise UnstableError(
            f"customers come at the rate {offered:.6g}, but when kept full the queue clears only {cleared:.6g}, so the "
            "orbit grows without limit. Add servers or room. For the growth, use transient(at)."
        )


def _no_distribution() -> NoReturn:
    raise NoExactAnswerError("the chain does not count each class's customers here. Use mean_in_system, or simulate().")
