"""A long table in continuous time: each row with the time until its subject's next."""

from collections.abc import Iterable

import numpy as np

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.sequences import GAP
from markov.fit.tables import moments
from markov.fit.tables.columns import Columns, Names
from markov.fit.tables.histories import Histories, read_histories
from markov.fit.times import Unit, in_unit
from markov.render.markup import counted
from markov.typing import Array, Label

DESCRIPTIONS = {
    "unit": """
        unit : str or timedelta, optional
            The unit of time of the rates, which dates and durations need: "Y" (365.25 days), "M" (a twelfth of that),
            "W", "D", "h", "m", "s", "ms", "us" or "ns"; or a name such as "days".
        """,
}


def timed_histories(
    table: Columns, state: Names, by: Names | None, time: Label | None, unit: Unit | None,
    states: Iterable[Label] | None, notes: Notes,
) -> Histories:  # fmt: skip
    if time is None:
        raise InvalidArgumentError("rates need times, so name their column, with time=.")
    times = moments.read_times(table.get(time, "time"), time)
    if unit is not None:
        times = moments.as_written_dates(times, time, notes)
    elif moments.as_written_dates(times, time, Notes()) is not times:
        notes.add(f"The column {time!r} is read as numbers. If they are dates, pass a unit, as in unit='D'.", True)
    in_unit(times[:0] - times[:0], unit)  # A wrong unit raises before any sorting.
    return read_histories(table, state, by, time, times, states, notes)


def _ends(histories: Histories, end: object, last: Array) -> Array:
    """When the observation of each subject stopped, from one time for all or from a column."""
    table = histories.table
    zone = moments.zone_of(table.get(histories.time, "time"))
    if isinstance(end, str) and end in table.names:
        end_zone = moments.zone_of(table.get(end, "end"))
        ends = moments.read_times(table.get(end, "end"), end)[histories.rows]
        if histories.times.dtype.kind == "M":
            ends = moments.as_written_dates(ends, end, Notes())
        ends = np.fmax.reduceat(ends, np.append(0, last[:-1] + 1))
    else:
        try:
            ends = moments.of_labels([moments.in_zone(end, zone)], "end")
            end_zone = moments.zone_of([end]) or zone
        except InvalidArgumentError:
            raise InvalidArgumentError(f"end is {end!r}. Give a time, or one of the columns {table.names}.") from None
        if histories.times.dtype.kind == "M":
            ends = moments.as_written_dates(ends, "end", Notes())
    if ends.dtype.kind != histories.times.dtype.kind:
        raise InvalidArgumentError(f"end is {end!r}, unlike the times. Give both as numbers, or both as dates.")
    if (zone is None) != (end_zone is None) and np.isfinite(ends).any():
        raise InvalidArgumentError("only one of the times and their end has a time zone. Give one to both, or to none.")
    return ends


def sojourns(histories: Histories, unit: Unit | None, end: object, notes: Notes) -> tuple[Array, Array]:
    """The codes, with a `GAP` after each subject, and in step with them the time spent after each row."""
    last = np.flatnonzero(np.append(~histories.continues, True))
    lengths = np.append(in_unit(np.diff(histories.times), unit), 0)
    lengths[last] = 0
    if end is not None:
        rest = in_unit(_ends(histories, end, last) - histories.times[last], unit)
        if (rest < 0).any():
            raise InvalidArgumentError(
                f"the row at {histories.place(int(last[np.argmax(rest < 0)]))} comes after the end of observation. "
                "Drop such rows, or give a later end."
            )
        if unknown := np.count_nonzero(~np.isfinite(rest)):
            notes.add(f"Observation is taken to stop at the last row of {counted(unknown, 'subject')} with no end.")
        lengths[last] = np.where(np.isfinite(rest), rest, 0)
    if missing := np.count_nonzero(histories.codes == GAP):
        notes.add(f"The time after {counted(missing, 'row')} with no state is not counted.")
    return np.insert(histories.codes, last + 1, GAP), np.insert(lengths, last + 1, 0)
