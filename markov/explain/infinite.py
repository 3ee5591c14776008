"""The first equations of an infinite CTMC, which are found by exploring its rule, and its stationary distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from numbers import Real

from markov.errors import MarkovError, UnstableError
from markov.explain.balance import write_cuts, write_geometric
from markov.explain.figures import Figures, as_written
from markov.explain.summary import FIRST_CUTS
from markov.inputs.exact_arithmetic import is_symbolic
from markov.inputs.explore import transitions_from
from markov.render.markup import Explanation, Plain, written
from markov.render.order import numeric_order
from markov.results import Distribution, tidy
from markov.typing import Label, Rule

_EXPLORED = 300  # Rough: so far beyond the states that are shown that a transition into them would have been met.
_EXPLORED_WITH_SYMBOLS = 40  # Each costs some algebra.
_MOST_TERMS = 7
_MOST_PROBABLE = 5
_AGREEMENT = 1e-7  # Between a sum in closed form and the solver, whose default error is far less.


@dataclass(frozen=True)
class FirstStates:
    """Each explored state's rates to others, as they were written, in the order in which the states were found."""

    rates: dict[Label, dict[Label, float]]
    decimals: bool
    has_symbols: bool
    goes_on: bool

    @classmethod
    def of(cls, rule: Rule, start: Label) -> "FirstStates":
        found, rates, decimals, symbols = [start], {}, False, False
        known = {start}
        for label in found:
            row: dict[Label, float] = {}
            for target, rate, _ in transitions_from(rule, label):
                if target != label:
                    decimals, symbols = decimals or isinstance(rate, float), symbols or is_symbolic(rate)
                    row[target] = row.get(target, 0) + as_written(Fraction(rate) if isinstance(rate, int) else rate)  # type: ignore[arg-type]
            rates[label] = row
            found += [target for target in row if target not in known]
            known.update(row)
            if len(rates) >= (_EXPLORED_WITH_SYMBOLS if symbols else _EXPLORED):
                break
        return cls(rates, decimals, symbols, len(found) > len(rates))

    @property
    def line(self) -> tuple[list[float], list[float]] | None:
        """The rates up and down, if the states form a line that begins at the start."""
        states = list(self.rates)
        ups, downs = [], []
        for place, label in enumerate(states[:-1]):
            following = states[place + 1]
            if (
                set(self.rates[label]) != {following, *states[max(0, place - 1) : place]}
                or label not in self.rates[following]
            ):
                return None
            ups.append(self.rates[label][following])
            downs.append(self.rates[following][label])
        return (ups, downs) if ups else None

    def write_balance(self, figures: Figures) -> None:
        """The equations of the first states, but of none that far ones lead to, whose equation would have no end."""
        page, states = figures.page, list(self.rates)
        nearby = states[: 2 * FIRST_CUTS]
        chosen = [nearby[place] for place in numeric_order(nearby)]
        entering = {state: [other for other in states if state in self.rates[other]] for state in chosen}
        near = set(states[: len(states) // 3] if self.goes_on else states)
        chosen = [each for each in chosen if len(entering[each]) <= _MOST_TERMS and near.issuperset(entering[each])]
        if not (chosen := [each for each in chosen if self.rates[each] or entering[each]][:FIRST_CUTS]):
            return
        involved = list(dict.fromkeys([*chosen, *(other for state in chosen for other in entering[state])]))
        page.heading("Balance equations")
        pi = {state: page.unknown("pi", name) for state, name in zip(involved, page.names(involved), strict=True)}
        page.say("The probability flow out of each state equals the flow in:")
        lines = []
        for state in chosen:
            sources = [entering[state][place] for place in numeric_order(entering[state])]
            inflow = " + ".join(figures.product(self.rates[other][state], pi[other]) for other in sources)
            lines.append((figures.product(tidy(sum(self.rates[state].values())), pi[state]), inflow or "0"))
        page.equations(lines, endless=len(states) > len(chosen))


def _write_divergence(figures: Figures, ratio: float, last: str, ups: list[float]) -> None:
    """`ups` are the rates up, from where the ratio is constant."""
    page = figures.page
    kind = "transient" if ratio > 1 else "null recurrent" if len(set(ups)) == 1 else "transient or null recurrent"
    page.say(
        f"From {page.math(last)} on, the ratio is always {page.math(figures.value(ratio))}. So the sum of the "
        f"probabilities diverges unless they are all 0: there is no stationary distribution, and the chain is {kind}."
    )


def _write_line(figures: Figures, first: FirstStates, solved: Callable[[], Distribution | MarkovError]) -> bool:
    """Whether nothing is left to say."""
    page, states = figures.page, list(first.rates)
    line = first.line
    assert line is not None
    ups, downs = line
    page.heading("Solution by cuts")
    page.say("The states form a line, and each leads only to its neighbours: this is a birth-death chain.")
    pi = [page.unknown("pi", name) for name in page.names(states[: FIRST_CUTS + 1])]
    multiples = write_cuts(figures, pi, ups[:FIRST_CUTS], downs[:FIRST_CUTS], len(ups) > FIRST_CUTS)
    ratios = [tidy(up / down) for up, down in zip(ups, downs, strict=True)]
    settled = max((place + 1 for place, ratio in enumerate(ratios) if ratio != ratios[-1]), default=0)
    if not first.goes_on or settled > FIRST_CUTS:
        return False
    ratio, kept = ratios[-1], multiples[: settled + 1]
    if first.has_symbols:
        page.say(f"The first {len(states)} states are taken to show how the rates go on.")
    if not is_symbolic(ratio) and ratio >= 1:
        if diverges := first.has_symbols or isinstance(solved(), UnstableError):
            _write_divergence(figures, ratio, pi[settled], ups[settled:])
        return diverges
    if first.has_symbols or (
        isinstance(answer := solved(), Distribution)
        and abs(float(sum(kept[:-1]) + kept[-1] / (1 - ratio)) * answer[states[0]] - 1) < _AGREEMENT
    ):
        write_geometric(figures, pi, kept, ratio, pi[settled])
    return first.has_symbols


def explain_infinite(rule: Rule, start: Label, stationary: Callable[[], Distribution]) -> Explanation:
    first = FirstStates.of(rule, start)

    @cache
    def solved() -> Distribution | MarkovError:
        try:
            return stationary()
        except MarkovError as error:
            return error

    def write(page: Plain) -> None:
        figures = Figures(page, first.decimals)
        page.say(f"A continuous-time Markov chain, whose states are found from {page.label(start)} by its rule.")
        if ends := [label for label, row in first.rates.items() if not row]:
            named = page.labels(ends[:_MOST_PROBABLE], len(ends))
            page.say(f"Nothing leads out of {named}: {'that state is' if len(ends) == 1 else 'those are'} absorbing.")
        if first.line is None:
            first.write_balance(figures)
        elif _write_line(figures, first, solved):
            return
        page.heading("Stationary distribution")
        if first.has_symbols:
            page.say("The rest needs numbers for the symbols, which to_float(values) puts in.")
            return
        if isinstance(answer := solved(), MarkovError):
            page.say(f"None was found: {page.label(str(answer))}")
            return
        top = sorted(answer.items(), key=lambda pair: -pair[1])[:_MOST_PROBABLE]
        if top[0][0] in ends and top[0][1] == 1:
            page.say(f"The chain is certain to end in {page.label(top[0][0])}, which has all the probability.")
            return
        named = ", ".join(f"{page.label(label)} with {page.inline(value)}" for label, value in top if value)
        mean = (
            f" The mean is {page.inline(float(answer.mean()))}."
            if all(isinstance(s, Real) for s in answer.states)
            else ""
        )
        page.say(f"It is solved on {len(answer):,} states, enough to hold it. The likeliest are {named}.{mean}")

    return written(write)
