"""The worked solution of a queue: from its chain to its probabilities, its means, and by Little's law its times."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import cast

from markov import MarkovError
from markov.adapter import (
    Figures,
    FirstStates,
    Plain,
    as_written,
    summed,
    tidy,
    write_cuts,
    write_geometric,
    write_normalised,
)
from queues.distributions import is_exponential
from queues.measures import Measures, Numbers
from queues.single.exact.product import Product
from queues.single.phase_type.state_space import PhaseSpace
from queues.spec import BLIND, ExactRates, QueueSpec

_FIRST = 4  # The cuts, and the probabilities, that are shown of a long line.
_MOST_LISTED = 8  # A line of up to this many cuts is shown whole.


def product_for(spec: QueueSpec) -> Product | None:
    """The queue's product form: in its exact rates, or else in the fractions that its floats were written as."""
    if spec.exact is not None:
        return Product(spec, spec.exact)
    if not is_exponential(spec.arrivals) or not hasattr(spec.service, "rate"):
        return None
    product = Product(
        spec, ExactRates(*(as_written(float(getattr(t, "rate", 0))) for t in (spec.arrivals, spec.service)))
    )
    # Powers of a load that is a float could overflow.
    is_safe = isinstance(product.load, Fraction) or max(product.load, 1) ** (1 / 2) < 1e150 ** (
        1 / min(product.top, 300)
    )
    return product if product.applies and product.is_solvable and is_safe else None


@dataclass(frozen=True)
class _Lesson:
    figures: Figures
    spec: QueueSpec

    def pi(self, last: int, letter: str = "pi") -> list[str]:
        page = self.figures.page
        return [page.unknown(letter, name) for name in page.names(list(range(last + 1)))]

    def series(self, unknowns: list[str], less: float, endless: bool) -> str:
        """The sum of each probability times its count, less so many."""
        terms = [self.figures.product(int(count - less), name) for count, name in enumerate(unknowns) if count > less]
        return summed(terms, endless)

    def little(self, numbers: Numbers, admitted: float, steps: list[str]) -> None:
        """`steps` show where the rate of admissions comes from. With none, it is the arrival rate."""
        figures, page = self.figures, self.figures.page
        page.heading("Little's law")
        rate = page.unknown("lambda", page.word("in"))
        each = " Every customer of a batch counts." * (self.spec.mean_batch != 1)
        page.say(
            f"The mean number in any part of a system is the rate {page.math(rate)} at which customers enter it, times "
            f"their mean time there.{each} That gives the time {page.math('W')} in the system, and the wait "
            f"{page.math(page.symbol('W_q'))}:"
        )
        page.equations(
            [
                figures.line(rate, *steps, value=admitted),
                figures.line("W", page.over("L", rate), value=numbers["mean_response_time"]),
                figures.line(
                    page.symbol("W_q"), page.over(page.symbol("L_q"), rate), value=numbers["mean_waiting_time"]
                ),
            ]
        )

    def means(self, numbers: Numbers, present: list[str], waiting: list[str], words: str = "") -> None:
        figures, page = self.figures, self.figures.page
        page.heading("Mean numbers")
        page.say(
            f"Let {page.math('L')} be the mean number present, and {page.math(page.symbol('L_q'))} the mean number "
            f"waiting.{words}"
        )
        lines = [figures.line(page.symbol("L_q"), *waiting, value=numbers["mean_in_queue"])]
        page.equations([*lines, figures.line("L", *present, value=numbers["mean_in_system"])])

    def pollaczek_khinchine(self, numbers: Numbers, scv: float) -> None:
        figures, page = self.figures, self.figures.page
        rho, c = page.symbol("rho"), page.power("C", "2")
        page.heading("Pollaczek and Khinchine's formula")
        page.say(
            "An arrival waits for the rest of the service under way, and for all who wait already. So the means "
            f"need only the load {page.math(rho)}, and {page.math(c)}, the squared coefficient of variation of service:"
        )
        page.equations([figures.line(rho, value=numbers["utilization"]), figures.line(c, value=scv)])
        formula = page.over(
            page.times(page.power(rho, "2"), page.bracket(f"1 + {c}")), page.times("2", page.bracket(f"1 - {rho}"))
        )
        self.means(numbers, [f"{page.symbol('L_q')} + {rho}"], [formula])

    def geometric_at_arrivals(self, numbers: Numbers) -> None:
        """G/M/1."""
        figures, page = self.figures, self.figures.page
        rho, sigma, rate = page.symbol("rho"), page.symbol("sigma"), 1 / self.spec.mean_service
        page.heading("The number that an arrival finds")
        page.say(
            f"It is geometric, with the ratio {page.math(sigma)}. With {page.math('T')} the time between arrivals, and "
            f"the service rate {page.inline(rate)}, that is the root between 0 and 1 of"
        )
        exponent = page.times(figures.product(rate, page.bracket(f"1 - {sigma}")), "T")
        mean = page.times("E", page.bracket(page.power("e", f"-{exponent}")))
        page.equations([figures.line(sigma, mean, value=numbers["waiting_probability"])])
        page.say("The load is the share of the time that the server is busy:")
        page.equations([figures.line(rho, value=numbers["utilization"])])
        self.means(numbers, [page.over(rho, f"1 - {sigma}")], [page.over(page.times(rho, sigma), f"1 - {sigma}")])

    def stages(self, product: Product) -> None:
        figures, page = self.figures, self.figures.page
        FirstStates.of(product.transitions, 0).write_balance(figures)
        pi, multiples = self.pi(_FIRST), product.multiples(int(min(_FIRST, product.top * product.stages)))
        idle = (
            "The server is idle for the share of the time that the load leaves"
            if product.top == inf
            else "They add up to 1"
        )
        page.say(f"Each gives the next probability from those before it. {idle}, which fixes the first:")
        lines = [
            figures.line(name, *[figures.product(multiple, pi[0])] * (place > 0), value=tidy(multiple * product.empty))
            for place, (name, multiple) in enumerate(zip(pi, multiples, strict=False))
        ]
        page.equations(lines, product.top * product.stages > _FIRST)
        if product.top == inf:
            self.pollaczek_khinchine(product.numbers, cast(float, Fraction(1, product.stages)))
        else:
            self.counts(product.probabilities(min(int(product.top), _MOST_LISTED)), product.numbers)

    def counts(self, probabilities: list[float], numbers: Numbers) -> None:
        """For a chain whose states are not the counts."""
        figures, page, p = self.figures, self.figures.page, self.pi(len(probabilities) - 1, "P")
        endless = self.spec.max_present >= len(p) or bool(self.spec.retrial)
        page.heading("The number present")
        page.say(f"The probability {page.math(page.unknown('P', 'n'))} of {page.math('n')} customers is")
        page.equations([figures.line(name, value=value) for name, value in zip(p, probabilities, strict=True)], endless)
        self.means(numbers, [self.series(p, 0, endless)], [])

    def cuts(self, ups: list[float], downs: list[float], endless: bool) -> list[float]:
        page = self.figures.page
        page.heading("Solution by cuts")
        page.say(
            "An arrival adds one to the number present, and a departure takes one away: this is a birth-death chain."
        )
        return write_cuts(self.figures, self.pi(len(ups)), ups, downs, endless)

    def birth_death(self, product: Product) -> None:
        figures, page, servers, top = self.figures, self.figures.page, self.spec.server_count, product.top
        shown = int(top if top <= _MOST_LISTED else servers + 1 if _FIRST <= servers < _MOST_LISTED else _FIRST)
        ups, downs = [product.admitted(n) for n in range(shown)], [product.served(n + 1) for n in range(shown)]
        multiples, numbers, waiting = self.cuts(ups, downs, top > shown), product.numbers, page.symbol("L_q")
        if top < inf:
            pi = self.pi(int(top))
            order = range(int(top) + 1) if top == shown else [0, 1, int(top)]
            write_normalised(figures, pi, product.multiples(int(top)), order)
            if top == servers and self.spec.features <= {"capacity", "discipline"}:
                page.say(
                    f"An arrival is lost if it finds every server busy. The probability of that, {page.math(pi[-1])}, "
                    "is Erlang's B formula."
                )
            self.means(numbers, [self.series(pi, 0, False)], [self.series(pi, servers, False)])
        elif servers == inf:
            pi, a = self.pi(shown), "a"
            page.say(
                f"With the load {page.math(a)}, these are the terms of the series of "
                f"{page.math(page.power('e', a))}, so the number present is Poisson:"
            )
            series = page.times(page.bracket(summed(list(map(figures.value, multiples)), True)), pi[0])
            total = f"{series} = {page.times(page.power('e', a), pi[0])}"
            page.equations(
                [
                    figures.line(a, value=product.load),
                    ("1", total),
                    figures.line(pi[0], page.power("e", "-a"), value=product.empty),
                ]
            )
            self.means(numbers, [self.series(pi, 0, True), a], [])
        else:
            pi, rho, c = self.pi(int(servers) + 3), page.symbol("rho"), int(servers)
            write_geometric(figures, pi, product.multiples(c - 1), product.ratio, pi[c - 1])
            page.say(
                "An arrival has to wait if it finds every server busy. By Erlang's C formula, that has the probability"
                if c > 1
                else "An arrival has to wait if it finds the server busy, which has the probability"
            )
            delay = page.unknown("P", page.word("wait"))
            sums = summed(pi[c : c + 3], True), page.over(pi[c], f"1 - {rho}")
            page.equations(
                [
                    figures.line(pi[c], value=product.probability(c)),
                    figures.line(delay, *sums, value=numbers["waiting_probability"]),
                ]
            )
            tail = page.over(page.times(rho, delay) if c > 1 else page.power(rho, "2"), f"1 - {rho}")
            present = [f"{waiting} + {figures.product(c, rho)}", *[page.over(rho, f"1 - {rho}")] * (c == 1)]
            self.means(
                numbers,
                present,
                [self.series(pi, c, True), tail],
                f" On average {page.math(figures.product(c, rho))} are in service.",
            )

    def of_product(self, product: Product) -> None:
        (self.stages if product.stages > 1 else self.birth_death)(product)
        figures, steps = self.figures, []
        if product.top < inf:
            last = self.pi(int(product.top), "P" if product.stages > 1 else "pi")
            if self.spec.features <= {"capacity", "discipline"}:
                steps = [figures.product(product.rates.arrival, figures.page.bracket(f"1 - {last[-1]}"))]
            else:
                steps = [summed([figures.product(product.admitted(n), name) for n, name in enumerate(last[:-1])])]
        self.little(product.numbers, product.numbers["throughput"], steps)

    def of_measures(self, measures: Measures, first: FirstStates | None, probabilities: list[float]) -> None:
        spec, figures, page = self.spec, self.figures, self.figures.page
        numbers = cast(Numbers, {name: float(value) for name, value in measures.to_dict().items()})
        if first is not None and (line := first.line) is not None and list(first.rates)[:2] == [0, 1] and probabilities:
            self.cuts(line[0][:_FIRST], line[1][:_FIRST], len(line[0]) > _FIRST)
            pi = self.pi(len(probabilities) - 1)
            page.say("The probabilities add up to 1. Summing the products numerically gives")
            endless = spec.max_present >= len(pi)
            page.equations(
                [figures.line(name, value=value) for name, value in zip(pi, probabilities, strict=True)], endless
            )
            self.means(numbers, [self.series(pi, 0, endless)], [])
        else:
            if first is not None:
                first.write_balance(figures)
            is_plain = spec.servers == 1 and spec.features <= {"discipline"} and spec.discipline in BLIND
            if is_plain and is_exponential(spec.arrivals):
                self.pollaczek_khinchine(numbers, float(spec.service_time.var()) / spec.mean_service**2)
            elif is_plain and is_exponential(spec.service):
                self.geometric_at_arrivals(numbers)
            elif probabilities:
                self.counts(probabilities, numbers)
            else:
                self.means(numbers, [], [])
        if 0 < measures.mean_response_time < inf:
            self.little(numbers, measures.mean_in_system / measures.mean_response_time, [])


def lesson_of_product(product: Product) -> Callable[[Plain], None]:
    return lambda page: _Lesson(Figures(page, product.spec.exact is None), product.spec).of_product(product)


def lesson_of_measures(spec: QueueSpec, measures: Measures, space: PhaseSpace | None) -> Callable[[Plain], None]:
    """`space` is the queue's CTMC, if it has a plain one."""
    first = None if space is None or spec.slot else FirstStates.of(space.transitions, space.empty())
    try:
        present = list(measures.in_system) if measures.report.method != "cobham" else []
        probabilities = [float(value) for value in present[:_FIRST]]
    except MarkovError:
        probabilities = []
    return lambda page: _Lesson(Figures(page, True), spec).of_measures(measures, first, probabilities)
