"""A column of times, as floats or as NumPy's dates or durations, with NaN or NaT where one is missing."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import cast

import numpy as np

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.sequences import is_missing
from markov.fit.tables.columns import coded
from markov.fit.times import as_moments
from markov.inputs.libraries import is_series
from markov.typing import Array, Label

_MONTH = re.compile(r"(\d{4})(?:-(\d\d)|[ -]?[Qq]([1-4]))")
# Integers such as 202401 and 20240131 are taken for dates only within these years.
_FIRST_YEAR, _LAST_YEAR = 1900, 2100


def _as_date(label: Label) -> object:
    if isinstance(label, str) and (month := _MONTH.fullmatch(re.sub(r"^([Qq]\d)[ -](\d{4})$", r"\2\1", label.strip()))):
        return f"{month[1]}-{int(month[2] or 3 * int(month[3]) - 2):02}-01"
    if hasattr(label, "start_time"):  # A pandas Period.
        return label.start_time
    return label.strip() or None if isinstance(label, str) else label


def of_labels(labels: list[Label], name: Label) -> Array:
    """The times that these numbers, dates or texts stand for."""
    try:
        times, zoned = as_moments(np.fromiter(map(_as_date, labels), object, len(labels)))
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"the column {name!r} must hold numbers, dates or ISO 8601 strings ({error}). Convert it, as with "
            "pandas.to_datetime and its format, or make it an ordered categorical."
        ) from None
    if len(zoned) > 1:
        raise InvalidArgumentError(f"only some times in {name!r} have a time zone. Give one to all, or to none.")
    return times


def _first_date(values: object) -> object:
    for value in values if isinstance(values, Iterable) else ():
        if not is_missing(value) and (date := _as_date(value)) is not None:
            with suppress(ValueError):
                return datetime.fromisoformat(date) if isinstance(date, str) else date
            break
    return None


def zone_of(values: object) -> tzinfo | None:
    """The time zone of the first date among some."""
    return getattr(_first_date(values), "tzinfo", None)


def in_zone(moment: object, zone: tzinfo | None) -> object:
    """A date with no time zone of its own, as the clocks of this one show it."""
    if zone is None or zone_of([moment]) is not None or (times := of_labels([moment], "end")).dtype.kind != "M":
        return moment
    naive = times.astype("M8[us]").item()
    return zone.localize(naive) if hasattr(zone, "localize") else naive.replace(tzinfo=zone)  # The first is for pytz.


def read_times(column: object, name: Label, wall_clock: bool = False) -> Array:
    """Dates with a time zone are put in UTC, or with `wall_clock` left as the clocks there showed them."""
    dtype = getattr(column, "dtype", None)
    if is_series(column):
        if getattr(dtype, "tz", None) is not None:
            return np.asarray(column.dt.tz_localize(None) if wall_clock else column.dt.tz_convert(None))
        if hasattr(dtype, "freq"):
            return np.asarray(column.dt.to_timestamp())
        if getattr(dtype, "kind", "") in ("i", "u", "f"):
            return column.to_numpy(float, na_value=np.nan)
    if isinstance(dtype, np.dtype) and dtype.kind in "iufmM":
        values = np.asarray(column)
        if dtype.kind == "M" and np.datetime_data(dtype)[0] in "YMW":
            return values.astype("M8[D]")
        return values if dtype.kind in "mM" else values.astype(float)
    labels, codes = coded(column)
    try:
        times = of_labels(labels, name)
    except InvalidArgumentError:
        if not (is_series(column) and getattr(dtype, "ordered", False)):
            raise
        return np.where(codes < 0, np.nan, column.cat.codes)
    return np.append(times, np.array([None], times.dtype))[codes]


def as_written_dates(times: Array, name: Label, notes: Notes) -> Array:
    """Numbers that all spell a month, as 202401 does, or a day, as dates. Any others as they are."""
    if times.dtype.kind != "f" or not np.isfinite(times).any():
        return times
    low, high = np.nanmin(times), np.nanmax(times)
    for scale, example in (100, "202401"), (10_000, "20240131"):
        if not _FIRST_YEAR * scale < low <= high < _LAST_YEAR * scale:
            continue
        labels, codes = coded(times)
        texts = [str(label) + "01" * (scale == 100) for label in labels]
        try:
            dates = np.array([*(f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts), "NaT"], "M8[D]")
        except ValueError:
            return times
        notes.add(f"The numbers in {name!r} are read as dates, written as {example} is.")
        return cast(Array, dates[codes])
    return times
