"""`queues plan`: the agents for each interval of a spreadsheet of volumes."""

from dataclasses import asdict
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np

from markov.adapter import as_nonnegative, as_positive, warn
from markov.cli.common import Number, as_json, print_json, print_table
from markov.cli.files import FILE, save_picture, text_options
from markov.cli.tables import Source
from queues.cli.volumes import Volumes, clock_text, read_volumes
from queues.distributions import Exponential
from queues.schedule import Schedule
from queues.single.day.measures import IntervalMeasures
from queues.single.queue import Queue
from queues.staffing import staff

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = "service_level", "mean_waiting_time", "abandonment_probability", "utilization"
_MOST_TICKS = 8
_ROUNDING = 1e-9  # 7 / (1 - 0.3) is a little over 10.


class Seconds(Number):
    """A number of them, or m:ss or h:mm:ss."""

    name = "seconds"

    def convert(self, value: str | float, param: click.Parameter | None, ctx: click.Context | None) -> float:
        return sum(Number().convert(part, param, ctx) * 60**k for k, part in enumerate(str(value).split(":")[::-1]))


class Fraction(Number):
    """A number under 1, or a percentage."""

    name = "fraction"

    def convert(self, value: str | float, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        fraction = super().convert(text.removesuffix("%"), param, ctx) / (100 if text.endswith("%") else 1)
        if not 0 <= fraction < 1:
            self.fail(f"{value!r} must be from 0 to under 1, as in 0.3 or 30%.", param, ctx)
        return fraction


def _mean(time: float | None, rate: float | None, names: tuple[str, str]) -> float | None:
    if time is not None and rate is not None:
        raise click.UsageError(f"give --{names[0]} or --{names[1]}, not both.".replace("_", "-"))
    return (
        1 / as_positive(rate, names[1]) if rate is not None else None if time is None else as_positive(time, names[0])
    )


def _handling_time(volumes: Volumes) -> float:
    if volumes.handling is None or not any(volumes.calls):
        raise click.UsageError("give the mean seconds that a call takes with --handle-time, or in a column named AHT.")
    mean = float(np.average(volumes.handling, weights=volumes.calls))
    longest, start = max(
        (time, start)
        for time, start, calls in zip(volumes.handling, volumes.starts, volumes.calls, strict=True)
        if calls
    )
    if longest > mean * (1 + _ROUNDING):
        warn(
            f"the handling time differs by interval, and its mean over the calls, {mean:.4g} seconds, is used for all. "
            f"At {clock_text(start)} it is {longest / mean - 1:.0%} longer, so the plan has too few agents there, "
            "and overstates the service. For a safe plan, give the longest with --handle-time."
        )
    return as_positive(mean, "the handling time")


def _draw(measures: IntervalMeasures, first: float) -> "Axes":
    ax = measures.plot()
    ticks = measures.edges[:: ceil((len(measures.edges) - 1) / _MOST_TICKS)]
    ax.set_xticks(ticks, [clock_text(first + tick) for tick in ticks])
    return ax


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--handle-time", "--aht", type=Seconds(), help="The mean seconds that a call takes. By default, a column's."
)
@click.option("--service-rate", type=Number(), help="In its place, one over that.")
@click.option(
    "--service-level", type=Fraction(), help="The fraction of calls to answer in --within seconds. [default: 0.8 in 20]"
)
@click.option("--within", type=Number(), default=20, help="Seconds.")
@click.option("--mean-waiting-time", type=Number(), help="The longest acceptable mean wait, in seconds.")
@click.option("--abandonment-probability", type=Fraction(), help="The largest acceptable fraction who hang up.")
@click.option(
    "--patience", type=Seconds(), help="The mean seconds before a waiting caller hangs up. By default nobody does."
)
@click.option("--patience-rate", type=Number(), help="In its place, one over that.")
@click.option(
    "--shrinkage", type=Fraction(), default=0, help="The fraction of rostered time that is not on the phones."
)
@click.option("--column", help="The heading or the number of the column of calls.")
@click.option("--interval", type=Number(), help="The minutes in each row, if no column has times.")
@click.option("--date-format", help="How dates are written, such as %d/%m/%Y.")
@text_options
@click.option("--plot", type=FILE, help="Save a picture, as .png, .svg or .pdf.")
@as_json
def plan(
    file: Path, handle_time: float | None, service_rate: float | None, service_level: float | None, within: float,
    mean_waiting_time: float | None, abandonment_probability: float | None, patience: float | None,
    patience_rate: float | None, shrinkage: float, column: str | None, interval: float | None, date_format: str | None,
    plot: Path | None, as_json: bool, **text: str | None,
) -> None:  # fmt: skip
    """Find the agents for each interval of a spreadsheet of call volumes.

    FILE has a row for each interval, with its start and its calls. The centre opens empty, and each interval's own
    callers meet the target, whatever is carried over from the one before.

    \b
    queues plan calls.csv --handle-time 180
    queues plan calls.xlsx --handle-time 240 --service-level 90% --within 15 --patience 120 --shrinkage 30%
    """
    handling = _mean(handle_time, service_rate, ("handle_time", "service_rate"))
    patience = _mean(patience, patience_rate, ("patience", "patience_rate"))
    length = None if interval is None else 60 * as_positive(interval, "interval")
    volumes = read_volumes(Source(file, **text), column, length, date_format, handling is None)  # type: ignore[arg-type]
    handling, within = handling or _handling_time(volumes), as_nonnegative(within, "within")
    if service_level is None and mean_waiting_time is None and abandonment_probability is None:
        service_level = 0.8
    edges = volumes.length * np.arange(len(volumes.calls) + 1)
    calls, leaving = (
        Schedule(edges[:-1], np.divide(volumes.calls, volumes.length)),
        None if patience is None else Exponential(1 / patience),
    )
    found = staff(
        calls, 1 / handling, horizon=edges[-1], service_level=service_level,
        within=None if service_level is None else within,
        mean_waiting_time=mean_waiting_time, abandonment_probability=abandonment_probability, patience=leaving,
    )  # fmt: skip
    measures = found.measures
    if service_level is None:
        measures = Queue(calls, Exponential(1 / handling), found.servers, patience=leaving).by_interval(edges, within)
    agents = [int(count) for count in found.servers.values]
    rostered = [ceil(count / (1 - shrinkage) - _ROUNDING) for count in agents]
    columns: dict[str, list[object]] = {
        "start": list(map(clock_text, volumes.starts)),
        "calls": [*volumes.calls],
        "agents": [*agents],
        "rostered": [*rostered],
    }
    columns |= {name: getattr(measures, name).tolist() for name in _SHOWN}
    rows, hours = list(zip(*columns.values(), strict=True)), sum(rostered) * volumes.length / 3600
    if plot is not None:
        save_picture(plot, lambda: _draw(measures, volumes.starts[0]))
    if as_json:
        listed = [dict(zip(columns, row, strict=True)) for row in rows]
        return print_json(
            {"intervals": listed, "handle_time": handling, "rostered_hours": hours, "report": asdict(measures.report)}
        )
    header = [
        "start",
        "calls",
        "agents",
        "rostered",
        f"answered in {within:g} s",
        "mean wait, s",
        "abandoned",
        "occupancy",
    ]
    cells = [[*row[:4], f"{row[4]:.1%}", f"{row[5]:.1f}", f"{row[6]:.1%}", f"{row[7]:.1%}"] for row in rows]
    title = f"{sum(volumes.calls):,.0f} calls of {handling:.4g} s need {hours:g} rostered hours"
    return print_table(title, header, cells, f"Solved by {measures.report}")
