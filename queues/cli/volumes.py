"""A spreadsheet of call volumes, with a row for each interval, as people save them."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from markov.cli.tables import NumberReader, Row, Source, folded, is_total, looks_numeric, read_dates, read_rows

_DAY = 86_400
_VOLUME = re.compile(r"\b(calls?|volumes?|offered|arrivals?|contacts?|forecast|count|demand|anrufe|appels|llamadas)\b")
_HANDLING = re.compile(r"\b(aht|handl(e|ing)|talk|duration|service time)\b")
_TIME = re.compile(r"\b(time|start|interval|from|period|hour|slot|timestamp|datetime|zeit|uhrzeit|heure|hora)\b")
_CLOCK = re.compile(r"(\d{1,2})(?:[:.h](\d\d)(?::(\d\d)(?:\.0*)?)?|h)? ?(?:([ap])\.?m\.?)?")
_RANGE = re.compile(r" ?(?:-|\N{EN DASH}|\N{EM DASH}|\bto\b) ?")


@dataclass(frozen=True)
class Volumes:
    """Times are in seconds. `starts` are since the first midnight, and `handling` is None unless a column has it."""

    starts: list[float]
    length: float
    calls: list[float]
    handling: list[float] | None


def clock_text(seconds: float) -> str:
    days, rest = divmod(round(seconds), _DAY)
    return f"{rest // 3600:02}:{rest // 60 % 60:02}" + f":{rest % 60:02}" * bool(rest % 60) + f" +{days}d" * bool(days)


def _clock(text: str) -> float | None:
    """Seconds since midnight, of a time of day or of the start of a range of them. A bare number is none."""
    first, *rest = _RANGE.split(text.lower().replace("\N{NARROW NO-BREAK SPACE}", " "))
    match, end = _CLOCK.fullmatch(first), _CLOCK.fullmatch(rest[0]) if len(rest) == 1 else None
    if match is None or (rest and end is None) or (not rest and looks_numeric(first)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
    if end and end[4] and not match[4]:  # As in 11:30-12:00 pm, where the start may be in the other half of the day.
        hours = int(end[1]) % 12 + 12 * (end[4] == "p") - (int(end[1]) - hours) % 12
    elif match[4]:
        hours = hours % 12 + 12 * (match[4] == "p")
    return (3600 * hours + 60 * minutes + seconds) % _DAY if hours <= 24 and max(minutes, seconds) < 60 else None


def _words(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))


def _is_header(cells: list[str]) -> bool:
    return any(_VOLUME.search(_words(cell)) or _TIME.search(_words(cell)) for cell in cells)


def _is_data(row: Row) -> bool:
    return any(looks_numeric(cell) or _clock(cell) is not None for cell in row.cells)


def _table(source: Source) -> tuple[list[str], list[Row]]:
    """The headings, and the rows of data. A table that runs across the page is turned."""
    rows = read_rows(source, _is_header)
    across = next((k for k, row in enumerate(rows) if sum(_clock(cell) is not None for cell in row.cells) > 3), None)
    if across is not None:
        rows, width = rows[across:], len(rows[across].cells)
        rows = [Row(rows[0].line, [row.cell(k) for row in rows], len(rows)) for k in range(width)]
    filled = Counter(sum(map(bool, row.cells)) for row in rows if _is_data(row))
    if not filled:
        raise source.error("no row has a number of calls. Give a row for each interval, with its start and its calls.")
    usual = min(2, filled.most_common(1)[0][0])  # A title or a footnote has one cell.
    rows = [
        row
        for row in rows
        if sum(map(bool, row.cells)) >= usual or _clock(next(filter(None, row.cells), "")) is not None
    ]
    first = next(k for k, row in enumerate(rows) if _is_data(row))
    headers = [k for k, row in enumerate(rows[:-1]) if _is_header(row.cells) and not _is_data(row)]
    top = next((k for k in headers if any(map(_is_data, rows[k + 1 : k + 3]))), first - 1)
    top += top + 1 in headers and sum(map(bool, rows[top + 1].cells)) > sum(map(bool, rows[top].cells))
    headings = rows[top].cells if top >= 0 else []
    start = next(k for k in range(top + 1, len(rows)) if _is_data(rows[k]))  # A row of units may come between.
    return headings, [row for row in rows[start:] if row.cells != headings]


def _starts(source: Source, body: list[Row], column: int, heading: str, date_format: str | None) -> list[float] | None:
    cells = [(row.line, row.cell(column)) for row in body]
    clocks = [_clock(text) for _, text in cells]
    if clocks[0] is not None:
        for (line, text), clock in zip(cells, clocks, strict=True):
            if clock is None:
                raise source.error(f"{text!r} is not a time of day. Write it as 08:30, or remove the row.", line)
        return [clock or 0.0 for clock in clocks]
    if ":" in cells[0][1]:
        days = [re.split(r"[ T]", text, maxsplit=1) for _, text in cells]
        if len({day[0] for day in days}) == 1 and None not in (clocks := [_clock(day[-1]) for day in days]):
            return [clock or 0.0 for clock in clocks]  # On one day, it does not matter how the date is read.
        if (dates := read_dates(source, cells, date_format)) is not None:
            midnight = datetime.combine(min(dates).date(), datetime.min.time(), dates[0].tzinfo)
            return [(date - midnight) / timedelta(seconds=1) for date in dates]
    if re.search(r"\bhours?\b", _words(heading)) and all(text.isdigit() and int(text) <= 24 for _, text in cells):
        return [3600.0 * int(text) for _, text in cells]
    return None


def _in_order(
    source: Source, starts: list[float], body: list[Row], length: float | None
) -> tuple[list[float], list[Row], float]:
    """The rows may run past midnight, or be sorted in another way, but must leave no gap."""
    steps = Counter((later - earlier) % _DAY for earlier, later in pairwise(starts))
    if not (len(steps) == 1 and 0 < min(steps) <= _DAY / 2):
        starts, body = (list(each) for each in zip(*sorted(zip(starts, body, strict=True)), strict=True))
        steps = Counter(later - earlier for earlier, later in pairwise(starts))
    step = next((gap for gap, _ in steps.most_common() if gap), length)
    if step is None or (length is not None and abs(length - step) > 1):
        problem = (
            "the times do not show how long an interval is"
            if step is None
            else f"the rows are {step / 60:g} minutes apart"
        )
        raise source.error(f"{problem}. Give that length with --interval, in minutes.")
    for (earlier, later), row in zip(pairwise(starts), body[1:], strict=True):
        if abs((later - earlier) % _DAY - step % _DAY) > 1:
            problem = "comes twice" if later == earlier else f"follows {clock_text(earlier)}"
            raise source.error(
                f"{clock_text(later)} {problem}, but the intervals are {step / 60:g} minutes long. Give one row for "
                "each, with 0 where there are no calls, and one day at a time.",
                row.line,
            )
    return [starts[0] + step * k for k in range(len(starts))], body, step


def _volume_column(source: Source, headings: list[str], candidates: list[int], column: str | None) -> int:
    def heading(place: int) -> str:
        return headings[place] if place < len(headings) else ""

    if column is not None:
        named = [k for k, text in enumerate(headings) if folded(text) == folded(column)]
        chosen = named or ([int(column) - 1] if column.isdigit() and int(column) else [])
    else:
        others = [k for k in candidates if not _HANDLING.search(_words(heading(k)))]
        named = [k for k in others if _VOLUME.search(_words(heading(k)))]
        chosen = named or [k for k in others if not _TIME.search(_words(heading(k))) and (heading(k) or not headings)]
        chosen = [k for k in named if "offered" in _words(heading(k))] or chosen
    if len(chosen) != 1:
        names = ", ".join(repr(heading(k) or k + 1) for k in candidates) or "none"
        raise source.error(f"which column has the calls? Name it with --column. Those with numbers are: {names}.")
    return chosen[0]


def _amounts(source: Source, rows: list[Row], column: int, name: str) -> list[float]:
    reader, amounts = NumberReader(source, [(row.line, row.cell(column)) for row in rows], ("-", "\N{EN DASH}")), []
    for row in rows:
        if not (text := row.cell(column)):
            raise source.error(f"the cell for {name} is empty. Write 0 if there are none.", row.line)
        amounts.append(
            reader.value(re.sub(r"(?<=\d)[ '\N{NARROW NO-BREAK SPACE}](?=\d{3}\b)", "", text), row.line, name)
        )
        if not 0 <= amounts[-1] < float("inf") or "%" in text:
            raise source.error(f"{text!r} cannot be {name}. Give a number, 0 or more.", row.line)
    return amounts


def _handling(source: Source, rows: list[Row], column: int, heading: str, calls: list[float]) -> list[float]:
    """In seconds, unless the heading says minutes or the cells are h:mm:ss or m:ss."""
    rows = [row if count else Row(row.line, ["0"] * (column + 1), 0) for row, count in zip(rows, calls, strict=True)]
    if all(re.fullmatch(r"0|\d+(:\d\d){1,2}", row.cell(column)) for row in rows):
        return [sum(int(part) * 60.0**k for k, part in enumerate(row.cell(column).split(":")[::-1])) for row in rows]
    unit = 60 if re.search(r"\bmin", _words(heading)) else 1
    return [unit * amount for amount in _amounts(source, rows, column, "the handling time")]


def read_volumes(
    source: Source, column: str | None, length: float | None, date_format: str | None, wants_handling: bool
) -> Volumes:
    """`length` is that of an interval, in seconds, if it is given."""
    headings, rows = _table(source)
    totals = [row for row in rows if any(map(is_total, row.cells))]
    if not (body := [row for row in rows if row not in totals]):
        raise source.error("there is a total, but no interval. Give a row for each.")
    width = max(len(row.cells) for row in body)
    names = [*headings, *[""] * width]
    places = sorted(
        (k for k in range(width) if not _HANDLING.search(_words(names[k]))),
        key=lambda k: "end" in _words(names[k]).split(),
    )
    timed = next(((k, found) for k in places if (found := _starts(source, body, k, names[k], date_format))), None)
    if timed is not None:
        starts, body, length = _in_order(source, timed[1], body, length)
    elif length is None:
        raise source.error(
            "no column has times such as 08:30. Add one, or give the minutes in each row with --interval."
        )
    else:
        starts = [length * k for k in range(len(body))]
    numeric = [
        k for k in range(width) if (timed is None or k != timed[0]) and any(looks_numeric(row.cell(k)) for row in body)
    ]
    chosen = _volume_column(source, headings, numeric, column)
    calls = _amounts(source, body, chosen, "the calls")
    for row in totals:
        if looks_numeric(row.cell(chosen)) and abs(
            _amounts(source, [*body, row], chosen, "the calls")[-1] - sum(calls)
        ) > 0.5 + 0.01 * sum(calls):
            source.warn(f"this total is not the {sum(calls):g} calls of the intervals, which are used.", row.line)
    handled = [k for k in range(width) if wants_handling and _HANDLING.search(_words(names[k]))]
    return Volumes(
        starts,
        length,
        calls,
        _handling(source, body, handled[0], names[handled[0]], calls) if len(handled) == 1 else None,
    )
