"""A DTMC from sequences of states.

With n_ij the transitions observed from i to j and n_i their sum over j, the maximum likelihood estimate of p_ij is
n_ij / n_i (Anderson and Goodman, 1957). A Dirichlet prior adds its pseudocounts to n_ij, and the same ratio is then
the posterior mean.

A chain of order k is a first-order chain on histories of k observations. A history is coded as a number of k digits,
whose base is the number of labels.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

import numpy as np
import scipy
from scipy.sparse import csr_array, diags_array

from markov.chains.finite import DTMC
from markov.errors import InvalidArgumentError, warn
from markov.fit.notes import Notes
from markov.fit.result import Fit, check_unseen
from markov.fit.sequences import Sequences, count_runs
from markov.fit.tables import counts as count_tables
from markov.fit.tables.columns import Names
from markov.fit.tables.discrete import DESCRIPTIONS, Layout, read_sequences
from markov.fit.tables.histories import Duplicates
from markov.fit.tables.steps import Step
from markov.inputs.arguments import as_count, as_nonnegative
from markov.inputs.convert import read_matrix
from markov.inputs.validate import require_weights
from markov.runtime.csr import row_indices, row_sums
from markov.runtime.docstrings import documented_with
from markov.runtime.memory import require_room
from markov.states import ProductStates, States
from markov.typing import Array, ByLabel, Label, Matrix, SupportsColumns, Weight

Unseen: TypeAlias = Literal["raise", "absorbing", "uniform"]


def _wilson_interval(successes: Array, trials: Array, tail: float) -> tuple[Array, Array]:
    """Wilson's score interval for a binomial proportion. With no trials it is (0, 1)."""
    z_squared = scipy.special.ndtri(1 - tail) ** 2
    centre = successes + z_squared / 2
    half_width = np.sqrt(z_squared * (successes * (1 - successes / np.maximum(trials, 1)) + z_squared / 4))
    low = (centre - half_width) / (trials + z_squared)
    high = (centre + half_width) / (trials + z_squared)
    return np.where(successes == 0, 0, low), np.where(successes == trials, 1, high)


def _beta_quantile(a: Array, b: Array, level: float) -> Array:
    """A beta distribution with a parameter of zero is a point mass at 0 or at 1."""
    return np.where(a * b > 0, scipy.special.betaincinv(a, b, level), a > 0)


class DTMCFit(Fit[DTMC]):
    """Wilson's intervals, or in the rows that have a prior the equal-tailed intervals of the posterior."""

    def __init__(
        self, chain: DTMC, counts: csr_array, log_likelihood: float, parameters: int, prior: csr_array
    ) -> None:
        super().__init__(chain, counts, log_likelihood, parameters)
        self.prior = prior

    def _draws(self, rng: np.random.Generator) -> Iterator[DTMC]:
        """Each row is Dirichlet. With no prior, it has one more count, shared among the transitions that were seen."""
        states, estimate = self.chain.states, self.chain.transition_matrix
        rows = row_indices(estimate)
        shapes = (self._counts + self.prior)[rows, estimate.indices].astype(float)
        widths = np.diff(estimate.indptr)[rows]
        shapes += (row_sums(self.prior) == 0)[rows] / np.where(shapes > 0, widths, 1)
        while True:
            # A gamma variate of a small shape underflows, so its logarithm is drawn: G(a) = G(a + 1) U^(1/a).
            logs = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=len(shapes)) / shapes
            weights = np.exp(logs - np.maximum.reduceat(logs, estimate.indptr[:-1])[rows])
            weights /= np.bincount(rows, weights)[rows]
            yield DTMC(csr_array((weights, estimate.indices, estimate.indptr), estimate.shape), states)

    def _bounds(self, sources: Array, targets: Array, counts: Array, tail: float) -> tuple[Array, Array]:
        totals = row_sums(self._counts)[sources]
        low, high = _wilson_interval(counts, totals, tail)
        if not self.prior.nnz:
            return low, high
        # One component of a Dirichlet distribution is Beta(a, b), with b the sum of the other parameters.
        rows, columns = np.broadcast_arrays(sources, targets)
        prior_totals = row_sums(self.prior)[sources]
        a = counts + self.prior[rows.ravel(), columns.ravel()].reshape(rows.shape)
        b = totals + prior_totals - a
        return (
            np.where(prior_totals > 0, _beta_quantile(a, b, tail), low),
            np.where(prior_totals > 0, _beta_quantile(a, b, 1 - tail), high),
        )


def _possible_transitions(rows: Array, n_labels: int, size: int) -> csr_array:
    """A one from each of these histories to every history that one more observation can make of it."""
    # About six numbers per entry, in coordinate and in CSR form.
    require_room(6 * len(rows) * n_labels, f"filling in {len(rows):,} rows", "Use unseen='absorbing' and no prior.")
    targets = (rows[:, None] * n_labels + np.arange(n_labels)) % size
    return csr_array((np.ones(targets.size), (np.repeat(rows, n_labels), targets.ravel())), shape=(size, size))


def _pseudocounts(prior: object, space: States, n_labels: int) -> csr_array:
    if np.isscalar(prior):
        count = as_nonnegative(prior, "prior")
        rows = np.arange(len(space) if count else 0)
        return count * _possible_transitions(rows, n_labels, len(space))
    matrix = read_matrix(prior, space).matrix
    require_weights(matrix, space)
    return matrix


def _count_transitions(labels: States, codes: Array, order: int, every_history: bool) -> tuple[States, csr_array]:
    """The states of the chain of this order, and the transitions observed between them."""
    n_histories = len(labels) ** order
    runs, counts = count_runs(codes, order + 1, len(labels))
    # A run without its last digit is the source, and without its first the target.
    sources, targets = runs // len(labels), runs % n_histories
    space = labels
    if order > 1:
        if len(runs) == 0:
            raise InvalidArgumentError(f"no unbroken stretch has {order + 1} observations. Use a lower order.")
        space = ProductStates([labels] * order)
        if not every_history:
            seen = np.union1d(sources, targets)
            space = space.subset(seen)
            sources, targets = seen.searchsorted(sources), seen.searchsorted(targets)
        require_room(4 * len(space), f"a chain of {len(space):,} histories", "Use a lower order.")
    return space, csr_array((counts, (sources, targets)), shape=(len(space), len(space)))


def _estimate(
    space: States, counts: csr_array, pseudocounts: csr_array, n_labels: int, unseen: Unseen, hint: str, notes: Notes
) -> DTMCFit:
    weights = counts + pseudocounts
    never_left = row_sums(weights) == 0
    check_unseen(unseen, ("absorbing", "uniform"), space, np.flatnonzero(never_left), notes, hint)
    if counts.nnz == 0:
        warn(f"no transition was observed, so the chain owes nothing to the data.{hint}")
    if unseen == "uniform":
        weights = weights + _possible_transitions(np.flatnonzero(never_left), n_labels, len(space))
    else:
        weights = weights + diags_array(never_left.astype(float))
    chain = DTMC(weights, space, normalize=True)

    probabilities = chain.transition_matrix[row_indices(counts), counts.indices] if counts.nnz else np.ones(0)
    log_likelihood = counts.data @ np.log(probabilities)
    parameters = int(np.count_nonzero(row_sums(counts))) * (n_labels - 1)
    fit = DTMCFit(chain, counts, log_likelihood, parameters, pseudocounts)
    fit.notes = notes.said()
    return fit


@documented_with(DESCRIPTIONS | count_tables.DESCRIPTIONS)
def fit_dtmc(
    sequences: Sequences | SupportsColumns | None = None,
    states: Iterable[Label] | None = None,
    unseen: Unseen = "raise",
    *,
    prior: Weight | Matrix = 0,
    order: int = 1,
    state: Names | None = None,
    by: Names | None = None,
    time: Label | None = None,
    step: Step | None = None,
    duplicates: Duplicates | None = None,
    source: Names | None = None,
    target: Names | None = None,
    counts: Matrix | ByLabel[Weight] | str | None = None,
) -> Fit[DTMC]:
    r"""Estimate a DTMC from observed sequences of states, or from a table, by maximum likelihood.

    With :math:`n_{ij}` transitions observed from :math:`i` to :math:`j`, and pseudocounts :math:`\alpha_{ij}`
    that are zero without a `prior`, the estimate [1]_ is

    .. math:: \hat p_{ij} = \frac{n_{ij} + \alpha_{ij}}{\sum_k (n_{ik} + \alpha_{ik})}.

    Parameters
    ----------
    $sequences
    $observed_states
    unseen : {"raise", "absorbing", "uniform"}, optional
        What to do about a state from which no transition was observed: raise, make it absorbing, or give it a
        uniform row.
    prior : float or matrix, optional
        The pseudocounts of a Dirichlet prior: one number for every possible transition, or a matrix in any form
        that `DTMC` takes. The chain is then the posterior mean.
    order : int, optional
        How many past states the next depends on. Above 1, the chain's states are tuples of that many labels,
        oldest first: those that occur, or all of them with a `prior` or ``unseen="uniform"``.
    $long_table
    $steps
    $duplicates
    $from_to

    Returns
    -------
    Fit
        The `DTMC` as ``chain``, with the counts, the log-likelihood and intervals. Its ``notes`` count what was
        dropped or assumed.

    Raises
    ------
    InvalidArgumentError
        If a table can be read in two ways: its layout, its step or the state at some time is in doubt.
    InvalidChainError
        If no transition out of some state was observed, and neither `unseen` nor `prior` provides for it.
    UnknownStateError
        If a label is observed that is not in `states`.

    Warns
    -----
    UserWarning
        If rows are dropped or steps are missing, or the data hold no transition at all.

    See Also
    --------
    fit_ctmc : The same in continuous time.
    markov_property_test : Test the order.
    homogeneity_test : Test that one matrix holds throughout.

    Notes
    -----
    Without a prior, `Fit.interval` is the score interval of Wilson (1927), with :math:`n_{ij}` taken as binomial
    given its row's total. With one, it is the equal-tailed interval of the beta posterior.

    References
    ----------
    .. [1] T. W. Anderson and L. A. Goodman, "Statistical inference about Markov chains", Annals of Mathematical
       Statistics 28(1), 89-110, 1957.

    Examples
    --------
    >>> import markov
    >>> fit = markov.fit_dtmc(["sun", "sun", "rain", "sun", None, "rain", "rain"])
    >>> fit.counts["sun", "rain"], fit.chain.transient("sun", 1)["rain"]
    (1, 0.5)

    In a long table, Bo's month 2 is missing, so there is no transition from 1 to 3.

    >>> table = {"who": ["Al", "Bo", "Al", "Bo", "Al"], "month": [1, 1, 2, 3, 3], "plan": list("aaabb")}
    >>> markov.fit_dtmc(table, state="plan", by="who", time="month", step=1, unseen="absorbing").observations
    2
    """
    order = as_count(order, "order", 1)
    layout, notes, hint = Layout(state, by, time, step, duplicates), Notes(), ""
    named = layout != Layout()
    if (listed := count_tables.read_listed(sequences, source, target, counts, named, states, notes)) is not None:
        if order > 1:
            raise InvalidArgumentError("an order above 1 needs whole sequences, not single transitions.")
        labels = space = listed.states
        observed = listed.counts
    else:
        labels, codes, ends, _ = read_sequences(sequences, layout, states, notes)
        # Most histories that do not occur never could, so they are left out unless something may lead to them.
        has_prior = not np.isscalar(prior) or bool(prior)
        space, observed = _count_transitions(labels, codes, order, every_history=has_prior or unseen == "uniform")
        if isinstance(labels[0], tuple) and not named:
            hint = " A tuple is one label; several sequences are given as lists."
        if len(ends) > 1 and np.diff(ends, prepend=-1).max() <= 2:
            advice = "is by= the right column?" if named else "if they are one sequence, give them as a flat list."
            hint = f" Each sequence has a single observation; {advice}"
    notes.said()
    return _estimate(space, observed, _pseudocounts(prior, space, len(labels)), len(labels), unseen, hint, notes)
