"""The product form of a queue whose state falls one at a time, in any arithmetic.

The state is the number present; or for Erlang service on one server, the stages of work left. The flow down across the
cut above a state equals that of the arrivals who cross it, which gives each probability from those below.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import exp, factorial, inf
from numbers import Rational
from typing import cast

from markov import CTMC, InvalidArgumentError
from markov.adapter import is_symbolic, is_sympy, optional, tidy
from queues.distributions import Erlang, is_exponential
from queues.measures import Numbers
from queues.single.select import is_insensitive
from queues.spec import BLIND, ExactRates, QueueSpec
from queues.typing import OfCount

MOST_STATES = 300  # As for the engine's exact chains.
_PLAIN = frozenset(["capacity", "population", "discipline"])
_FUNCTIONS = frozenset(["balking", "arrival_factor", "service_factor"])


def _factor(function: OfCount | None, count: int, default: int) -> float:
    value = default if function is None else function(count)
    return int(value) if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()) else value


@dataclass(frozen=True)
class Product:
    """Of a queue with these rates in place of its own."""

    spec: QueueSpec
    rates: ExactRates

    @cached_property
    def stages(self) -> int:
        return 1 if is_insensitive(self.spec) else cast(Erlang, self.spec.service).stages

    @property
    def top(self) -> float:
        return self.spec.max_present

    @property
    def applies(self) -> bool:
        spec = self.spec
        allowed = _PLAIN | _FUNCTIONS if self.top < inf else _PLAIN
        if not (is_exponential(spec.arrivals) and isinstance(spec.service, Erlang) and spec.features <= allowed):
            return False
        if self.stages > 1 and (
            spec.servers != 1 or spec.discipline not in BLIND or not spec.features <= _PLAIN - {"population"}
        ):
            return False
        listed = self.top if self.top < inf else 0 if spec.server_count == inf else spec.server_count
        return spec.discipline != "SJF" and self.rates.arrival != 0 and listed * self.stages < MOST_STATES

    @property
    def is_exact(self) -> bool:
        """Whether the user's functions bring in no float."""
        counts = range(int(self.top) + 1) if self.top < inf else ()
        values = (value for count in counts for value in (self.admitted(count), self.served(count)))
        return all(
            isinstance(value, Rational) or (is_sympy(value) and not value.has(optional("sympy", "exact").Float))
            for value in values
        )

    def offered(self, count: int) -> float:
        sources = 1 if self.spec.population == inf else self.spec.population - count
        return self.rates.arrival * sources * (_factor(self.spec.arrival_factor, count, 1) if sources else 0)

    def admitted(self, count: int) -> float:
        return self.offered(count) * (1 - _factor(self.spec.balking, count, 0)) if count < self.top else 0

    def served(self, count: int) -> float:
        """The rate at which a stage ends."""
        speed = _factor(self.spec.service_factor, count, 1) if count else 0
        return self.stages * self.rates.service * min(count, self.spec.server_count) * speed

    def count(self, state: int) -> int:
        return -(-state // self.stages)

    def transitions(self, state: int) -> Iterator[tuple[int, float]]:
        count = self.count(state)
        for target, rate in (state + self.stages, self.admitted(count)), (state - 1, self.served(count)):
            if rate != 0:
                yield target, rate

    def chain(self, level: int | None) -> CTMC | None:
        """With at most `level` present. None if it is so large that floats serve better."""
        last = min(self.top, inf if level is None else level) * self.stages
        if last == inf and self.rates.symbols:
            raise InvalidArgumentError("with symbols, there is no telling where to cut the chain. Give level=.")
        if last >= MOST_STATES and not self.rates.symbols:
            return None
        states = range(int(last) + 1)
        return CTMC.from_transitions(
            ((a, b, rate) for a in states for b, rate in self.transitions(a) if b <= last), states
        )

    def multiples(self, last: int) -> list[float]:
        """The probability of each state up to `last`, over that of the empty one."""
        found = [tidy(self.rates.service / self.rates.service)]
        for state in range(1, last + 1):
            crossing = range(max(0, state - self.stages), state)
            flow = sum(found[below] * self.admitted(self.count(below)) for below in crossing)
            found.append(tidy(flow / self.served(self.count(state))) if flow != 0 else found[0] * 0)
        return found

    @property
    def load(self) -> float:
        return tidy(self.rates.arrival / self.rates.service)

    @property
    def ratio(self) -> float:
        """The utilization of a queue with no limit."""
        return tidy(self.load / self.spec.server_count)

    @property
    def is_stable(self) -> bool:
        """With symbols, it is taken to be, unless the load is a plain number."""
        return self.top < inf or self.spec.server_count == inf or is_symbolic(self.ratio) or bool(self.ratio < 1)

    @cached_property
    def empty(self) -> float:
        """The probability that nobody is present. It is a float if it is a power of e and there are no symbols."""
        if self.top < inf:
            return tidy(1 / sum(self.multiples(int(self.top) * self.stages)))
        if self.spec.server_count == inf:
            return optional("sympy", "exact").exp(-self.load) if is_sympy(self.load) else exp(-self.load)
        *below, last = self.multiples(int(self.spec.server_count) - 1)
        return tidy(1 / (sum(below) + last / (1 - self.ratio)))

    def probabilities(self, last: int) -> list[float]:
        """Of each number present, up to `last`."""
        multiples = self.multiples(last * self.stages)
        totals = [
            multiples[0],
            *(sum(multiples[low : low + self.stages]) for low in range(1, len(multiples), self.stages)),
        ]
        return [tidy(self.empty * total) for total in totals]

    def probability(self, count: int) -> float:
        servers = self.spec.server_count
        if count > self.top or count < 0:
            return self.load * 0
        if self.top == inf == servers:
            return tidy(self.empty * self.load**count / factorial(count))
        if self.top < inf or self.stages > 1 or count < servers:
            return self.probabilities(count)[-1]
        return tidy(self.probabilities(int(servers))[-1] * self.ratio ** (count - int(servers)))

    def _flows(self) -> tuple[float, float, float, float, float]:
        """The mean numbers waiting and in service, and the rates at which customers are admitted, lost and delayed."""
        servers, arrival = self.spec.server_count, self.rates.arrival
        if self.top < inf:
            pairs = list(enumerate(self.probabilities(int(self.top))))
            return (
                sum(p * max(0, n - servers) for n, p in pairs),
                sum(p * min(n, servers) for n, p in pairs),
                sum(p * self.admitted(n) for n, p in pairs),
                sum(p * (self.offered(n) - self.admitted(n)) for n, p in pairs),
                sum(p * self.admitted(n) for n, p in pairs if n >= servers),
            )
        if servers == inf:
            return 0, self.load, arrival, 0, 0
        busy = self.probabilities(int(servers) - 1)[-1] * self.ratio / (1 - self.ratio)
        # For Erlang service this is Pollaczek and Khinchine's formula, and otherwise the mean of a geometric tail.
        waiting = busy * self.ratio / (1 - self.ratio) * Fraction(self.stages + 1, 2 * self.stages)
        return waiting, self.load, arrival, 0, arrival * busy

    @cached_property
    def numbers(self) -> Numbers:
        waiting, serving, admitted, lost, delayed = (tidy(self.load * 0 + flow) for flow in self._flows())
        zero, servers = admitted * 0, self.spec.server_count
        return Numbers(
            mean_in_system=tidy(waiting + serving),
            mean_in_queue=waiting,
            mean_response_time=tidy((waiting + serving) / admitted),
            mean_waiting_time=tidy(waiting / admitted),
            utilization=zero if servers == inf else tidy(serving / servers),
            throughput=admitted,
            blocking_probability=tidy(lost / (admitted + lost)),
            waiting_probability=tidy(delayed / (admitted + lost)),
            abandonment_probability=zero,
        )

    @property
    def is_solvable(self) -> bool:
        """Whether customers come, and every one is served at last."""
        counts = range(1, int(self.top) + 1) if self.top < inf else ()
        return self.admitted(0) != 0 and all(self.served(count) != 0 for count in counts)
