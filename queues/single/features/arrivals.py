"""When customers come: from a renewal process, from a finite population, or from a Markovian arrival process."""

from collections.abc import Iterator

import numpy as np

from queues.distributions import MarkovArrivals, has_phases
from queues.schedule import Schedule
from queues.single.features.blueprint import Blueprint, Event, Feature, State, Value
from queues.single.features.clocks import Clocks
from queues.spec import QueueSpec

ARRIVAL_RATE = "arrival_rate"  # The model's parameter, where the rate follows a schedule.


class Sources(Feature):
    """Each idle customer of a population has a clock. Otherwise there is one, which starts again at each arrival."""

    keys = ("population",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        is_closed = "population" in self.spec.features
        most = self.spec.population if is_closed else 1
        self._clocks = Clocks(
            queue, "arrival", self.spec.arrivals, most, lambda state: most - queue.present(state) if is_closed else 1
        )
        queue.arrivals = lambda now: self._clocks.endings(now, queue.factor("arrival_factor", now))

    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return spec.features.isdisjoint(Phased.keys + Scheduled.keys)

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return None if has_phases(spec.arrivals) else "the time between arrivals has no phases"

    def events(self, now: State) -> Iterator[Event]:
        return self._clocks.progress(now, self.queue.factor("arrival_factor", now))


class Phased(Feature):
    keys = ("markov_arrivals",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        assert isinstance(self.spec.arrivals, MarkovArrivals)
        self._process = process = self.spec.arrivals
        queue.declare("arrival_phase", len(process.D0) - 1)
        queue.starts = [({"arrival_phase": phase}, p) for phase, p in enumerate(process.phases.tolist()) if p]
        queue.arrivals = lambda now: self._changes(process.D1, now)

    def _changes(self, rates: np.ndarray, now: State) -> Iterator[tuple[Value, State]]:
        speed = self.queue.factor("arrival_factor", now)
        for phase, onward in np.argwhere(rates > 0).tolist():
            yield (now["arrival_phase"] == phase) * speed * rates[phase, onward], now | {"arrival_phase": onward}

    def events(self, now: State) -> Iterator[Event]:
        return (Event("arrival_progress", *change, False) for change in self._changes(self._process.D0, now))


class Scheduled(Feature):
    keys = ("changing_arrivals",)

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        assert isinstance(self.spec.arrivals, Schedule)
        rate = queue.model.parameter(ARRIVAL_RATE, float(self.spec.arrivals(0.0)))

        def arrivals(now: State) -> Iterator[tuple[Value, State]]:
            sources = self.spec.population - queue.present(now) if "population" in self.spec.features else 1
            yield rate * sources * queue.factor("arrival_factor", now), dict(now)

        queue.arrivals = arrivals

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return None if isinstance(spec.arrivals, Schedule) else "an arrival rate that changes must here be a Schedule"
