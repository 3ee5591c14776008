"""Long and wide tables as the sequences of a DTMC."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from markov.errors import InvalidArgumentError
from markov.fit import sequences
from markov.fit.notes import Notes
from markov.fit.sequences import GAP, Encoded, as_sequences, encode
from markov.fit.tables import moments
from markov.fit.tables.columns import Columns, Names, column_names, positions_in, state_space
from markov.fit.tables.histories import DESCRIPTIONS as TABLE_DESCRIPTIONS
from markov.fit.tables.histories import Duplicates, Histories, read_histories, without_duplicates
from markov.fit.tables.steps import Step, found_gaps, given_steps, is_each_row, is_of_calendar
from markov.inputs.libraries import is_data_frame, is_series
from markov.render.markup import counted
from markov.states import preview
from markov.typing import Array, Label

DESCRIPTIONS = {
    **sequences.DESCRIPTIONS,
    **TABLE_DESCRIPTIONS,
    "steps": """
        time : str, optional
            The column of times: numbers, dates, periods or ordered categories. Without it, the rows are in order.
        step : float, str or timedelta, optional
            The length of a step, by default the shortest time between a subject's rows. No transition is counted
            across a step that has no row. With "Y", "Q", "M", "W", "B" (a weekday), "D" or "h", the last row of each
            such period stands for it. With "row", each row is a step, whatever its time.
        """,
}
_NAMES_OF_MONTHS = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES_OF_MONTHS.split()) for length in (3, 4, 9)}
_ONE_SEQUENCE = "The rows are read as one sequence, in the table's order. If they are of several subjects, pass by=."


@dataclass(frozen=True)
class Layout:
    """The arguments that say how a table is laid out."""

    state: Names | None = None
    by: Names | None = None
    time: Label | None = None
    step: Step | None = None
    duplicates: Duplicates | None = None


def _gaps(histories: Histories, step: Step | None, notes: Notes) -> tuple[Histories, Array]:
    """The rows that stand for steps, and for each but the last whether a gap follows it."""
    continues = histories.continues
    if step is None:
        gaps = found_gaps(histories.times, continues, notes)
    else:
        numbers, kept = given_steps(histories.times, continues, step)
        if dropped := np.count_nonzero(~kept):
            notes.add(f"Dropped {counted(dropped, 'row')} between the steps of {step}.")
            histories, numbers = histories.where(kept), numbers[kept]
        gaps = histories.continues & (np.diff(numbers) > 1)
    if count := np.count_nonzero(gaps):
        where = f", the first after {place}" if (place := histories.place(int(np.argmax(gaps)))) else ""
        advice = " To confirm the step, pass step=." if step is None else ""
        text = f"No transition is counted across {counted(count, 'gap')} in time{where}.{advice}"
        notes.add(text, step is None or count == np.count_nonzero(histories.continues))
    return histories, gaps


def _has_clock(table: Columns, state: Names) -> bool:
    """Whether the table has nothing but states, or a column that rises as the time of a single history would."""
    others = [name for name in table.names if name not in (state if isinstance(state, list) else [state])]
    for name in others:
        with suppress(InvalidArgumentError):
            times = moments.read_times(table.get(name, ""), name)
            if (times[1:] > times[:-1]).all():
                return True
    return not others


def _long(table: Columns, layout: Layout, states: Iterable[Label] | None, notes: Notes) -> Encoded:
    state, by, time, step = layout.state, layout.by, layout.time, layout.step
    each_row = time is None or is_each_row(step)
    times = None
    if time is not None:
        times = moments.read_times(table.get(time, "time"), time, wall_clock=is_of_calendar(step))
        if not each_row and (step is None or isinstance(step, str)):
            times = moments.as_written_dates(times, time, notes)
    elif step is not None and not is_each_row(step):
        raise InvalidArgumentError("step is a length of time, so name the column of times too, with time=.")
    histories = read_histories(table, state, by, time, times, states, notes)
    if time is not None:
        histories = without_duplicates(histories, layout.duplicates, each_row, notes)
    elif by is None:
        notes.add(_ONE_SEQUENCE, step is None and not _has_clock(table, state))
    else:
        notes.add("Each subject's rows are taken in the table's order, one step apart.")
    gaps = np.zeros(1, bool)
    if not each_row:
        histories, gaps = _gaps(histories, step, notes)
    if missing := np.count_nonzero(histories.codes == GAP):
        notes.add(f"No transition is counted into or out of {counted(missing, 'row')} with no state.")
    last = np.append(~histories.continues, True)
    breaks = np.flatnonzero(last | np.append(gaps & ~last[:-1], False)) + 1
    ends = (breaks + np.arange(len(breaks)))[last[breaks - 1]]
    clock = None if time is None else (histories.times, breaks)
    return Encoded(histories.states, np.insert(histories.codes, breaks, GAP), ends, clock)


def _times_of_columns(names: list[Label]) -> Array | None:
    """The times that headings stand for, such as 2021, "2021-03" or "week 3"; None if they are only names."""
    with suppress(InvalidArgumentError):
        return moments.of_labels(names, "")
    texts = [str(name).strip().lower() for name in names]
    # A pivot sorts its headings as text. In any other order they were put by hand, and may run into a new year.
    is_alphabetical = texts == sorted(texts)
    if all(text in _MONTHS for text in texts):
        months = np.array([_MONTHS[text] for text in texts], float)
        is_pivoted = is_alphabetical and len(names) > 2
        return months if is_pivoted else np.append(0, np.cumsum(np.diff(months) % 12))
    numbered = [re.fullmatch(r"(\D*)(\d+)", str(name)) for name in names]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        numbers = np.array([float(match[2]) for match in numbered if match])
        return numbers if is_alphabetical or (np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all() else None
    return None


def _require_states_only(names: list[Label], labels: list[list[Label]]) -> None:
    """Ids, times and the like show as labels that no other column has."""
    columns_with = Counter(label for own in labels for label in own)
    for name, own in zip(names, labels, strict=True):
        alone = [label for label in own if columns_with[label] == 1]
        if len(alone) > max(2, len(own) / 2) or len(alone) == len(own) > 1:
            raise InvalidArgumentError(
                f"the column {name!r} holds {preview(alone, len(alone), 3)}, which no other does, so the table does "
                "not look like a sequence in each row. For a long table, name its columns, as in state='plan', "
                "by='customer', time='month'. For a wide one, name any column of ids with by=, or give states=. For "
                "a table of counts, pass counts=."
            )


def _wide(table: Columns, layout: Layout, states: Iterable[Label] | None, notes: Notes) -> Encoded:
    ids = [] if layout.by is None else layout.by if isinstance(layout.by, list) else [layout.by]
    for name in ids:
        table.get(name, "by")
    if not (names := [name for name in table.names if name not in ids]):
        raise InvalidArgumentError("the table has no column of states. Give it one.")
    labels, codes = zip(*(table.coded(name, "a column") for name in names), strict=True)
    if states is None and len(names) > 1:
        _require_states_only(names, list(labels))
    if ids and len(np.unique(table.numbered(layout.by, "by"))) < len(codes[0]):
        raise InvalidArgumentError(
            f"{layout.by!r} repeats, so the table does not have a row for each subject. Name its column of states, "
            "with state=."
        )
    space = state_space(
        list(dict.fromkeys(label for own in labels for label in own)), states, table.categories(names[0]), notes
    )
    notes.add(f"Each of {counted(len(codes[0]), 'row')} is read as a sequence, across {counted(len(names), 'column')}.")
    order, gaps = np.arange(len(names)), np.zeros(len(names) - 1, bool)
    times = None if is_each_row(layout.step) else _times_of_columns(names)
    if times is not None and len(np.unique(times)) == len(names) and np.isfinite(times).all():
        times, order = moments.as_written_dates(times, "the headings", notes), np.argsort(times)
        columns = Histories(table, None, None, space, order, 0 * order, times[order], order)
        columns, gaps = _gaps(columns, layout.step, notes)
        if (np.diff(order := columns.rows) < 0).any():
            notes.add(f"The columns are put in the order {preview([names[place] for place in order], len(order))}.")
    elif layout.step is not None and not is_each_row(layout.step):
        raise InvalidArgumentError("step is a length of time, but the table's headings are not times. Leave it out.")
    elif layout.step is None and len(names) > 2:
        notes.add(
            f"The columns are taken in the order {preview(names, len(names))}, one step apart. To confirm, pass "
            "step='row'.",
            list(map(str, names)) == sorted(map(str, names)) and table.headings_were_values,
        )
    grid = np.column_stack([positions_in(space, labels[place], codes[place]) for place in order])
    grid = np.insert(grid, [*(np.flatnonzero(gaps) + 1), len(order)], GAP, axis=1)
    return Encoded(space, grid.ravel(), grid.shape[1] * np.arange(1, len(grid) + 1) - 1)


def _looks_like_counts(frame: object) -> bool:
    """A crosstab has numbers in its cells, and the same labels down its side as across its top."""
    if not is_data_frame(frame) or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return False
    rows, columns = set(frame.index.tolist()), set(frame.columns.tolist())
    cells = set(np.unique(frame.to_numpy(float, na_value=np.nan)).tolist()) if len(rows) <= len(columns) + 1 else None
    is_named = frame.index.name is not None or frame.index.dtype.kind != "i"
    return is_named and cells is not None and rows <= columns and not cells <= columns


def read_sequences(data: object, layout: Layout, states: Iterable[Label] | None, notes: Notes) -> Encoded:
    """Sequences in any form: as they are, or in a long or a wide table."""
    if layout.state is not None:
        return _long(Columns(data), layout, states, notes)
    if layout.time is not None:
        raise InvalidArgumentError("time= is for a long table, so name its column of states too, with state=.")
    if _looks_like_counts(data):
        raise InvalidArgumentError("the table looks like one of counts, not of states. Pass it as counts=.")
    if layout != Layout() or (hasattr(data, "columns") and len(column_names(data) or []) > 1):
        return _wide(Columns(data), layout, states, notes)
    if is_series(data) and (data.index.nlevels > 1 or not data.index.is_unique):
        notes.add(
            "The Series is read as one sequence, though its index suggests several. Pass the table, with state= and "
            "by=; or, to confirm one sequence, its to_numpy().",
            True,
        )
    return encode(as_sequences(data), states)
