"""What `fit_panel` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy
from scipy.sparse import csr_array

from markov.chains.finite import CTMC
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, NotUniqueError
from markov.fit.panel.covariates import Covariate, pattern
from markov.fit.panel.estimate import Estimate, Rates, normals
from markov.fit.propagation import Answer, percentile_interval
from markov.fit.result import Fit, tail_probability
from markov.inputs.arguments import as_dict, as_rng
from markov.render.tables import TextTable, number
from markov.report import Report
from markov.results import Table
from markov.runtime.docstrings import documented_with
from markov.runtime.pickle_names import pickled_by_name
from markov.states import States
from markov.typing import Array, Label, Seed

# A standard error of the logarithm of a hazard ratio across a covariate's range. At this it has no bound in practice.
_UNBOUNDED = 20.0
_MOST_NAMED = 12

_DESCRIPTIONS = {
    "at": """
        at : dict, optional
            Values of covariates, by name. The others are at their `baseline`.
        """,
    "covariates": """
        **covariates : float or label
            The same, as keywords.
        """,
}


def named(states: States, sources: Array, targets: Array) -> str:
    pairs = zip(states.take(sources[:_MOST_NAMED]), states.take(targets[:_MOST_NAMED]), strict=True)
    more = f" and {len(sources) - _MOST_NAMED} more" if len(sources) > _MOST_NAMED else ""
    return ", ".join(map(repr, pairs)) + more


@pickled_by_name
@documented_with(_DESCRIPTIONS)
class PanelFit(Fit[CTMC]):
    """A `Fit` of a `CTMC` to states that were seen at visits, perhaps with covariates.

    `fit_panel` makes one. Its ``chain`` is that at the `baseline`, and its ``counts`` are of the pairs of states seen
    at successive visits.

    Parameters
    ----------
    states : States
        The labels.
    counts, log_likelihood : various
        As for `Fit`.
    allowed, covariates, free, estimate : object
        Internal: the model, and its parameters with their covariance.
    report : Report
        The steps of the search, and as its error how far the log-likelihood could still rise. It is kept as an
        attribute.
    """

    def __init__(
        self, states: States, counts: csr_array, log_likelihood: float, allowed: Transitions,
        covariates: list[Covariate], free: Array, estimate: Estimate, report: Report,
    ) -> None:  # fmt: skip
        self._states, self._allowed, self._covariates, self._free = states, allowed, covariates, free
        self._estimate, self.report = estimate, report
        super().__init__(self.chain_at(), counts, log_likelihood, int(free.sum()))

    def _rates(self, at: object = None, keywords: Mapping[str, object] | None = None) -> Rates:
        values = as_dict(at, "at", "{covariate: value}") | as_dict(keywords, "", "")
        return Rates(self._estimate, pattern(self._covariates, values))

    def _chain(self, rates: Array) -> CTMC:
        cells = self._allowed.sources, self._allowed.targets
        return CTMC(csr_array((rates, cells), shape=(len(self._states),) * 2), self._states)

    def _spread(self, values: Array, elsewhere: float) -> Array:
        matrix = np.full((len(self._states),) * 2, elsewhere)
        matrix[self._allowed.sources, self._allowed.targets] = values
        return matrix

    def _named(self, chosen: Array) -> str:
        return named(self._states, self._allowed.sources[chosen], self._allowed.targets[chosen])

    @property
    def _terms(self) -> list[Label]:
        return [term for covariate in self._covariates for term in covariate.terms]

    @property
    def baseline(self) -> dict[Label, Label]:
        """Each covariate's value in ``chain``: its mean, 0 if it is only ever 0 or 1, or its first category."""
        return {covariate.name: covariate.baseline for covariate in self._covariates}

    @property
    def undetermined(self) -> list[tuple[Label, Label]]:
        """The transitions whose rates in ``chain`` the data cannot determine. Their intervals are (0, inf)."""
        chosen = self._allowed.where(self._rates().undetermined)
        return list(zip(self._states.take(chosen.sources), self._states.take(chosen.targets), strict=True))

    def chain_at(self, at: Mapping[Label, object] | None = None, /, **covariates: object) -> CTMC:
        """The fitted chain at some values of the covariates.

        Parameters
        ----------
        $at
        $covariates

        Returns
        -------
        CTMC
            Its rates are those at the baseline, times each hazard ratio to the power of that covariate's change.
        """
        return self._chain(self._rates(at, covariates).values)

    @property
    def hazard_ratios(self) -> dict[Label, Table]:
        """The factor by which one more unit of a covariate multiplies each rate, as ``ratios["age"][source, target]``.

        A category is named as in "arm=drug", and is compared with the first. A transition that is not allowed has NaN.
        """
        with np.errstate(over="ignore"):
            ratios = np.exp(self._estimate.coefficients[1:])
        tables = (Table(self._states, self._states, self._spread(row, np.nan)) for row in ratios)
        return dict(zip(self._terms, tables, strict=True))

    def _ratio_bounds(self, term: int, tail: float) -> tuple[Array, Array]:
        errors = np.linalg.norm(self._estimate.root[1 + term], axis=1)
        low, high = [covariate.span for covariate in self._covariates for _ in covariate.terms][term]
        reach = np.where(errors * (high - low) > _UNBOUNDED, np.inf, errors * -scipy.special.ndtri(tail))
        logarithms = self._estimate.coefficients[1 + term]
        with np.errstate(over="ignore"):
            return np.exp(logarithms - reach), np.exp(logarithms + reach)

    def hazard_ratio_interval(
        self, covariate: Label, source: Label, target: Label, confidence: float = 0.95
    ) -> tuple[float, float]:
        """Wald's interval for one of the `hazard_ratios`, on the scale of its logarithm.

        Parameters
        ----------
        covariate : str
            A key of `hazard_ratios`.
        source, target : label
            The states that an allowed transition leaves and enters.
        $confidence

        Returns
        -------
        low : float
            The lower end of the interval, or 0 if the data cannot determine the ratio.
        high : float
            The upper end, or then ``inf``.
        """
        if covariate not in self._terms:
            raise InvalidArgumentError(f"there is no hazard ratio for {covariate!r}; this fit has {self._terms}.")
        cell = self._states.position(source), self._states.position(target)
        ends = self._ratio_bounds(self._terms.index(covariate), tail_probability(confidence))
        low, high = (float(self._spread(end, np.nan)[cell]) for end in ends)
        if np.isnan(low):
            raise InvalidArgumentError(f"{(source, target)!r} is not an allowed transition, so it has no hazard ratio.")
        return low, high

    def _bounds(self, sources: Array, targets: Array, counts: Array, tail: float) -> tuple[Array, Array]:
        low, high = self._rates().bounds(-scipy.special.ndtri(tail))
        return self._spread(low, 0.0)[sources, targets], self._spread(high, 0.0)[sources, targets]

    def interval(
        self, source: Label, target: Label, confidence: float = 0.95, *, at: Mapping[Label, object] | None = None,
        **covariates: object,
    ) -> tuple[float, float]:  # fmt: skip
        """A confidence interval for one rate, from the observed information.

        It is Wald's, on the scale of the logarithm; or of the square root, for a rate that is hard to tell from 0. It
        is (0, 0) for a transition that is not allowed, and (0, inf) for one that is `undetermined`.

        Parameters
        ----------
        source, target : label
            The states that the transition leaves and enters.
        $confidence
        $at
        $covariates

        Returns
        -------
        low : float
            The lower end of the interval.
        high : float
            The upper end.
        """
        cell = self._states.position(source), self._states.position(target)
        low, high = self._rates(at, covariates).bounds(-scipy.special.ndtri(tail_probability(confidence)))
        return float(self._spread(low, 0.0)[cell]), float(self._spread(high, 0.0)[cell])

    def interval_of(
        self, question: Callable[..., Answer], confidence: float = 0.95, *, draws: int = 1000, rng: Seed = None,
        at: Mapping[Label, object] | Sequence[Mapping[Label, object]] | None = None, **covariates: object,
    ) -> tuple[Answer, Answer]:  # fmt: skip
        """An interval for the answer to any question of the fitted chain, or of several at different covariates.

        It is the middle of the answers of many chains, whose parameters are drawn from the normal distribution
        behind `interval`.

        Parameters
        ----------
        question : callable
            Takes a chain, and returns a number, an array, `StateValues`, a `Table` or a dict of these.
        $confidence
        draws : int, optional
            The number of chains.
        $rng
        at : dict or list of dict, optional
            Values of covariates, by name. With a list, the question takes a chain for each, all from the same draw,
            and so can compare them.
        $covariates

        Returns
        -------
        low : number, array, StateValues, Table or dict
            The lower end, in the form of the answer.
        high : number, array, StateValues, Table or dict
            The upper end.

        Raises
        ------
        NotUniqueError
            If the data cannot determine some rate.
        """
        groups = [self._rates(each, covariates) for each in (at if isinstance(at, Sequence) else [at])]
        for rates in groups:
            if rates.undetermined.any():
                raise NotUniqueError(
                    f"the data cannot determine the rate of {self._named(rates.undetermined)}, so they bound no "
                    "answer of the chain. Allow fewer transitions, merge states, or drop a covariate."
                )
        drawn = (
            tuple(self._chain(rates.drawn(normal)) for rates in groups)
            for normal in normals(self._estimate, as_rng(rng))
        )
        chains = tuple(self._chain(rates.values) for rates in groups)
        return percentile_interval(question, chains, drawn, tail_probability(confidence), draws)

    def _doubts(self) -> list[str]:
        """What the data leave open, in sentences."""
        rates, texts = self._rates(), []
        if rates.undetermined.any():
            texts.append(
                f"The data cannot determine the rate of {self._named(rates.undetermined)}: values far from that in "
                "the chain fit as well. Allow fewer transitions, or merge states."
            )
        if rates.at_zero.any():
            texts.append(
                f"The rate of {self._named(rates.at_zero)} is estimated as 0: the data cannot determine more than an "
                "upper limit, and do not need the transition."
            )
        for place, term in enumerate(self._terms):
            if (unbounded := self._ratio_bounds(place, 0.25)[1] == np.inf).any():
                texts.append(f"The data cannot determine the hazard ratio of {term!r} on {self._named(unbounded)}.")
        return texts

    def _listed(self) -> Transitions:
        return self._allowed.weighted(self._rates().values)

    def _columns(self, confidence: float) -> dict[str, list[object]]:
        columns = super()._columns(confidence)
        for place, (term, table) in enumerate(self.hazard_ratios.items()):
            low, high = self._ratio_bounds(place, tail_probability(confidence))
            ratios = np.asarray(table)[self._allowed.sources, self._allowed.targets]
            columns |= {f"{term} ratio": ratios.tolist(), f"{term} low": low.tolist(), f"{term} high": high.tolist()}
        return columns

    def __repr__(self) -> str:
        columns = self._columns(0.95)
        title = f"Fit to {self.observations:,} intervals, log-likelihood {self.log_likelihood:.6f}, with 95% intervals"
        rows = [[str(a), str(b), *map(number, rest)] for a, b, *rest in zip(*columns.values(), strict=True)]
        return TextTable(title, list(columns), rows, "\n".join(self.notes)).text()
