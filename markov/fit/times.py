"""The times of an observed path, which may be numbers, dates or durations, as sojourn times in one unit."""

from datetime import UTC, date, datetime, timedelta
from typing import TypeAlias

import numpy as np

from markov.errors import InvalidArgumentError, warn
from markov.typing import Array

Moment: TypeAlias = date | timedelta | np.datetime64 | np.timedelta64 | str
Unit: TypeAlias = str | timedelta | np.timedelta64

_DAY = 86_400
# The mean year of four, one of them a leap year. A month is a twelfth of it.
_YEAR = 365.25 * _DAY
# NumPy's code for each unit, its name, and its length in seconds.
_UNITS = {
    "Y": ("year", _YEAR),
    "M": ("month", _YEAR / 12),
    "W": ("week", 7 * _DAY),
    "D": ("day", _DAY),
    "h": ("hour", 3600),
    "m": ("minute", 60),
    "s": ("second", 1),
    "ms": ("millisecond", 1e-3),
    "us": ("microsecond", 1e-6),
    "ns": ("nanosecond", 1e-9),
}
_OTHER_CODES = {"y": "Y", "w": "W", "d": "D", "H": "h", "min": "m", "sec": "s", "S": "s"}


def in_seconds(durations: Array) -> Array:
    """NumPy will not divide months or years by seconds."""
    code, count = np.datetime_data(durations.dtype)
    if code not in _UNITS:
        raise InvalidArgumentError(f"times of the type {durations.dtype} cannot be used. Give them in seconds, say.")
    return np.where(np.isnat(durations), np.nan, durations.astype(np.int64)) * (count * _UNITS[code][1])


def unit_seconds(unit: Unit) -> float:
    if isinstance(unit, str):
        for code, (name, seconds) in _UNITS.items():
            if _OTHER_CODES.get(unit, unit) == code or unit.lower().removesuffix("s") == name:
                return seconds
    elif isinstance(unit, timedelta | np.timedelta64) and (length := float(in_seconds(np.array(_as_numpy(unit))))) > 0:
        return length
    raise InvalidArgumentError(
        f"unit is {unit!r}. Use one of {', '.join(map(repr, _UNITS))}, or a name such as 'days'."
    )


def _as_numpy(moment: object) -> np.datetime64 | np.timedelta64:
    """A date with a time zone becomes one in UTC, so that a change of the clocks takes no time."""
    if isinstance(moment, np.datetime64 | np.timedelta64):
        return moment
    if hasattr(moment, "to_numpy"):  # The scalars of pandas, NaT among them.
        return _as_numpy(moment.to_numpy())
    if isinstance(moment, timedelta):
        return np.timedelta64(moment)
    if isinstance(moment, datetime) and moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    if moment is None or isinstance(moment, date):
        return np.datetime64(moment)
    raise TypeError(f"{moment!r} is not a date")


def as_moments(given: object) -> tuple[Array, set[bool]]:
    """Floats or NumPy's times, and for each date whether it has a time zone."""
    times = np.asarray(given).ravel()
    if times.dtype.kind in "mM":
        return times, {False}
    items = times.tolist() if times.dtype.kind in "OU" else []
    if not any(isinstance(item, np.datetime64 | np.timedelta64) for item in items):
        try:
            return times.astype(float), set()
        except (TypeError, ValueError):
            pass
    moments = [datetime.fromisoformat(item) if isinstance(item, str) else item for item in items]
    zoned = {getattr(moment, "tzinfo", None) is not None for moment in moments if moment and moment == moment}
    return np.array(list(map(_as_numpy, moments))), zoned


def joined_times(entered: object, end: list[object], number: int) -> Array:
    """The entry times of path `number` followed by its end, which by default is the last of them."""
    times, zoned = as_moments(entered)
    last, end_zoned = as_moments(end) if end else (times[-1:], zoned)
    if len(zoned | end_zoned) > 1:
        raise InvalidArgumentError(f"in path {number}, only some times have a time zone. Give one to all, or to none.")
    if times.dtype.kind != last.dtype.kind:
        raise InvalidArgumentError(
            f"path {number} has times such as {times[0]}, but ends at {last[0]}. Give both as numbers, or as dates."
        )
    if times.dtype != last.dtype and np.datetime_data(np.result_type(times, last))[0] == "ns":
        # Nanoseconds reach only to the year 2262.
        times, last = (part.astype(f"{part.dtype.kind}8[us]") for part in (times, last))
    return np.concatenate((times, last))


def own_unit(entered: object) -> str | None:
    """The unit in which an array of NumPy's times is stored, with a warning; and None for other times."""
    dtype = np.asarray(entered).dtype
    code = np.datetime_data(dtype)[0] if dtype.kind in "mM" else None
    if code not in _UNITS:
        return None
    warn(f"the times are stored in {_UNITS[code][0]}s, so the rates are per {_UNITS[code][0]}. Choose, as in unit='D'.")
    return code


def in_unit(lengths: Array, unit: Unit | None) -> Array:
    """Lengths of time as floats. Durations need a unit, and numbers have their own."""
    if lengths.dtype.kind == "f":
        if unit is not None:
            raise InvalidArgumentError("the times are plain numbers, so the rates are in their unit. Leave out unit=.")
        return lengths
    if unit is None:
        raise InvalidArgumentError(
            "the times are dates or durations, so the rates need a unit of time. Pass unit='D' for days, or unit='h'."
        )
    return in_seconds(lengths) / unit_seconds(unit)


def sojourn_times(times: Array, unit: Unit | None, number: int) -> Array:
    """The differences of the times of path `number`."""
    is_numeric = times.dtype.kind == "f"
    if unit is not None and times.dtype in ("M8[M]", "M8[Y]") and unit_seconds(unit) < _UNITS["M"][1]:
        times = times.astype("M8[D]")  # Months differ in length.
    lengths = in_unit(np.diff(times), unit) if len(times) else np.zeros(0)
    valid = np.isfinite(lengths) & (lengths >= 0)
    if not valid.all():
        first = np.argmin(valid)
        before, after = (f"{time:g}" if is_numeric else str(time) for time in times[first : first + 2])
        advice = "Sort the path by time." if np.isfinite(lengths[first]) else "Give each state a finite time."
        raise InvalidArgumentError(f"in path {number}, time {before} is followed by {after}. {advice}")
    return lengths
