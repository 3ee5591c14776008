"""Every equation of an explanation is read back from its text, and checked on values that were found another way."""

import re
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, null_space
from scipy.stats import uniform

import markov
import queues
import strategies
from markov import CTMC, DTMC, gallery
from queues import Exponential, kendall

LAM, MU, P = sympy.symbols("lambda mu p")
SYMBOLS = {"λ": 0.7, "μ": 1.1, "p": 0.3}
_TOKEN = re.compile(r"(?:pi|[a-zA-Zλ])\[[^\]]*\]|\d[\d.]*(?:e[-+]\d+)?|exp|[LW]q|\*\*|\S")


def value_of(side, known):
    """Plain mathematics as a number. Neighbours multiply."""
    side = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")), side)
    code, after_value = "", False
    for token in _TOKEN.findall(side):
        is_operator = token in "+-/^)"
        code += "*" * (after_value and not is_operator)
        code += (
            token.replace("^", "**")
            if is_operator or token in ("(", "exp") or token[0].isdigit()
            else f"({known[token]!r})"
        )
        after_value = token == ")" or not (is_operator or token in ("(", "exp"))
    return eval(code, {"exp": np.exp})


def check(explanation, known, at_least):
    """Also the tables, as lists of rows."""
    known, checked, tables = {name: float(value) for name, value in (known | {"e": np.e}).items()}, 0, []
    for block in explanation.split("\n\n"):
        if block.startswith("    ") and "-+-" in block:
            rows = [line.partition("|")[2].replace("|", "  ") for line in block.splitlines()[1:] if "-+-" not in line]
            tables.append([[value_of(cell, known) for cell in re.split(r"\s{2,}", row.strip())] for row in rows])
        elif block.startswith("    "):
            for line in block.splitlines():
                sides = [
                    re.sub(r"d(p\[.*\])/dt", r"D\1", s).replace("Dp", "D")
                    for s in re.split(" [=≈] ", line)
                    if "..." not in s
                ]
                values = [value_of(side, known) for side in sides]
                assert values[1:] == pytest.approx(values[:-1], rel=3e-5, abs=2e-5 * ("p[" in line or "D[" in line)), (
                    line
                )
                checked += len(values) > 1
    assert checked >= at_least
    return tables


def by_dense_algebra(chain):
    """What each unknown of a finite chain's explanation should be."""
    discrete, size = isinstance(chain, DTMC), chain.n_states
    q = chain.transition_matrix.toarray() - np.eye(size) if discrete else chain.generator.toarray()
    names = [str(state).strip("()") for state in chain.states]
    passing = np.array([state in chain.transient_states for state in chain.states])
    fundamental = np.linalg.inv(-q[np.ix_(passing, passing)])
    vectors = {"m": np.zeros(size)}
    vectors["m"][passing] = fundamental.sum(axis=1)
    for letter, members in zip("hgf", chain.recurrent_classes, strict=False):
        vectors[letter] = np.array([float(state in members) for state in chain.states])
        vectors[letter][passing] = fundamental @ q[passing] @ vectors[letter]
    if len(chain.recurrent_classes) == 1:
        vectors["pi"] = null_space(q.T)[:, 0] / null_space(q.T).sum() * ~passing
    if not discrete:
        vectors["p"] = expm(0.4 * q)[np.argmax(q.any(axis=1))]
        vectors["D"] = vectors["p"] @ q
    known = {
        f"{letter}[{name}]": value for letter, row in vectors.items() for name, value in zip(names, row, strict=True)
    }
    return known | {"t": 0.4}, q + discrete * np.eye(size), passing, fundamental


@settings(max_examples=40)
@given(strategies.weights(), st.booleans(), st.booleans())
def test_the_equations_of_any_small_chain_hold(weights, discrete, exact):
    weights = np.ceil(np.minimum(weights, 9)).astype(int)
    weights = weights + np.diag(~weights.any(axis=1)) if discrete else weights * (1 - np.eye(len(weights), dtype=int))
    entries = [[Fraction(int(w), int(row.sum()) if discrete else 1) for w in row] for row in weights]
    chain = (DTMC if discrete else CTMC)(entries if exact else np.array(entries, float))
    known, matrix, passing, fundamental = by_dense_algebra(chain.to_float())
    text = chain.explain()
    if len(chain.recurrent_classes) > 1:  # Then each class has a solution of its own, under the same names.
        text = re.sub(r"Balance equations.*?(?=Kolmogorov|$)", "", text, flags=re.DOTALL)
    tables = check(text, known, 2 * passing.sum())
    if passing.any():
        order = [chain.states.index(state) for state in chain.absorption().states]
        assert np.array(tables[0]) == pytest.approx(matrix[np.ix_(order, order)], rel=1e-5)
        assert all(np.array(table) == pytest.approx(fundamental, rel=1e-5, abs=1e-12) for table in tables[1:])


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        (gallery.umbrella(P, 3), "Solution by cuts"),
        (gallery.gamblers_ruin(4, P), "Canonical form"),
        (gallery.gamblers_ruin(5), "h[1] = 0.8"),
        (gallery.ehrenfest(5), "pi[0] = 0.03125"),
        (markov.birth_death(LAM, lambda n: min(n, 2) * MU, 3), "λ pi[1] = 2μ pi[2]"),
        (CTMC([[0, LAM, 0], [0, 0, MU], [0, 0, 0]]), "p[0] = exp(-λt)"),
        (CTMC([[0, np.pi, 1], [np.e, 0, 0], [0, 0.1, 0]], [(0, 1), (1, 1), "c"]), "multiples of pi[0, 1]"),
    ],
)
def test_the_equations_of_textbook_chains_hold(chain, words):
    symbols = {"lambda": 0.7, "mu": 1.1, "p": 0.3}
    arithmetic = chain._data.arithmetic
    floats = chain.to_float({symbol: symbols[str(symbol)] for symbol in (arithmetic.symbols if arithmetic else [])})
    check(chain.explain(), by_dense_algebra(floats)[0] | SYMBOLS, 8)
    assert words in chain.explain()


def test_large_and_infinite_chains():
    geometric = {f"pi[{n}]": 0.25 * 0.75**n for n in range(9)} | {"ρ": 0.75}  # noqa: RUF001
    check(markov.birth_death(3, 4).explain(), geometric, 11)
    check(markov.birth_death(3, 4, 200).explain(), geometric, 9)
    assert "pi[0] = 1 - ρ = (μ - λ)/μ" in markov.birth_death(LAM, MU).explain()  # noqa: RUF001
    check(markov.birth_death(3 * MU, 4 * MU).explain(), geometric | SYMBOLS, 11)
    assert "None was found" in markov.InfiniteCTMC(lambda n: [(n + 2, 2), (max(0, n - 1), 3)], 0).explain()
    # Every state leads to 0, so its equation has no end, and must not be shown cut short.
    crashing = markov.InfiniteCTMC(lambda n: [(n + 1, 3), (0, 1)], 0).explain()
    check(crashing, geometric, 4)
    summary = " ".join(gallery.gamblers_ruin(100).explain().split())
    assert (
        "From 1, the chain ends in 0 with probability 0.99, in 100 with probability 0.01, after a mean of 99" in summary
    )


@pytest.mark.parametrize(
    ("notation", "options", "words"),
    [
        ("M/M/1", {}, "L = Lq + ρ = ρ/(1 - ρ)"),  # noqa: RUF001
        ("M/M/3", {}, "Erlang's C"),
        ("M/M/12", {}, "geometric series"),
        ("M/M/inf", {}, "Poisson"),
        ("M/M/2/5", {}, "(1 - pi[5])"),
        ("M/M/2/15", {}, "+ ... +"),
        ("M/M/2//4", {}, "Little's law"),
        ("M/M/1/3", {"balking": lambda n: Fraction(n, 4)}, "Little's law"),
        ("M/E2/1", {}, "Pollaczek"),
        ("M/E3/1/2", {}, "The number present"),
        ("M/M/1", {"patience": Exponential(0.5)}, "numerically"),
        ("M/D/1", {}, "Pollaczek"),
        ("E2/M/2", {}, "Balance equations"),
        ("M/M/3/3", {}, "Erlang's B"),
        ("M/M/1", {"setup": Exponential(2)}, "The number present"),
    ],
)
def test_the_equations_of_a_queue_hold(notation, options, words):
    queue = kendall(notation, arrival_rate=0.7, service_rate=1.1, **options)
    steady, chain = queue.steady_state(), queue.chain(level=70)
    known = {f"pi[{str(state).strip('()')}]": value for state, value in chain.stationary().items()}
    known |= {f"P[{count}]": steady.in_system[count] for count in range(9)} | SYMBOLS
    known |= {"L": steady.mean_in_system, "Lq": steady.mean_in_queue, "P[wait]": steady.waiting_probability}
    known |= {"W": steady.mean_response_time, "Wq": steady.mean_waiting_time, "a": queue.load}
    known |= {"ρ": steady.utilization, "C": np.sqrt(queue.service.var()) * 1.1}  # noqa: RUF001
    known["λ[in]"] = 0.7 if queue.patience else steady.throughput
    check(queue.explain(), known, 7)
    assert words in queue.explain()
    if notation[:3] in ("M/M", "M/E") and options.keys() <= {"balking"} and notation not in ("M/M/12", "M/M/2/15"):
        check(kendall(notation, arrival_rate=LAM, service_rate=MU, **options).explain(), known, 7)


def test_a_general_service_time():
    assert "L = Lq + ρ = 0.833333" in queues.Queue(Exponential(0.5), uniform(0, 2)).explain()  # noqa: RUF001


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        (markov.birth_death(4, 3), "no stationary distribution, and the chain is transient."),
        (markov.birth_death(2 * MU, MU), "the chain is transient."),
        (markov.birth_death(3, 3), "the chain is null recurrent."),
        (markov.birth_death(LAM, lambda n: n * MU), "needs numbers"),
        (markov.InfiniteCTMC(lambda n: [(n + 1, n), (n - 1, 2 * n)], 3), "certain to end in 0"),
        (markov.birth_death(1, 1, 39), "Every state has the same probability, 0.025."),
        (
            kendall("M/M/1", arrival_rate=1, service_rate=4, batch=2),
            "mean batch of 2 times the mean service time, is 0.5",
        ),
        (kendall("M/M/250", arrival_rate=200, service_rate=1), "L = Lq + 250"),
    ],
)
def test_what_is_concluded(chain, words):
    assert words in " ".join(chain.explain().split())


def test_the_root_of_a_general_arrival_stream():
    """For E2/M/1 at load 1/2, the root of s (2 - s)^2 = 1 is (3 - sqrt(5))/2."""
    explanation = kendall("E2/M/1", arrival_rate=1, service_rate=2).explain()
    root = (3 - np.sqrt(5)) / 2
    assert f"E (e^(-2 (1 - σ) T)) = {root:.6g}" in explanation  # noqa: RUF001
    means = explanation[explanation.index("Mean numbers") : explanation.index("Little")]
    check(means, {"σ": root, "ρ": 0.5, "L": 0.5 / (1 - root), "Lq": 0.5 * root / (1 - root)}, 2)  # noqa: RUF001


def test_an_infinite_chain_is_solved_only_once_its_symbols_have_values():
    chain = markov.birth_death(LAM, MU)
    for question in chain.stationary, chain.to_html, lambda: chain.transient(at=1), chain.to_float({LAM: 1}).stationary:
        with pytest.raises(markov.InvalidArgumentError, match="needs numbers"):
            question()
    assert chain.to_float({LAM: 1, "mu": 4}).stationary()[0] == pytest.approx(0.75, abs=1e-10)
    poisson = markov.birth_death(LAM, lambda n: n * MU).to_float({LAM: 3, MU: 2}).transient(at=1)
    assert poisson.mean() == pytest.approx(1.5 * (1 - np.exp(-2)), abs=1e-8)


def test_a_mean_in_the_time_is_not_factored_in_exponentials():
    t = sympy.Symbol("t")
    assert CTMC([[0, 1], [2, 0]]).transient(0, at=t).mean() == (1 - sympy.exp(-3 * t)) / 3
