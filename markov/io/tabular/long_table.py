"""A file with one observation on each line, under a header, as columns."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from markov.io.common.source import Source
from markov.io.tabular.cells import NumberReader, Row, folded, is_total, looks_numeric, require_counts
from markov.io.tabular.dates import read_dates
from markov.io.tabular.delimited import delimiter_of_headings
from markov.io.tabular.grid import read_grid
from markov.io.tabular.observations import column_cells
from markov.io.tabular.observed_states import Cell, observed_states
from markov.typing import Label


class LongTable:
    """A table with one observation per line.

    The header is the first line that names the columns: `column` of the states, `by` of what tells sequences apart,
    `time` and any `others`.
    """

    def __init__(
        self, source: Source, column: str, by: str | None, time: str | None, others: Sequence[str] = ()
    ) -> None:
        names = {folded(name) for name in (column, by, time, *others) if name is not None}

        def n_named(cells: list[str]) -> int:
            return len(names.intersection(map(folded, cells)))

        rows = read_grid(
            source,
            source.suffix == ".xlsx",
            partial(delimiter_of_headings, n_named=n_named),
            is_header=lambda cells: n_named(cells) == len(names),
        )
        headers = (index for least in (len(names), 1) for index, row in enumerate(rows) if n_named(row.cells) >= least)
        top = next(headers, 0)
        self._source = source
        self._header = rows[top]
        self._state_column = self._column(column)
        self._subjects: list[Label] = []
        self._groups = self._grouped(self._without_notes(rows[top + 1 :], time), by)

    def _column(self, name: str) -> int:
        headings = self._header.cells
        found = [index for index, heading in enumerate(headings) if heading == name]
        found = found or [index for index, heading in enumerate(headings) if folded(heading) == folded(name)]
        if not found:
            raise self._source.error(f"there is no column {name!r}. Use one of {headings}.", self._header.line)
        if len(found) > 1:
            raise self._source.error(f"{len(found)} columns are named {name!r}. Rename the others.", self._header.line)
        return found[0]

    def _without_notes(self, body: list[Row], time: str | None) -> list[Row]:
        """Without the remarks and totals below the table, which have no state. A time alone ends a path."""
        time_is_first = time is not None and self._column(time) == 0
        while body and not body[-1].cell(self._state_column):
            if (len(body[-1].cells) > 1 or time_is_first) and not is_total(body[-1].cells[0]):
                break
            body.pop()
        for row in body:
            if len(row.cells) > self._header.width:
                raise self._source.error(
                    f"there are {len(row.cells)} cells under {self._header.width} headings. Give each column a "
                    "heading, and put quotation marks around a cell that holds the separator.",
                    row.line,
                )
        return body

    def _grouped(self, body: list[Row], by: str | None) -> list[list[Row]]:
        """Files that were joined repeat the header. Without ids, a new sequence begins there."""
        parts: list[list[Row]] = [[]]
        for row in body:
            if row.cells == self._header.cells:
                parts.append([])
                if by is None:
                    self._source.warn("the header comes again, so a new sequence begins here.", row.line)
            else:
                parts[-1].append(row)
        if by is None:
            self._subjects = [number + 1 for number, part in enumerate(parts) for _ in part] if parts[1:] else []
            return parts
        rows = [row for part in parts for row in part]
        while rows and not rows[0].cell(self._column(by)) and not rows[0].cell(self._state_column):
            del rows[0]  # A line of units.
        groups: dict[str, list[Row]] = {}
        for key, row in zip(self._ids(rows, by), rows, strict=True):
            groups.setdefault(key, []).append(row)
        self._subjects = [key for key, group in groups.items() for _ in group]
        return list(groups.values())

    def _ids(self, rows: list[Row], by: str) -> list[str]:
        """Merged cells that were saved as text leave each id on its first line alone."""
        column = self._column(by)
        ids = [row.cell(column) for row in rows]
        if all(ids):
            return ids
        line = rows[ids.index("")].line
        if not ids[0] or max(Counter(filter(None, ids)).values()) > 1:
            raise self._source.error(f"the column {by!r} is empty here. Fill it in, or remove the line.", line)
        self._source.warn(f"the column {by!r} has empty cells, which are read as the one above.", line)
        for index in range(1, len(ids)):
            ids[index] = ids[index] or ids[index - 1]
        return ids

    def sequences(self) -> list[list[Cell]]:
        only_column = len(self._header.cells) == 1
        return [column_cells(rows, self._state_column, only_column) for rows in self._groups]

    def has(self, name: str) -> bool:
        return folded(name) in map(folded, self._header.cells)

    def _cells(self, name: str) -> list[Cell]:
        column = self._column(name)
        return [(row.line, row.cell(column)) for rows in self._groups for row in rows]

    def subjects(self) -> list[Label]:
        """Each line's id, or the part of the file that it is in. It is empty if there is nothing to tell apart."""
        return self._subjects

    def states(self, names: Sequence[str], missing: Sequence[str]) -> list[list[Label]]:
        return observed_states(self._source, list(map(self._cells, names)), missing)

    def numbers(self, name: str, cells: Sequence[Cell] | None = None) -> list[Label]:
        cells = self._cells(name) if cells is None else cells
        reader = NumberReader(self._source, cells)
        return [reader.value(text, line, name) for line, text in cells]

    def counts(self, name: str) -> list[Label]:
        counts = self.numbers(name)
        require_counts(self._source, np.array(counts, float), np.array([line for line, _ in self._cells(name)]))
        return counts

    def covariate(self, name: str, missing: Sequence[str]) -> list[Label]:
        """Numbers if most cells hold one, so that a slip among them raises; and otherwise labels."""
        (labels,) = self.states([name], missing)
        cells = [cell for cell, label in zip(self._cells(name), labels, strict=True) if label is not None]
        if 2 * sum(looks_numeric(text) for _, text in cells) <= len(cells):
            return labels
        numbers = iter(self.numbers(name, cells))
        return [None if label is None else next(numbers) for label in labels]

    def times(self, name: str, date_format: str | None, discrete: bool, optional: bool = False) -> list[Label]:
        """Numbers or dates. An empty cell raises, unless the times are `optional`."""
        given = self._cells(name)
        cells = [(line, text or "(empty)") for line, text in given if text or not optional]
        values: Sequence[Label] | None = read_dates(self._source, cells, date_format) if cells else []
        if values is None and discrete and all(re.fullmatch(r"[0-9]{4}-?[Qq][1-4]", text) for _, text in cells):
            values = [text for _, text in cells]
        elif values is None:
            numbers = NumberReader(self._source, cells, zero_marks=())
            values = [numbers.value(text, line, name) for line, text in cells]
        in_order = iter(values)
        return [next(in_order) if text or not optional else None for _, text in given]
