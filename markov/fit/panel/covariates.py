"""Covariates as columns of numbers. One of categories becomes a column of 0 and 1 for each but the first."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from markov.errors import InvalidArgumentError, warn
from markov.fit.sequences import GAP
from markov.fit.tables.columns import Columns, numbers_in
from markov.inputs.arguments import as_number
from markov.runtime.pickle_names import pickled_by_name
from markov.typing import Array, Label

_MOST_LEVELS = 50  # More are likelier ids, or numbers read as text, than categories.


@pickled_by_name
@dataclass(frozen=True)
class Covariate:
    """`levels` is None for numbers, and `span` is then the least and the greatest that were seen."""

    name: Label
    levels: list[Label] | None
    baseline: Label
    span: tuple[float, float] = (0.0, 1.0)

    @property
    def terms(self) -> list[Label]:
        """The names of its columns."""
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.levels[1:]]

    def columns(self, values: Array) -> Array:
        """From numbers, or places among the levels. They are 0 at the baseline."""
        if self.levels is None:
            return values[:, None] - np.array(self.baseline, float)
        return (values[:, None] == np.arange(1, len(self.levels))).astype(float)

    def row(self, value: object) -> Array:
        if self.levels is not None:
            if value not in self.levels:
                raise InvalidArgumentError(f"{self.name} is {value!r}. Use one of {self.levels}.")
            return self.columns(np.array([self.levels.index(value)]))[0]
        value = int(value) if isinstance(value, bool | np.bool_) else value
        number = as_number(value, str(self.name), "a finite number", lambda _: True)
        low, high = self.span
        if not 2 * low - high <= number <= 2 * high - low:
            warn(f"{self.name}={number:g} is far outside the data, which run from {low:g} to {high:g}.")
        return self.columns(np.array([number]))[0]


def read_values(table: Columns, name: Label) -> tuple[Array, list[Label] | None]:
    """Each row's number, or its place among the levels, with NaN if it has none; and the levels."""
    column, categories = table.get(name, "a covariate"), table.categories(name)
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if categories is None and kind in "biufmM":
        return numbers_in(column, f"the covariate {name!r}"), None
    labels, codes = table.coded(name, "a covariate")
    if categories is None and all(isinstance(label, Real) for label in labels):
        return np.array([*labels, np.nan], float)[codes], None
    levels = list(categories or labels)
    if categories is None:
        with suppress(TypeError):
            levels = sorted(levels)  # type: ignore[type-var]
    if len(labels) > _MOST_LEVELS:
        raise InvalidArgumentError(
            f"the covariate {name!r} has {len(labels):,} categories, such as {labels[0]!r}. If they are numbers, "
            "convert them; if not, merge some."
        )
    return np.where(codes == GAP, np.nan, np.array([*map(levels.index, labels), 0])[codes]), levels


def described(name: Label, values: Array, levels: list[Label] | None) -> tuple[Covariate, Array]:
    """The covariate that has these values in the intervals, and its columns."""
    if (low := float(values.min())) == (high := float(values.max())):
        raise InvalidArgumentError(
            f"the covariate {name!r} is the same in every interval, so it has no effect to estimate. Leave it out."
        )
    if levels is None:
        is_indicator = ((values == 0) | (values == 1)).all()
        covariate = Covariate(name, None, 0 if is_indicator else float(values.mean()), (low, high))
    else:
        used, values = np.unique(values.astype(int), return_inverse=True)
        covariate = Covariate(name, [levels[place] for place in used], levels[used[0]])
    return covariate, covariate.columns(values)


def pattern(covariates: list[Covariate], values: Mapping[Label, object]) -> Array:
    """The row of 1 and the columns, for some values by name and the baseline for the rest."""
    names = [covariate.name for covariate in covariates]
    for name in values:
        if name not in names:
            raise InvalidArgumentError(f"{name!r} is not a covariate of this fit, which has {names or 'none'}.")
    return np.concatenate([[1.0], *(each.row(values.get(each.name, each.baseline)) for each in covariates)])
