"""The models, as anonymous matrices, with the measure that is read off each and its reference answer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, tril, triu

import markov
from markov import gallery

RINGS = {"ring3": ((1, 1.01, 1.02), 1000), "ring4": ((1, 1.02, 1.05, 1.1), 140), "stiff": ((1e6, 1, 1.01), 140)}

# kanban(5) is the middle of the interval in the Quantitative Verification Benchmark Set (CC-BY 4.0).
THROUGHPUTS = {"kanban4": 0.2758897531, "kanban5": (0.3071247592692875 + 0.3071247593307125) / 2}

CUSTOMERS, STEPS = 200_000, 10**7
ROUTING = [[0.0, 0.4, 0.3], [0.2, 0.0, 0.3], [0.3, 0.0, 0.0]]


@dataclass
class Workload:
    matrix: csr_array
    measure: np.ndarray
    stationary: np.ndarray | None = None
    is_spread: bool = False

    @property
    def start(self) -> np.ndarray:
        size = self.matrix.shape[0]
        return np.full(size, 1 / size) if self.is_spread else np.eye(1, size)[0]


@cache
def workload(name: str) -> Workload:
    if name.endswith("-shuffled"):
        plain = workload(name.removesuffix("-shuffled"))
        assert plain.stationary is not None
        order = np.random.default_rng(0).permutation(len(plain.measure))
        return Workload(plain.matrix[order][:, order], plain.measure[order], plain.stationary[order])
    if name.endswith("-spread"):
        return replace(workload(name.removesuffix("-spread")), is_spread=True)
    if name.endswith("-varied"):  # No two rates are the same.
        plain = workload(name.removesuffix("-varied"))
        rates = csr_array(triu(plain.matrix, 1) + tril(plain.matrix, -1))
        rates.data *= np.random.default_rng(0).uniform(0.9, 1.1, rates.nnz)
        return Workload(markov.CTMC(rates).generator, plain.measure)
    if name == "line":
        return Workload(markov.birth_death(1, 2, 19_999).generator, np.arange(20_000) > 0)
    if name in RINGS:
        chain = gallery.ring(*RINGS[name])
        counts = np.array(list(chain.states))
        product_form = np.exp(-counts @ np.log(RINGS[name][0]))
        return Workload(chain.generator, counts[:, 0] > 0, product_form / product_form.sum())
    if name == "tandem":
        chain = gallery.tandem(255)
        return Workload(chain.generator, np.array([second == 0 for _, _, second in chain.states]))
    cards = int(name.removeprefix("kanban"))
    chain = gallery.kanban(cards)
    return Workload(chain.generator, np.fromiter((sum(state[:3]) < cards for state in chain.states), bool))


def saved_kanban(ending: str) -> Path:
    """kanban(4) as DRN, or in Storm's dialect of .tra, in the ignored `build` folder."""
    path = Path(__file__).parents[1] / "build" / f"kanban4.{ending}"
    path.parent.mkdir(exist_ok=True)
    markov.write(markov.CTMC(workload("kanban4").matrix), path, format="storm" if ending == "tra" else ending)
    return path


def dense_matrix(size: int) -> np.ndarray:
    return gallery.dense(size).transition_matrix.toarray()


def observations(kind: str) -> np.ndarray:
    codes = gallery.dense(20).simulate(0, STEPS - 1, rng=1).states
    return codes if kind == "integers" else np.array([f"s{number}" for number in range(20)])[codes]


@cache
def tight_stationary(name: str) -> np.ndarray:
    """The closed form, or else a method that `auto` does not choose for this model, at a tight tolerance."""
    known = workload(name).stationary
    return np.asarray(markov.CTMC(workload(name).matrix).stationary("multilevel", 1e-12)) if known is None else known


def sir() -> markov.CTMC:
    epidemic = markov.Model()
    s, i = epidemic.variable("S", 0, 1000, start=999), epidemic.variable("I", 0, 1000, start=1)
    epidemic.event("infect", rate=0.3 * s * i / 1000, change={s: -1, i: +1})
    epidemic.event("recover", rate=0.1 * i, change={i: -1})
    return epidemic.chain()


def kanban_model(cards: int) -> markov.Model:
    line = markov.Model()
    cells = [  # the rates of reworking and finishing; the event that brings a part; the one that takes it, and its rate
        (0.36, 0.84, "enter", "fork", 0.4),
        (0.42, 0.98, "fork", "join", 0.5),
        (0.39, 0.91, "fork", "join", 1),
        (0.33, 0.77, "join", "leave", 0.9),
    ]
    for cell, (rework, finish, brings, takes, rate) in enumerate(cells, 1):
        busy, flawed, done = (line.variable(f"{name}{cell}", 0, cards) for name in ("busy", "flawed", "done"))
        line.event("fail", rate=rework, when=busy > 0, change={busy: -1, flawed: +1})
        line.event("retry", rate=0.3, when=flawed > 0, change={flawed: -1, busy: +1})
        line.event("finish", rate=finish, when=busy > 0, change={busy: -1, done: +1})
        line.event(brings, rate=1, when=busy + flawed + done < cards, change={busy: +1}, part=f"cell{cell}")
        line.event(takes, rate=rate, when=done > 0, change={done: -1}, part=f"cell{cell}")
    return line
