"""The description of one queue, checked. Solving and simulating are done elsewhere.

In Kendall's notation A/S/c/K/N/D, a queue has interarrival times A, service times S, c servers, a capacity K that
counts those in service, a population N and a discipline D. Its *offered load*, in erlangs, is the arrival rate
times the mean service time. An arrival who declines to join *balks*, and a customer who stops waiting *abandons*.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from math import floor, inf
from typing import TypeGuard, cast

import numpy as np

from markov import InvalidArgumentError, UnstableError
from markov.adapter import as_count, as_function, as_nonnegative, as_positive, as_probability, counted
from markov.typing import ByLabel, Label, Time, Weight
from queues.distributions import (
    SUM_TOLERANCE,
    Deterministic,
    Erlang,
    HyperExponential,
    MarkovArrivals,
    as_distribution,
    has_phases,
    is_distribution,
    is_exponential,
)
from queues.feature_checks import as_batch, as_breakdown, as_bulk, as_optional_time
from queues.schedule import Schedule
from queues.typing import Batch, Discipline, Limit, OfCount, OfTime, RandomTime, Service

# Each discipline, with its other spellings. The simulator numbers them in this order.
DISCIPLINES: dict[Discipline, tuple[str, ...]] = {
    "FIFO": ("FCFS",),
    "LIFO": ("LCFS",),
    "SIRO": ("RANDOM", "ROS", "RSS"),
    "PS": ("PROCESSOR-SHARING",),
    "LIFO-PR": ("LCFS-PR", "LIFOPR", "LCFSPR"),
    "SJF": ("SPT", "SHORTEST-FIRST"),
    "PRIORITY": ("PQ", "PRI", "PNPN", "HOL"),
    "PRIORITY-PR": ("PREEMPTIVE",),
}
BLIND: tuple[Discipline, ...] = ("FIFO", "LIFO", "SIRO")  # These neither preempt a service nor look at its length.
SYMMETRIC: tuple[Discipline, ...] = ("PS", "LIFO-PR")  # Insensitive: only the mean of the service time matters.
PREEMPTIVE: tuple[Discipline, ...] = ("LIFO-PR", "PRIORITY-PR")
BY_PRIORITY: tuple[Discipline, ...] = ("PRIORITY", "PRIORITY-PR")

# The load is a quotient of rounded means, so one within a few roundings of the number of servers is taken to equal it.
_LOAD_ROUNDING = 1e-15

_IN_WORDS = {
    "batch": "batches",
    "bulk": "bulk service",
    "retrial": "retrials",
    "breakdown": "breakdowns",
    "setup": "setups",
    "vacation": "vacations",
    "unequal_servers": "unequal servers",
    "class_service": "a service time for each class",
    "patience": "patience",
    "balking": "balking",
    "arrival_factor": "an arrival_factor",
    "service_factor": "a service_factor",
    "slot": "slots",
}


def discipline_named(name: object) -> Discipline | None:
    """The discipline that has this among its spellings, in any letter case; None if there is none."""
    spelt = "-".join(str(name).upper().replace("_", " ").split())
    return next((known for known, others in DISCIPLINES.items() if spelt in (known, *others)), None)


def as_discipline(name: object) -> Discipline:
    if (known := discipline_named(name)) is None:
        raise InvalidArgumentError(f"discipline is {name!r}. Use one of {', '.join(DISCIPLINES)}.")
    return known


def as_limit(value: object, name: str) -> float:
    """A positive whole number, or infinity for None and `math.inf`."""
    return inf if value is None or value == inf else as_count(value, name, 1)


def factor_at(
    function: OfCount | None, count: int, name: str, check: Callable[[object, str], float] = as_nonnegative
) -> float:
    """The checked value of a user's function of the number present; 1 if there is no function."""
    value = 1.0 if function is None else function(count)
    if type(value) is float and 0 <= value <= 1:  # This runs for every state, and such a value passes any check.
        return value
    return float(check(int(value) if isinstance(value, bool | np.bool_) else value, f"{name}({count})"))


def is_rate_function(arrivals: object) -> TypeGuard[OfTime]:
    """Whether it is a function of time. SciPy's families of distributions can be called too, but are not."""
    return callable(arrivals) and not is_distribution(arrivals)


def _kendall_letter(time: object) -> str:
    if is_rate_function(time):
        return "M(t)"
    if isinstance(time, MarkovArrivals):
        return "MAP"
    if is_exponential(time):
        return "M"
    if isinstance(time, Erlang):
        return f"E{time.stages}"
    if isinstance(time, HyperExponential):
        return f"H{len(time.rates)}"
    if isinstance(time, Deterministic):
        return "D"
    return "PH" if has_phases(time) else "G"


def _as_arrivals(arrivals: object) -> RandomTime | OfTime | MarkovArrivals:
    if isinstance(arrivals, Schedule) and inf in arrivals.values:
        raise InvalidArgumentError(f"arrivals is {arrivals}, but a rate must be finite. Only servers can be infinite.")
    if is_rate_function(arrivals) or isinstance(arrivals, MarkovArrivals):
        return arrivals
    return as_distribution(arrivals, "arrivals", may_be_infinite=is_exponential(arrivals))


def _as_classes(classes: object) -> dict[Label, float] | None:
    if classes is None:
        return None
    if isinstance(classes, Mapping):
        fractions = {name: as_probability(fraction, f"classes[{name!r}]") for name, fraction in classes.items()}
        total = sum(fractions.values())
        if abs(total - 1) < SUM_TOLERANCE:
            return {name: fraction / total for name, fraction in fractions.items()}
    raise InvalidArgumentError(f"classes is {classes}. Give {{name: fraction}}, with fractions that sum to 1.")


def _as_service(
    service: object, servers: object, discipline: object, classes: dict[Label, float] | None
) -> RandomTime | tuple[RandomTime, ...] | dict[Label, RandomTime]:
    if isinstance(service, Mapping):
        if service.keys() != (classes or {}).keys():
            raise InvalidArgumentError(
                f"a dict of service times needs classes= with the same names, but it has {list(service)}, and "
                f"classes has {list(classes or ())}."
            )
        return {name: as_distribution(time, f"service[{name!r}]") for name, time in service.items()}
    if isinstance(service, list | tuple):
        if servers != len(service):
            raise InvalidArgumentError(
                f"a list of service times needs one per server, but has {len(service)} for {servers}."
            )
        if as_discipline(discipline) not in (*BLIND, "PRIORITY"):
            raise InvalidArgumentError(
                "a list of service times needs a discipline that does not depend on their lengths."
            )
        return tuple(as_distribution(time, f"service[{number}]") for number, time in enumerate(service))
    return as_distribution(service, "service")


def _as_patience(patience: object) -> RandomTime | None:
    """None if nobody ever abandons, as with an exponential patience of rate 0."""
    if patience is None:
        return None
    time = as_distribution(patience, "patience", may_be_infinite=True)
    return None if is_exponential(time) and time.mean() == inf else time


@dataclass(frozen=True)
class ExactRates:
    """The rates of arrival and of service as fractions or as expressions, which are declared floats."""

    arrival: float
    service: float

    @property
    def symbols(self) -> list[object]:
        return sorted({s for rate in (self.arrival, self.service) for s in getattr(rate, "free_symbols", ())}, key=str)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class QueueSpec:
    """The arguments of `Queue`, in their checked forms. A limit is an int, or `math.inf` where there is none.

    Three fields can take several forms. Code that has ruled out all but the plain one reads `interarrival_time`,
    `service_time` and `server_count`.
    """

    arrivals: RandomTime | OfTime | MarkovArrivals
    service: RandomTime | tuple[RandomTime, ...] | dict[Label, RandomTime]
    servers: float | OfTime
    capacity: float
    population: float
    patience: RandomTime | None
    discipline: Discipline
    balking: OfCount | None
    arrival_factor: OfCount | None
    service_factor: OfCount | None
    classes: dict[Label, float] | None
    slot: float | None
    # Older pickles lack these, so each has a default that means "off".
    batch: dict[int, float] | None = None
    bulk: tuple[int, int] | None = None
    retrial: RandomTime | None = None
    breakdown: tuple[RandomTime, RandomTime] | None = None
    setup: RandomTime | None = None
    vacation: RandomTime | None = None
    # No field, so that a changed copy is in floats. With symbols, the rates of the times above are only stand-ins.
    exact = cast("ExactRates | None", None)

    def __init__(
        self,
        arrivals: RandomTime | OfTime | MarkovArrivals,
        service: Service,
        servers: Limit | OfTime | None = None,
        capacity: Limit | None = None,
        population: Limit | None = None,
        patience: RandomTime | None = None,
        discipline: str = "FIFO",
        balking: OfCount | None = None,
        arrival_factor: OfCount | None = None,
        service_factor: OfCount | None = None,
        classes: ByLabel[Weight] | None = None,
        slot: Time | None = None,
        batch: Batch | None = None,
        bulk: tuple[int, int] | None = None,
        retrial: RandomTime | None = None,
        breakdown: tuple[RandomTime, RandomTime] | None = None,
        setup: RandomTime | None = None,
        vacation: RandomTime | None = None,
    ) -> None:
        if servers is None:
            servers = len(service) if isinstance(service, list | tuple) else 1
        functions = {"balking": balking, "arrival_factor": arrival_factor, "service_factor": service_factor}
        vars(self).update(
            arrivals=_as_arrivals(arrivals),
            classes=(fractions := _as_classes(classes)),
            service=_as_service(service, servers, discipline, fractions),
            servers=servers if callable(servers) else as_limit(servers, "servers"),
            capacity=as_limit(capacity, "capacity"),
            population=as_limit(population, "population"),
            patience=_as_patience(patience),
            discipline=as_discipline(discipline),
            slot=slot,
            batch=as_batch(batch),
            bulk=as_bulk(bulk),
            retrial=as_optional_time(retrial, "retrial"),
            breakdown=as_breakdown(breakdown),
            setup=as_optional_time(setup, "setup"),
            vacation=as_optional_time(vacation, "vacation"),
            **functions,
        )
        for name, function in functions.items():
            if function is not None:
                as_function(function, name, "the number present")
        self._check_combination()
        self._check_features()
        if slot is not None:
            self._check_slot(as_positive(slot, "slot"))

    def _check_combination(self) -> None:
        if not callable(self.servers) and self.capacity < self.servers < inf:
            raise InvalidArgumentError(
                f"capacity is {self.capacity}, below the {self.servers} servers. Capacity counts those in service too."
            )
        if self.discipline in BY_PRIORITY and self.classes is None:
            raise InvalidArgumentError("priorities need classes={name: fraction of arrivals}, most urgent first.")
        if self.discipline == "PS" and self.patience is not None:
            raise InvalidArgumentError("under processor sharing nobody waits to start, so patience has no meaning.")

    def _check_features(self) -> None:
        features, fewest = self.features, (self.bulk or (1, 1))[0]
        has_timed_servers = bool(self.breakdown or self.vacation)
        faults = {
            "retrial needs a capacity, or nobody finds the queue full. With no waiting room, it is the number of "
            "servers.": self.retrial and self.capacity == inf,
            "the customers of a finite population come one by one, each after an idle time, so they have no batch and "
            "no MarkovArrivals.": self.population < inf and features & {"batch", "markov_arrivals"},
            "infinitely many servers cannot break down or take vacations. Give a number of them.": has_timed_servers
            and (self.servers == inf or inf in getattr(self.servers, "values", ())),
            "under processor sharing no server is any customer's own, so bulk, breakdown, setup and vacation have no "
            "meaning.": self.discipline == "PS" and (has_timed_servers or self.bulk or self.setup),
            "a bulk service has one time for all who are in it, so it takes no dict of service times, no SJF and no "
            "preemption.": self.bulk and ("class_service" in features or self.discipline in (*PREEMPTIVE, "SJF")),
            f"the population is under the {fewest} that a bulk service waits for.": self.population < fewest,
            "with bulk service, a capacity needs a fixed number of servers.": self.bulk
            and self.capacity < inf
            and callable(self.servers),
        }
        if fault := next((message for message, is_so in faults.items() if is_so), None):
            raise InvalidArgumentError(fault)
        if self.bulk and self.waiting_places < fewest - 1:
            raise InvalidArgumentError(
                f"capacity is {self.capacity}, but it counts {self.bulk[1]} in service at each server, and "
                f"{fewest - 1} must be able to wait. Give the waiting places plus the servers times {self.bulk[1]}."
            )

    def _check_slot(self, slot: float) -> None:
        """A slotted queue is the CTMC uniformized at the rate 1 / slot, which no exit rate may exceed."""
        is_markovian = is_exponential(self.arrivals) and is_exponential(self.service)
        has_constant_rates = self.features <= {"slot", "capacity", "population", "discipline", "classes"}
        if not (is_markovian and has_constant_rates) or min(self.server_count, self.max_present) == inf:
            raise InvalidArgumentError("a slot is for M/M/c, with constant rates and any capacity or population.")
        sources = 1 if self.population == inf else self.population
        highest_rate = min(self.server_count, self.max_present) / self.mean_service + sources / self.mean_interarrival
        if highest_rate * slot > 1 + 1e-12:
            raise InvalidArgumentError(
                f"slot is {slot:g}, so the probabilities in one slot exceed 1. Use at most {1 / highest_rate:g}."
            )

    @cached_property
    def features(self) -> frozenset[str]:
        """The fields that are not at their defaults, and the special forms of the first three."""
        optional = {item.name: getattr(self, item.name) for item in fields(self)[3:]}
        found = {name: value is not None and value not in (inf, "FIFO") for name, value in optional.items()}
        found["changing_arrivals"], found["changing_servers"] = is_rate_function(self.arrivals), callable(self.servers)
        found["markov_arrivals"] = isinstance(self.arrivals, MarkovArrivals)
        found["unequal_servers"], found["class_service"] = (isinstance(self.service, form) for form in (tuple, dict))
        return frozenset(name for name, is_on in found.items() if is_on)

    @property
    def description(self) -> str:
        """The notation, and the features that it does not show."""
        words = [phrase for name, phrase in _IN_WORDS.items() if name in self.features]
        return (
            f"{self.notation} with {' and '.join(filter(None, [', '.join(words[:-1]), words[-1]]))}"
            if words
            else self.notation
        )

    @property
    def is_by_priority(self) -> bool:
        return self.discipline in BY_PRIORITY

    @property
    def service_times(self) -> list[RandomTime]:
        """That of each server or class, or the only one."""
        if isinstance(self.service, dict):
            return list(self.service.values())
        return list(self.service) if isinstance(self.service, tuple) else [self.service]

    @property
    def waiting_places(self) -> float:
        """With bulk service, the capacity includes a full load for every server."""
        return inf if self.capacity == inf else self.capacity - self.server_count * (self.bulk or (1, 1))[1]

    @property
    def mean_batch(self) -> float:
        return sum(size * probability for size, probability in (self.batch or {1: 1}).items())

    @property
    def interarrival_time(self) -> RandomTime:
        if is_rate_function(self.arrivals):
            raise AttributeError("the arrival rate changes with time, so there is no one load or interarrival time.")
        return cast(RandomTime, self.arrivals)

    @property
    def service_time(self) -> RandomTime:
        if isinstance(self.service, tuple | dict):
            raise AttributeError("service differs by server or by class, so there is no one service time.")
        return self.service

    @property
    def server_count(self) -> float:
        if callable(self.servers):
            raise AttributeError("the servers change with time, so there is no one number of them.")
        return self.servers

    @cached_property
    def mean_interarrival(self) -> float:
        return float(self.interarrival_time.mean())

    @cached_property
    def mean_service(self) -> float:
        """Over all classes. For unequal servers, that of as many equal ones with the same total rate."""
        if isinstance(self.service, dict):
            return float(sum(fraction * self.service[name].mean() for name, fraction in (self.classes or {}).items()))
        if isinstance(self.service, tuple):
            return float(len(self.service) / sum(1 / time.mean() for time in self.service))
        return float(self.service.mean())

    @property
    def has_one_service_time(self) -> bool:
        """Whether every server and class has the same distribution of service."""
        return not isinstance(self.service, tuple | dict)

    @property
    def is_time_varying(self) -> bool:
        """Whether the arrival rate or the number of servers is a function of time."""
        return is_rate_function(self.arrivals) or callable(self.servers)

    @property
    def is_state_dependent(self) -> bool:
        """Whether a user's function of the number present affects the rates."""
        return any(given is not None for given in (self.balking, self.arrival_factor, self.service_factor))

    @property
    def max_present(self) -> float:
        """The most customers there can be in the system."""
        return min(self.capacity, self.population)

    @property
    def is_limited_only_by_servers(self) -> bool:
        """Whether every arrival joins and stays, at rates that do not depend on the length of the queue."""
        has_room = self.population == inf and (self.capacity == inf or self.retrial is not None)
        return has_room and not self.patience and not self.is_state_dependent

    @property
    def abandonment_rate(self) -> float:
        """The rate at which each waiting customer abandons, if patience is exponential."""
        return 0.0 if self.patience is None else 1 / float(self.patience.mean())

    def balking_at(self, count: int) -> float:
        """The probability that an arrival who finds this many present is not admitted."""
        if count >= self.capacity:
            return 1.0
        return factor_at(self.balking, count, "balking", as_probability) if self.balking else 0.0

    @property
    def load(self) -> float:
        """The offered load in erlangs: the arrival rate times the mean service time."""
        return self.mean_batch * self.mean_service / self.mean_interarrival

    @property
    def servers_used(self) -> float:
        """The load, in servers that are kept from rest: they take the largest bulk, and lose time to repairs."""
        life, repair = (float(time.mean()) for time in self.breakdown) if self.breakdown else (1, 0)
        return self.load * (1 + repair / life) / (self.bulk or (1, 1))[1]

    def servers_needed(self) -> int | None:
        """The fewest servers that would make the queue stable; None if the load alone does not show overload."""
        if self.is_limited_only_by_servers and self.servers_used >= self.server_count * (1 - _LOAD_ROUNDING):
            return floor(self.servers_used * (1 + _LOAD_ROUNDING)) + 1
        return None

    def require_stable(self) -> None:
        """Raise if the load alone shows that the queue grows for ever."""
        if (needed := self.servers_needed()) is not None:
            why = " and ".join(_IN_WORDS[name] for name in ("bulk", "breakdown") if name in self.features)
            other = "" if self.retrial else ", or a capacity"
            used = (
                f", which with {why} is the full work of {self.servers_used:.6g} servers,"
                if self.servers_used != self.load
                else ""
            )
            raise UnstableError(
                f"the load is {self.load:.6g} erlangs{used} on {counted(int(self.server_count), 'server')}, so the "
                f"queue grows without limit. It needs at least {needed} servers{other}. "
                "For the growth, use transient(at)."
            )

    @property
    def notation(self) -> str:
        """The queue in Kendall's notation, without the trailing fields that have their defaults."""
        limits = ["c(t)" if callable(self.servers) else self.servers, self.capacity, self.population]
        while len(limits) > 1 and limits[-1] == inf:
            limits.pop()
        parts = [_kendall_letter(self.arrivals), _kendall_letter(self.service), *map(str, limits)]
        return "/".join(parts if self.discipline == "FIFO" else [*parts, self.discipline])
