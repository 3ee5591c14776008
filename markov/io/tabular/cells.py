"""What the text of one cell of a table means: a number or a label."""

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from markov.errors import InvalidChainError
from markov.io.common.numerals import parse_number
from markov.io.common.source import DecimalMark, Source, excerpt
from markov.runtime.held_warnings import held_warnings
from markov.typing import Array, Label

ZERO_MARKS = ("", "-", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", "--")
_NUMERAL = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?(?:/[0-9]+)?%?")
_PADDING = " \t\n\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{IDEOGRAPHIC SPACE}"
# What text keeps of its looks when it is copied from a terminal, a web page or Markdown.
_MARKUP = re.compile(r"\x1b\[[0-9;]*m|</?(?:b|i|em|strong)>|&nbsp;|^\*\*(.+)\*\*$")
_TOTAL = re.compile(
    r"(?:(?:grand|row|col|column)[ _.]?)?(?:totals?|sums?)(?::| ?\(.*\))?|all|totale|totaal|summe|gesamt|somme|suma"
)
_THOUSANDS_WITH_COMMAS = re.compile(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+")

# A number with more decimals was printed in full by a program, and says nothing of how the others were rounded.
_MAX_ROUNDED_DECIMALS = 12
# Longer text is not handed to Python's parser, whose time and stack it could exhaust. No real label comes near.
_MAX_LITERAL_LENGTH = 10_000
# A list of transitions names each state many times. A rough bound on the memory that remembering them takes.
_CACHED_LABELS = 2**16


class Row(NamedTuple):
    """`cells` stops at the last one that is filled; `width` counts the empty ones after it too."""

    line: int
    cells: list[str]
    width: int

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def cleaned(cell: str) -> str:
    """Without padding, and with each space and each accent spelt one way."""
    return unicodedata.normalize("NFC", cell.strip(_PADDING).replace("\N{NO-BREAK SPACE}", " "))


def is_total(text: str) -> bool:
    """Whether this is what a row or a column of totals is called."""
    return _TOTAL.fullmatch(text.lower()) is not None


def _numeral(text: str) -> str:
    """Without the spaces that may stand around a slash or a percent sign, and with a plain minus."""
    return re.sub(r"\s*([/%])\s*", r"\1", text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-"))


def looks_numeric(text: str) -> bool:
    return _NUMERAL.fullmatch(_numeral(text)) is not None


def _detect_decimal_mark(source: Source, cells: Iterable[tuple[int, str]]) -> DecimalMark:
    line_of = {text: line for line, text in cells if "," in text or "." in text}
    with_comma = [text for text in line_of if "," in text and looks_numeric(text)]
    if not with_comma:
        return "."
    for text in with_comma:
        if "." in text:  # The later of the two marks is the decimal one.
            return "." if text.rindex(".") > text.rindex(",") else ","
    others_have_points = any("." in text and looks_numeric(text) for text in line_of)
    if others_have_points or all(map(_THOUSANDS_WITH_COMMAS.fullmatch, with_comma)):
        raise source.error(
            f"the comma in {with_comma[0]!r} may mark decimals or thousands. Pass decimal=',' or decimal='.'.",
            line_of[with_comma[0]],
        )
    return ","


class NumberReader:
    """Reads the value cells of one table, given as (line, text), which share a decimal mark."""

    def __init__(
        self, source: Source, cells: Iterable[tuple[int, str]], zero_marks: Collection[str] = ZERO_MARKS
    ) -> None:
        self._source = source
        self._zero_marks = zero_marks
        self._decimal_mark = source.decimal or _detect_decimal_mark(source, cells)
        self._finest = math.inf
        self._cached_parse = cache(self._parse)

    def _parse(self, text: str) -> float:
        if text in self._zero_marks:
            return 0.0
        numeral = _numeral(text)
        thousands_mark = "," if self._decimal_mark == "." else "."
        if re.match(rf"[+-]?[1-9][0-9]{{0,2}}(\{thousands_mark}[0-9]{{3}})+(?![0-9])", numeral):
            numeral = numeral.replace(thousands_mark, "")
        if thousands_mark in numeral:
            raise ValueError(f"{thousands_mark!r} does not stand between thousands")
        percent = numeral.endswith("%")
        digits = numeral.removesuffix("%")
        value = parse_number(digits.replace(",", "."))
        mantissa, _, exponent = digits.lower().partition("e")
        # Five characters hold the exponent of any float; int() refuses thousands of digits.
        decimals = len(mantissa.partition(self._decimal_mark)[2]) - int(exponent[:5] or 0) + (2 if percent else 0)
        if value and "/" not in digits and decimals <= _MAX_ROUNDED_DECIMALS:
            self._finest = min(self._finest, 0.5 * 10.0 ** -max(decimals, 0))
        return value / 100 if percent else value

    def value(self, text: str, line: int, column: Label) -> float:
        """The number in a cell. `line` and `column` are for the error."""
        try:
            return self._cached_parse(text)
        except ValueError:
            raise self._source.error(
                f"{excerpt(text)}, in column {column!r}, is not a number. Replace formulas and text by their values.",
                line,
            ) from None

    @property
    def precision(self) -> float:
        """Half a unit in the last digit of the numbers read so far, or 0 if none looks rounded.

        Trailing zeros are often dropped, so the most finely printed number speaks for all.
        """
        return self._finest if self._finest < math.inf else 0.0


def require_counts(source: Source, values: Array, lines: Array | None) -> None:
    """A count with decimals may be one in which a point marks the thousands."""
    if len(wrong := np.flatnonzero((values < 0) | ((values % 1 != 0) & (source.decimal is None)))):
        advice = "Give 0 or more." if values[wrong[0]] < 0 else "If that is so, name the decimal mark with decimal=."
        raise source.error(
            f"a count is {values[wrong[0]]:g}. {advice}", None if lines is None else int(lines[wrong[0]])
        )


def _has_literal(label: object) -> bool:
    """Whether a table can hold this label as Python prints it."""
    if isinstance(label, tuple):
        return all(part is None or isinstance(part, bool) or _has_literal(part) for part in label)
    return type(label) in (int, str) or (type(label) is float and math.isfinite(label))


@lru_cache(_CACHED_LABELS)
def _literal_or_text(text: str) -> Label:
    try:
        with held_warnings():
            label = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text
    spellings = repr(label).replace(" ", ""), ascii(label).replace(" ", "")
    return label if _has_literal(label) and text.replace(" ", "") in spellings else text


def read_label(text: str) -> Label:
    """A number, a tuple or a quoted string, if it is spelt as Python prints one; and otherwise the text itself."""
    may_be_literal = 0 < len(text) < _MAX_LITERAL_LENGTH and text[0] in "0123456789-('\""
    return _literal_or_text(text) if may_be_literal else text


def folded(label: Label) -> str:
    """The same for labels that differ only in case, spacing, markup or a closing full stop."""
    text = _MARKUP.sub(lambda match: match[1] or "", str(label))
    return " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())


def label_text(label: object, is_heading: Callable[[str], bool]) -> str:
    """Text that reads back as this label, and that no spreadsheet takes for a formula."""
    if isinstance(label, np.generic):
        label = label.item()
    if not _has_literal(label):
        raise InvalidChainError(f"a table cannot hold the label {label!r}. Write an .npz file, or relabel the states.")
    if not unicodedata.is_normalized("NFC", repr(label)):
        return ascii(label)  # Reading normalizes accents, but leaves escapes alone.
    if isinstance(label, str):
        plain_words = re.fullmatch(r"[^\W\d][\w .()+<>-]*", label) and label == " ".join(label.split())
        if plain_words and not is_heading(label):
            return label
    return repr(label)
