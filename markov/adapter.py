"""All that `queues` uses of the engine, beyond the public names, `markov.typing` and `markov.cli.common`.

An adapter describes a model's states and transitions, asks public questions of the chain, and presents the
answers. For that it needs what is listed here, and no solver. These names are not promised to users.
"""

from typing import TYPE_CHECKING

import numpy as np

from markov.analysis.transient import evolve
from markov.chains.finite import CTMC, DTMC
from markov.chains.infinite import InfiniteCTMC
from markov.chains.qbd import QuasiBirthDeath
from markov.chains.truncation import Truncation, grow
from markov.errors import ConvergenceError, require_tolerance, warn
from markov.explain.balance import summed, write_cuts, write_geometric, write_normalised
from markov.explain.diagrams import DrawOptions, Look, Positions, drawn, graph_of_rule, look_of
from markov.explain.figures import Figures, as_written
from markov.explain.infinite import FirstStates
from markov.explain.neighbourhood import rule_of
from markov.explain.page import page_of_chain, saved, titled
from markov.expressions.expression import Expression
from markov.expressions.states import ExpressionStates
from markov.inputs.arguments import (
    as_array,
    as_choice,
    as_count,
    as_dict,
    as_fraction,
    as_function,
    as_list,
    as_nonnegative,
    as_number,
    as_positive,
    as_probability,
    as_rng,
    as_times,
    as_tolerance,
)
from markov.inputs.call_order import time_comes_first
from markov.inputs.exact_arithmetic import is_symbolic, is_sympy
from markov.pickles import keep_loading, pickle_by_name
from markov.render.diagram.graph import Edge, Graph
from markov.render.diagram.graph import Station as StationSign
from markov.render.markup import Explanation, Plain, counted, written
from markov.render.plots import axes
from markov.render.tables import Tabular, TextTable, number
from markov.render.times import plot_time
from markov.report import Report, combined, with_reason
from markov.results import Distribution, Trajectory, tidy
from markov.runtime.csr import placements
from markov.runtime.docstrings import documented, documented_with
from markov.runtime.memory import require_room
from markov.runtime.optional_imports import optional
from markov.runtime.optional_jit import loop
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.transient.problem import Rows
from markov.states import CountStates, PackedStates, ProductStates, States
from markov.typing import Array, FilePath, Label, Rule, Seed, Time, TransientMethod

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markov.model.model import Model

__all__ = [  # noqa: RUF022 (grouped by purpose)
    # Checking arguments, with the engine's messages.
    "as_array", "as_choice", "as_count", "as_dict", "as_fraction", "as_function", "as_list", "as_nonnegative",
    "as_number", "as_positive", "as_probability", "as_rng", "as_times", "as_tolerance", "time_comes_first",
    "warn",
    # Truncating, and accounting for the error.
    "EPS", "RegularInfiniteCTMC", "RegularQuasiBirthDeath", "Truncation", "combined", "grow", "require_tolerance",
    "with_reason",
    # Models.
    "carried", "chain_from", "values_in", "without_looking_ahead",
    # Making labelled answers.
    "count_distribution", "count_trajectory", "joint_distribution", "placements", "product_distribution",
    # Showing them.
    "Explanation", "Plain", "Tabular", "TextTable", "axes", "counted", "number", "written",
    # Worked solutions, in any arithmetic.
    "Figures", "FirstStates", "as_written", "is_symbolic", "is_sympy", "summed", "tidy", "write_cuts",
    "write_geometric", "write_normalised",
    # Pictures and pages.
    "DrawOptions", "Edge", "Graph", "Look", "Positions", "StationSign", "drawn", "drawn_rule", "is_over_counts",
    "page_of_levels", "page_of_rule", "plot_time", "rule_of_chain", "titled",
    # The machine.
    "Progress", "loop", "optional", "require_room",
    # Docstrings and pickles.
    "documented", "documented_with", "keep_loading", "pickle_by_name",
]  # fmt: skip


class RegularInfiniteCTMC(InfiniteCTMC):
    """For a rule whose rates are known to do nothing new far out, which saves looking."""

    _looks_ahead = False


class RegularQuasiBirthDeath(QuasiBirthDeath):
    """For a rule whose levels are known to repeat, which saves looking."""

    _looks_ahead = False


def without_looking_ahead(chain: InfiniteCTMC) -> InfiniteCTMC:
    """The same for a model's chain."""
    chain._looks_ahead = False
    return chain


def chain_from(model: "Model", rows: Array, most: int) -> tuple[CTMC, Array]:
    """A model's finite chain from some rows of its variables' values, and the position of each row in it."""
    from markov.model import many_starts  # Models are slow to import.

    return many_starts.chain_from(model, rows, most)


def carried(
    chain: CTMC, start: Array, times: Array, tol: float, method: TransientMethod, averaged: bool = False
) -> tuple[Array, Report]:
    """The distribution at ascending times, or its average until each, without labels.

    The `method` is tried first. It may differ from the choice of "auto" where many like solves are coming.
    """
    data = chain._data
    try:
        rows, report = evolve(data, start, times, tol, method, averaged=averaged)
    except ConvergenceError:
        if method == "auto":
            raise
        return carried(chain, start, times, tol, "auto", averaged)
    return rows.full(data.size), report


def rule_of_chain(chain: CTMC | DTMC) -> Rule:
    return rule_of(chain._data)


def drawn_rule(
    rule: Rule, start: Label, discrete: bool, ax: "Axes | None", most: int | None, options: DrawOptions, words: str
) -> "Axes":
    """The diagram of a rule's first states, over some words that say what they are."""
    graph = graph_of_rule(rule, start, discrete, most, look_of(options))
    graph.notes.insert(0, words)
    return drawn(graph, ax)


page_of_rule = InfiniteCTMC._page


def page_of_levels(
    chain: DTMC, start: dict[int, float], most: int | None, horizon: Time | None, title: str, path: FilePath | None,
    rng: Seed, options: DrawOptions, words: str, is_cut: bool,
) -> str:  # fmt: skip
    """The page of a chain that, if it `is_cut`, is the part of an infinite one that holds its probability."""
    data, look = chain._data, look_of(options)
    return saved(
        page_of_chain(data, data, data.start(start), horizon, title, most, look, as_rng(rng), words, is_cut), path
    )


def is_over_counts(given: object) -> bool:
    """Whether this came from `count_distribution`."""
    return isinstance(given, Distribution) and isinstance(given.states, CountStates)


def values_in(states: States, value: Expression | float) -> Array:
    """An expression's value in each of a model's states."""
    assert isinstance(states, ExpressionStates)
    return states.evaluate(value).astype(float) if isinstance(value, Expression) else np.full(len(states), float(value))


def count_distribution(probabilities: Array, report: Report) -> Distribution:
    """The distribution over 0, 1, 2, ..., in which a count beyond those listed has probability 0."""
    return Distribution(CountStates(len(probabilities)), probabilities, report)


def count_trajectory(times: Array, probabilities: Array, report: Report) -> Trajectory:
    """The same, with a row for each time."""
    return Trajectory(CountStates(probabilities.shape[1]), times, Rows(probabilities), report)


def joint_distribution(counts: Array, probabilities: Array, report: Report) -> Distribution:
    """The distribution whose labels are the rows of an array of integers."""
    return Distribution(PackedStates(counts), probabilities, report)


def product_distribution(marginals: list[Distribution], probabilities: Array, report: Report) -> Distribution:
    """The distribution over every tuple of the marginals' labels, the last part changing fastest."""
    return Distribution(ProductStates([marginal.states for marginal in marginals]), probabilities, report)
