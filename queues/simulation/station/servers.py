"""The servers of a station and those who wait for them: who is served by whom, and what the others do."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from math import inf, isnan
from typing import Literal, TypeAlias, get_args

from queues.simulation import world
from queues.simulation.station.draws import Alarm, Clock, Draws
from queues.simulation.station.tally import Customer, Tally
from queues.spec import PREEMPTIVE, QueueSpec

# In the order in which servers are sent off duty.
Status: TypeAlias = Literal["off", "ready", "away", "starting", "down", "busy"]
Action: TypeAlias = Callable[[], None]

_SETUPS, _VACATIONS, _LIVES, _REPAIRS, _ORDER, _UNEQUAL = range(10, 16)  # The uses of random numbers.


@dataclass(slots=True, eq=False)
class Service:
    customers: list[Customer]
    work: float  # What was left when it last began or stopped.
    began: float = 0.0


@dataclass(slots=True, eq=False)
class Server:
    number: int
    status: Status = "ready"
    service: Service | None = None
    alarm: Alarm[Action] | None = None  # For the end of whatever it is doing.
    failure: Alarm[Action] | None = None


class Servers:
    """`work` is the clock of services, and `timers` that of all else. `on_leaving` is told of each who has been in."""

    def __init__(
        self, spec: QueueSpec, draws: Draws, tally: Tally, on_leaving: Action, patiences: Iterator[float]
    ) -> None:
        self._patiences, self._tickets = patiences, 0
        self._spec, self._tally, self._on_leaving = spec, tally, on_leaving
        self.now, self.on_duty, self.waiting, self.present, self._hired = 0.0, 0.0, 0, 0, 0
        self.work, self.timers = Clock[Action](), Clock[Action]()
        self._by_status: dict[Status, dict[Server, None]] = {status: {} for status in get_args(Status)}
        self._line: list[tuple[float, int, Customer]] = []  # A heap, which may still hold some who have abandoned.
        self._interrupted: list[Service] = []
        self._fewest, self._most = spec.bulk or (1, 1)
        self._setups, self._vacations = draws.times(spec.setup, _SETUPS), draws.times(spec.vacation, _VACATIONS)
        self._lives, self._repairs = map(draws.times, spec.breakdown or (None, None), (_LIVES, _REPAIRS))
        self._order = draws.times(None, _ORDER)
        unequal = spec.service if isinstance(spec.service, tuple) else ()
        self._unequal = [draws.times(time, _UNEQUAL, number) for number, time in enumerate(unequal)]

    @property
    def ready(self) -> float:
        """The servers that could begin a service at once."""
        if self._spec.discipline == "PS":
            return max(0, self.on_duty - self.present)
        return inf if self.on_duty == inf and not self._spec.setup else len(self._by_status["ready"])

    @property
    def room(self) -> float:
        if self._spec.bulk and self._spec.capacity < inf:
            return self._spec.waiting_places - self.waiting + self._most * self.ready
        return self._spec.capacity - self.present

    @property
    def share(self) -> float:
        """The part of a server that each service has."""
        return min(1.0, self.on_duty / self.present) if self._spec.discipline == "PS" and self.present else 1.0

    @property
    def is_stranded(self) -> bool:
        """Whether those present are too few for a service, and have none."""
        return self.present == self.waiting < self._fewest

    def _is_unlimited(self) -> bool:
        return self.on_duty == inf or self._spec.discipline == "PS"

    def _become(self, server: Server, status: Status, delay: float | None = None, then: Status = "ready") -> None:
        if server.alarm is not None:
            server.alarm.is_set = False
        del self._by_status[server.status][server]
        self._by_status[status][server], server.status = None, status
        server.alarm = None if delay is None else self.timers.set(self.now, delay, partial(self._become, server, then))

    def _hire(self, status: Status) -> Server:
        server, self._hired = Server(self._hired, status), self._hired + 1
        self._by_status[status][server] = None
        self._begin_life(server)
        return server

    def set_on_duty(self, count: float) -> None:
        """Those who lose their server wait again at the front, and may abandon."""
        self.on_duty = count
        for _ in range(0 if self._is_unlimited() else int(count) - sum(map(len, self._by_status.values()))):
            self._hire("ready")
        while not self._is_unlimited() and sum(map(len, self._by_status.values())) > count:
            server = next(reversed(next(filter(None, self._by_status.values()))))
            if (service := self._interrupt(server)) is not None and len(service.customers) == 1:
                self._set_deadline(service.customers[0], next(self._patiences), service)
            self._become(server, "off")
            del self._by_status["off"][server]
            if server.failure is not None:
                server.failure.is_set = False

    def _begin_life(self, server: Server) -> None:
        if self._spec.breakdown:
            server.failure = self.timers.set(self.now, next(self._lives), partial(self._fail, server))

    def _fail(self, server: Server) -> None:
        def repaired() -> None:
            self._become(server, "ready")
            self._begin_life(server)

        self._interrupt(server)
        self._become(server, "down")
        server.alarm = self.timers.set(self.now, next(self._repairs), repaired)

    def _rank(self, customer: Customer) -> tuple[float, int]:
        discipline = self._spec.discipline
        if discipline in ("LIFO", "LIFO-PR"):
            return -customer.ticket, 0
        return (
            customer.job_class if self._spec.is_by_priority else customer.work if discipline == "SJF" else 0,
            customer.ticket,
        )

    def _set_deadline(self, customer: Customer, patience: float, service: Service | None = None) -> None:
        def abandon() -> None:
            if service is None:
                self.waiting -= 1
            else:
                self._interrupted.remove(service)
            self._leave(customer, world.ABANDONED)

        if patience < inf:
            customer.deadline = self.timers.set(self.now, patience, abandon)  # type: ignore[assignment]

    def admit(self, customer: Customer) -> None:
        self._tickets += 1
        customer.ticket, self.present, self.waiting = self._tickets, self.present + 1, self.waiting + 1
        heappush(self._line, (*self._rank(customer), customer))
        self._set_deadline(customer, customer.patience)

    def _leave(self, customer: Customer, outcome: int) -> None:
        self.present -= 1
        self._tally.leave(customer, outcome, self.now)
        self._on_leaving()

    def _first_in_line(self) -> Customer:
        while self._line[0][2].outcome != world.INSIDE:
            heappop(self._line)
        return self._line[0][2]

    def _take_from_line(self) -> Customer:
        self.waiting -= 1
        while self._spec.discipline == "SIRO":
            place = int(next(self._order) * len(self._line))
            self._line[place], self._line[-1] = self._line[-1], self._line[place]
            if (customer := self._line.pop()[2]).outcome == world.INSIDE:
                return customer
        self._first_in_line()
        return heappop(self._line)[2]

    def _count(self, service: Service, sign: int) -> None:
        for customer in service.customers:
            self._tally.serving[customer.job_class] += sign
            self._tally.busy[customer.job_class] += sign / len(service.customers)

    def _serve(self, server: Server, service: Service) -> None:
        self._become(server, "busy")
        if self._unequal:
            service.work = next(self._unequal[server.number])
        server.service, service.began = service, self.now
        server.alarm = self.work.set(self.now, service.work, partial(self._complete, server))
        self._count(service, +1)
        for customer in service.customers:
            customer.start = self.now if isnan(customer.start) else customer.start
            customer.server = server.number if self._unequal else world.NONE
            if customer.deadline is not None:
                customer.deadline.is_set = False

    def _stop(self, server: Server) -> Service:
        service, server.service = server.service, None
        assert service is not None and server.alarm is not None
        left = max(0.0, server.alarm.due - self.work.reading(self.now))
        # Under processor sharing the wait is the time beyond the work.
        spent = service.work - left if self._spec.discipline == "PS" else self.now - service.began
        service.work = left
        self._count(service, -1)
        for customer in service.customers:
            customer.served_for += spent
        self._become(server, "ready")
        return service

    def _complete(self, server: Server) -> None:
        for customer in self._stop(server).customers:
            self._leave(customer, world.SERVED)

    def _interrupt(self, server: Server) -> Service | None:
        if server.service is None:
            return None
        self._interrupted.append(self._stop(server))
        return self._interrupted[-1]

    def _first_of(self, status: Status) -> Server | None:
        servers = self._by_status[status]
        if not servers:
            is_hired = self._is_unlimited() and (status == "off" or not self._spec.setup or not self.now)
            return self._hire(status) if is_hired else None
        return min(servers, key=lambda server: server.number) if self._unequal else next(iter(servers))

    def _dispatch(self) -> None:
        """Interrupted services resume first, the latest first; but under preemption everyone goes by rank."""
        is_preemptive, stopped = self._spec.discipline in PREEMPTIVE, self._interrupted
        while stopped or self.waiting >= self._fewest:
            resumed = stopped[-1] if stopped else None
            if is_preemptive:
                resumed = min(stopped, key=lambda service: self._rank(service.customers[0]), default=None)
                ranks = [self._rank(resumed.customers[0])] if resumed else []
                best = min(ranks + ([self._rank(self._first_in_line())] if self.waiting else []))
                resumed = resumed if best in ranks else None
                if not self.ready and (busy := self._by_status["busy"]):
                    last = max(busy, key=lambda server: self._rank(server.service.customers[0]))  # type: ignore[union-attr]
                    if self._rank(last.service.customers[0]) > best:  # type: ignore[union-attr]
                        self._interrupt(last)
            if (server := self._first_of("ready")) is None:
                return
            if resumed is not None:
                stopped.remove(resumed)
            else:
                customers = [self._take_from_line() for _ in range(min(self.waiting, self._most))]
                resumed = Service(customers, customers[0].work)
            self._serve(server, resumed)

    def settle(self) -> None:
        """After any event: serve whoever can be, and send the servers that are left over about their business."""
        self._dispatch()
        by_status, spec = self._by_status, self._spec
        if spec.setup:
            for server in list(by_status["ready"]):
                self._become(server, "off")
            needed = len(self._interrupted) + (self.waiting + self._most - self._fewest) // self._most
            while len(starting := by_status["starting"]) > needed:
                self._become(
                    max(starting, key=lambda each: each.number) if self._unequal else next(reversed(starting)), "off"
                )
            while len(starting) < needed and (first := self._first_of("off")) is not None:
                self._become(first, "starting", next(self._setups))
        if spec.vacation:
            for server in [*by_status["ready"], *by_status["off"]]:
                self._become(server, "away", next(self._vacations), "off" if spec.setup else "ready")
