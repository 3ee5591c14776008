"""The time of a customer whose class is not known: one of several times, each with a probability."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import block_diag

from markov import PhaseType
from markov.typing import Array
from queues.distributions.empirical import Empirical
from queues.distributions.families import Deterministic, Erlang, HyperExponential
from queues.distributions.general import GeneralTime, general_time
from queues.distributions.phases import has_phases
from queues.errors import NoExactAnswerError
from queues.typing import RandomTime


def general_parts(time: RandomTime) -> Iterator[tuple[float, GeneralTime]]:
    """Any time as a mixture of continuous and discrete ones. Ours become SciPy's, which are quicker at many points."""
    if isinstance(time, Mixture):
        yield from time.parts
    elif isinstance(time, Deterministic):
        yield 1.0, general_time(Empirical([time.value]))
    elif isinstance(time, Erlang | HyperExponential):
        from scipy.stats import gamma

        if isinstance(time, Erlang):
            yield 1.0, general_time(gamma(time.stages, scale=time.mean() / time.stages))
        else:
            for probability, rate in zip(time.probabilities.tolist(), time.rates.tolist(), strict=True):
                yield probability, general_time(gamma(1, scale=1 / rate))
    else:
        yield 1.0, general_time(time)


class Mixture(GeneralTime):
    """It is solved part by part, and never sampled: the simulator draws a class first."""

    def __init__(self, weighted: Iterable[tuple[float, RandomTime]]) -> None:
        super().__init__(None)
        self.parts = [(weight * share, part) for weight, time in weighted for share, part in general_parts(time)]

    def _ask(self, method: str, *arguments: object) -> Array:
        if method == "ppf":
            raise NoExactAnswerError("the classes' service times differ, so ask by_class for each one's quantiles.")
        if method == "support":
            lowest, highest = np.array([part.support() for _, part in self.parts]).T
            return np.array([lowest.min(), highest.max()])
        if method == "var":
            return np.array(
                sum(weight * (part.var() + (part.mean() - self.mean()) ** 2) for weight, part in self.parts)
            )
        return np.asarray(sum(weight * getattr(part, method)(*arguments) for weight, part in self.parts))

    def _checked_moment(self, order: int, stated: float) -> float:
        return stated

    def _moment(self, order: int) -> tuple[float, float, float]:
        value, error, unseen = sum(weight * np.array(part._moment(order)) for weight, part in self.parts)  # type: ignore[misc]
        return value, error, unseen

    def __repr__(self) -> str:
        return f"a mixture of {len(self.parts)} times"


def mixture(weighted: Iterable[tuple[float, RandomTime]]) -> RandomTime:
    """It has phases if they all have."""
    parts = [(weight, time) for weight, time in weighted if weight]
    phased = [(weight, time) for weight, time in parts if has_phases(time)]
    if len(phased) < len(parts):
        is_one = all(
            time is parts[0][1] or (isinstance(time, Deterministic) and time == parts[0][1]) for _, time in parts
        )
        return parts[0][1] if is_one else Mixture(parts)
    if all(len(time.initial) == 1 and time.mean() == phased[0][1].mean() for _, time in phased) or len(phased) == 1:
        return phased[0][1]
    initial = np.concatenate([weight * time.initial for weight, time in phased])
    return PhaseType(initial, block_diag([time.matrix for _, time in phased], format="csr"))
