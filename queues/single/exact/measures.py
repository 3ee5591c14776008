"""The steady state of a queue with exact rates. What has no exact form comes from the same queue in floats."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf
from numbers import Integral
from typing import NoReturn, cast

import numpy as np

from markov import Distribution, InvalidArgumentError, Scalar, UnstableError
from markov.adapter import TextTable, count_distribution, is_sympy, number, tidy
from markov.typing import Label, Where
from queues.measures import Measures, Numbers, QueueReport
from queues.single.exact.number import REPORT, as_measure
from queues.single.exact.product import Product
from queues.single.steady_state import steady_state
from queues.typing import TimeDistribution

_LISTED = 8  # The probabilities that are printed of a distribution with symbols and no end.


def needs_numbers(what: str) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"{what} needs numbers, and the queue has symbols. Use queue.to_float({{symbol: value}})."
    )


class ExactCounts(Distribution):
    """The number present. One count, a list of them and the mean are exact, and the rest is that of the floats."""

    def __init__(self, product: Product, listed: Distribution) -> None:
        super().__init__(listed.states, np.asarray(listed), listed.report)
        self._product = product

    def __getitem__(self, label: Label) -> float:  # type: ignore[override]
        if is_sympy(label) and label.free_symbols:
            raise InvalidArgumentError(f"the count is {label}. Give a whole number; explain() shows the pattern.")
        return (
            as_measure(self._product.probability(int(label)))
            if isinstance(label, Integral) and int(label) >= 0
            else super().__getitem__(label)
        )

    def probability(self, where: Where) -> Scalar:
        counts = [where] if isinstance(where, Integral) else where if isinstance(where, list | set | range) else [None]
        if all(isinstance(count, Integral) and not isinstance(count, bool) for count in counts):
            return as_measure(tidy(sum(self[count] for count in set(counts))))
        return self._of_the_list(where)

    def _of_the_list(self, where: Where) -> Scalar:
        return super().probability(where)

    def mean(self) -> Scalar:
        return as_measure(self._product.numbers["mean_in_system"])


class EndlessCounts(ExactCounts):
    """With symbols and no limit there are no floats, and only the first probabilities are listed."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise needs_numbers("a sum over all the counts, other than the mean,")

    _of_the_list = _mean_of = __array__ = __iter__ = _combine = __array_ufunc__ = __array_function__ = _refuse
    marginal = sum = quantile = to_pandas = to_sparse = idxmax = idxmin = values = _refuse

    def _table(self) -> TextTable:
        rows = [[str(count), number(value)] for count, value in enumerate(self._values)]
        return TextTable("Distribution over 0, 1, 2, ...", ["state", "probability"], [*rows, ["...", "..."]])


@dataclass(frozen=True)
class _Floats:
    """The measures of the same queue in floats, when they are first needed."""

    product: Product
    tol: float

    @cached_property
    def measures(self) -> Measures:
        if self.product.rates.symbols:
            raise needs_numbers("the distribution of a time")
        return steady_state(self.product.spec, self.tol)

    def __call__(self, with_service: bool) -> TimeDistribution:
        return self.measures._time(with_service)

    def served_within(self, within: float) -> float:
        return self.measures.service_level(within) / (1 - self.measures.blocking_probability)


def _in_system(floats: _Floats) -> Distribution:
    product = floats.product
    if not product.rates.symbols:
        return ExactCounts(product, floats.measures.in_system)
    listed = count_distribution(
        np.array(product.probabilities(int(min(product.top, _LISTED) if product.top == inf else product.top)), object),
        REPORT,
    )
    return listed if product.top < inf else EndlessCounts(product, listed)


class ExactMeasures(Measures):
    """Each number is a fraction or an expression. `to_dict` gives floats where it can."""

    def __post_init__(self) -> None:
        """The numbers are left as they are."""

    def _named(self) -> Iterable[tuple[str, float]]:
        return ((name, getattr(self, name)) for name in Numbers.__annotations__)

    def to_dict(self) -> dict[str, float]:
        return {
            name: value if is_sympy(value) and value.free_symbols else float(value) for name, value in self._named()
        }

    def _service_level(self, within: float) -> float:
        return cast(_Floats, self._time).measures.service_level(within)

    def _table(self) -> TextTable:
        return TextTable("Measures", None, [[name, number(value)] for name, value in self._named()], self.report.reason)


def exact_measures(product: Product, tol: float) -> Measures:
    if not product.is_stable:
        if not product.rates.symbols:
            product.spec.require_stable()
        raise UnstableError(f"the utilization would be {product.ratio}, so the queue grows without limit.")
    report = REPORT
    if (
        product.top == inf
        and product.spec.server_count < inf
        and is_sympy(product.ratio)
        and product.ratio.free_symbols
    ):
        report = QueueReport(report.method, f"exact, provided that {number(product.ratio)} < 1", is_bound=True)
    floats = _Floats(product, tol)
    numbers = cast(Numbers, {name: as_measure(cast(float, value)) for name, value in product.numbers.items()})
    return ExactMeasures(**numbers, report=report, _in_system=partial(_in_system, floats), _time=floats)
