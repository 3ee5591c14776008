"""What is counted as a station is simulated, and the `Run` that it makes."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from math import inf, nan

import numpy as np

from markov.adapter import count_distribution, require_room
from markov.typing import Label
from queues.measures import Means, QueueReport
from queues.simulation import world
from queues.simulation.records import VisitLog
from queues.simulation.runs import Run, by_class
from queues.simulation.station.draws import Alarm

_FLOATS_PER_CUSTOMER, _CUSTOMERS_BETWEEN_CHECKS = 80, 2**17  # As Python objects, roughly.


@dataclass(slots=True, eq=False)
class Customer:
    serial: int
    job_class: int
    arrival: float
    work: float
    patience: float
    ticket: int = 0  # The order of admission, which differs from that of arrival after an orbit.
    start: float = nan
    departure: float = nan
    served_for: float = 0.0
    server: int = world.NONE
    outcome: int = world.INSIDE
    deadline: Alarm[object] | None = None


class Tally:
    """The lists are by class. `present` and `serving` are customers, and `busy` servers, as they are now."""

    def __init__(self, classes: list[Label] | None, records: bool) -> None:
        self._classes, self._size = classes, len(classes or [None])
        self.present, self.serving, self.busy = ([0.0] * self._size for _ in range(3))
        self.inside = self.orbit = 0
        self.whole_run: Counter[int] = Counter()
        self._kept: list[Customer] | None = [] if records else None
        self.restart(0.0)

    def restart(self, now: float) -> None:
        """End the warm-up."""
        self._since = self._until = now
        self._present_area, self._serving_area, self._busy_area = ([0.0] * self._size for _ in range(3))
        self._left, self._served, self._waited, self._stayed = ([0.0] * self._size for _ in range(4))
        self._time_at: dict[int, float] = defaultdict(float)
        self._orbit_area = self._server_area = 0.0
        self._outcomes: Counter[int] = Counter()
        self.delayed = 0

    def integrate(self, now: float, servers: float, share: float) -> None:
        """`share` is the part of a server that each service has."""
        if elapsed := now - self._until:
            self._until = now
            self._time_at[self.inside] += elapsed
            self._orbit_area += elapsed * self.orbit
            self._server_area += elapsed * servers
            for k in range(self._size):
                self._present_area[k] += elapsed * self.present[k]
                self._serving_area[k] += elapsed * share * self.serving[k]
                self._busy_area[k] += elapsed * share * self.busy[k]

    def arrive(self, customer: Customer) -> None:
        self.inside += 1
        self.present[customer.job_class] += 1
        self.whole_run[world.INSIDE] += 1
        self._outcomes[world.INSIDE] += 1
        if self._kept is not None:
            self._kept.append(customer)
        if not customer.serial % _CUSTOMERS_BETWEEN_CHECKS and (held := max(self.inside, len(self._kept or ()))):
            require_room(
                2 * _FLOATS_PER_CUSTOMER * held, f"keeping {held:,} customers", "Pass records=False, or stop sooner."
            )

    def leave(self, customer: Customer, outcome: int, now: float) -> None:
        k, customer.outcome, customer.departure = customer.job_class, outcome, now
        self.inside -= 1
        self.present[k] -= 1
        self.whole_run[outcome] += 1
        self._outcomes[outcome] += 1
        if outcome != world.LOST:
            self._left[k] += 1
            self._served[k] += outcome == world.SERVED
            self._stayed[k] += now - customer.arrival
            self._waited[k] += _waiting_time(customer)

    def _means(self, chosen: slice) -> Means:
        duration, left = (self._until - self._since) or nan, sum(self._left[chosen]) or nan
        present = sum(self._present_area[chosen]) / duration
        return Means(
            mean_in_system=present,
            mean_in_queue=max(0.0, present - sum(self._serving_area[chosen]) / duration),
            mean_response_time=sum(self._stayed[chosen]) / left,
            mean_waiting_time=sum(self._waited[chosen]) / left,
            utilization=sum(self._busy_area[chosen]) / (self._server_area or nan),
            throughput=sum(self._served[chosen]) / duration,
        )

    def _visits(self, customers: list[Customer]) -> np.ndarray:
        visits = np.asarray(world.Visits.zeros(len(customers)))
        for name in "serial", "job_class", "server", "outcome", "arrival", "start", "departure":
            visits[name] = [getattr(customer, name) for customer in customers]
        visits["waiting_time"] = [nan if each.outcome == world.INSIDE else _waiting_time(each) for each in customers]
        return visits

    def run(self, overtime: float, has_orbit: bool, slack: float) -> Run:
        duration, arrived = self._until - self._since, self._outcomes[world.INSIDE] or nan
        probabilities = np.bincount(np.array(list(self._time_at), int), list(self._time_at.values())) / (
            duration or nan
        )
        report = QueueReport("simulation", error=nan, level=len(probabilities) - 1)
        visits = None if self._kept is None else [self._visits(self._kept)]
        log = VisitLog(visits, 0, self._since or -inf, self._classes, slack)
        return Run(
            **self._means(slice(None)).to_dict(),
            blocking_probability=self._outcomes[world.LOST] / arrived,
            waiting_probability=self.delayed / arrived,
            abandonment_probability=self._outcomes[world.ABANDONED] / arrived,
            report=report,
            _in_system=partial(count_distribution, probabilities, report),
            _time=log,
            _orbit=self._orbit_area / (duration or nan) if has_orbit else None,
            _classes=None,
            arrived=self.whole_run[world.INSIDE],
            lost=self.whole_run[world.LOST],
            abandoned=self.whole_run[world.ABANDONED],
            served=self.whole_run[world.SERVED],
            inside=self.inside,
            duration=duration,
            overtime=overtime,
            by_class=by_class(self._classes, lambda k: self._means(slice(k, k + 1)), log, duration),
        )


def _waiting_time(customer: Customer) -> float:
    """Exactly 0 if it differs from that only by the rounding of the clock."""
    waited = customer.departure - customer.arrival - customer.served_for
    return waited if waited > 1e-14 * customer.departure else 0.0
