"""The steps of a DTMC among the times of a table. Two rows that are more than one step apart have a gap between."""

import re
from datetime import timedelta
from numbers import Real
from typing import TypeAlias

import numpy as np

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.tables.histories import comparable
from markov.fit.times import in_seconds, unit_seconds
from markov.inputs.arguments import as_positive
from markov.render.markup import counted
from markov.typing import Array

Step: TypeAlias = float | str | timedelta | np.timedelta64

_DAY = unit_seconds("D")
# A step that is found in dates, its length, and how far a pair of rows may be from a whole number of them: the last
# working days of two months can be five days off the mean month, and a change of the clocks takes an hour.
_CALENDAR = ("month", unit_seconds("M"), 5 * _DAY), ("day", _DAY, 3600.0)
_ROUNDING = 1e-3  # Of a step: enough for twelfths of a year that were printed to five decimals.
_MOST_OFF_STEP = 0.25  # Of a step that is given: a row further than this from every step belongs to none.
_LEAST_ADJACENT = 0.2  # With a smaller share of the pairs one step apart, the rows are likelier a log of events.
_BLOCK = 2**15
_PERIODS = {
    "y": "Y",
    "year": "Y",
    "q": "Q",
    "quarter": "Q",
    "month": "M",
    "w": "W",
    "week": "W",
    "b": "B",
    "d": "D",
    "day": "D",
}
_ADVICE = "Give its length, as in step=1 or step='M'; or pass step='row' if each row is a step, whatever its time."


def is_each_row(step: Step | None) -> bool:
    return isinstance(step, str) and step.lower() == "row"


def _multiples(lengths: Array, unit: float, slack: float) -> tuple[Array, int] | None:
    """The lengths in steps, and the units in a step, if all are whole numbers of the shortest."""
    units = np.rint(lengths / unit)
    if units.min() < 1 or abs(lengths - units * unit).max() > slack:
        return None
    steps = units / (shortest := int(units.min()))
    return (steps, shortest) if shortest == 1 or (steps == np.rint(steps)).all() else None


def _changes(values: Array) -> Array:
    """The distinct values. Leaving out each that repeats the one before shortens the sort."""
    return np.unique_counts(np.append(values[:1], values[1:][values[1:] != values[:-1]])).values


def found_gaps(times: Array, continues: Array, notes: Notes) -> Array:
    """For each row but the last, whether its subject's next is more than a step later. The shortest time is one."""
    if not continues.any():
        return continues
    differences = np.diff(comparable(times))
    # Few of the intervals differ, and finding which is quickest a block at a time.
    blocks = (slice(first, first + _BLOCK) for first in range(0, len(continues), _BLOCK))
    distinct = np.unique(np.concatenate([_changes(differences[at][continues[at]]) for at in blocks]))
    is_numeric = times.dtype.kind == "f"
    lengths = distinct if is_numeric else in_seconds(distinct.view((times[:0] - times[:0]).dtype))
    shortest = float(lengths.min())
    nearest = float(lengths[lengths < 1.5 * shortest].mean())  # Evens out the rounding of printed times.
    own = f"{nearest:.6g}" + ("" if is_numeric else " seconds"), nearest, _ROUNDING * nearest
    for name, unit, slack in *(() if is_numeric else _CALENDAR), own:
        if shortest >= unit - slack and (found := _multiples(lengths, unit, slack)) is not None:
            steps, units = found
            if name == "month" and lengths.min() == lengths.max() == 28 * _DAY and continues.sum() > 1:
                continue
            words = name if name == own[0] else counted(units, name)
            gaps = continues & (differences > distinct[steps == 1].max())
            if 1 - np.count_nonzero(gaps) / np.count_nonzero(continues) < _LEAST_ADJACENT:
                raise InvalidArgumentError(
                    f"the nearest rows are {words} apart, but few are, so the step is in doubt. {_ADVICE}"
                )
            notes.add(f"One step is {words}.")
            return gaps
    raise InvalidArgumentError(
        f"the rows are not evenly spaced in time, so they show no step. {_ADVICE} For rates in continuous time, use "
        "fit_ctmc, or fit_panel if the rows are visits."
    )


def _parts(step: str) -> tuple[int, str]:
    """As 2 and "W" from "2W"."""
    count, name = re.fullmatch(r"\s*([1-9][0-9]*)?\s*(.*)", step, re.DOTALL).groups()  # type: ignore[union-attr]
    return int(count or 1), name if name in ("M", "m") else _PERIODS.get(name.lower().removesuffix("s"), name)


def is_of_calendar(step: Step | None) -> bool:
    """Whether its periods go by the clocks on the wall, which repeat an hour once a year."""
    return isinstance(step, str) and _parts(step)[1] in _PERIODS.values()


def _periods(dates: Array, step: str) -> Array:
    """The number of the calendar's period in which each date lies. Weeks begin on Monday, and day 0 is a Thursday."""
    count, code = _parts(step)
    if code in ("Y", "Q", "M"):
        return dates.astype("M8[M]").astype(np.int64) // (count * {"Y": 12, "Q": 3, "M": 1}[code])
    if code == "B":
        return np.busday_count(np.datetime64(0, "D"), dates.astype("M8[D]") + 1) // count
    if code == "W":
        return (dates.astype("M8[D]").astype(np.int64) + 3) // (7 * count)
    try:
        microseconds = max(1, round(1e6 * count * unit_seconds(code)))
    except InvalidArgumentError:
        raise InvalidArgumentError(
            f"step is {step!r}. Use 'Y', 'Q', 'M', 'W', 'B', 'D', 'h', 'min' or 's', perhaps after a number; a "
            "timedelta; or 'row'."
        ) from None
    return dates.astype("M8[us]").view(np.int64) // microseconds


def given_steps(times: Array, continues: Array, step: Step) -> tuple[Array, Array]:
    """Each row's step, and the mask of the rows that stand for theirs: a period's last, or else the nearest."""
    if isinstance(step, str) and times.dtype.kind == "M":
        numbers = _periods(times, step)
        return numbers, np.append(~continues | (numbers[1:] != numbers[:-1]), True)
    if isinstance(step, Real) != (times.dtype.kind == "f"):
        kind, example = ("plain numbers", "1") if times.dtype.kind == "f" else ("dates or durations", "'D'")
        raise InvalidArgumentError(f"step is {step!r}, but the times are {kind}. Give one like step={example}.")
    begins = np.append(True, ~continues)
    since = times - times[begins][np.cumsum(begins) - 1]
    if isinstance(step, Real | float):
        places = since / as_positive(step, "step")
    else:
        places = in_seconds(since) / (
            _parts(step)[0] * unit_seconds(_parts(step)[1]) if isinstance(step, str) else unit_seconds(step)
        )
    numbers = np.rint(places)
    distances = abs(places - numbers)
    shared = continues & (numbers[1:] == numbers[:-1])
    beaten = np.append(shared & (distances[1:] <= distances[:-1]), False)
    beaten[1:] |= shared & (distances[:-1] < distances[1:])
    return numbers, ~beaten & (distances <= _MOST_OFF_STEP)
