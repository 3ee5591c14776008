"""The columns of a table of any library, by name, and the codes of the labels in them."""

from collections.abc import Iterable, Mapping
from typing import Protocol, TypeAlias, cast

import numpy as np

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.sequences import GAP, as_labels, factorize, is_missing, observed_space
from markov.inputs.libraries import is_data_frame, is_series
from markov.states import States, preview
from markov.typing import Array, Label

Names: TypeAlias = Label | list[Label]

_SAMPLE = 256  # Rough: enough rows to see whether a column repeats itself.


class _ByName(Protocol):
    def __getitem__(self, name: object, /) -> object: ...


def column_names(table: object) -> list[Label] | None:
    """Of a DataFrame of pandas or Polars, an Arrow table, a structured array or a dict. None for anything else."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return None if table.dtype.names is None else list(table.dtype.names)
    names = getattr(table, "column_names", None) if not is_data_frame(table) else None
    names = getattr(table, "columns", None) if names is None else names
    return None if names is None else list(names)


class Columns:
    """A table. The named levels of a DataFrame's index count as columns."""

    def __init__(self, table: object) -> None:
        if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
            table = {name: [row.get(name) for row in table] for name in {name: 0 for row in table for name in row}}
        if (names := column_names(table)) is None:
            raise InvalidArgumentError(
                f"columns are named, but the data are a {type(table).__name__}. Give a DataFrame, or a dict of columns."
            )
        self._table, self.names = table, names
        self._length: int | None = None

    @property
    def headings_were_values(self) -> bool:
        """Whether the table came from a pivot, which sorts them."""
        return is_data_frame(self._table) and self._table.columns.name is not None

    def get(self, name: Label, role: str) -> object:
        """A Series, or else a vector. `role` is the argument that names it."""
        table = self._table
        levels = [level for level in table.index.names if level is not None] if is_data_frame(table) else []
        if is_series(name) or isinstance(name, np.ndarray) or name not in [*self.names, *levels]:
            given = repr(name) if np.ndim(name) == 0 else "not a name"  # type: ignore[arg-type]
            known = preview([*self.names, *levels], len(self.names) + len(levels), 12)
            raise InvalidArgumentError(f"{role} is {given}, but the table's columns are {known}. Name one of them.")
        if self.names.count(name) > 1:
            raise InvalidArgumentError(f"{self.names.count(name)} columns are named {name!r}. Rename the others.")
        if name not in self.names and is_data_frame(table):
            return table.index.get_level_values(name).to_series()
        column = cast(_ByName, table)[name]
        values = column if is_series(column) else as_labels(column)
        if self._length not in (None, len(values)):
            raise InvalidArgumentError(
                f"the column {name!r} has {len(values):,} entries, and another {self._length:,}. Give each as many."
            )
        self._length = len(values)
        return values

    def entry(self, names: Names, row: int) -> Label:
        """What one row has in a column, or in each of a list of them, for a message."""
        if isinstance(names, list):
            return tuple(self.entry(name, row) for name in names)
        column = self.get(names, "")
        value = column.iloc[row] if is_series(column) else cast(Array, column)[row]
        return value.item() if isinstance(value, np.number | np.str_ | np.bool_) else cast(Label, value)

    def coded(self, names: Names, role: str) -> tuple[list[Label], Array]:
        """The labels that occur, and each row's place among them, or `GAP`. Several columns give tuples."""
        if not isinstance(names, list):
            return coded(self.get(names, role))
        if not names:
            raise InvalidArgumentError(f"{role} is an empty list. Name a column.")
        labels: list[tuple[Label, ...]] = [()]
        codes = np.zeros(1, np.int64)
        for name in names:
            own, own_codes = self.coded(name, role)
            joint, codes = coded(np.where((codes == GAP) | (own_codes == GAP), np.nan, codes * len(own) + own_codes))
            pairs = (divmod(cast(int, number), len(own)) for number in joint)
            labels = [(*labels[earlier], own[latest]) for earlier, latest in pairs]
        return list(labels), codes

    def numbered(self, names: Names, role: str) -> Array:
        """A number below 2^31 for each row, the same for equal entries and `GAP` for missing ones."""
        if isinstance(names, list):
            return self.coded(names, role)[1]
        column = self.get(names, role)
        dtype = getattr(column, "dtype", None)
        values = np.asarray(column) if isinstance(dtype, np.dtype) and dtype.kind == "i" else np.zeros(0)
        if len(values) and int(values.max()) - (lowest := int(values.min())) < 2**31:
            return np.subtract(values, lowest, dtype=np.int64)
        return _factorized(column)[1] if is_series(column) else coded(column)[1]

    def categories(self, names: Names) -> list[Label] | None:
        return None if isinstance(names, list) else categories_of(self.get(names, ""))


def categories_of(column: object) -> list[Label] | None:
    categories = getattr(getattr(column, "dtype", None), "categories", None)
    return None if categories is None else cast("list[Label]", categories.tolist())


def _factorized(column: object) -> tuple[Array, Array]:
    assert is_series(column)
    holds_objects = column.dtype == object or getattr(column.dtype, "storage", None) == "python"
    if holds_objects and len(column) > _SAMPLE * _SAMPLE:
        # A long column mostly repeats a few objects, whose addresses are many times quicker to hash than they are.
        addresses = np.frombuffer(np.asarray(column).tobytes(), np.intp)
        if len(np.unique(addresses[:: len(column) // _SAMPLE])) < _SAMPLE / 4:
            places, distinct = type(column)(addresses, copy=False).factorize()
            examples = np.unique(places[: _SAMPLE**2], return_index=True)[1]
            if len(examples) < len(distinct):
                examples = np.empty(len(distinct), np.intp)
                examples[places] = np.arange(len(places))
            codes, labels = column.iloc[examples].factorize()
            return labels, places if len(labels) == len(codes) else codes[places]
    try:
        codes, labels = column.factorize()
    except TypeError:
        factorize(column.to_numpy(object))  # Raises, and names the value that is not hashable.
        raise
    return labels, codes


def coded(column: object) -> tuple[list[Label], Array]:
    """The labels that occur, and each entry's place among them, or `GAP`."""
    if is_series(column):
        found, codes = _factorized(column)
        labels = found.tolist()
    else:
        labels, codes = factorize(cast(Array, column))
    if not (present := np.array([not is_missing(label) and label != "" for label in labels], bool)).all():
        labels = [label for label, kept in zip(labels, present, strict=True) if kept]
        codes = np.append(np.where(present, np.cumsum(present) - 1, GAP), GAP)[codes]
    if labels and all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = [int(label) for label in labels]  # A missing value turns a column of integers into floats.
    return labels, codes.astype(np.int64, copy=False)


def state_space(
    observed: list[Label], states: Iterable[Label] | None, categories: list[Label] | None, notes: Notes
) -> States:
    """The given states, or else those observed: in the order of their categories, or sorted."""
    texts: dict[str, Label] = {}
    for label in observed:
        if (other := texts.setdefault(str(label).strip().lower(), label)) != label:
            notes.add(f"{other!r} and {label!r} are read as two states. If they are one, spell them alike.", True)
            break
    if states is None and categories is not None and (seen := set(observed)) <= set(categories):
        states = [label for label in categories if label in seen]
        if unused := [label for label in categories if label not in seen]:
            notes.add(f"Categories that never occur are left out: {preview(unused, len(unused))}.")
    return observed_space(observed, states)


def positions_in(space: States, labels: list[Label], codes: Array) -> Array:
    """Codes among `labels` as positions in `space`. A `GAP` stays one, since it indexes the last entry."""
    return np.array([*map(space.position, labels), GAP], np.int32).take(codes, mode="wrap")


def numbers_in(column: object, what: str) -> Array:
    """Floats, with NaN for missing values."""
    try:
        if getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M"):
            raise TypeError
        return column.to_numpy(float, na_value=np.nan) if is_series(column) else np.asarray(column, float)
    except (TypeError, ValueError):
        raise InvalidArgumentError(f"{what} must be numbers. Convert it, as with pandas.to_numeric.") from None
