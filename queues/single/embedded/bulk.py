"""M/G/1 with bulk service, by the chain of the number waiting at each departure.

A service then takes up to the most, after waiting for the fewest if it must. Each cycle's mean time with j arrivals so
far is P(A > j) over the arrival rate, where A is the number during the whole service. That gives the time averages,
which by PASTA are what arrivals find.
"""

from dataclasses import replace
from functools import partial
from math import inf
from typing import NoReturn

import numpy as np

from markov import DTMC
from markov.adapter import EPS, Truncation, count_distribution, grow, require_tolerance
from markov.typing import Array
from queues.distributions import has_phases, is_exponential
from queues.errors import NoExactAnswerError
from queues.measures import Measures, QueueReport, numbers_from_flows
from queues.single.embedded.chains import departures_then_arrivals
from queues.single.embedded.mixed_poisson import events_within
from queues.spec import QueueSpec

IN_WORDS = "The number waiting just after each departure is a Markov chain, and time averages follow from it."
_MOST_PLACES = 20_000  # Rough: the cycles of each queue length are added up one at a time.


def applies(spec: QueueSpec) -> bool:
    is_general = is_exponential(spec.arrivals) and not has_phases(spec.service)
    return spec.bulk is not None and spec.servers == 1 and is_general and spec.load > 0


def _only_means(with_service: bool) -> NoReturn:
    raise NoExactAnswerError(
        "with bulk service of a general length, only the means of the times are known. Use simulate()."
    )


def _chain(spec: QueueSpec, places: int) -> tuple[DTMC, Array, float]:
    """And the probabilities of the arrivals during a service, with their error."""
    assert spec.bulk is not None
    arrivals, error = events_within(spec.service_time, 1 / spec.mean_interarrival, places + 1)
    return departures_then_arrivals(places, spec.bulk[1], arrivals), arrivals, error


def _with_places(spec: QueueSpec, places: int, tol: float) -> Measures:
    assert spec.bulk is not None
    (fewest, most), rate = spec.bulk, 1 / spec.mean_interarrival
    embedded, arrivals, error = _chain(spec, places)
    pi = embedded.stationary(tol=tol / 4)
    # Times are in mean interarrival times, and by cycle.
    later = np.append(np.cumsum(arrivals[:0:-1])[::-1], 0)
    unlisted = max(0.0, spec.load - later.sum()) if len(arrivals) > places + 1 else 0.0
    at_the_limit = np.cumsum(later[::-1])[::-1] + unlisted
    idle, serving = np.cumsum(np.asarray(pi)[:fewest]), np.zeros((most + 1, places + 1))
    for count, probability in enumerate(pi):
        together, left = min(max(count, fewest), most), max(count - most, 0)
        span = min(places - left, len(later) - 1)
        serving[together, left : left + span] += probability * later[:span]
        serving[together, places] += probability * at_the_limit[span]
    cycle = idle.sum() + serving.sum()
    idle, serving = idle / cycle, serving / cycle
    together, waiting = np.indices(serving.shape)
    probabilities = np.bincount((together + waiting).ravel(), serving.ravel())
    probabilities[:fewest] += idle
    in_queue, lost = idle @ np.arange(fewest) + np.sum(waiting * serving), serving[:, places].sum()
    flows = (
        rate * (idle.sum() + serving[:, :places].sum()),
        rate * lost,
        rate * (idle[:-1].sum() + serving[:, :places].sum()),
        0.0,
    )
    numbers = numbers_from_flows(in_queue, np.sum(together * serving), serving.sum(), *flows, spec.mean_service)
    error = pi.report.error + (error + 8 * EPS) * (1 + in_queue)
    report = QueueReport(pi.report.method, "the chain just after each departure", error=error, level=places + most)
    return Measures(
        **numbers, report=report, _in_system=partial(count_distribution, probabilities, report), _time=_only_means
    )


def measures(spec: QueueSpec, tol: float) -> Measures:
    spec.require_stable()
    assert spec.bulk is not None

    def solve(places: int, previous: Truncation[Measures] | None) -> Truncation[Measures]:
        found = _with_places(spec, places, tol)
        change = inf if previous is None else abs(found.mean_in_system - previous.answer.mean_in_system)
        return Truncation(found, places, found.report.error + change / max(1, found.mean_in_system))

    if spec.capacity < inf:
        found = _with_places(spec, int(spec.waiting_places), tol)
        error = found.report.error
    else:
        last = grow(solve, 32 + 4 * spec.bulk[1], tol, lambda latest: latest.size < _MOST_PLACES)
        found, error = last.answer, last.error
    report = replace(found.report, error=error)
    require_tolerance(report, tol, "Ask for a larger tol, or use simulate().")
    return replace(found, report=report, _in_system=partial(count_distribution, np.asarray(found.in_system), report))


def chain(spec: QueueSpec, level: int | None, tol: float) -> DTMC:
    assert spec.bulk is not None
    places = measures(spec, tol).report.level - spec.bulk[1] if level is None else min(level, spec.waiting_places)
    return _chain(spec, int(places))[0]
