"""A chain as a table: a matrix, with or without labels, or a list of transitions.

Where the shape of a table allows several readings, each is tried, and just one may make a valid chain.
"""

from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from scipy.sparse import csr_array

from markov.chains.finite import CTMC, DTMC
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidChainError, TooLargeError, warn
from markov.io.common.assemble import Entries, assemble
from markov.io.common.source import Source
from markov.io.tabular.cells import label_text, require_counts
from markov.io.tabular.detect_layout import candidate_layouts, is_heading, list_columns, trimmed
from markov.io.tabular.grid import read_grid
from markov.io.tabular.matrix import read_matrix
from markov.io.tabular.totals import without_totals
from markov.io.tabular.transition_list import read_list
from markov.io.tabular.workbook import SHEET_COLUMNS, SHEET_ROWS
from markov.runtime.held_warnings import held_warnings
from markov.runtime.memory import require_room
from markov.states import States

_Read = TypeVar("_Read")
WrittenLayout: TypeAlias = Literal["labelled", "list"]

# A rough choice: a matrix is easier to read, but has n^2 cells, which in a large chain are mostly zeros.
_MAX_MATRIX_STATES = 200


def _one_reading(source: Source, workbook: bool, finish: Callable[[Source, Entries], _Read]) -> _Read:
    """If no layout gives a chain, the error is that of the likeliest."""
    rows = trimmed(read_grid(source, workbook, is_header=lambda cells: list_columns(cells) is not None))
    readings = {}
    errors = []
    for layout in [source.layout] if source.layout else candidate_layouts(rows):
        # Warnings are held back, since only those of the reading that succeeds apply.
        with held_warnings() as held:
            try:
                entries = read_list(source, rows) if layout == "list" else read_matrix(source, rows, layout)
                entries = without_totals(source, entries, is_list=layout == "list")
                readings[layout] = finish(source, entries), held
            except InvalidChainError as error:
                errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) > 1:
        choices = " or ".join(f"layout={layout!r}" for layout in readings)
        raise source.error(f"the table can be read in two ways. Pass {choices}.")
    _, (chain, held) = readings.popitem()
    for message in held:
        warn(message)
    return chain


def read_table(source: Source, workbook: bool) -> DTMC | CTMC:
    return _one_reading(source, workbook, assemble)


def _as_counts(source: Source, entries: Entries) -> tuple[States, csr_array]:
    require_counts(source, entries.values, entries.lines)
    shape = (len(entries.states),) * 2
    return entries.states, csr_array((entries.values, (entries.sources, entries.targets)), shape)


def read_counts(source: Source) -> tuple[States, csr_array]:
    """A matrix or a list of transitions, whose numbers are left as they are."""
    return _one_reading(source, source.suffix == ".xlsx", _as_counts)


def _matrix_rows(data: ChainData, labels: list[str], heading: str) -> Iterator[list[str | float]]:
    yield [heading, *labels]
    for label, row in zip(labels, data.matrix().toarray().tolist(), strict=True):
        yield [label, *row]


def _list_rows(data: ChainData, labels: list[str], heading: str) -> Iterator[list[str | float]]:
    yield ["from", "to", heading]
    # The self-loops come first, even if zero. That keeps the order of the states, and those with no transition.
    self_loops = np.zeros(data.size) if data.self_loops is None else data.self_loops
    for label, probability in zip(labels, self_loops.tolist(), strict=True):
        yield [label, label, probability]
    others = Transitions.of(data, loops=False)
    triples = zip(others.sources.tolist(), others.targets.tolist(), others.weights.tolist(), strict=True)
    for source, target, weight in triples:
        yield [labels[source], labels[target], weight]


def table_rows(data: ChainData, layout: WrittenLayout | None, workbook: bool) -> Iterator[list[str | float]]:
    """A labelled matrix, or for a large chain a list. The heading says which kind of chain it is."""
    labels = [label_text(label, is_heading) for label in data.states]
    heading = "probability" if data.discrete else "rate"
    if layout is None:
        layout = "list" if data.size > _MAX_MATRIX_STATES else "labelled"
    if layout == "list":
        fits_sheet = 1 + data.size + data.graph.weights.nnz <= SHEET_ROWS
    else:
        fits_sheet = 1 + data.size <= SHEET_COLUMNS
    if workbook and not fits_sheet:
        raise TooLargeError("this chain is too large for a worksheet. Write a .csv or an .npz file.")
    if layout == "list":
        return _list_rows(data, labels, heading)
    # Each cell is held as a float in an array, as a Python float in a list, and as text: about 8 floats in all.
    require_room(8 * data.size**2, f"a matrix of {data.size:,} states", "Use layout='list'.")
    return _matrix_rows(data, labels, heading)
