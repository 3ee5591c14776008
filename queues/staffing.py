"""Staffing: the fewest servers that meet a target.

Each measure is taken to improve with every server that is added. So the search strides upwards from the load until
the targets are met, and then bisects.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, isqrt
from typing import Unpack, overload

from markov import InvalidArgumentError, UnstableError
from markov.adapter import as_fraction, as_nonnegative, as_positive
from markov.typing import Time
from queues.measures import Measures
from queues.planning import Plan, plan
from queues.schedule import Schedule
from queues.single.from_kendall import kendall
from queues.single.queue import Queue
from queues.single.start import initial_counts
from queues.spec import as_limit
from queues.typing import Rate, Real, StaffOptions


@dataclass(frozen=True)
class Staffing:
    """The answer of `staff`.

    Parameters
    ----------
    servers : int
        The fewest that meet every target.
    measures : Measures
        The steady state with that many.
    service_level : float or None
        The fraction of all arrivals whose service starts in the time ``within``, if that was asked about.
    """

    servers: int
    measures: Measures
    service_level: float | None = None


@overload
def staff(
    arrival_rate: Schedule, service_rate: Rate | None = ..., *, horizon: Time, start: int = ...,
    service_level: Real | None = ..., within: Time | None = ..., mean_waiting_time: Time | None = ...,
    blocking_probability: Real | None = ..., abandonment_probability: Real | None = ...,
    **options: Unpack[StaffOptions],
) -> Plan: ...  # fmt: skip
@overload
def staff(
    arrival_rate: Rate | None = ..., service_rate: Rate | None = ..., *,
    service_level: Real | None = ..., within: Time | None = ..., mean_waiting_time: Time | None = ...,
    blocking_probability: Real | None = ..., abandonment_probability: Real | None = ...,
    **options: Unpack[StaffOptions],
) -> Staffing: ...  # fmt: skip
def staff(
    arrival_rate: Rate | Schedule | None = None,
    service_rate: Rate | None = None,
    *,
    service_level: Real | None = None,
    within: Time | None = None,
    mean_waiting_time: Time | None = None,
    blocking_probability: Real | None = None,
    abandonment_probability: Real | None = None,
    horizon: Time | None = None,
    start: int = 0,
    **options: Unpack[StaffOptions],
) -> Staffing | Plan:
    """Find the fewest servers that meet every target given: in the steady state, or in each interval of a day.

    By default the queue is M/M/c (Erlang C). With ``patience`` it is Erlang A, and with a blocking target Erlang B.

    With a `Schedule` of arrival rates, each of its steps is an interval, whose own callers must meet the targets as
    `Queue.by_interval` measures them. No single server can be taken from the plan, though another may have fewer in
    all.

    Parameters
    ----------
    arrival_rate, service_rate : float or Schedule, optional
        The rates of Poisson arrivals and of one exponential server. In place of either, give a distribution as
        ``arrivals`` or ``service``.
    service_level, within : float, optional
        At least this fraction of all arrivals start service within this time. Those who are blocked, balk or abandon
        count as failures. See `Measures.service_level`.
    mean_waiting_time : float, optional
        The longest acceptable mean wait.
    blocking_probability : float, optional
        The largest acceptable fraction of arrivals lost. With no ``capacity`` or ``balking``, this target means that
        there is no waiting room.
    abandonment_probability : float, optional
        The largest acceptable fraction of arrivals who abandon. It needs ``patience``.
    horizon : float, optional
        When the last interval of a `Schedule` ends. Its servers stay until the queue is empty.
    start : int, optional
        The number present when a `Schedule` begins.
    **options
        Other arguments of `kendall`, such as ``patience``, ``capacity`` or a ``service`` distribution.

    Returns
    -------
    Staffing or Plan
        The servers, and the measures that they achieve: a `Plan` for a `Schedule`.

    Raises
    ------
    markov.InvalidArgumentError
        If there is no target, or no number of servers meets it.
    NoExactAnswerError
        If no chain describes the queue.

    See Also
    --------
    queues.formulas.erlang_b : The blocking probability of a given number of servers.
    queues.formulas.erlang_c : Their probability of waiting.

    Examples
    --------
    >>> import queues
    >>> queues.staff(arrival_rate=10, service_rate=1, service_level=0.8, within=1 / 9).servers
    14
    """
    ceilings: dict[str, float] = {}
    if mean_waiting_time is not None:
        ceilings["mean_waiting_time"] = as_positive(mean_waiting_time, "mean_waiting_time")
    if blocking_probability is not None:
        ceilings["blocking_probability"] = as_fraction(blocking_probability, "blocking_probability")
    if abandonment_probability is not None:
        ceilings["abandonment_probability"] = as_fraction(abandonment_probability, "abandonment_probability")
    if (service_level is None) != (within is None) or (service_level is None and not ceilings):
        raise InvalidArgumentError(
            "give a target: service_level together with within, or one of mean_waiting_time, blocking_probability, "
            "abandonment_probability."
        )
    if abandonment_probability is not None and options.get("patience") is None:
        raise InvalidArgumentError("nobody abandons without patience=. Give it, for example as Exponential(rate).")
    if options.get("servers") is not None or isinstance(options.get("service"), list | tuple):
        raise InvalidArgumentError(
            "servers=, or a list with a service time per server, fixes the number that staff is to find. Give one "
            "service time for all, or simulate each team with Queue."
        )
    promise = None
    if service_level is not None:
        promise = as_fraction(service_level, "service_level"), as_nonnegative(within, "within")
    is_loss_system = (
        blocking_probability is not None and options.get("capacity") is None and options.get("balking") is None
    )
    letters = "/".join("M" if options.get(name) is None else "G" for name in ("arrivals", "service"))

    def queue_with(servers: int) -> Queue:
        notation = f"{letters}/{servers}/{servers}" if is_loss_system else f"{letters}/{servers}"
        # A search needs no exact answers.
        return kendall(notation, arrival_rate=arrival_rate, service_rate=service_rate, **options).to_float()

    def attempt(servers: int) -> Staffing | None:
        try:
            measures = queue_with(servers).steady_state()
        except UnstableError:
            return None
        if any(getattr(measures, name) > ceiling for name, ceiling in ceilings.items()):
            return None
        if promise is None:
            return Staffing(servers, measures)
        fraction, time = promise
        achieved = measures.service_level(time)
        return Staffing(servers, measures, achieved) if achieved >= fraction else None

    spec = queue_with(1)._model
    if isinstance(arrival_rate, Schedule) and horizon is not None:
        if is_loss_system:
            raise InvalidArgumentError("in a plan for a day, a target for blocking needs a capacity. Give one.")
        return plan(spec, as_positive(horizon, "horizon"), initial_counts(spec, start), promise, ceilings)
    if spec.is_time_varying or horizon is not None or start:
        raise InvalidArgumentError(
            "arrival_rate must be a number, for the steady state; or a Schedule together with horizon=, for a day."
        )
    most = min(as_limit(options.get(name), name) for name in ("capacity", "population"))
    # Servers that only just match the load, give or take rounding, are too few if they must serve everyone.
    too_few = floor(spec.servers_used * (1 + 1e-12)) if spec.is_limited_only_by_servers else 0
    return _search(attempt, spec.servers_used, too_few, most)


def _search(attempt: Callable[[int], Staffing | None], load: float, too_few: int, most: float) -> Staffing:
    """The first success above `too_few`, and at or below `most`."""
    stride = 1 + isqrt(int(load))  # By the square-root staffing rule, the answer is a few of these above the load.
    hopeless = 100 * (load + 100)  # A rough choice, far past the point at which another server still helps.
    servers = int(min(most, floor(load) + stride))
    while (best := attempt(servers)) is None:
        if servers >= most or servers > hopeless:
            raise InvalidArgumentError(
                f"even {servers} servers miss the target. Raise the capacity, or relax the target."
            )
        too_few = servers
        servers = int(min(most, servers + stride))
        stride *= 2
    while best.servers - too_few > 1:
        middle = (too_few + best.servers) // 2
        if (found := attempt(middle)) is None:
            too_few = middle
        else:
            best = found
    return best
