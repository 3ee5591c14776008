"""Rows of text cells, out of and into delimited text. What a file is expected to hold decides its delimiter."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from markov.errors import InvalidChainError
from markov.io.common.source import Source
from markov.io.tabular.cells import Row, cleaned, looks_numeric

# From the start of a file to its delimiter.
DelimiterRule: TypeAlias = Callable[[Source, str], str]

# In order of precedence: the earlier a character, the less likely it is to occur inside a cell.
_DELIMITERS = "\t;|, "
# For a single column. It is ASCII's unit separator, which no one types.
_NO_DELIMITER = "\x1f"
_ARROW = re.compile(r"(?<=\S) *(?:--?>|=>|[\N{RIGHTWARDS ARROW}\N{RIGHTWARDS DOUBLE ARROW}]) *(?=\S)")
_ARROW_OR_ANGLE = re.compile(rf"{_ARROW.pattern}|(?<=[^\s>])(?: +>>? +|>>?)(?=[^\s=>])")

# The delimiter is judged on the start of a file. Rough choices: enough to get past titles, and quick for any file.
_SAMPLE_ROWS = 100
_SAMPLE_CHARACTERS = 200_000


def _split(source: Source, text: str, delimiter: str) -> Iterator[Row]:
    """A space as the delimiter stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", re.sub("[\t\N{NO-BREAK SPACE}]", " ", text))
        text = re.sub(r'(?m)^# +([^\s"]+)', r'"# \1"', text)  # The mark of a comment is no column.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(reader.line_num, [cleaned(cell) for cell in cells], len(cells))
    except csv.Error as error:
        raise source.error(
            f"this is not a table ({error}). Look for a quotation mark left open.", reader.line_num
        ) from None


def _sample_rows(source: Source, sample: str, delimiter: str) -> list[list[str]]:
    try:
        return [row.cells for row in islice(_split(source, sample, delimiter), _SAMPLE_ROWS)]
    except InvalidChainError:
        return []


def _delimiter_score(source: Source, sample: str, delimiter: str) -> tuple[int, int]:
    """The numbers that a delimiter sets apart, and to break ties the lines that it cuts.

    `csv.Sniffer` goes by how regularly a character occurs, which a decimal comma does too.
    """
    rows = [cells for cells in _sample_rows(source, sample, delimiter) if len(cells) > 1]
    stronger = set(_DELIMITERS[: _DELIMITERS.index(delimiter)])

    def is_fully_split(cells: list[str]) -> bool:
        return sum(not stronger.isdisjoint(cell) for cell in cells) < len(cells) / 2

    rows = list(filter(is_fully_split, rows))
    n_numbers = sum(looks_numeric(cell) for cells in rows for cell in cells)
    # Outside a .txt file, a space between words is more likely to be part of a label.
    lines_count = delimiter != " " or source.suffix == ".txt"
    return n_numbers, len(rows) if lines_count else 0


def delimiter_of_numbers(source: Source, sample: str) -> str:
    """For a matrix or a list of transitions."""
    # Our own headings settle it, whatever the labels hold.
    if own_heading := re.match(r"(?:from|probability|rate)([,;\t])\S", sample):
        return own_heading[1]
    return max(_DELIMITERS, key=lambda candidate: _delimiter_score(source, sample, candidate))


def delimiter_of_rows(source: Source, sample: str) -> str:
    """For any table: the first that splits most rows. Spaces must split them all alike, since times may hold one."""
    for delimiter in _DELIMITERS:
        widths = [len(cells) for cells in _sample_rows(source, sample, delimiter) if any(cells)]
        if sum(width > 1 for width in widths) > len(widths) / 2 and (delimiter != " " or len(set(widths[1:])) == 1):
            return delimiter
    return _NO_DELIMITER


def delimiter_of_headings(source: Source, sample: str, n_named: Callable[[list[str]], int]) -> str:
    """For a table whose headings are known: what sets the most of them apart, with a space as the last resort."""

    def score(delimiter: str) -> int:
        rows = _sample_rows(source, sample, delimiter)
        headers = ([cells[0].removeprefix("# "), *cells[1:]] for cells in rows if cells)
        return max((n_named(cells) for cells in headers if len(cells) > 1 or delimiter == _NO_DELIMITER), default=0)

    best = max([*_DELIMITERS[:-1], _NO_DELIMITER, " "], key=score)
    return best if score(best) else delimiter_of_numbers(source, sample)


def _arrow(cells: Iterable[str]) -> re.Pattern[str] | None:
    """What joins the states of a path, if a cell holds one. A lone ">" may be part of a label, as in "BMI > 30"."""
    joined = [cell for cell in cells if not re.search(r"</\w+>", cell) and _ARROW_OR_ANGLE.search(cell)]
    if any(len(_ARROW_OR_ANGLE.findall(cell)) > 1 for cell in joined):
        return _ARROW_OR_ANGLE
    return _ARROW if any(map(_ARROW.search, joined)) else None


def split_at_arrows(rows: list[Row]) -> list[Row]:
    arrow = _arrow({cell for row in rows for cell in row.cells})
    if arrow is None:
        return rows
    return [row._replace(cells=[part for cell in row.cells for part in arrow.split(cell)]) for row in rows]


def delimiter_of_sequences(source: Source, sample: str) -> str:
    """For sequences of labels: what cuts the most lines. Spaces do so only in a .txt file, or between numbers."""
    lines = [line for line in sample.splitlines()[:_SAMPLE_ROWS] if not line.startswith("# ")]
    sample = "\n".join(lines)

    def n_cut(delimiter: str) -> int:
        rows = [cells for cells in _sample_rows(source, sample, delimiter) if len(cells) > 1]
        if delimiter != " ":
            # A tab that only pads a line does not separate anything.
            return sum(delimiter != "\t" or sum(map(bool, cells)) > 1 or " " not in "".join(cells) for cells in rows)
        if _arrow(lines):
            return 0
        rows = [cells for cells in rows if set(_DELIMITERS[:-1]).isdisjoint("".join(cells))]
        return sum(source.suffix == ".txt" or sum(map(looks_numeric, cells)) > len(cells) / 2 for cells in rows)

    best = max(_DELIMITERS, key=n_cut)
    return best if n_cut(best) else ","


def read_delimited(source: Source, delimiter_rule: DelimiterRule) -> list[Row]:
    text = source.text()
    if excel_hint := re.match(r'"?sep=(.)"?\n', text):
        return list(_split(source, text, excel_hint[1]))[1:]
    return list(_split(source, text, delimiter_rule(source, text[:_SAMPLE_CHARACTERS])))


def delimited_text(rows: Iterable[Sequence[str | float]], delimiter: str) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(rows)
    text = buffer.getvalue()
    # Without a byte-order mark, Excel takes UTF-8 for a code page.
    return text if text.isascii() else "\ufeff" + text
