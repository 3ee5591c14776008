"""One queue as the simulator's nodes: with random customers, or with those of a trace.

Node 0 is the station. Node 1 is the source of an infinite population, or the delay station at which the customers of a
finite one are idle.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import cast

import numpy as np

from markov import InvalidArgumentError
from markov.adapter import as_array, documented
from markov.typing import Array, Seed, Vector
from queues.distributions import Exponential, is_distribution
from queues.simulation.instants import TIE
from queues.simulation.nodes import Node, Supply
from queues.simulation.poisson_process import PoissonProcess
from queues.simulation.runs import Length, Run, observe
from queues.simulation.station import simulate_station
from queues.single.routes import COUNTED
from queues.spec import QueueSpec, is_rate_function
from queues.typing import Discipline, Limit, OfTime, RandomTime, Service

_STATION, _IDLE = 0, 1
_AS_NODES = COUNTED | {"changing_arrivals", "unequal_servers", "class_service"}  # What the compiled loop supports.


def simulate_queue(
    spec: QueueSpec, length: Length, rng: Seed, records: bool, mirror: bool | None = None, start: int = 0
) -> Run:
    if spec.slot is not None:
        raise InvalidArgumentError("a slotted queue is a DTMC. Use chain().simulate(start, horizon).")
    if is_rate_function(spec.arrivals) and (length.horizon is None or spec.population < inf or spec.arrival_factor):
        raise InvalidArgumentError("an arrival rate that changes needs a horizon, and no population or arrival_factor.")
    if not spec.features <= _AS_NODES:
        return simulate_station(spec, length, rng, records, mirror, start)
    is_changing = is_rate_function(spec.arrivals) and length.horizon is not None
    arrivals = _poisson_arrivals(cast(OfTime, spec.arrivals), length.end) if is_changing else spec.interarrival_time
    nodes, routing = _nodes(spec, arrivals, records, start)
    classes = None if spec.classes is None else list(spec.classes)
    return observe(nodes, routing, length, rng, mirror).run(_STATION, classes)


def _poisson_arrivals(rate: OfTime, horizon: float) -> Supply:
    pieces: Iterator[Array] | None = None

    def more(rng: np.random.Generator, count: int) -> Array:
        nonlocal pieces
        if pieces is None:  # The simulator gives each source its own generator, which is not known until now.
            pieces = PoissonProcess(rate).pieces(horizon, rng)
        return next(pieces, np.full(count, inf))

    return Supply(more)


def _listed(values: Array) -> Supply:
    batches = iter([values])
    return Supply(lambda _, count: next(batches, np.full(count, inf)))


def _nodes(spec: QueueSpec, arrivals: RandomTime | Supply, records: bool, start: int = 0) -> tuple[list[Node], Array]:
    """The nodes, and for each class the routing matrix among those that are stations."""
    n_classes = len(spec.classes) if spec.classes else 1
    if isinstance(spec.service, tuple):
        service_times = list(spec.service)
    elif isinstance(spec.service, dict):
        service_times = [spec.service[name] for name in spec.classes or ()]
    else:
        service_times = [spec.service] * n_classes
    station = Node(
        service_times,
        spec.server_count,
        spec.max_present,
        spec.discipline,
        unequal=isinstance(spec.service, tuple),
        patience=spec.patience,
        balking=spec.balking_at if spec.balking else None,
        speed=spec.service_factor,
        shares=None if spec.classes is None else list(spec.classes.values()),
        counted=True,
        recorded=records,
        initial=[start] + [0] * (n_classes - 1),
    )
    if spec.population == inf:
        source = Node([arrivals], speed=spec.arrival_factor, driver=_STATION, feeds=_STATION)
        return [station, source], np.zeros((n_classes, 1, 1))
    # A class is drawn at each arrival, so it does not matter in which one the idle customers begin.
    everyone = [int(spec.population) - start] + [0] * (n_classes - 1)
    idle = Node([arrivals] * n_classes, inf, speed=spec.arrival_factor, driver=_STATION, door=True, initial=everyone)
    cycle = np.tile([[0.0, 1.0], [1.0, 0.0]], (n_classes, 1, 1))
    return [replace(station, after_loss=_IDLE), idle], cycle


@documented
def replay(
    arrival_times: Vector,
    service_times: Vector | RandomTime | Sequence[RandomTime],
    servers: Limit | None = None,
    *,
    capacity: Limit | None = None,
    discipline: Discipline | str = "FIFO",
    rng: Seed = None,
) -> Run:
    """Run a trace of customers through a queue, from time 0 until the last has left.

    At one instant, departures come before arrivals.

    Parameters
    ----------
    arrival_times : array_like
        When each customer arrives, in ascending order.
    service_times : array_like, distribution or list of distributions
        One time per customer. It may instead be a distribution, or a list of them with one per server; a customer
        then takes the first server in the list that is free.
    servers : int, optional
        By default 1, or as many as there are distributions.
    capacity : int, optional
        The most that can be present, those in service included. By default, no limit.
    discipline : str, optional
        The order of service, as for `Queue`.
    $rng

    Returns
    -------
    Run
        The measures, and in ``records`` each customer's times.

    See Also
    --------
    Queue.simulate : A run with random arrivals.

    Examples
    --------
    >>> import queues
    >>> queues.replay([0, 1, 2], [3, 1, 1]).records.waiting_time.tolist()
    [0.0, 2.0, 2.0]
    """
    if callable(servers):
        raise InvalidArgumentError(
            "servers changes with time, but a replay keeps their number fixed. Give a number, or for random arrivals "
            "use Queue.simulate."
        )
    arrivals = _as_trace(arrival_times, "arrival_times")
    if (is_early := np.diff(arrivals) < -TIE * arrivals[1:]).any():
        place = is_early.argmax() + 1
        raise InvalidArgumentError(f"arrival_times[{place}] is earlier than the one before. Sort the trace.")
    arrivals = np.maximum.accumulate(arrivals)  # Ties that rounding put out of order.
    entries = service_times if isinstance(service_times, list | tuple) else [service_times]
    is_random = any(map(is_distribution, entries))

    placeholder = Exponential(1)  # For the times that the trace supplies.
    service = cast(Service, service_times) if is_random else placeholder
    spec = QueueSpec(placeholder, service, servers, capacity, discipline=discipline)
    nodes, routing = _nodes(spec, _listed(arrivals), records=True)
    if not is_random:
        work = _as_trace(service_times, "service_times")
        if len(work) != len(arrivals):
            raise InvalidArgumentError(
                f"there are {len(arrivals)} arrivals but {len(work)} service times. Give one each."
            )
        nodes[_STATION].times = [_listed(work)]

    # A horizon must be positive. In deciding whether to compile, the simulator takes a run to one as 100 customers.
    length = Length(horizon=max(arrivals[-1], np.finfo(float).tiny), drain=True, repeats=len(arrivals) // 100)
    return replace(observe(nodes, routing, length, rng, None).run(_STATION, None), overtime=0.0)


def _as_trace(given: object, name: str) -> Array:
    try:
        times = as_array(given, name).copy()
    except InvalidArgumentError:
        times = np.zeros(0)
    if times.ndim != 1 or not len(times):
        raise InvalidArgumentError(f"{name} must be a sequence of at least one number.")
    is_valid = np.isfinite(times) & (times >= 0)
    if not is_valid.all():
        place = is_valid.argmin()
        raise InvalidArgumentError(f"{name}[{place}] is {times[place]:g}, but a time must be finite and not negative.")
    return times
