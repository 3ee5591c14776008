"""A pandas DataFrame as a matrix: its rows and columns are matched by label, and its totals are left out."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from markov.errors import InvalidChainError, warn
from markov.inputs.libraries import is_instance
from markov.states import ListedStates, States, as_states, is_boolean
from markov.typing import Array, Label

if TYPE_CHECKING:
    import pandas as pd

# What pandas, R and spreadsheets call a margin. A state may have such a name too, so the sums must agree as well.
_NAMES_OF_TOTALS = {"all", "sum", "total", "totals", "grand total", "row total", "column total"}
_TOTAL_TOLERANCE = 0.02  # Admits entries that were rounded to two decimals after they were added up.


def spelling(label: Label) -> Label:
    """What a label has in common with the text that it becomes in a file's header."""
    if is_boolean(label):
        return str(label)
    if not isinstance(label, str):
        return label
    for number in int, float:
        try:
            return number(label)
        except ValueError:
            pass
    return label.strip()


def _totals_row(frame: "pd.DataFrame") -> Label | None:
    """The label of a row that is named as a total, and is the sum of the others."""
    named = np.array([isinstance(label, str) and label.strip().lower() in _NAMES_OF_TOTALS for label in frame.index])
    if named.sum() != 1 or len(frame) < 3:
        return None
    try:
        values = frame.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        return None
    total, others = values[named][0], values[~named]
    given = np.isfinite(total) & np.isfinite(others).all(axis=0)  # The corner is often left empty.
    total, others = total[given], others[:, given]
    agrees = abs(total - others.sum(axis=0)) <= _TOTAL_TOLERANCE * abs(others).sum(axis=0)
    return frame.index[named][0] if agrees.all() and total.any() else None


def without_totals(frame: "pd.DataFrame", states: States | None) -> "pd.DataFrame":
    row, column = _totals_row(frame), _totals_row(frame.T)
    drop_row = row is not None and (row == column or row not in frame.columns.tolist())
    drop_column = column is not None and (row == column or column not in frame.index.tolist())
    if drop_row and (states is None or row not in states):
        frame = frame.drop(index=row)
    if drop_column and (states is None or column not in states):
        frame = frame.drop(columns=column)
    return frame


def _respelled(axis: States, like: States) -> States:
    """The axis in the other's labels, if the two differ only as text does from numbers. Otherwise it is unchanged."""
    if all(label in like for label in axis):
        return axis
    by_spelling = {spelling(label): label for label in like}
    spellings = [spelling(label) for label in axis]
    if len(by_spelling) == len(like) == len(axis) and set(spellings) == by_spelling.keys():
        return as_states([by_spelling[each] for each in spellings])
    return axis


def _common_labels(rows: States, columns: States, numbered: list[bool]) -> States:
    """The states of a table whose axes are spelt differently. Either spelling finds a state."""
    paired = zip(rows, _respelled(rows, columns), strict=True)
    numbers, texts = zip(*(pair[::-1] if isinstance(pair[0], str) else pair for pair in paired), strict=True)
    if isinstance(numbers[0], str):
        numbers, texts = texts, numbers
    # Beside an axis that pandas numbered, a header in the same order is what names the states.
    header_names_them = any(numbered) and _respelled(columns, rows) == rows
    positions = {label: position for labels in (numbers, texts) for position, label in enumerate(labels)}
    return ListedStates(list(texts if header_names_them else numbers), positions)


def align_frame(frame: "pd.DataFrame", states: Iterable[Label] | None) -> tuple[Array, States]:
    """The entries and the states. Only an axis that pandas numbered itself may be taken by position."""
    given = None if states is None else as_states(states)
    if (str(frame.index.name).lower(), str(frame.columns.name).lower()) == ("to", "from"):
        warn("the table's rows are named 'to', but a row holds the transitions out of a state. Pass frame.T.")
    frame = without_totals(frame, given)
    rows, columns = as_states(frame.index.tolist()), as_states(frame.columns.tolist())
    numbered = [
        is_instance(axis, "pandas", "RangeIndex") and axis.tolist() == list(range(len(axis)))
        for axis in (frame.index, frame.columns)
    ]
    if all(numbered):
        return frame.to_numpy(), rows if given is None else given
    labels = rows
    if _respelled(columns, rows) is not columns:
        labels = _common_labels(rows, columns, numbered)
    elif any(numbered) and len(rows) == len(columns) and not any(label in rows for label in columns):
        labels = rows = columns = columns if numbered[0] else rows
    labels = labels if given is None else given
    rows, columns = (_respelled(axis, as_states(list(labels))) for axis in (rows, columns))
    for name, axis in (("row", rows), ("column", columns)):
        for label in (*labels, *rows, *columns):
            if label not in axis or label not in labels:
                lack = f"has no {name}" if label not in axis else "is not among the given states"
                raise InvalidChainError(
                    f"the state {label!r} of the table {lack}. Rows and columns are matched by label, "
                    "so give every state both."
                )
    chosen = np.ix_(*([axis.position(label) for label in labels] for axis in (rows, columns)))
    return frame.to_numpy()[chosen], labels
