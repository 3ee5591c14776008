r"""The means of M/G/1 with priority classes, by Cobham's formulas.

Let :math:`\sigma_k` be the load of the classes up to :math:`k`, and :math:`R` the mean work left of the service in
progress. Class :math:`k` waits :math:`R / ((1 - \sigma_{k-1}) (1 - \sigma_k))` to begin. With preemption, :math:`R`
counts only the classes up to :math:`k`, and a service is stretched by :math:`1 / (1 - \sigma_{k-1})`.
"""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

from markov import Distribution
from markov.adapter import EPS, require_tolerance
from markov.typing import Label
from queues.distributions import is_exponential
from queues.measures import Measures, QueueReport, numbers_from_flows
from queues.spec import QueueSpec
from queues.typing import TimeDistribution


def applies(spec: QueueSpec) -> bool:
    return spec.is_by_priority and spec.servers == 1 and is_exponential(spec.arrivals) and spec.load > 0


class _FromChain:
    """The distributions of one class or of all, from a chain that is solved only when they are asked for."""

    def __init__(self, solve: Callable[[], Measures], solved: list[Measures], place: int | None) -> None:
        self._solve, self._solved, self._place = solve, solved, place

    def _measures(self) -> Measures:
        if not self._solved:
            self._solved.append(self._solve())
        return self._solved[0] if self._place is None else list(self._solved[0].by_class.values())[self._place]

    def in_system(self) -> Distribution:
        return self._measures().in_system

    def __call__(self, with_service: bool) -> TimeDistribution:
        return self._measures()._time(with_service)

    def served_within(self, within: float) -> float:
        return self._measures().service_level(within)


def measures(spec: QueueSpec, tol: float, from_chain: Callable[[], Measures]) -> Measures:
    spec.require_stable()
    assert spec.classes is not None
    times = [spec.service[name] if isinstance(spec.service, dict) else spec.service_time for name in spec.classes]
    rates, means = np.array(list(spec.classes.values())) / spec.mean_interarrival, np.array([t.mean() for t in times])
    squares = np.nan_to_num([time.var() for time in times], nan=inf, posinf=inf) + means**2
    loads, residuals = rates * means, rates * np.where(rates > 0, squares, 0) / 2
    up_to = np.cumsum(loads)
    before = np.append(0, up_to[:-1])
    if spec.discipline == "PRIORITY-PR":
        waits, busy = (np.cumsum(residuals) / (1 - up_to) + means * before) / (1 - before), up_to
    else:
        waits, busy = residuals.sum() / ((1 - before) * (1 - up_to)), np.full(len(rates), up_to[-1])
    report = QueueReport("cobham", "one server, Poisson arrivals and no limits", error=16 * EPS / (1 - up_to[-1]))
    require_tolerance(report, tol, "The load is so near 1 that rounding matters. Ask for a larger tol.")
    waiting, solved = rates * np.where(rates > 0, waits, 0), list[Measures]()

    def part(place: int | None, classes: Callable[[], dict[Label, Measures]] | None = None) -> Measures:
        chosen = slice(None) if place is None else slice(place, place + 1)
        rate, load, lazy = rates[chosen].sum(), loads[chosen].sum(), _FromChain(from_chain, solved, place)
        delayed = rate * busy[chosen][-1]
        numbers = numbers_from_flows(waiting[chosen].sum(), load, load, rate, 0, delayed, 0, means[chosen][0])
        return Measures(**numbers, report=report, _in_system=lazy.in_system, _time=lazy, _classes=classes)

    return part(None, partial(dict, {name: part(place) for place, name in enumerate(spec.classes)}))
