"""A long table as each subject's history: its rows together, in order of time, and without repeats."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.sequences import GAP
from markov.fit.tables.columns import Columns, Names, positions_in, state_space
from markov.inputs.arguments import as_choice
from markov.render.markup import counted
from markov.states import States
from markov.typing import Array, Label

Duplicates: TypeAlias = Literal["first", "last"]

# Rough: among this many distinct times a binary search stays in the cache, and so beats sorting them with their rows.
_FEW_TIMES = 4096
_NOT_A_TIME = np.iinfo(np.int64).min  # NaT, as an integer.

DESCRIPTIONS = {
    "long_table": """
        state : str or list of str, optional
            The column of states in a long table, which has a row for each observation. The table is a DataFrame or
            a dict of columns, in any order of rows. Several columns give states that are tuples.
        by : str or list of str, optional
            The column that tells subjects apart. Without it, the table is one history.
        """,
    "duplicates": """
        duplicates : {"first", "last"}, optional
            Which row to keep, in the table's order, where a subject has different states at one time. A row that only
            repeats another is always dropped.
        """,
}


@dataclass(frozen=True)
class Histories:
    """Parallel arrays with an entry for each row that is kept. `rows` has its position in the table."""

    table: Columns
    by: Names | None
    time: Label | None
    states: States
    codes: Array
    subjects: Array
    times: Array
    rows: Array

    @cached_property
    def continues(self) -> Array:
        """For each entry but the last, whether the next is of the same subject."""
        return self.subjects[1:] == self.subjects[:-1]

    def where(self, chosen: Array) -> Histories:
        codes, subjects, times, rows = (part[chosen] for part in (self.codes, self.subjects, self.times, self.rows))
        return replace(self, codes=codes, subjects=subjects, times=times, rows=rows)

    def place(self, entry: int) -> str:
        """Whose entry it is, and of when, in the table's own words."""
        named = [name for name in (self.by, self.time) if name is not None]
        return ", ".join(f"{name} = {self.table.entry(name, int(self.rows[entry]))}" for name in named)


def _stable_order(keys: Array) -> Array:
    """For keys below 2^31. Sorting each with its position in its low bits is several times quicker than argsort."""
    packed = keys.astype(np.int64) << 32
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= 2**32 - 1
    return packed


def _ranks(times: Array) -> tuple[Array, Array]:
    """The distinct times, and each one's place among them."""
    values = comparable(times)
    distinct = np.unique(values[:: max(1, len(values) // (4 * _FEW_TIMES)) | 1])
    if len(distinct) > _FEW_TIMES:
        distinct, ranks = np.unique(values, return_inverse=True)
    elif (missed := distinct.take(ranks := distinct.searchsorted(values), mode="clip") != values).any():
        distinct = np.union1d(distinct, values[missed])
        ranks = distinct.searchsorted(values)
    return distinct.view(times.dtype), ranks


def comparable(times: Array) -> Array:
    """Dates as integers, on which NumPy is several times quicker."""
    return times if times.dtype.kind == "f" else times.view(np.int64)


def _in_order(histories: Histories, notes: Notes) -> Histories:
    subjects, times = histories.subjects, comparable(histories.times)
    if not (histories.continues & (times[1:] < times[:-1])).any():
        if (subjects[1:] >= subjects[:-1]).all():
            return histories
    elif histories.by is None and (times[1:] > times[:-1]).any():
        notes.add(
            "The rows are not in order of time, and were sorted. If they are of several subjects, pass by=.", True
        )
    distinct, ranks = _ranks(histories.times)
    for_rank, for_row = len(distinct).bit_length(), len(ranks).bit_length()
    if int(subjects.max()).bit_length() + for_rank + for_row > 63:
        order = _stable_order(ranks)
        return histories.where(order[_stable_order(subjects[order])])
    # All three fit in one number, from which they can be read again without a leap through memory for each.
    packed = subjects << for_rank
    packed |= ranks
    packed <<= for_row
    packed |= np.arange(len(packed))
    packed.sort()
    order = packed & (2**for_row - 1)
    packed >>= for_row
    rows = order if histories.rows[-1] == len(order) - 1 else histories.rows[order]
    times = distinct[packed & (2**for_rank - 1)]
    return replace(histories, codes=histories.codes[order], subjects=packed >> for_rank, times=times, rows=rows)


def read_histories(
    table: Columns, state: Names, by: Names | None, time: Label | None, times: Array | None,
    states: Iterable[Label] | None, notes: Notes,
) -> Histories:  # fmt: skip
    """`times` are those of the column `time`. Without them, each subject's rows keep the table's order."""
    if state in (by, time) or (by is not None and by == time):
        raise InvalidArgumentError("state, by and time must be different columns.")
    labels, codes = table.coded(state, "state")
    space = state_space(labels, states, table.categories(state), notes)
    rows = np.arange(len(codes))
    subjects = np.zeros(len(rows), np.int64) if by is None else table.numbered(by, "by")
    times = rows.astype(float) if times is None else times
    histories = Histories(table, by, time, space, positions_in(space, labels, codes), subjects, times, rows)
    timeless = ~np.isfinite(times) if times.dtype.kind == "f" else comparable(times) == _NOT_A_TIME
    for name, lacking in (time, timeless), (by, (subjects == GAP) & ~timeless):
        if count := np.count_nonzero(lacking):
            notes.add(f"Dropped {counted(count, 'row')} with no {name!r}.", True)
    if (lacking := timeless | (subjects == GAP)).any():
        if lacking.all():
            raise InvalidArgumentError(f"every row lacks its {(time if timeless.all() else by)!r}. Fill them in.")
        histories = histories.where(~lacking)
    return _in_order(histories, notes)


def without_duplicates(histories: Histories, keep: Duplicates | None, ties_allowed: bool, notes: Notes) -> Histories:
    """One row for each subject and time, unless `ties_allowed` lets different states follow each other at once."""
    keep = None if keep is None else as_choice(keep, "duplicates", get_args(Duplicates))

    def tied() -> Array:
        return histories.continues & (comparable(histories.times)[1:] == comparable(histories.times)[:-1])

    if not (ties := tied()).any():
        return histories
    given = len(histories.codes)
    moments = np.append(0, np.cumsum(~ties))
    has_state = np.bincount(moments, histories.codes != GAP)[moments] > 0
    histories = histories.where((histories.codes != GAP) | ~has_state)
    histories = histories.where(np.append(True, ~tied() | (histories.codes[1:] != histories.codes[:-1])))
    advice = " If the rows are of several subjects, pass by=." if histories.by is None else ""
    if repeats := given - len(histories.codes):
        notes.add(f"Dropped {counted(repeats, 'duplicate row')}.{advice}", keep is None)
    if not (ties := tied()).any():
        return histories
    first, count = int(np.argmax(ties)), int(ties.sum())
    if keep is not None:
        notes.add(f"Dropped {counted(count, 'row')} at the time of another, keeping the {keep}.")
        return histories.where(np.append(True, ~ties) if keep == "first" else np.append(~ties, True))
    one, other = histories.states.take(histories.codes[first : first + 2])
    found = (
        f"at {histories.place(first)}, the state is both {one!r} and {other!r} ({counted(count, 'such row')} in all)"
    )
    if not ties_allowed:
        raise InvalidArgumentError(f"{found}.{advice} To keep one, pass duplicates='first' or duplicates='last'.")
    notes.add(f"A{found[1:]}. They are taken in the table's order; to keep one, pass duplicates='last'.{advice}", True)
    return histories
