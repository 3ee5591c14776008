r"""M/M/c with any patience, by the method of Baccelli and Hebuterne.

The *offered wait* :math:`V` is that of a customer who never abandons. With :math:`S` the survival function of patience
and :math:`H` its integral from 0, the density of :math:`V` above 0 is
:math:`\lambda p_{c-1} e^{\lambda H(x) - c \mu x}`. Given :math:`V = x`, the mean wait is :math:`H(x)`, and the customer
stays with probability :math:`S(x)`.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial import legendre

from markov import Distribution, Report, Scalar, TooLargeError, UnstableError
from markov.adapter import EPS, count_distribution, require_tolerance
from markov.typing import Array
from queues.distributions import is_exponential
from queues.distributions.general import ContinuousTime, DiscreteTime
from queues.distributions.mixtures import general_parts
from queues.errors import NoExactAnswerError
from queues.measures import Measures, QueueReport, numbers_from_flows
from queues.single.embedded.mixed_poisson import most_events, weighted_poisson
from queues.single.numerical_time import NumericalTime
from queues.spec import QueueSpec
from queues.typing import TimeDistribution

IN_WORDS = "The offered wait, that of a customer who never abandons, is a Markov process whose density is known."
_DEGREE = 33  # As many points as the panels of a survival function were fitted with.
_POINTS, _WEIGHTS = legendre.leggauss(_DEGREE)
# Takes values at the points to their integral from -1 to each point.
_RUNNING = legendre.legvander(_POINTS, _DEGREE) @ legendre.legint(
    np.linalg.inv(legendre.legvander(_POINTS, _DEGREE - 1)), lbnd=-1
)
_EVENTS_PER_PANEL, _MOST_PANELS = 16, 300_000  # The exponent changes by no more across a panel.
_NEGLIGIBLE = 60  # The density is followed until its logarithm has fallen by this.


def applies(spec: QueueSpec) -> bool:
    return (
        spec.patience is not None and is_exponential(spec.arrivals) and is_exponential(spec.service) and spec.load > 0
    )


class _Rule(NamedTuple):
    """At each node: its time, S, H, and its weight times the density, up to the factor e^shift."""

    times: Array
    staying: Array
    waits: Array
    masses: Array
    shift: float


class _OfferedWait(NumericalTime):
    """As a time, it is the actual wait: the shorter of the offered one and patience."""

    def __init__(self, spec: QueueSpec) -> None:
        assert spec.patience is not None
        self._parts, self._servers = list(general_parts(spec.patience)), int(spec.server_count)
        self.rate, self._draining = 1 / spec.mean_interarrival, self._servers / spec.mean_service
        self.scale = self._end = _NEGLIGIBLE / self._draining
        while (rule := self._rule(self._end)).masses[-1] > np.exp(-_NEGLIGIBLE) * rule.masses.max():
            self._end *= 2
        logs = np.append(np.cumsum(np.log(np.arange(self._servers - 1, 0, -1) / spec.load))[::-1], 0) - rule.shift
        self._log_total = float(np.logaddexp.reduce([*logs, np.log(rule.masses.sum())]))
        self.no_queue, self.rule = np.exp(logs - self._log_total), self._normalised(rule)
        # Rounding in the exponent, which is a difference of large terms, and the panels' own misfit.
        misfit = sum(
            weight * part.survival.errors[part.survival.edges[:-1] < self._end].sum()
            for weight, part in self._parts
            if isinstance(part, ContinuousTime)
        )
        self.error = float(
            EPS * (16 + 4 * self._draining * rule.times @ rule.masses / rule.masses.sum()) + self.rate * misfit
        )

    def _staying(self, times: Array | float) -> Array:
        return np.add.reduce([weight * part.sf(times) for weight, part in self._parts])

    def _rule(self, end: float, corner: float = 0.0) -> _Rule:
        panels = int(end * max(self.rate, self._draining) / _EVENTS_PER_PANEL) + 1
        if panels > _MOST_PANELS:
            if self.rate * self._staying(1e300) >= self._draining:
                raise UnstableError("those who never abandon are alone too many for the servers. Add servers.")
            raise TooLargeError("the waits are millions of services long. Add servers, or use simulate().")
        corners = [
            part.atoms(end).values if isinstance(part, DiscreteTime) else cast(ContinuousTime, part).survival.edges
            for _, part in self._parts
        ]
        edges = np.unique(np.minimum(np.concatenate([np.linspace(0, end, panels + 1), [corner], *corners]), end))
        halves = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + halves * (1 + _POINTS)
        staying = self._staying(times)
        before = np.append(0, np.cumsum(halves[:, 0] * (staying @ _WEIGHTS), dtype=np.longdouble)[:-1]).astype(float)
        waits = before[:, None] + halves * (staying @ _RUNNING.T)
        logs = self.rate * waits - self._draining * times
        masses = self.rate * halves * _WEIGHTS * np.exp(logs - logs.max())
        return _Rule(times.ravel(), staying.ravel(), waits.ravel(), masses.ravel(), float(logs.max()))

    def _normalised(self, rule: _Rule, shift: float | None = None) -> _Rule:
        return rule._replace(
            masses=rule.masses * np.exp((0 if shift is None else rule.shift - shift) - self._log_total)
        )

    def _cut_at(self, x: float) -> _Rule:
        return self._normalised(self._rule(self._end, x), self.rule.shift)

    def _above(self, x: float) -> float:
        rule = self._cut_at(x)
        return float(self._staying(x) * rule.masses[rule.times > x].sum())

    def mean(self) -> float:
        return float(self.rule.masses @ self.rule.waits)

    def var(self) -> float:
        """The second moment is the integral of 2 x S(x) P(V > x)."""
        rule = self.rule
        times, staying = (values.reshape(-1, _DEGREE) for values in (rule.times, rule.staying))
        halves, terms = (times[:, -1:] - times[:, :1]) / (_POINTS[-1] - _POINTS[0]), 2 * times * staying
        before = np.append(0, np.cumsum(halves[:, 0] * (terms @ _WEIGHTS))[:-1])
        return float(rule.masses @ (before[:, None] + halves * (terms @ _RUNNING.T)).ravel()) - self.mean() ** 2

    def in_system(self, report: Report) -> Distribution:
        """With every server busy, the number waiting is a mixture of Poisson counts with the means lambda H."""
        means = np.maximum(self.rate * self.rule.waits, 0)
        waiting = weighted_poisson(means, self.rule.masses[None], int(most_events(means.max())))[0]
        return count_distribution(np.append(self.no_queue, waiting), report)

    def __call__(self, with_service: bool) -> TimeDistribution:
        if with_service:
            raise NoExactAnswerError("with such patience only the mean sojourn is known. Use mean_response_time.")
        return self

    def served_within(self, within: float) -> Scalar:
        rule = self._cut_at(within)
        in_time = self.no_queue.sum() + (rule.masses * rule.staying)[rule.times < within].sum()
        return Scalar(min(1.0, float(in_time)), Report("offered wait", error=self.error))


def measures(spec: QueueSpec, tol: float) -> Measures:
    offered = _OfferedWait(spec)
    rate, rule = offered.rate, offered.rule
    served = spec.load * (offered.no_queue.sum() + rule.masses @ rule.staying)
    flows = rate, 0.0, rate * rule.masses.sum(), rate * rule.masses @ (1 - rule.staying)
    numbers = numbers_from_flows(rate * offered.mean(), served, served / spec.server_count, *flows, spec.mean_service)
    level = int(spec.server_count + most_events(rate * rule.waits.max())) - 1
    report = QueueReport("offered wait", "patience is not exponential", error=offered.error, level=level)
    require_tolerance(report, tol, "Ask for a larger tol, or use simulate().")
    return Measures(**numbers, report=report, _in_system=partial(offered.in_system, report), _time=offered)
