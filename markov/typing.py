"""Names for the forms of argument that recur, and for the arrays that pass between layers.

A function that users supply is written `Callable[..., T]`: its argument is a label of their own type, which a
checker cannot know. A number that comes back is declared a `float`, though an exact chain gives a `Fraction` or a
SymPy expression in its place.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from os import PathLike
from typing import Any, Literal, Protocol, SupportsFloat, TypeAlias, TypeVar  # noqa: TID251 (see Array)

import numpy as np
from numpy.typing import NDArray

_Value_co = TypeVar("_Value_co", covariant=True)

# The one use of Any: the same code runs on floats, integers, booleans and exact objects.
Array: TypeAlias = NDArray[Any]

Label: TypeAlias = Hashable
Weight: TypeAlias = SupportsFloat
Count: TypeAlias = int | np.integer
Time: TypeAlias = float | Fraction | np.integer | np.floating
Times: TypeAlias = Iterable[Time]
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None
FilePath: TypeAlias = str | PathLike[str]


class ByLabel(Protocol[_Value_co]):
    """A dict or a pandas Series keyed by labels. Unlike `Mapping`, it admits a dict with keys of any one type."""

    def items(self) -> Iterable[tuple[Label, _Value_co]]: ...


class SupportsArray(Protocol):
    """A NumPy array, a labelled result or a pandas object."""

    def __array__(self) -> Array: ...


class SupportsShape(Protocol):
    """A matrix of any library."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class SupportsEvaluation(Protocol):
    """A `markov.Expression`."""

    @property
    def operation(self) -> str: ...


class SupportsColumns(Protocol):
    """A table whose columns are read by name: a DataFrame of pandas or Polars, or a dict."""

    def __getitem__(self, name: str, /) -> object: ...


Vector: TypeAlias = Iterable[Weight] | SupportsArray
Matrix: TypeAlias = SupportsShape | SupportsArray | Sequence[Vector] | ByLabel[ByLabel[Weight]]
Start: TypeAlias = Label | ByLabel[Weight] | Vector
Where: TypeAlias = Label | Iterable[Label] | Callable[..., object] | SupportsArray
Reward: TypeAlias = str | SupportsEvaluation | Callable[..., Weight] | ByLabel[Weight] | Vector
TransitionReward: TypeAlias = str | SupportsEvaluation | Callable[..., Weight] | ByLabel[Weight]
Partition: TypeAlias = SupportsEvaluation | Callable[..., Label] | ByLabel[Where] | Iterable[Where]
Rule: TypeAlias = Callable[..., Iterable[tuple[Label, Weight]] | ByLabel[Weight] | None]

StationaryMethod: TypeAlias = Literal[
    "auto", "birth-death", "gth", "direct", "gauss-seidel", "sor", "power", "krylov", "multilevel"
]
OdeMethod: TypeAlias = Literal["auto", "ode", "rk45", "dop853", "bdf", "radau"]
TransientMethod: TypeAlias = Literal["steps", "squaring", "uniformization", "faber", "expm", "implicit"] | OdeMethod
