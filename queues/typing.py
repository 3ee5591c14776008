"""Names for the forms of argument that recur in `queues`. Those shared with the engine are in `markov.typing`."""

from collections.abc import Callable, Sequence, Sized
from typing import Literal, Protocol, TypeAlias, TypedDict, overload

import numpy as np
from numpy.typing import ArrayLike

from markov.typing import Array, ByLabel, SupportsArray, Time, Weight


class SizedArray(SupportsArray, Sized, Protocol):
    """A NumPy array or a pandas Series."""


# Narrower than ArrayLike, whose strings and complex numbers SciPy's distributions are not declared to take.
Points: TypeAlias = Sequence[float] | SizedArray
Real: TypeAlias = float | np.integer | np.floating


class TimeDistribution(Protocol):
    """The distribution of a time: one of ours, a `markov.PhaseType`, or a frozen SciPy distribution."""

    def mean(self) -> float | np.floating: ...

    def var(self) -> float | np.floating: ...

    @overload
    def cdf(self, x: Real, /) -> float: ...
    @overload
    def cdf(self, x: Points, /) -> Array: ...

    @overload
    def sf(self, x: Real, /) -> float: ...
    @overload
    def sf(self, x: Points, /) -> Array: ...

    @overload
    def ppf(self, q: Real, /) -> float: ...
    @overload
    def ppf(self, q: Points, /) -> Array: ...


class RandomTime(TimeDistribution, Protocol):
    """One that can also be sampled, as the times that describe a queue must be."""

    def rvs(self, size: int, random_state: np.random.Generator) -> ArrayLike: ...


Discipline: TypeAlias = Literal["FIFO", "LIFO", "SIRO", "PS", "LIFO-PR", "SJF", "PRIORITY", "PRIORITY-PR"]
Rate: TypeAlias = Time  # The same kinds of number.
Limit: TypeAlias = float | np.integer  # A whole number, or math.inf.
OfTime: TypeAlias = Callable[[float], float]
OfCount: TypeAlias = Callable[[int], float]
Batch: TypeAlias = int | np.integer | ByLabel[Weight]
Service: TypeAlias = RandomTime | Sequence[RandomTime] | ByLabel[RandomTime]


class _SharedOptions(TypedDict, total=False):
    capacity: Limit | None
    population: Limit | None
    patience: RandomTime | None
    discipline: Discipline | str  # Other spellings, such as "FCFS", are understood too.
    balking: OfCount | None
    arrival_factor: OfCount | None
    service_factor: OfCount | None
    classes: ByLabel[Weight] | None
    slot: Time | None
    batch: Batch | None
    bulk: tuple[int, int] | None
    retrial: RandomTime | None
    breakdown: tuple[RandomTime, RandomTime] | None
    setup: RandomTime | None
    vacation: RandomTime | None


class QueueOptions(_SharedOptions, total=False):
    """The arguments that `kendall` passes on to `Queue`."""

    servers: Limit | OfTime | None


class StaffOptions(_SharedOptions, total=False):
    """The arguments that `staff` passes on to `kendall`."""

    arrivals: RandomTime | None
    service: Service | None
