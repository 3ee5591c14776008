"""One function over many parameter values, on any executor."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from itertools import product
from math import prod
from numbers import Real
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

from markov.errors import InvalidArgumentError, MarkovError
from markov.render.markup import counted
from markov.render.sweeps import plot_sweep
from markov.render.tables import Tabular, TextTable, grid
from markov.results import StateValues, Table
from markov.runtime.docstrings import documented
from markov.runtime.memory import require_room
from markov.runtime.optional_imports import optional
from markov.runtime.progress import Progress
from markov.typing import Label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_Value = TypeVar("_Value")
_Value_co = TypeVar("_Value_co", covariant=True)
_Point: TypeAlias = dict[str, object]

# A result can be any object, and a table's cell has room for only the start of one that prints at length.
_CELL_CHARACTERS = 40
_MOST_MEASURES, _MOST_PANELS = 100, 12  # Rough: what a table, and a figure, can show.
_WORDS_PER_POINT = 30  # Of 8 bytes: a small dict, and a number as its result.


def _measures(value: object) -> dict[str, object]:
    """The numbers of a result that has several, by name. A long vector is not spread over columns."""
    if not isinstance(value, Tabular) or not hasattr(value, "to_dict"):
        return {}
    if isinstance(value, Table) or (isinstance(value, StateValues) and len(value) > _MOST_MEASURES):
        return {}
    return {name: number for name, number in value.to_dict().items() if isinstance(number, Real)}


@documented
class Sweep(Tabular, Generic[_Value_co]):
    """The results of a function at several points, as `sweep` returns them.

    Its length is the number of points, and iteration gives the pairs ``(point, value)``.

    Parameters
    ----------
    points : list of dict
        The keyword arguments of each call, kept as the attribute ``points``.
    values : list
        What each call returned, in the same order, kept as the attribute ``values``.
    """

    def __init__(self, points: list[_Point], values: list[_Value_co]) -> None:
        self.points = points
        self.values = values

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[tuple[_Point, _Value_co]]:
        return zip(self.points, self.values, strict=True)

    def _rows(self) -> list[dict[str, object]]:
        """Each point and its result, with the numbers in that before the objects that hold them."""
        rows = []
        for point, value in self:
            whole = dict(value) if isinstance(value, Mapping) else {"value": value}
            measures = {f"value.{name}" if name in point else name: each for name, each in _measures(value).items()}
            for key, part in whole.items() if isinstance(value, Mapping) else ():
                measures |= {f"{key}.{name}": each for name, each in _measures(part).items()}
            rows.append(point | measures | whole)
        return rows

    def to_pandas(self) -> pd.DataFrame:
        """The points and their results as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each point, a column for each parameter, and the column ``"value"``. A result that is a dict
            fills a column for each of its keys instead. A queue's measures, or `StateValues`, add a column for each
            of their numbers.
        """
        return optional("pandas", "tables").DataFrame(self._rows())

    def plot(self, y: Label | list[Label] | None = None, x: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw results against one parameter, with a curve for each combination of the others.

        Parameters
        ----------
        y : str or list of str, optional
            The columns of `to_pandas` to draw together. By default each numeric result that varies gets a panel.
        x : str, optional
            The parameter along the axis. By default, that with the most values.
        $ax

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on; with several panels, the first.
        """
        rows, parameters = self._rows(), list(dict.fromkeys(name for point in self.points for name in point))
        numeric = [name for name in (rows[0] if rows else ()) if all(isinstance(row.get(name), Real) for row in rows)]
        if not (results := [name for name in numeric if name not in parameters]) or not parameters:
            raise InvalidArgumentError(
                "there is nothing to draw. Have the function return a number, or a dict of them."
            )
        x = max(parameters, key=lambda name: len({repr(row.get(name)) for row in rows})) if x is None else x
        chosen: list[Label] = [*results] if y is None else y if isinstance(y, list) else [y]
        for name, known in (x, parameters + results), *((name, numeric) for name in chosen):
            if name not in known:
                raise InvalidArgumentError(f"there is no column {name!r} to draw. Use one of {known}.")
        if y is None:
            varying: list[Label] = [name for name in results if len({row[name] for row in rows}) > 1]
            chosen = varying or chosen
        others = [name for name in parameters if name != x and len({repr(row.get(name)) for row in rows}) > 1]
        panels = [[name] for name in chosen[:_MOST_PANELS]] if y is None and ax is None else [chosen]
        return plot_sweep(rows, x, others if x in parameters else [], panels, ax)

    def _table(self) -> TextTable:
        rows = [{name: cell for name, cell in row.items() if not _measures(cell)} for row in self._rows()]
        names = list(dict.fromkeys(name for row in rows for name in row))
        title = f"Sweep over {counted(len(self), 'point')}"
        return grid(title, "", range(len(rows)), names, lambda i, j: _brief(rows[i].get(names[j], "")))


def _brief(value: object) -> float | str:
    return value if isinstance(value, float) else str(value).partition("\n")[0][:_CELL_CHARACTERS]


class SweepError(MarkovError):
    """The function raised an exception at some points of a `sweep`.

    Parameters
    ----------
    completed : Sweep
        The results at all the other points, kept as the attribute ``completed``.
    failures : list of tuple
        A pair ``(point, exception)`` for each failure, in the grid's order, kept as the attribute ``failures``.
    """

    def __init__(self, completed: Sweep[object], failures: list[tuple[_Point, Exception]]) -> None:
        super().__init__(completed, failures)
        self.completed = completed
        self.failures = failures

    def __str__(self) -> str:
        point, error = self.failures[0]
        named = ", ".join(f"{name}={value!r}" for name, value in point.items())
        return (
            f"{len(self.failures):,} of {len(self.failures) + len(self.completed):,} points failed, the first at "
            f"{named} with {type(error).__name__}: {error} The other results are in this error's .completed."
        )


def _points(given: object) -> list[_Point]:
    if not isinstance(given, Mapping):
        points = []
        for point in given if isinstance(given, Iterable) else [given]:
            if not isinstance(point, Mapping):
                raise InvalidArgumentError("grid must be {name: values}, or a list of {name: value} points.")
            points.append(dict(point))
        return points
    axes = []
    for name, values in given.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InvalidArgumentError(f"grid[{name!r}] is {values!r}. Give a list of values, even if of one.")
        axes.append(values if isinstance(values, Collection) else list(values))
    count = prod(map(len, axes))
    require_room(_WORDS_PER_POINT * count, f"a grid of {count:,} points", "Sweep over fewer values.")
    return [dict(zip(given, values, strict=True)) for values in product(*axes)]


def _call(function: Callable[..., _Value], point: _Point) -> _Value:
    # Passed as one argument, since some executors take keywords such as `key` for themselves.
    return function(**point)


def _pass_on_interrupt(error: BaseException | None) -> None:
    """Ctrl-C in the user's own compiled code can arrive as the cause of a `SystemError`. It is no point's failure."""
    while isinstance(error, SystemError):
        error = error.__cause__
    if isinstance(error, KeyboardInterrupt):
        raise error from None


def sweep(
    function: Callable[..., _Value],
    grid: Mapping[str, object] | Iterable[Mapping[str, object]],
    executor: Executor | None = None,
) -> Sweep[_Value]:
    """Call a function at each point of a grid of parameter values.

    Parameters
    ----------
    function : callable
        Called as ``function(**point)``. A pool of processes must be able to pickle it and its results.
    grid : dict or list of dict
        Either ``{name: values}``, for every combination with the last name changing fastest, or a list of
        ``{name: value}`` points.
    executor : concurrent.futures.Executor, optional
        Where the calls run, such as a process pool or Dask's ``client.get_executor()``. By default they run one
        after another in this thread.

    Returns
    -------
    Sweep
        The points and their results, in the grid's order.

    Raises
    ------
    SweepError
        If the function raises at any point. The other points still run, and the error holds their results.
    InvalidArgumentError
        If `grid` has neither form.
    TooLargeError
        If the points would not fit in memory.

    Examples
    --------
    >>> import markov
    >>> wet = markov.sweep(lambda p: p * markov.gallery.umbrella(p).stationary()[0], {"p": [0.2, 0.5]})
    >>> [round(probability, 4) for probability in wet.values]
    [0.0571, 0.1]
    """
    points = _points(grid)
    done: Sweep[_Value] = Sweep([], [])
    failures = []
    with ExitStack() as stack:
        progress = stack.enter_context(Progress("sweeping", len(points), "points"))
        futures = []
        if executor is not None:
            for point in points:
                futures.append(executor.submit(_call, function, point))
                stack.callback(futures[-1].cancel)  # Matters only if the sweep is interrupted.
        for number, point in enumerate(points):
            try:
                done.values.append(futures[number].result() if futures else function(**point))
                done.points.append(point)
            except Exception as error:
                _pass_on_interrupt(error)
                failures.append((point, error))
            progress.reach(number + 1)
    if failures:
        raise SweepError(done, failures) from failures[0][1]
    return done
