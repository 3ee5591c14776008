"""A file with a sequence of observations on each line, or in its only column."""

from collections.abc import Sequence

from markov.io.common.source import Source, excerpt
from markov.io.tabular.cells import Row, folded
from markov.io.tabular.delimited import delimiter_of_sequences, split_at_arrows
from markov.io.tabular.grid import read_grid
from markov.io.tabular.observed_states import Cell

# Fewer numbers in a row than this count upward by chance too often to be taken for a numbering.
_SHORTEST_NUMBERING = 4


def column_cells(rows: list[Row], column: int, only_column: bool) -> list[Cell]:
    """A column as one sequence. If it is the only one, a blank line is an empty cell, and so a missing observation."""
    cells = []
    for index, row in enumerate(rows):
        if only_column and index > 0 and row.line > rows[index - 1].line + 1:
            cells.append((row.line - 1, ""))
        cells.append((row.line, row.cell(column)))
    return cells


def _is_numbering(cells: Sequence[str]) -> bool:
    numberings = ([str(first + step) for step in range(len(cells))] for first in (0, 1))
    return len(cells) >= _SHORTEST_NUMBERING and list(cells) in numberings


def _require_no_header(source: Source, rows: list[Row]) -> None:
    top = rows[0].cells
    later_cells = {cell for row in rows[1:] for cell in row.cells if cell}
    later_states = {cell for row in rows[1:] for cell in row.cells[1:]}
    if later_cells and later_cells.isdisjoint(top):
        cause = "nothing on this line occurs again"
    elif later_states and top[-1] not in later_states and (_is_numbering(top) or _is_numbering(top[1:])):
        cause = "this line counts upward"
    elif later_states and folded(top[0]) == "id" and top[0] not in later_cells:
        cause = f"this line begins with {top[0]!r}"
    else:
        return
    raise source.error(
        f"{cause}, so it may be a header. Name the column of states with --column, as in --column {top[-1]!r}; "
        "or for a sequence on each line, pass --header or --no-header.",
        rows[0].line,
    )


def _begin_with_ids(source: Source, rows: list[Row]) -> bool:
    """Ids differ from line to line, and are not among the states, except that a numbering may begin with some."""
    firsts = [row.cells[0] for row in rows]
    states = {cell for row in rows for cell in row.cells[1:]}
    if len(rows) < 2 or not states or len(set(firsts)) < len(firsts):
        return False
    n_unseen = sum(first not in states for first in firsts)
    if n_unseen > len(firsts) / 2 or (n_unseen and _is_numbering(firsts)):
        source.warn(
            f"the first cell of each line, such as {excerpt(firsts[-1])}, is taken for an id and not for a state. "
            "Pass --ids or --no-ids to say which it is."
        )
        return True
    if _is_numbering(firsts):
        source.warn("the lines look numbered, but the numbers are read as states. Pass --ids or --no-ids to say which.")
    return False


def read_plain_sequences(source: Source, header: bool | None, ids: bool | None) -> tuple[list[str], list[list[Cell]]]:
    """Any headings, and each line as a sequence, or the only column. A header and ids are detected if None."""
    rows = split_at_arrows(read_grid(source, source.suffix == ".xlsx", delimiter_of_sequences))
    headings = rows[0].cells if header else []
    if header:
        rows = rows[1:]
    elif header is None:
        _require_no_header(source, rows)
    first = int(_begin_with_ids(source, rows) if ids is None else ids)
    if any(len(row.cells) > first + 1 for row in rows):
        return [name for name in headings[first:] if name], [
            [(row.line, cell) for cell in row.cells[first:]] for row in rows
        ]
    return [], [column_cells(rows, first, only_column=not first)]
