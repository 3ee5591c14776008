"""Short tables for terminals and notebooks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

from markov.inputs.exact_arithmetic import is_sympy
from markov.render.formulas import Formula, formula

# What fits on a screen. Eight columns of six significant digits come to about 100 characters.
MOST_ROWS = 12
MOST_COLUMNS = 8


def number(value: object) -> str:
    """A float to six significant digits, an integer with thousands separators, a formula, or as it prints."""
    if is_sympy(value):
        return formula(value)
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if type(value) is int else str(value)


def _ends(count: int, most: int) -> list[int | None]:
    """The positions to show, with None for the gap."""
    if count <= most:
        return list(range(count))
    return [*range(most - 3), None, count - 2, count - 1]


@dataclass
class TextTable:
    """Cells of plain text. The first column names the rows."""

    title: str
    header: list[str] | None
    rows: list[list[str]]
    note: str = ""

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(filter(None, [self.title, *lines, self.note]))

    def html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            rest = "".join(f"<{tag}>{_html_cell(cell)}</{tag}>" for cell in cells[1:])
            return f"<tr><th>{html_text(cells[0])}</th>{rest}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(line(row, "td") for row in self.rows)
        note = f"<small>{html_text(self.note)}</small>" if self.note else ""
        return f"<div><b>{html_text(self.title)}</b><table>{head}<tbody>{body}</tbody></table>{note}</div>"


def html_text(text: str) -> str:
    """Text that stays text. A dollar in an element of its own cannot pair up to start a formula."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _html_cell(cell: str) -> str:
    """A notebook sets what stands between dollars as mathematics."""
    return f"${escape(cell.latex)}$" if isinstance(cell, Formula) else html_text(cell)


def grid(
    title: str,
    corner: str,
    rows: Sequence[object],
    columns: Sequence[object],
    cell: Callable[[int, int], object],
    note: str = "",
) -> TextTable:
    """The first and last few rows and columns of a labelled matrix. Only the cells shown are asked for."""
    across = _ends(len(columns), MOST_COLUMNS)
    header = [corner, *("..." if j is None else str(columns[j]) for j in across)]
    body = []
    for i in _ends(len(rows), MOST_ROWS):
        if i is None:
            body.append(["..."] * len(header))
        else:
            body.append([str(rows[i]), *("..." if j is None else number(cell(i, j)) for j in across)])
    return TextTable(title, header, body, note)


class Tabular:
    """Gives a class its repr and its notebook table from one method."""

    def _table(self) -> TextTable:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
