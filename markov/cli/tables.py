"""What the `queues` command needs to read a table."""

from collections.abc import Callable

from markov.io.common.source import Source
from markov.io.tabular.cells import NumberReader, Row, folded, is_total, looks_numeric
from markov.io.tabular.dates import read_dates
from markov.io.tabular.delimited import delimiter_of_rows
from markov.io.tabular.grid import read_grid

__all__ = ["NumberReader", "Row", "Source", "folded", "is_total", "looks_numeric", "read_dates", "read_rows"]


def read_rows(source: Source, is_header: Callable[[list[str]], bool]) -> list[Row]:
    return read_grid(source, source.suffix in (".xlsx", ".xlsm"), delimiter_of_rows, is_header)
