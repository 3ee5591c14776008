"""The distributions of a chain at several times."""

from __future__ import annotations

from collections.abc import Iterator
from operator import index
from typing import TYPE_CHECKING, SupportsIndex, overload

import numpy as np
from numpy.typing import DTypeLike

from markov.errors import InvalidArgumentError
from markov.expressions.expression import Expression, as_numeric, names_in
from markov.expressions.states import ExpressionStates, expression_states
from markov.inputs.arguments import as_mask, as_reward
from markov.render import plots
from markov.render.tables import Tabular, TextTable, grid
from markov.report import Report
from markov.results.conversion import Key, grouped, labels_as_numbers, pandas_index, read_only, tidy_each
from markov.results.distribution import Distribution
from markov.results.tail import warn_if_steep
from markov.runtime.docstrings import documented
from markov.runtime.optional_imports import optional
from markov.solvers.transient.problem import Rows
from markov.states import States
from markov.typing import Array, Reward, Where

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_DEFAULT_CURVES = 8  # Matplotlib has ten colours, and a longer legend would hide the curves.


class _NotAnIndexError(InvalidArgumentError, TypeError):
    """A `TypeError` too, as any sequence raises for an index that is not an integer."""


@documented
class Trajectory(Tabular):
    """A distribution at each of several times, as from `DTMC.transient`.

    ``tr[i]`` is the `Distribution` at ``tr.times[i]``, a slice is a shorter trajectory, and ``np.asarray(tr)`` has a
    row per time and a column per state.

    Parameters
    ----------
    states : States
        The labels, kept as the attribute ``states``.
    times : numpy.ndarray
        The times, in the order asked for, kept as the attribute ``times``.
    rows : object
        The probabilities, in the solvers' own form.
    report : Report
        How they were computed, kept as the attribute ``report``. Its error is the largest at any time.

    Examples
    --------
    >>> from markov import DTMC
    >>> days = DTMC([[0.9, 0.1], [0.5, 0.5]], ["sun", "rain"]).transient("sun", range(3))
    >>> days.probability("rain").round(6).tolist()
    [0.0, 0.1, 0.14]
    >>> round(days[-1]["sun"], 6)
    0.86
    """

    _name = "probability"
    _is_projection = False  # Of an infinite chain.

    def __init__(self, states: States, times: Array, rows: Rows, report: Report) -> None:
        self.states = states
        self.times = read_only(times)
        self._rows = rows
        self.report = report

    def __len__(self) -> int:
        return len(self.times)

    @overload
    def __getitem__(self, item: SupportsIndex) -> Distribution: ...
    @overload
    def __getitem__(self, item: slice) -> Trajectory: ...
    def __getitem__(self, item: SupportsIndex | slice) -> Distribution | Trajectory:
        values, support = self._rows.values, self._rows.support
        if isinstance(item, slice):
            return Trajectory(self.states, self.times[item], Rows(values[item], support), self.report)
        try:
            chosen = values[index(item)]
        except (TypeError, IndexError) as error:
            label = repr(item) if item in self.states else "label"
            raise (IndexError if isinstance(error, IndexError) else _NotAnIndexError)(
                f"a trajectory is indexed by the place of a time in its times, 0 to {len(self) - 1}, not by {item!r}. "
                f"For a state at every time, use trajectory.probability({label})."
            ) from None
        distribution = Distribution(self.states, Rows(chosen[None], support).full(len(self.states))[0], self.report)
        distribution._is_projection = self._is_projection
        return distribution

    def __iter__(self) -> Iterator[Distribution]:
        return (self[row] for row in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(read_only(self._rows.full(len(self.states))), dtype=dtype, copy=copy)

    def _dot(self, vector: Array) -> Array:
        """The product of each distribution with a vector over all the states."""
        values, support = self._rows.values, self._rows.support
        return tidy_each(values @ (vector if support is None else vector[support]).astype(values.dtype))

    def probability(self, where: Where) -> Array:
        """The probability of a set of states, at each time.

        Parameters
        ----------
        where : set of states
            $set_of_states

        Returns
        -------
        numpy.ndarray
            One probability for each of the times.
        """
        probabilities = self._dot(as_mask(self.states, where).astype(int))
        return probabilities if probabilities.dtype == object else np.minimum(probabilities, 1.0)

    def expect(self, reward: Reward) -> Array:
        """The expected value of a function of the state, at each time.

        Parameters
        ----------
        $reward

        Returns
        -------
        numpy.ndarray
            One mean for each of the times.
        """
        states = self.states
        is_named = isinstance(states, ExpressionStates) and isinstance(reward, str)
        expression = states.state_reward(reward) if is_named else reward  # type: ignore[attr-defined]
        if isinstance(expression, Expression) and names_in([expression], "time"):
            states, timed = expression_states(states, "an expression"), as_numeric(expression)
            pairs = zip(self, self.times.tolist(), strict=True)
            return np.array([at.expect(states.evaluate(timed, time=time).astype(float)) for at, time in pairs])
        means = self._dot(rewards := as_reward(self.states, reward, keep_exact=self._rows.values.dtype == object))
        if self._is_projection:
            warn_if_steep(self.report, means, rewards)
        return means

    def event_rate(self, name: str) -> Array:
        """How often a model's events of one name happen, at each time.

        Parameters
        ----------
        name : str
            The event. One that changes nothing counts too.

        Returns
        -------
        numpy.ndarray
            The mean of their total rate, or in discrete time their probability in the next step.
        """
        return self.expect(expression_states(self.states, "event_rate").event_rate(name))

    def mean(self) -> Array:
        """The mean of the labels, at each time.

        Returns
        -------
        numpy.ndarray
            One mean for each of the times.

        Raises
        ------
        InvalidArgumentError
            If the labels are not numbers. Use `expect`.
        """
        return self._dot(labels_as_numbers(self.states, keep_exact=self._rows.values.dtype == object))

    def marginal(self, key: Key) -> Trajectory:
        """The distribution of a function of the state, or of one part of a tuple, at each time.

        Parameters
        ----------
        $key

        Returns
        -------
        Trajectory
            Over the values of ``key(label)`` or ``label[key]``, as in `Distribution.marginal`.
        """
        values, support = self._rows.values, self._rows.support
        labels, places = grouped(self.states, key)
        totals = np.zeros((len(self), len(labels)), values.dtype)
        for total, row in zip(totals, values, strict=True):
            np.add.at(total, places if support is None else places[support], row)
        return Trajectory(labels, self.times, Rows(tidy_each(totals)), self.report)

    def to_pandas(self) -> pd.DataFrame:
        """The probabilities as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A copy, with a row per time and a column per state.
        """
        pandas = optional("pandas", "tables")
        times = pandas.Index(self.times, name="time")
        return pandas.DataFrame(np.array(self), times, pandas_index(self.states, "state"))

    def plot(self, where: Where | None = None, ax: Axes | None = None) -> Axes:
        """Draw the probabilities of some states against time, a curve for each.

        Parameters
        ----------
        where : set of states, optional
            By default, the eight states whose probabilities rise highest.
            $set_of_states
        $ax

        Returns
        -------
        $axes
        """
        values, support = self._rows.values.astype(float), self._rows.support
        if where is None:
            likeliest = np.argsort(-values.max(axis=0), kind="stable")[:_DEFAULT_CURVES]
            chosen = np.sort(likeliest if support is None else support[likeliest])
        else:
            chosen = np.flatnonzero(as_mask(self.states, where))
        curves = np.array([np.asarray(row, float)[chosen] for row in self])
        return plots.plot_curves(self.times, curves, self.states.take(chosen), self._name, ax)

    def _table(self) -> TextTable:
        title = f"{type(self).__name__} over {len(self):,} times and {len(self.states):,} states"
        times = [f"{time:g}" if isinstance(time, float) else time for time in self.times.tolist()]
        return grid(title, "time", times, self.states, lambda row, column: np.asarray(self[row]).item(column))
