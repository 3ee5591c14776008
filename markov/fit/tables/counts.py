"""Transitions that were counted already, or that are listed one to a row."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.sequences import GAP
from markov.fit.tables.columns import Columns, Names, categories_of, column_names, numbers_in, positions_in, state_space
from markov.inputs.convert import read_matrix
from markov.inputs.frames import spelling, without_totals
from markov.inputs.libraries import is_data_frame, is_series
from markov.inputs.validate import require_weights
from markov.render.markup import counted
from markov.results import Table
from markov.runtime.csr import row_sums
from markov.states import States, as_states
from markov.typing import Array, Label

DESCRIPTIONS = {
    "from_to": """
        source, target : str, optional
            The columns of a table that has a row for each transition. Columns named "from" and "to" are found
            unasked, and with them one named "count".
        counts : matrix or str, optional
            In place of data, how often each transition was seen: a matrix such as ``pandas.crosstab(before, after)``,
            which need not be square, or a dict or Series keyed by pairs. With `source` and `target`, the column
            that says how often each row was seen.
        """,
}
_HEADINGS = ("from", "to"), ("source", "target"), ("from_state", "to_state"), ("before", "after")
_COUNT_HEADINGS = "count", "counts", "n", "freq", "frequency", "size"
_SHARE_ROUNDING = 0.02  # As for the rows of a matrix whose entries were rounded to two decimals.


class Listed(NamedTuple):
    """From from-to rows, `sources` has each row's position in `states`, or `GAP`."""

    states: States
    counts: csr_array
    sources: Array | None = None


def _named_columns(table: object) -> tuple[Label, Label, Label | None] | None:
    """The columns of sources, targets and counts, in a table whose headings say which they are."""
    names = {str(name).strip().lower(): name for name in column_names(table) or []}
    for source, target in _HEADINGS:
        if source in names and target in names:
            return names[source], names[target], next((names[name] for name in _COUNT_HEADINGS if name in names), None)
    return None


def _checked(space: States, counts: csr_array, notes: Notes) -> tuple[States, csr_array]:
    require_weights(counts, space)
    counts.eliminate_zeros()
    if (counts.data == np.rint(counts.data)).all():
        return space, counts.astype(np.int64)
    totals = row_sums(counts)
    totals = totals[totals > 0]
    if any((abs(sums / whole - 1) < _SHARE_ROUNDING).all() for sums in (totals, totals.sum()) for whole in (1, 100)):
        raise InvalidArgumentError(
            "the counts look like proportions, which do not say how much was observed. Give the counts themselves, or "
            "make a chain with DTMC(matrix, normalize=True)."
        )
    notes.add("The counts are not whole numbers. The intervals take their sum for the number of observations.", True)
    return space, counts


def _read_rows(
    table: Columns, source: Names, target: Names, count: Label | None, states: Iterable[Label] | None, notes: Notes
) -> Listed:
    (leaving, sources), (entering, targets) = table.coded(source, "source"), table.coded(target, "target")
    space = state_space(list(dict.fromkeys(leaving + entering)), states, table.categories(source), notes)
    sources, targets = positions_in(space, leaving, sources), positions_in(space, entering, targets)
    weights = np.ones(len(sources))
    if count is not None:
        weights = numbers_in(table.get(count, "counts"), f"the column {count!r}")
        if len(wrong := np.flatnonzero(~(weights >= 0))):
            raise InvalidArgumentError(f"row {wrong[0]} has the count {weights[wrong[0]]:g}. Give 0 or more.")
    whole = (sources != GAP) & (targets != GAP)
    if lacking := np.count_nonzero(~whole):
        notes.add(f"No transition is counted in {counted(lacking, 'row')} with no source or no target.")
    counts = csr_array((weights[whole], (sources[whole], targets[whole])), shape=(len(space),) * 2)
    return Listed(*_checked(space, counts, notes), sources)


def _cells(counts: object, states: States | None, notes: Notes) -> tuple[list[Label], list[Label], Array] | None:
    """The source, the target and the count of each cell of a labelled table; None for any other matrix."""
    if isinstance(counts, Table):
        rows, columns, values = list(counts.rows), list(counts.columns), np.asarray(counts)
    elif is_data_frame(counts):
        if (str(counts.index.name).lower(), str(counts.columns.name).lower()) in [pair[::-1] for pair in _HEADINGS]:
            notes.add("The table's rows are named as targets, but are read as sources. Pass its transpose.", True)
        frame = without_totals(counts, states)
        if frame.shape != counts.shape:
            notes.add("The table's totals are left out.")
        rows, columns = frame.index.tolist(), frame.columns.tolist()
        spelt = {spelling(label): label for label in rows}
        columns = [label if label in rows else spelt.get(spelling(label), label) for label in columns]
        if rows == list(range(len(columns))) and not set(rows) & set(columns):
            rows = columns
        elif states is None and len(rows) > 1 and not set(rows) & set(columns):
            raise InvalidArgumentError(
                "no column of the counts has the label of a row, and they are matched by label. Rename them, or if "
                "they are different states, give states=."
            )
        if states is not None and rows == columns == list(range(len(states))) and 0 not in states:
            rows = columns = list(states)
        values = np.column_stack([numbers_in(frame.iloc[:, at], "each count") for at in range(len(columns))])
    elif is_series(counts) or (isinstance(counts, Mapping) and not any(hasattr(v, "items") for v in counts.values())):
        cells = list(counts.items())
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair, _ in cells):
            raise InvalidArgumentError("counts must be keyed by (source, target) pairs, or be a matrix.")
        return [pair[0] for pair, _ in cells], [pair[1] for pair, _ in cells], np.array([count for _, count in cells])
    else:
        return None
    return [row for row in rows for _ in columns], columns * len(rows), np.where(np.isnan(values), 0, values).ravel()


def _read_counts(counts: object, states: Iterable[Label] | None, notes: Notes) -> Listed:
    """The states and counts of a matrix, of a dict or a Series keyed by pairs, or of rows with telling headings."""
    given = None if states is None else as_states(states)
    if is_data_frame(counts) and (named := _named_columns(counts)) and named[0] not in counts.index:
        return _read_rows(Columns(counts), *named, given, notes)
    if (cells := _cells(counts, given, notes)) is None:
        entries = read_matrix(counts, given)
        return Listed(*_checked(entries.states, entries.matrix, notes))
    sources, targets, values = cells
    if given is None and not is_series(counts) and not isinstance(counts, Mapping):
        # The table's own order stands, and a state that has only a column takes its place from there.
        index = categories_of(getattr(counts, "index", None))
        order = [*sources, *targets] if set(targets) <= set(sources) else [*targets, *sources]
        given = as_states([label for label in dict.fromkeys([*(index or []), *order]) if label in order])
    table = Columns({"from": np.fromiter(sources, object), "to": np.fromiter(targets, object), "count": values})
    return _read_rows(table, "from", "to", "count", given, notes)


def read_listed(
    data: object, source: Names | None, target: Names | None, counts: object, is_long: bool,
    states: Iterable[Label] | None, notes: Notes,
) -> Listed | None:  # fmt: skip
    """The transitions, if the arguments of a fit give them as counts or as from-to rows; otherwise None."""
    if data is None and counts is None:
        raise InvalidArgumentError("there is nothing to fit. Give sequences, a table, or counts=.")
    if is_long and not (source is target is counts is None):
        raise InvalidArgumentError(
            "source, target and counts are for transitions that are paired already, and state, by and time for a "
            "long table. Give only one kind."
        )
    if (source is None) != (target is None):
        raise InvalidArgumentError("from-to rows need both source= and target=.")
    if data is None and source is None:
        return _read_counts(counts, states, notes)
    if data is None:
        data, counts = counts, None
    if counts is not None and not isinstance(counts, str | int):
        raise InvalidArgumentError("counts is a matrix in place of data, or the name of a column. Give only one table.")
    if source is None:
        if is_long or (named := _named_columns(data)) is None:
            if counts is not None:
                raise InvalidArgumentError("counts names a column of from-to rows, so give source= and target= too.")
            return None
        source, target, counts = *named[:2], named[2] if counts is None else counts
    elif counts is None:
        counts = next((name for name in column_names(data) or [] if str(name).lower() in _COUNT_HEADINGS[:2]), None)
    weights = [name for name in column_names(data) or [] if str(name).lower() in ("probability", "rate")]
    if counts is None and weights:
        raise InvalidArgumentError(
            f"the table has the column {weights[0]!r}, so it lists a chain, not observations. Use from_transitions."
        )
    each = "once" if counts is None else f"as often as {counts!r} says"
    notes.add(f"Each row is a transition from {source!r} to {target!r}, seen {each}.")
    return _read_rows(Columns(data), source, target, cast(Label, counts), states, notes)
