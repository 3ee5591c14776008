"""One simulated run: how long it lasts, and what it measures.

The *warm-up* is the first part of a run, which is left out of the measures because it depends on how the run began.
After it, a mean number is an integral over time divided by the duration, and a mean time is an average over the
customers who left.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import inf, nan
from typing import NamedTuple

import numpy as np

from markov import InvalidArgumentError, UnstableError
from markov.adapter import as_count, as_nonnegative, as_positive, count_distribution, documented_with
from markov.typing import Array, Label, Seed, Time
from queues.measures import FIELD_DESCRIPTIONS, NOT_A_MEASURE, Means, Measures, QueueReport
from queues.simulation.deadlock import deadlocked_in
from queues.simulation.engine import Engine
from queues.simulation.forecast import Forecast
from queues.simulation.nodes import Node
from queues.simulation.records import ObservedTimes, Records, VisitLog
from queues.simulation.world import NO_EVENTS, Tallies
from queues.typing import Real

# This many customers take plain Python some tenths of a second, as does loading numba and the compiled loop.
_CUSTOMERS_WORTH_COMPILING = 3_000
# A rough guess at the customers in a run that ends at a horizon. One that proves long is compiled on the way.
_CUSTOMERS_PER_HORIZON = 100
_NO_DURATION = 1e-300  # A replayed trace that takes no time has the smallest float for its horizon.


class Length:
    """When a run stops, checked. `repeats` says how many like it there will be, which may make compiling pay.

    `warmup` and `end` are times if there is a `horizon`, and otherwise counts of departures since time 0.
    """

    def __init__(
        self,
        customers: Real | None = None,
        horizon: Time | None = None,
        warmup: Time = 0,
        drain: bool = False,
        repeats: int = 1,
    ) -> None:
        if (customers is None) == (horizon is None) or (drain and horizon is None):
            raise InvalidArgumentError("give either customers or horizon; and to drain, a horizon.")
        self.drain, self.repeats = drain, repeats
        self.horizon = None if horizon is None else as_positive(horizon, "horizon")
        self.warmup = as_count(warmup, "warmup") if horizon is None else as_nonnegative(warmup, "warmup")
        self.end = self.warmup + as_count(customers, "customers", 1) if self.horizon is None else self.horizon
        if self.warmup >= self.end:
            raise InvalidArgumentError(f"warmup is {warmup}, which leaves nothing before the horizon. Shorten it.")


@dataclass(frozen=True, repr=False, eq=False)
class ClassMeans(Means):
    """One class's means in a run, and its times, as `Run` has them for all."""

    _log: VisitLog
    _duration: float = field(metadata=NOT_A_MEASURE)

    @cached_property
    def waiting_time(self) -> ObservedTimes:
        return self._log(with_service=False)

    @cached_property
    def response_time(self) -> ObservedTimes:
        return self._log(with_service=True)

    def service_level(self, within: Time) -> float:
        return self._log.service_level(as_nonnegative(within, "within"), self._duration)


def by_class(
    classes: Sequence[Label] | None, means: Callable[[int], Means], log: VisitLog, duration: float
) -> dict[Label, Means]:
    named = enumerate(classes or ())
    return {name: ClassMeans(**means(k).to_dict(), _log=log.of_class(k), _duration=duration) for k, name in named}


@documented_with(FIELD_DESCRIPTIONS)
@dataclass(frozen=True, repr=False, eq=False)
class Run(Measures):
    """The `Measures` of one simulated run, over the `duration` after its warm-up.

    Times are those of the customers who left in that period. The counts cover the whole run, and account for
    everyone: ``arrived == lost + abandoned + served + inside``. The `service_level` needs the `records`; it is over the
    arrivals in that period, without those at the end who may yet be served in time.

    Parameters
    ----------
    $means
    $arrival_probabilities
    report : QueueReport
        Its ``error`` is NaN, since one run does not show its own sampling error.
    _in_system, _time : callable
        Internal: what computes the distributions.
    arrived, lost, abandoned, served, inside : int
        The customers who came; found no room or balked; abandoned; were served; and were present at the end.
    duration : float
        The time from the end of the warm-up to the end of the run.
    overtime : float
        How long after the horizon a draining run ended.
    by_class : dict
        Each class's `Means` by its name, each with its own ``waiting_time``, ``response_time`` and ``service_level``.
        It is empty if there are no classes.
    _classes, _orbit : object
        Internal.

    See Also
    --------
    replicate : Confidence intervals, from many runs.

    Examples
    --------
    >>> import queues
    >>> run = queues.replay([0, 1, 2], [3, 1, 1])
    >>> run.served, run.duration, run.mean_in_queue
    (3, 5.0, 0.8)
    """

    arrived: int
    lost: int
    abandoned: int
    served: int
    inside: int
    duration: float = field(default=nan, metadata=NOT_A_MEASURE)
    overtime: float = 0.0
    by_class: dict[Label, Means] = field(default_factory=dict)  # type: ignore[assignment]

    @property
    def _log(self) -> VisitLog:
        assert isinstance(self._time, VisitLog)
        return self._time

    @property
    def records(self) -> Records:
        """The `Records` of every arrival. This raises `markov.InvalidArgumentError` if the run kept none."""
        return self._log.records

    @cached_property
    def waiting_time(self) -> ObservedTimes:
        """The waiting times of those who left after the warm-up, as `ObservedTimes`. It needs the `records`."""
        return self._log(with_service=False)

    @cached_property
    def response_time(self) -> ObservedTimes:
        """The sojourn times of those who left after the warm-up, as `ObservedTimes`. It needs the `records`."""
        return self._log(with_service=True)

    def _service_level(self, within: float) -> float:
        return self._log.service_level(within, self.duration)


class Flow(NamedTuple):
    """The rates at which the jobs of an open class are admitted to a network, and complete it."""

    admitted: float
    completed: float


class _Snapshot(NamedTuple):
    """What an engine had tallied by some time."""

    time: float
    tallies: Tallies
    time_spent: Array  # By node and number present.

    @classmethod
    def of(cls, engine: Engine) -> _Snapshot:
        tallies = engine.world.tallies
        return cls(engine.now, tallies.resized(tallies.shape[-1]), engine.world.levels.time_spent.copy())


class Observation:
    """What an engine has tallied since its warm-up. Time after `closed_at` is overtime.

    Attributes
    ----------
    deadlocked
        The stations that are deadlocked at the end.
    """

    def __init__(self, engine: Engine, nodes: list[Node], warmup: _Snapshot, closed_at: float) -> None:
        end = _Snapshot.of(engine)
        self._nodes, self._since = nodes, warmup.time
        self._duration = end.time - warmup.time
        self._overtime = max(0.0, end.time - closed_at)
        self._slack = engine.slack
        self.deadlocked = deadlocked_in(engine.world)
        self._whole_run = end.tallies
        self._tallies = end.tallies.since(warmup.tallies)
        self._time_spent = end.time_spent
        self._time_spent[:, : warmup.time_spent.shape[1]] -= warmup.time_spent
        self._visits = engine.visits() if any(node.recorded for node in nodes) else None

    def _per_time(self, amount: float) -> float:
        return float(amount / self._duration) if self._duration > _NO_DURATION else nan

    def means(self, node: int, job_class: int | None = None) -> Means:
        """Those of one class at a station, or of all together."""

        def total(tally: Array) -> float:
            return float(sum(tally[node]) if job_class is None else tally[node, job_class])

        tallies = self._tallies
        departed = (total(tallies.served) + total(tallies.abandoned)) or nan
        waiting_area = total(tallies.present_area) - total(tallies.busy_area) - total(tallies.blocked_area)
        return Means(
            mean_in_system=self._per_time(total(tallies.present_area)),
            mean_in_queue=self._per_time(max(0.0, waiting_area)),
            mean_response_time=total(tallies.response_time) / departed,
            mean_waiting_time=total(tallies.waiting_time) / departed,
            utilization=self._per_time(total(tallies.busy_area) / self._nodes[node].servers),
            throughput=self._per_time(total(tallies.served)),
        )

    def run(self, node: int, classes: Sequence[Label] | None) -> Run:
        """All the measures of a station. `classes` has the names of the classes, if there are any."""
        tallies, whole_run = self._tallies, self._whole_run
        arrived = tallies.arrived[node].sum() or nan
        probabilities = np.trim_zeros(self._time_spent[node], "b") / (self._duration or nan)
        report = QueueReport("simulation", error=nan, level=len(probabilities) - 1)
        visits = self._visits if self._nodes[node].recorded else None
        log = VisitLog(visits, node, self._since or -inf, classes, self._slack)  # With no warm-up, time 0 counts too.
        return Run(
            **self.means(node).to_dict(),
            blocking_probability=float((tallies.lost[node].sum() + tallies.held_upstream[node].sum()) / arrived),
            waiting_probability=float(tallies.delayed[node].sum() / arrived),
            abandonment_probability=float(tallies.abandoned[node].sum() / arrived),
            report=report,
            _in_system=partial(count_distribution, probabilities, report),
            _time=log,
            _classes=None,
            arrived=int(whole_run.arrived[node].sum()),
            lost=int(whole_run.lost[node].sum()),
            abandoned=int(whole_run.abandoned[node].sum()),
            served=int(whole_run.served[node].sum()),
            inside=int(whole_run.present[node].sum()),
            duration=self._duration,
            overtime=self._overtime,
            by_class=by_class(classes, partial(self.means, node), log, self._duration),
        )

    def network_flows(self) -> list[Flow]:
        """One for each class."""
        by_class = zip(self._tallies.entered_network.sum(axis=0), self._tallies.left_network.sum(axis=0), strict=True)
        return [Flow(self._per_time(entered), self._per_time(left)) for entered, left in by_class]


def observe(nodes: list[Node], routing: Array, length: Length, rng: Seed, mirror: bool | None) -> Observation:
    """Simulate one run. The other arguments are those of `Engine`."""
    by_time = length.horizon is not None
    planned = length.repeats * (_CUSTOMERS_PER_HORIZON if by_time else length.end)
    engine = Engine(nodes, routing, rng, mirror, large=planned > _CUSTOMERS_WORTH_COMPILING)
    forecast = Forecast(engine, nodes, length.end, by_time, length.repeats)

    def run_to(point: float) -> None:
        if by_time:
            engine.run(horizon=point, at_pause=forecast.look)
        elif engine.run(departures=point, at_pause=forecast.look) == NO_EVENTS:
            if stuck := [nodes[index].name for index in deadlocked_in(engine.world)]:
                raise UnstableError(
                    f"the network is in deadlock after {engine.departures:,} departures: the jobs at {stuck} block "
                    "each other for ever. Raise a capacity, or give a horizon instead of customers."
                )
            raise UnstableError(
                f"no one else is served after {engine.departures:,} departures: no one arrives, or "
                "no service can end. Give a horizon instead of customers."
            )

    if length.drain:
        engine.stop_arrivals_at(length.end)
    if length.warmup:
        run_to(length.warmup)
    warmup = _Snapshot.of(engine)
    run_to(length.end)
    if length.drain:
        engine.run()
    engine.finish_transfers()
    return Observation(engine, nodes, warmup, closed_at=length.end if length.drain else inf)
