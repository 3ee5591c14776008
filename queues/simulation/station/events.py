"""The arrivals at a station, and the loop that takes each event in turn."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, repeat
from math import inf, isnan

from markov import InvalidArgumentError, UnstableError
from markov.adapter import Progress, as_count
from markov.typing import Seed
from queues.distributions import MarkovArrivals
from queues.schedule import Schedule, jumps
from queues.simulation import world
from queues.simulation.forecast import require_few_events
from queues.simulation.instants import TIE
from queues.simulation.runs import Length, Run
from queues.simulation.station.draws import Clock, Draws
from queues.simulation.station.servers import Action, Servers
from queues.simulation.station.tally import Customer, Tally
from queues.spec import QueueSpec, factor_at, is_rate_function

_GAPS, _SIZES, _CLASSES, _BALKING, _WORK, _PATIENCE, _RETRIALS = range(7)  # The uses of random numbers.
_SUPPORTED = frozenset([
    "capacity", "population", "patience", "discipline", "balking", "arrival_factor", "service_factor", "classes",
    "class_service", "unequal_servers", "changing_arrivals", "changing_servers", "markov_arrivals", "batch", "bulk",
    "retrial", "breakdown", "setup", "vacation",
])  # fmt: skip
_EVENTS_WITHOUT_DEPARTURE = 10**6  # Some seconds' work, after which a run that waits for departures gives up.
_EVENTS_BETWEEN_LOOKS = 2**12
_PLAIN_SLOWDOWN = 50  # Roughly, beside the compiled loop, for which the limit on events is set.
_TIE = 64 * TIE  # Times here are plain sums, so ties are told less finely than in the compiled loop.


def _choices(probabilities: dict[int, float], uniforms: Iterator[float]) -> Iterator[int]:
    values, bounds = list(probabilities), list(accumulate(probabilities.values()))[:-1]
    return (values[bisect_right(bounds, uniform)] for uniform in uniforms) if bounds else repeat(values[0])


class _Station:
    def __init__(self, spec: QueueSpec, length: Length, draws: Draws, records: bool) -> None:
        self._spec, self._sources, self._is_open = spec, Clock[Action](), True
        self.tally = Tally(None if spec.classes is None else list(spec.classes), records)
        patiences = draws.times(spec.patience, _PATIENCE) if spec.patience else repeat(inf)
        self.servers = Servers(spec, draws, self.tally, self._return_to_population, patiences)
        if isinstance(spec.arrivals, MarkovArrivals):
            self._gaps = draws.markov_gaps(spec.arrivals, _GAPS)
        elif is_rate_function(spec.arrivals):
            self._gaps = draws.poisson_gaps(spec.arrivals, length.end, _GAPS)
        else:
            self._gaps = draws.times(spec.interarrival_time, _GAPS) if spec.mean_interarrival < inf else repeat(inf)
        shares = list((spec.classes or {None: 1.0}).values())
        self._sizes = _choices(spec.batch or {1: 1.0}, draws.times(None, _SIZES))
        self._classes = _choices(dict(enumerate(shares)), draws.times(None, _CLASSES))
        by_class = (
            [spec.service[name] for name in spec.classes or ()]
            if isinstance(spec.service, dict)
            else spec.service_times[:1] * len(shares)
        )
        self._works = [draws.times(time, _WORK, number) for number, time in enumerate(by_class)]
        self._patiences, self._balking = patiences, draws.times(None, _BALKING)
        self._retrials = draws.times(spec.retrial, _RETRIALS)

    def begin(self, start: int, horizon: float | None) -> None:
        spec, servers = self._spec, self.servers
        if not callable(spec.servers):
            servers.set_on_duty(spec.servers)
        elif horizon is None and not isinstance(spec.servers, Schedule):
            raise InvalidArgumentError("servers that are a function of time need a horizon. Give one, or a Schedule.")
        else:
            for time in 0.0, *jumps(spec.servers, inf if isinstance(spec.servers, Schedule) else horizon or 0):
                count = spec.servers(time)
                change = partial(servers.set_on_duty, inf if count == inf else as_count(count, f"servers({time:g})"))
                servers.timers.set(0, time, change) if time else change()
        for _ in range(1 if spec.population == inf else int(spec.population) - start):
            self._sources.set(0, next(self._gaps), self._arrive)
        self._bring(start, balks=False, room=start)

    def _return_to_population(self) -> None:
        if self._spec.population < inf:
            self._sources.set(self.servers.now, next(self._gaps), self._arrive)

    def _arrive(self) -> None:
        spec, present = self._spec, self.servers.present
        if spec.population == inf:
            self._sources.set(self.servers.now, next(self._gaps), self._arrive)
        balks = spec.balking is not None and next(self._balking) < (
            spec.balking_at(present) if present < spec.capacity else 0
        )
        self._bring(next(self._sizes), balks, self.servers.room)

    def _bring(self, size: int, balks: bool, room: float) -> None:
        servers, tally, ready, admitted = self.servers, self.tally, self.servers.ready, []
        for place in range(size):
            k = next(self._classes)
            customer = Customer(
                tally.whole_run[world.INSIDE] + 1, k, servers.now, next(self._works[k]), next(self._patiences)
            )
            tally.arrive(customer)
            if not balks and place < room:
                servers.admit(customer)
                admitted.append(customer)
            elif not balks and self._spec.retrial:
                tally.orbit, tally.delayed = tally.orbit + 1, tally.delayed + 1
                servers.timers.set(servers.now, next(self._retrials), partial(self._retry, customer))
            else:
                tally.leave(customer, world.LOST, servers.now)
                self._return_to_population()
        servers.settle()
        if self._spec.discipline in ("PS", "LIFO-PR", "PRIORITY-PR"):
            tally.delayed += int(max(0, len(admitted) - ready))
        else:
            tally.delayed += sum(isnan(customer.start) for customer in admitted)

    def _retry(self, customer: Customer) -> None:
        if self.servers.room > 0:
            self.tally.orbit -= 1
            self.servers.admit(customer)
        else:
            self.servers.timers.set(self.servers.now, next(self._retrials), partial(self._retry, customer))

    def step(self, horizon: float) -> bool:
        """Carry out the next event, unless there is none by the horizon. At one instant, arrivals come last."""
        spec, servers, now = self._spec, self.servers, self.servers.now
        speed = (
            factor_at(spec.service_factor, servers.present, "service_factor")
            if spec.service_factor and servers.present
            else 1.0
        )
        servers.work.set_speed(now, speed * servers.share)
        if spec.arrival_factor and self.tally.inside < spec.population:
            self._sources.set_speed(now, factor_at(spec.arrival_factor, servers.present, "arrival_factor"))
        times = (
            servers.work.next_time(),
            servers.timers.next_time(),
            self._sources.next_time() if self._is_open else inf,
        )
        if (time := min(times)) == inf or time > horizon * (1 + _TIE):
            return False
        latest = time * (1 + _TIE)
        clock = servers.work if times[0] <= latest else servers.timers if times[1] <= latest else self._sources
        self.advance_to(max(now, min(time, horizon)))
        clock.ring()()
        servers.settle()
        return True

    def advance_to(self, time: float) -> None:
        self.tally.integrate(time, self.servers.on_duty, self.servers.share)
        self.servers.now = time

    def run_to(self, point: float, by_time: bool) -> None:
        """A time, or a count of departures."""
        counts, events, idle_since, served = self.tally.whole_run, 0, 0, 0
        with Progress("simulating", point, "time" if by_time else "customers") as progress:
            while (by_time or counts[world.SERVED] < point) and self.step(point if by_time else inf):
                if not (events := events + 1) % _EVENTS_BETWEEN_LOOKS:
                    done = self.servers.now if by_time else counts[world.SERVED]
                    progress.reach(done)
                    if events == 16 * _EVENTS_BETWEEN_LOOKS and done:
                        require_few_events(_PLAIN_SLOWDOWN * events * point / done, "this run")
                    if counts[world.SERVED] > served:
                        idle_since, served = events, counts[world.SERVED]
                    elif not by_time and events - idle_since > _EVENTS_WITHOUT_DEPARTURE:
                        break
        if by_time:
            self.advance_to(point)
        elif counts[world.SERVED] < point:
            raise UnstableError(
                f"no one else is served after {counts[world.SERVED]:,} departures: no one arrives, or no service can "
                "end. Give a horizon instead of customers."
            )

    def drain(self) -> None:
        """Admit no one else, and go on until all have left who ever can."""
        self._is_open, servers, inside, idle = False, self.servers, self.tally.inside, 0
        while self.tally.inside and idle < _EVENTS_WITHOUT_DEPARTURE:
            if (servers.is_stranded and not self.tally.orbit and not self._spec.patience) or not self.step(inf):
                return
            inside, idle = self.tally.inside, idle + 1 if self.tally.inside == inside else 0


def simulate_station(spec: QueueSpec, length: Length, rng: Seed, records: bool, mirror: bool | None, start: int) -> Run:
    if not spec.features <= _SUPPORTED:
        raise InvalidArgumentError(f"the simulator does not know {spec.description}.")
    station, by_time = _Station(spec, length, Draws(rng, mirror), records), length.horizon is not None
    station.begin(start, length.horizon)
    if length.warmup:
        station.run_to(length.warmup, by_time)
        station.tally.restart(station.servers.now)
    station.run_to(length.end, by_time)
    if length.drain:
        station.drain()
    now = station.servers.now
    return station.tally.run(now - length.end if length.drain else 0.0, spec.retrial is not None, _TIE * now)
