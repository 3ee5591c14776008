"""What a fit returns, and what it does about a state that it cannot estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from scipy.sparse import csr_array

from markov.chains.base import Chain
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, InvalidChainError
from markov.fit.notes import Notes
from markov.fit.propagation import Answer, percentile_interval
from markov.inputs.arguments import as_fraction, as_rng
from markov.results import Table
from markov.runtime.docstrings import documented
from markov.runtime.memory import require_room
from markov.runtime.optional_imports import optional
from markov.states import States
from markov.typing import Array, Label, Seed

if TYPE_CHECKING:
    import pandas as pd

_Chain_co = TypeVar("_Chain_co", bound=Chain, covariant=True)


def check_unseen(
    unseen: str, remedies: Sequence[str], states: States, never_left: Array, notes: Notes, hint: str = ""
) -> None:
    """Raise if there are states with no observed transition, unless `unseen` names one of the remedies."""
    allowed = ["raise", *remedies]
    if unseen not in allowed:
        raise InvalidArgumentError(f"unseen is {unseen!r}. Use one of {', '.join(map(repr, allowed))}.")
    if unseen == "raise" and len(never_left):
        choices = " or ".join(f"unseen={remedy!r}" for remedy in remedies)
        raise InvalidChainError(
            f"no transition out of {states.describe(never_left)} was observed, so its row cannot be estimated. "
            f"Pass {choices}.{hint}"
        )
    if len(never_left):
        notes.add(f"No transition out of {states.describe(never_left)} was observed, and unseen is {unseen!r}.")


def tail_probability(confidence: float) -> float:
    return (1 - as_fraction(confidence, "confidence")) / 2


@documented
class Fit(Generic[_Chain_co]):
    """A chain estimated from data, and the evidence for it.

    `fit_dtmc`, `fit_ctmc` and `fit_panel` make one. The arguments are kept as attributes, with `counts` as a `Table`
    that is indexed by labels: ``fit.counts[source, target]``.

    Parameters
    ----------
    chain : DTMC or CTMC
        The estimate.
    counts : scipy.sparse.csr_array
        The number of transitions observed from each state to each.
    log_likelihood : float
        The log-likelihood of the data under `chain`, given the first state of each unbroken stretch.
    parameters : int
        The number of free parameters: for each state with an observed transition, one fewer than the number of
        labels that can be observed.

    Attributes
    ----------
    notes : tuple of str
        What was dropped or assumed in reading the data, with counts. Printing the fit shows them.

    See Also
    --------
    fit_dtmc : Estimate a DTMC from sequences of states.
    fit_ctmc : Estimate a CTMC from timed paths.
    """

    notes: tuple[str, ...] = ()

    def __init__(self, chain: _Chain_co, counts: csr_array, log_likelihood: float, parameters: int) -> None:
        self.chain = chain
        self.counts = Table(chain.states, chain.states, counts)
        self.log_likelihood = float(log_likelihood)
        self.parameters = int(parameters)
        self._counts = counts

    @property
    def observations(self) -> int:
        """The number of transitions observed."""
        return int(self._counts.sum())

    @property
    def aic(self) -> float:
        r"""Akaike's information criterion, :math:`2k - 2 \ln L`, with :math:`k` the number of `parameters`.

        Of two fits to the same transitions, that with the lower value is preferred.
        """
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        r"""The Bayesian information criterion, :math:`k \ln n - 2 \ln L`, for :math:`n` `observations`.

        It is read as `aic` is, but penalizes the :math:`k` parameters more heavily on all but the shortest data.
        """
        return float(np.log(max(1, self.observations)) * self.parameters - 2 * self.log_likelihood)

    def _bounds(self, sources: Array, targets: Array, counts: Array, tail: float) -> tuple[Array, Array]:
        """The ends of intervals that leave out `tail` on each side. The arrays broadcast to the shape of `counts`."""
        raise NotImplementedError

    def _draws(self, rng: np.random.Generator) -> Iterator[_Chain_co]:
        """Random chains, without end, that differ from the estimate as the true one may."""
        raise NotImplementedError

    def interval(self, source: Label, target: Label, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval for one transition probability or rate.

        For a probability it is Wilson's score interval, or with a prior the equal-tailed credible interval. For a
        rate it is Garwood's interval; a CTMC has no self-loops, so that from a state to itself is (0, 0).

        Parameters
        ----------
        source, target : label
            The states that the transition leaves and enters.
        $confidence

        Returns
        -------
        low : float
            The lower end of the interval.
        high : float
            The upper end.

        See Also
        --------
        intervals : The intervals of all transitions.

        Examples
        --------
        >>> import markov
        >>> low, high = markov.fit_dtmc("aabababbbabaaab").interval("a", "b")
        >>> round(low, 3), round(high, 3)
        (0.306, 0.863)
        """
        row, column = self.chain.states.position(source), self.chain.states.position(target)
        count = np.array([self._counts[row, column]])
        low, high = self._bounds(np.array([row]), np.array([column]), count, tail_probability(confidence))
        return float(low[0]), float(high[0])

    def intervals(self, confidence: float = 0.95) -> tuple[Table, Table]:
        """The `interval` of every transition. Each holds on its own, not all together.

        Parameters
        ----------
        $confidence

        Returns
        -------
        low : Table
            The lower ends of the intervals, indexed as ``low[source, target]``.
        high : Table
            The upper ends.

        Raises
        ------
        TooLargeError
            If dense tables do not fit in memory.
        """
        states = self.chain.states
        tail = tail_probability(confidence)
        # The formulas hold about eight dense arrays at once.
        require_room(8 * len(states) ** 2, f"intervals for {len(states):,} states", "Use interval(source, target).")
        positions = np.arange(len(states))
        low, high = self._bounds(positions[:, None], positions[None], self._counts.toarray(), tail)
        return Table(states, states, low), Table(states, states, high)

    def interval_of(
        self, question: Callable[[_Chain_co], Answer], confidence: float = 0.95, *, draws: int = 1000, rng: Seed = None
    ) -> tuple[Answer, Answer]:
        """An interval for the answer to any question of the fitted chain.

        The question is put to many chains, drawn from the estimate's uncertainty, and the interval is the middle of
        their answers. Rows of probabilities are drawn from Dirichlet distributions, and rates from gamma
        distributions. A transition that was never seen, and has no prior, stays impossible.

        Parameters
        ----------
        question : callable
            Takes a chain, and returns a number, an array, `StateValues`, a `Table` or a dict of these.
        $confidence
        draws : int, optional
            The number of chains. With 1,000, chance moves an end by about 2% of the interval's width.
        $rng

        Returns
        -------
        low : number, array, StateValues, Table or dict
            The lower end, in the form of the answer. The interval of each entry holds on its own.
        high : number, array, StateValues, Table or dict
            The upper end.

        Warns
        -----
        UserWarning
            If a single answer is the same in every draw, so that the data's doubt does not show in it.

        Examples
        --------
        >>> import markov
        >>> fit = markov.fit_dtmc(counts={("paying", "paying"): 900, ("paying", "gone"): 100}, unseen="absorbing")
        >>> low, high = fit.interval_of(lambda chain: chain.hitting_time("gone")["paying"], rng=1)
        >>> round(low), round(high)
        (8, 12)
        """
        chains = ((chain,) for chain in self._draws(as_rng(rng)))
        return percentile_interval(question, (self.chain,), chains, tail_probability(confidence), draws)

    def _columns(self, confidence: float) -> dict[str, list[object]]:
        """The table of `to_pandas`."""
        data = self.chain._data
        seen = self._listed()
        counts = self._counts[seen.sources, seen.targets] if len(seen.sources) else np.zeros(0, int)
        low, high = self._bounds(seen.sources, seen.targets, counts, tail_probability(confidence))
        return {
            "from": [*data.states.take(seen.sources)],
            "to": [*data.states.take(seen.targets)],
            "count": counts.tolist(),
            "probability" if data.discrete else "rate": seen.weights.tolist(),
            "low": low.tolist(),
            "high": high.tolist(),
        }

    def _listed(self) -> Transitions:
        return Transitions.of(self.chain._data)

    def to_pandas(self, confidence: float = 0.95) -> pd.DataFrame:
        """The estimates as a table.

        Parameters
        ----------
        $confidence

        Returns
        -------
        pandas.DataFrame
            A row for each transition, with the columns "from", "to", "count", "probability" or "rate", and the ends
            of its `interval`, "low" and "high". A `PanelFit` has three more for each covariate's hazard ratio.
        """
        return optional("pandas", "tables").DataFrame(self._columns(confidence))

    def __repr__(self) -> str:
        title = f"Fit to {self.observations:,} transitions, log-likelihood {self.log_likelihood:.6g}"
        return "\n".join([title, repr(self.chain), *self.notes])
