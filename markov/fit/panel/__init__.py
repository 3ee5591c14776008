"""A CTMC from *panel data*: states that were seen only at visits, with any number of jumps unseen between them.

The likelihood is the product, over the intervals between a subject's visits, of the probability of the second state
given the first (Kalbfleisch and Lawless, 1985). Covariates act by *proportional hazards*: each log-rate is linear in
them. Time is measured in typical intervals, and each covariate in standard deviations, so no unit needs tuning.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, TooLargeError
from markov.fit.notes import Notes
from markov.fit.panel.covariates import Covariate, described, read_values
from markov.fit.panel.estimate import Estimate, root_of_covariance
from markov.fit.panel.likelihood import Likelihood
from markov.fit.panel.probabilities import Intervals, Structure
from markov.fit.panel.result import PanelFit, named
from markov.fit.panel.search import best_maximum, crude_rates
from markov.fit.panel.visits import allowed_mask, listed_pairs, read_intervals, structure_of
from markov.fit.sequences import observed_space
from markov.fit.tables import continuous, histories
from markov.fit.tables.columns import Columns, Names
from markov.fit.tables.histories import Duplicates
from markov.fit.times import Unit
from markov.inputs.arguments import as_mask
from markov.render.markup import counted
from markov.render.tables import number
from markov.report import Report
from markov.runtime.blas import one_blas_thread
from markov.runtime.docstrings import documented_with
from markov.runtime.memory import require_room
from markov.states import States
from markov.typing import Array, ByLabel, Label, Matrix, SupportsColumns, Where

_Pairs = Iterable[tuple[Label, Label]]

_MOST_STATES = 200  # The matrices are dense, and no panel determines the rates of more.
_COLLINEAR = 1e-10  # An eigenvalue of the covariates' correlations that is 0 but for rounding.


def _states(table: Columns, state: Names, states: Iterable[Label] | None, allowed: object) -> Iterable[Label] | None:
    """A state that is never seen at a visit is still a state, if an allowed transition names it."""
    pairs = None if allowed is None or states is not None else listed_pairs(allowed, "allowed")
    if not pairs:
        return states
    observed = table.coded(state, "state")[0]
    labels = list(dict.fromkeys([*observed, *(label for pair in pairs for label in pair)]))
    if len(labels) == len(observed):
        return None
    if not set(observed) & {label for pair in pairs for label in pair}:
        raise InvalidArgumentError(
            f"allowed names states such as {pairs[0][0]!r}, but the table has {observed[0]!r}. Use its labels."
        )
    categories = table.categories(state) or []
    return (
        [label for label in categories if label in labels]
        if set(labels) <= set(categories)
        else observed_space(labels, None)
    )


def _design(table: Columns, names: list[Label], rows: Array, notes: Notes) -> tuple[list[Covariate], Array, Array]:
    """The covariates, their columns, and the mask of the intervals, beginning at these rows, that have them all."""
    read = [read_values(table, name) for name in names]
    complete = np.ones(len(rows), bool)
    for name, (values, _) in zip(names, read, strict=True):
        if lacking := np.count_nonzero(complete & ~np.isfinite(values[rows])):
            notes.add(f"Dropped {counted(lacking, 'interval')} with no {name!r} at the first visit.", True)
        complete &= np.isfinite(values[rows])
        if not complete.any():
            raise InvalidArgumentError(f"no interval has a value of {name!r} at its first visit. Fill them in.")
    parts = [
        described(name, values[rows[complete]], levels) for name, (values, levels) in zip(names, read, strict=True)
    ]
    columns = np.hstack([np.empty((complete.sum(), 0)), *(columns for _, columns in parts)])
    if columns.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(columns.T))[0] < _COLLINEAR:
        raise InvalidArgumentError(f"one of the covariates {names} follows from the others. Leave it out.")
    return [covariate for covariate, _ in parts], columns, complete


def _acting(covariates: object) -> Mapping[Label, object]:
    """Each covariate's name, with the transitions that it acts on, or None for all."""
    if isinstance(covariates, Mapping):
        return covariates
    if isinstance(covariates, Iterable) and not isinstance(covariates, str):
        return dict.fromkeys(covariates)
    return {} if covariates is None else {covariates: None}


def _free(covariates: list[Covariate], acting: Mapping[Label, object], structure: Structure, states: States) -> Array:
    """Which parameters are estimated: a row for the log-rates, and one for each column of the covariates."""
    cells = structure.sources, structure.targets
    rows = [np.ones(len(structure.sources), bool)]
    for covariate in covariates:
        row = rows[0]
        if (pairs := acting[covariate.name]) is not None:
            mask = allowed_mask(pairs, states, f"covariates[{covariate.name!r}]")
            row, mask[cells] = mask[cells], False
            if mask.any():
                raise InvalidArgumentError(
                    f"{covariate.name!r} acts on {named(states, *np.nonzero(mask))}, which is not allowed. Allow it."
                )
        rows += [row] * len(covariate.terms)
    return np.array(rows)


def _distinct_rows(columns: Array) -> tuple[Array, Array]:
    """As `np.unique` along the first axis, with its inverse, but a column at a time, which is many times quicker."""
    examples, numbers = np.zeros(1, int), np.zeros(len(columns), np.int64)
    for column in columns.T:
        values, places = np.unique(column, return_inverse=True)
        _, examples, numbers = np.unique(numbers * len(values) + places, return_index=True, return_inverse=True)
    return columns[examples], numbers


def _estimated(
    structure: Structure, previous: Array, intervals: Intervals, columns: Array, free: Array
) -> tuple[Estimate, float, Report]:
    """The estimate in the data's own units, its log-likelihood, and the report of the search."""
    require_room(6 * len(intervals) * free.shape[1], f"a fit to {len(intervals):,} intervals", "Fit a sample.")
    typical = float(np.median(intervals.lengths))
    intervals = replace(intervals, lengths=intervals.lengths / typical)
    scales = np.append(1, columns.std(axis=0))
    patterns, rows = _distinct_rows(columns)
    patterns = np.column_stack((np.ones(len(patterns)), patterns)) / scales
    likelihood = plain = Likelihood(structure, intervals, 0 * rows, np.ones((1, 1)), free[:1])
    if len(free) > 1:
        likelihood = Likelihood(structure, intervals, rows, patterns, free)
    with one_blas_thread():
        best = best_maximum(likelihood, plain, crude_rates(structure, intervals, previous))
    coefficients, root = np.zeros(free.shape), np.zeros((*free.shape, free.sum()))
    coefficients[free], root[free] = best.point.parameters, root_of_covariance(best.information)
    coefficients[0] -= np.log(typical)
    estimate = Estimate(
        coefficients / scales[:, None], root / scales[:, None, None], typical, typical * intervals.lengths.sum()
    )
    log_likelihood = best.point.value - np.count_nonzero(intervals.exact) * np.log(typical)  # Those are densities.
    reason = "the error is how far the log-likelihood could still rise"
    return estimate, log_likelihood, Report("newton", reason, best.steps, error=best.gain)


@documented_with(histories.DESCRIPTIONS | continuous.DESCRIPTIONS)
def fit_panel(
    table: SupportsColumns,
    *,
    state: Names,
    time: Label,
    by: Names | None = None,
    allowed: _Pairs | Matrix | None = None,
    exact: Where = (),
    covariates: Label | Iterable[Label] | ByLabel[_Pairs | None] = (),
    states: Iterable[Label] | None = None,
    unit: Unit | None = None,
    duplicates: Duplicates | None = None,
) -> PanelFit:
    r"""Estimate a CTMC from states that were seen only at visits, by maximum likelihood.

    Visits at which the state is :math:`r`, and a time :math:`t` later :math:`s`, contribute :math:`(e^{Qt})_{rs}`
    [1]_. If :math:`s` was entered at just that time, they contribute :math:`\sum_{k \ne s} (e^{Qt})_{rk} q_{ks}`
    [2]_. With covariates :math:`x`, each rate is :math:`q_{rs} \exp(\beta_{rs} \cdot x)`. No starting values or
    scaling are needed.

    Parameters
    ----------
    table : DataFrame or dict of columns
        A row for each visit, in any order.
    state : str or list of str
        The column of states. A visit with none is dropped.
    time : str
        The column of times: numbers or dates.
    by : str or list of str, optional
        The column that tells subjects apart. Without it, the table is one history.
    allowed : list of tuple, or matrix, optional
        The ``(source, target)`` pairs that can happen in an instant, or a matrix that is not 0 there. By default,
        every pair of different states that is seen at successive visits.
    exact : list of label, optional
        The states, such as death, whose time in the table is that of entering them.
    covariates : list of str, or dict, optional
        Columns of numbers or of categories, which act on every transition; or ``{column: pairs}`` to say on which,
        with None for all. In each interval, a covariate has its value at the first visit.
    states : sequence, optional
        The labels, in order. By default those that are observed or allowed.
    $unit
    $duplicates

    Returns
    -------
    PanelFit
        The `CTMC` as ``chain``, with the log-likelihood, intervals and hazard ratios.

    Raises
    ------
    InvalidArgumentError
        If the allowed transitions cannot explain some pair of visits, or a subject has two states at one time.
    ConvergenceError
        If no maximum was reached.

    Warns
    -----
    UserWarning
        If rows are dropped; or to name each rate or hazard ratio that the data cannot determine.

    See Also
    --------
    fit_ctmc : For paths whose every jump was recorded.

    Notes
    -----
    The times of visits must not depend on the state at the time, as they would if patients came when they felt worse.

    References
    ----------
    .. [1] J. D. Kalbfleisch and J. F. Lawless, "The analysis of panel data under a Markov assumption", Journal of the
       American Statistical Association 80, 863-871, 1985.
    .. [2] C. H. Jackson, "Multi-state models for panel data: the msm package for R", Journal of Statistical Software
       38(8), 2011.

    Examples
    --------
    Of ten machines, four have failed by their inspection at time 2, so the rate is :math:`-\ln(0.6) / 2`.

    >>> import markov
    >>> table = {"id": [*range(10)] * 2, "t": [0] * 10 + [2] * 10, "state": ["up"] * 16 + ["down"] * 4}
    >>> fit = markov.fit_panel(table, state="state", by="id", time="t", allowed=[("up", "down")])
    >>> round(1 / fit.chain.hitting_time("down")["up"], 4)
    0.2554
    """
    given, notes = Columns(table), Notes()
    allowed = list(allowed) if isinstance(allowed, Iterator) else allowed
    visits = continuous.timed_histories(given, state, by, time, unit, _states(given, state, states, allowed), notes)
    space = visits.states
    if len(space) > _MOST_STATES:
        raise TooLargeError(f"{len(space):,} states are too many for panel data. Is {state!r} the right column?")
    is_exact = as_mask(space, list(exact) if isinstance(exact, tuple) and exact not in space else exact)
    visits, firsts, intervals = read_intervals(visits, unit, is_exact, duplicates, notes)
    acting = _acting(covariates)
    described_covariates, columns, complete = _design(given, list(acting), visits.rows[firsts], notes)
    firsts, intervals = firsts[complete], intervals.where(complete)
    counts = csr_array((np.ones(len(firsts), int), (intervals.begins, intervals.ends)), shape=(len(space),) * 2)
    mask = allowed_mask(counts if allowed is None else allowed, space)
    if allowed is None:
        notes.add("Each pair of states seen at successive visits is taken as a transition. To choose, pass allowed=.")
    if len(hidden := np.flatnonzero(counts.sum(axis=0) + counts.sum(axis=1) == 0)):
        notes.add(f"No interval begins or ends in {space.describe(hidden)}.", True)
    structure, previous = structure_of(mask, visits, firsts, intervals)
    free = _free(described_covariates, acting, structure, space)
    notes.said()
    estimate, log_likelihood, report = _estimated(structure, previous, intervals, columns, free)
    transitions = Transitions(structure.sources, structure.targets, np.ones(free.shape[1]))
    fit = PanelFit(space, counts, log_likelihood, transitions, described_covariates, free, estimate, report)
    if described_covariates:
        values = ", ".join(f"{name} = {number(value)}" for name, value in fit.baseline.items())
        notes.add(f"The rates, and the chain, are those at {values}.")
    for doubt in fit._doubts():
        notes.add(doubt, True)
    fit.notes = notes.said()
    return fit
