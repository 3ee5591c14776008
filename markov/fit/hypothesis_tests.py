"""Chi-squared tests of what a fitted DTMC assumes, after Anderson and Goodman (1957).

Each asks whether, given the present, the next state is independent of some other factor. That is one contingency
table per present state. Pearson's statistics of the tables add up, and so do their degrees of freedom.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from markov.errors import InvalidArgumentError, warn
from markov.fit.notes import Notes
from markov.fit.sequences import Encoded, Sequences, joint_codes, windows
from markov.fit.tables.columns import Names
from markov.fit.tables.discrete import DESCRIPTIONS, Layout, read_sequences
from markov.fit.tables.histories import Duplicates
from markov.fit.tables.steps import Step
from markov.inputs.arguments import as_count
from markov.runtime.docstrings import documented_with
from markov.typing import Array, Label, SupportsColumns

# The usual rule of thumb: the chi-squared approximation is poor if over a fifth of the cells expect fewer than 5.
_SMALL_EXPECTED_COUNT = 5
_MAX_FRACTION_SMALL = 0.2

_documented = documented_with(
    {
        **DESCRIPTIONS,
        "outcome": """
            Returns
            -------
            HypothesisTest
                Pearson's statistic, its degrees of freedom and the p-value.

            Raises
            ------
            InvalidArgumentError
                If the data are too short or too uniform to leave anything to compare.

            Warns
            -----
            UserWarning
                If many expected counts are under 5, so that the p-value is rough.
            """,
        "anderson_goodman": """
            T. W. Anderson and L. A. Goodman, "Statistical inference about Markov chains", Annals of Mathematical
            Statistics 28(1), 89-110, 1957.
            """,
    }
)


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a statistical test.

    Parameters
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        The probability, under the null hypothesis, of a statistic at least as extreme. A small value is evidence
        against the hypothesis.
    degrees_of_freedom : int, optional
        Those of the statistic's distribution under the null hypothesis, if it has any.
    """

    statistic: float
    pvalue: float
    degrees_of_freedom: int | None = None


def _number_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    """A number for each observation, the same for equal pairs; and the first observation of each pair."""
    keys = first * (int(second.max()) + 1) + second
    _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return numbers, examples


def _fraction_small(row_tables: Array, row_totals: Array, column_tables: Array, column_totals: Array) -> float:
    """The fraction of cells with a small expected count, empty ones included, from each row's and column's table.

    A table with one row or one column adds nothing to the statistic, and is left out.
    """
    heights, widths = np.bincount(row_tables), np.bincount(column_tables)
    table_totals = np.bincount(row_tables, row_totals).astype(np.int64)
    # In the sorted keys, each table's columns are together and in order of their totals.
    stride = int(column_totals.max()) + 1
    keys = np.sort(column_tables * stride + column_totals)
    least_large = np.minimum(-(-_SMALL_EXPECTED_COUNT * table_totals[row_tables] // row_totals), stride)
    n_small = keys.searchsorted(row_tables * stride + least_large) - keys.searchsorted(row_tables * stride)
    counted = (heights > 1) & (widths > 1)
    return float(n_small[counted[row_tables]].sum() / (heights * widths)[counted].sum())


def _conditional_independence_test(present: Array, factor: Array, following: Array) -> HypothesisTest:
    """Each observation falls in the table of `present`, the row of `factor` and the column of `following`.

    Only the rows, columns and cells that occur are numbered, so no table is ever stored.
    """
    if len(present) == 0:
        raise InvalidArgumentError("the sequences are too short for this test. Give longer ones.")
    _, tables = np.unique(present, return_inverse=True)
    rows, row_examples = _number_pairs(tables, factor)
    columns, column_examples = _number_pairs(tables, following)
    cells, cell_examples = _number_pairs(rows, following)
    degrees_of_freedom = int((np.bincount(tables[row_examples]) - 1) @ (np.bincount(tables[column_examples]) - 1))
    if degrees_of_freedom == 0:
        raise InvalidArgumentError("the data leave nothing to compare, so there is no test. Give more varied data.")

    def totals_by_cell(parts: Array) -> Array:
        return np.bincount(parts)[parts[cell_examples]].astype(float)

    expected = totals_by_cell(rows) * totals_by_cell(columns) / totals_by_cell(tables)
    # The sum of (O - E)^2 / E is that of O^2 / E less the total, to which empty cells add nothing.
    statistic = max(0.0, float(np.sum(np.bincount(cells) ** 2.0 / expected) - len(present)))
    small = _fraction_small(tables[row_examples], np.bincount(rows), tables[column_examples], np.bincount(columns))
    if small > _MAX_FRACTION_SMALL:
        warn(f"many expected counts are under {_SMALL_EXPECTED_COUNT}, so the p-value is rough.")
    return HypothesisTest(statistic, float(scipy.special.chdtrc(degrees_of_freedom, statistic)), degrees_of_freedom)


def _read(sequences: object, layout: Layout) -> Encoded:
    encoded = read_sequences(sequences, layout, None, notes := Notes())
    notes.said()
    return encoded


@_documented
def markov_property_test(
    sequences: Sequences | SupportsColumns,
    order: int = 1,
    *,
    state: Names | None = None,
    by: Names | None = None,
    time: Label | None = None,
    step: Step | None = None,
    duplicates: Duplicates | None = None,
) -> HypothesisTest:
    r"""Test that the next state depends on only the last `order` states, against one more.

    For order :math:`k`, the null hypothesis is that :math:`X_{t+1}` is independent of :math:`X_{t-k}` given
    :math:`X_{t-k+1}, \ldots, X_t`. The statistic is Pearson's :math:`\chi^2`, summed over one contingency table
    for each such history.

    Parameters
    ----------
    $sequences
    order : int, optional
        The order under the null hypothesis. With 0, it is that the observations are independent.
    $long_table
    $steps
    $duplicates

    $outcome

    See Also
    --------
    homogeneity_test : Test that one matrix holds throughout.
    fit_dtmc : Estimate a chain of any order.

    References
    ----------
    $anderson_goodman

    Examples
    --------
    In this sequence, what follows a state depends on the one before it.

    >>> import markov
    >>> test = markov.markov_property_test("aabb" * 10 + "aa")
    >>> test.statistic, test.degrees_of_freedom, test.pvalue < 0.001
    (40.0, 2, True)
    """
    order = as_count(order, "order")
    states, codes, *_ = _read(sequences, Layout(state, by, time, step, duplicates))
    (earlier, *history, following), _ = windows(codes, order + 2)
    present = joint_codes(history, len(states)) if history else np.zeros(len(earlier), int)
    return _conditional_independence_test(present, earlier, following)


@_documented
def homogeneity_test(
    sequences: Sequences | SupportsColumns,
    periods: int | None = None,
    *,
    state: Names | None = None,
    by: Names | None = None,
    time: Label | None = None,
    step: Step | None = None,
    duplicates: Duplicates | None = None,
) -> HypothesisTest:
    r"""Test that the transition probabilities are the same throughout.

    The transitions are put in groups, by period or by sequence. The null hypothesis is that :math:`p_{ij}` is the
    same in every group. The statistic is Pearson's :math:`\chi^2`, summed over one contingency table of group
    against next state for each :math:`i`.

    Parameters
    ----------
    $sequences
    periods : int, optional
        Cut time into this many equal parts, and compare those. It is that of the column `time`, or else is counted
        from the start of each sequence. By default the sequences are compared with each other, or the two halves
        of a single one.
    $long_table
    $steps
    $duplicates

    $outcome

    See Also
    --------
    markov_property_test : Test the order.
    fit_dtmc : Estimate the chain.

    References
    ----------
    $anderson_goodman

    Examples
    --------
    This sequence changes state more often in its second half.

    >>> import markov
    >>> markov.homogeneity_test("aaaabbbb" * 5 + "ab" * 20).pvalue < 0.001
    True
    """
    _, codes, ends, clock = _read(sequences, Layout(state, by, time, step, duplicates))
    (present, following), unbroken = windows(codes, 2)
    indices = np.flatnonzero(unbroken)
    sequence_numbers = ends.searchsorted(indices)
    if periods is None and len(ends) > 1:
        return _conditional_independence_test(present, sequence_numbers, following)
    periods = 2 if periods is None else as_count(periods, "periods", 2)
    if clock is not None and len(indices):
        times = np.insert(clock[0], clock[1], clock[0][0])[indices]
        elapsed = (times - times.min()).astype(float)
        parts = np.minimum(elapsed * periods // (elapsed.max() or 1), periods - 1).astype(int)
        return _conditional_independence_test(present, parts, following)
    sequence_starts = np.append(0, ends + 1)
    steps = indices - sequence_starts[sequence_numbers]
    return _conditional_independence_test(present, steps * periods // (steps.max(initial=0) + 1), following)
