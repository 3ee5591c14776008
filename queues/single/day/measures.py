"""What the callers of each interval meet, as users hold it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from markov import InvalidArgumentError, Report
from markov.adapter import (
    Tabular,
    TextTable,
    as_nonnegative,
    as_times,
    axes,
    documented,
    number,
    optional,
    require_tolerance,
)
from markov.typing import Array
from queues.single.day.intervals import Day, require_day
from queues.single.day.pieces import server_schedule
from queues.single.start import initial_counts
from queues.spec import QueueSpec

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_SOLVED = (
    "arrivals",
    "service_level",
    "mean_waiting_time",
    "waiting_probability",
    "abandonment_probability",
    "blocking_probability",
    "utilization",
    "mean_in_system",
)


@documented
@dataclass(frozen=True, repr=False, eq=False)
class IntervalMeasures(Tabular):
    """The result of `Queue.by_interval`. Each array but `edges` has an entry for each interval.

    A caller belongs to the interval of arrival, wherever the wait ends. Where nobody arrives, the service level is 1,
    and the wait and the probabilities are 0.

    Parameters
    ----------
    edges : numpy.ndarray
        The times between which the intervals lie.
    servers : numpy.ndarray
        The time average of the number on duty.
    arrivals : numpy.ndarray
        The mean number of callers.
    service_level : numpy.ndarray
        The fraction of them whose service starts in the time ``within``.
    mean_waiting_time : numpy.ndarray
        The mean wait of those admitted, until service first starts or they abandon.
    waiting_probability, abandonment_probability, blocking_probability : numpy.ndarray
        The fractions who must wait, who abandon that wait, and who find no room or balk.
    utilization : numpy.ndarray
        The servers' busy time, over their time on duty.
    mean_in_system : numpy.ndarray
        The time average of the number present.
    report : markov.Report
        Its error is that of the distribution of the number present, from which the measures are summed.
    """

    edges: Array
    servers: Array
    arrivals: Array
    service_level: Array
    mean_waiting_time: Array
    waiting_probability: Array
    abandonment_probability: Array
    blocking_probability: Array
    utilization: Array
    mean_in_system: Array
    report: Report

    def _columns(self) -> dict[str, Array]:
        return {item.name: getattr(self, item.name) for item in fields(self)[1:-1]}

    def to_pandas(self) -> pandas.DataFrame:
        """The measures as a table.

        Returns
        -------
        pandas.DataFrame
            A column for each measure, and a row for each interval, indexed by its start.
        """
        pandas = optional("pandas", "tables")
        return pandas.DataFrame(self._columns(), pandas.Index(self.edges[:-1], name="start"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the service level, the utilization and any losses as steps, over the servers on duty.

        Parameters
        ----------
        $ax

        Returns
        -------
        matplotlib.axes.Axes
            Those of the fractions. The servers have a second scale.
        """
        ax = axes(ax, (7.2, 4.2))
        behind = ax.twinx()
        shown = [
            behind.stairs(np.nan_to_num(self.servers, posinf=0), self.edges, fill=True, color="0.88", label="servers")
        ]
        behind.set_ylabel("servers")
        behind.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        ax.set_zorder(behind.get_zorder() + 1)
        ax.patch.set_visible(False)
        for name in "service_level", "utilization", "abandonment_probability", "blocking_probability":
            if (values := getattr(self, name)).max() > self.report.error:
                label = name.removesuffix("_probability").replace("_", " ")
                shown.append(ax.stairs(values, self.edges, baseline=None, linewidth=1.8, label=label))
        ax.set(xlabel="time", ylabel="fraction", xlim=self.edges[[0, -1]], ylim=(0, 1.02))
        ax.legend(handles=shown, ncols=len(shown), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
        return ax

    def _table(self) -> TextTable:
        names = ["servers", "arrivals", "service_level", "mean_waiting_time", "abandonment_probability", "utilization"]
        columns = [self.edges[:-1], *(getattr(self, name) for name in names)]
        rows = [list(map(number, row)) for row in np.column_stack(columns).tolist()]
        return TextTable("By interval", ["start", *names], rows, str(self.report))


def by_interval(spec: QueueSpec, edges: object, within: object, start: object, tol: float) -> IntervalMeasures:
    require_day(spec)
    times = as_times(edges, discrete=False, name="edges")[0].astype(float)
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise InvalidArgumentError(
            "edges needs two or more times in ascending order: each interval's start, and the end."
        )
    shifts = server_schedule(spec)
    day = Day(spec, times.tolist(), shifts.times, as_nonnegative(within, "within"), initial_counts(spec, start), tol)
    columns = {name: np.array([day.measure(name, k, shifts.values) for k in range(len(times) - 1)]) for name in _SOLVED}
    on_duty = np.diff(np.clip([*shifts.times, np.inf], times[:-1, None], times[1:, None]), axis=1)
    servers = (on_duty / np.diff(times)[:, None] * np.where(on_duty > 0, shifts.values, 0)).sum(axis=1)
    return IntervalMeasures(
        times, servers, **columns, report=require_tolerance(day.report(shifts.values), tol, "Ask for a larger tol.")
    )
