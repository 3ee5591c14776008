r"""G/G/c from two moments of each time.

Allen and Cunneen scale the wait of M/M/c by :math:`(c_a^2 + c_s^2) / 2`, where :math:`c^2` is a variance over a squared
mean. Kraemer and Langenbach-Belz's factor corrects that for arrivals more regular than Poisson, as in Whitt's
queueing network analyzer. For M/G/1 it is exact.
"""

from math import exp, inf, nan
from typing import NoReturn

from queues.errors import NoExactAnswerError
from queues.formulas import erlang_c
from queues.measures import Measures, QueueReport, numbers_from_flows
from queues.single.routes import pooled
from queues.spec import BLIND, QueueSpec
from queues.typing import TimeDistribution


def only_means(*_: object) -> NoReturn:
    raise NoExactAnswerError("an approximation gives only means. Use steady_state(), or simulate().")


def variability(time: TimeDistribution) -> float:
    """The squared coefficient of variation."""
    if not (scv := float(time.var() / time.mean() ** 2)) < inf:
        raise NoExactAnswerError("a time has an infinite variance, so two moments do not describe it. Use simulate().")
    return scv


def two_moment_measures(
    rate: float, mean: float, servers: float, scvs: tuple[float, float], report: QueueReport
) -> Measures:
    """`scvs` are those of the time between arrivals and of service."""
    load, (arrival_scv, _), both = rate * mean, scvs, sum(scvs)
    delayed = float(erlang_c(int(servers), load)) if servers < inf and both and load else 0.0
    waiting = delayed * load / (servers - load) * both / 2
    if waiting and arrival_scv < 1:
        waiting *= exp(-2 * (servers - load) * (1 - arrival_scv) ** 2 / (3 * load * both))
    numbers = numbers_from_flows(waiting, load, load / servers, rate, 0, rate * delayed, 0, mean)
    return Measures(**numbers, report=report, _in_system=only_means, _time=only_means, _classes=dict)


def approximate(spec: QueueSpec) -> Measures:
    if not spec.features <= {"classes", "class_service", "discipline"} or spec.discipline not in BLIND:
        raise NoExactAnswerError(
            f"the approximation is for plain G/G/c, not {spec.description}. Use steady_state(), or simulate()."
        )
    spec = pooled(spec)
    spec.require_stable()
    report = QueueReport(
        "Allen-Cunneen approximation", "from two moments of each time; its error is not known", error=nan
    )
    scvs = variability(spec.interarrival_time) if spec.load else 1.0, variability(spec.service_time)
    return two_moment_measures(1 / spec.mean_interarrival, spec.mean_service, spec.server_count, scvs, report)
