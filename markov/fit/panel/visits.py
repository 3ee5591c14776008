"""From a table of visits to the intervals between them, and the transitions that may explain those."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from markov.errors import InvalidArgumentError
from markov.fit.notes import Notes
from markov.fit.panel.probabilities import Intervals, Structure
from markov.fit.sequences import GAP
from markov.fit.tables.histories import Duplicates, Histories, without_duplicates
from markov.fit.times import Unit, in_unit
from markov.inputs.arguments import as_list
from markov.inputs.convert import read_matrix
from markov.inputs.libraries import is_data_frame
from markov.render.markup import counted
from markov.states import States
from markov.typing import Array, Label


def listed_pairs(allowed: object, name: str) -> list[tuple[Label, Label]] | None:
    """The pairs in a list of them or in ``{source: targets}``. None for a matrix."""
    if isinstance(allowed, Mapping):
        rows = ((a, [b for b in row if not isinstance(row, Mapping) or row[b]]) for a, row in _rows(allowed))
        return [(source, target) for source, targets in rows for target in targets]
    if hasattr(allowed, "shape") and (is_data_frame(allowed) or allowed.shape[0] == allowed.shape[-1]):
        return None
    pairs = as_list(allowed, name)
    sizes = {len(pair) if isinstance(pair, tuple | list | np.ndarray) else -1 for pair in pairs}
    if sizes == {len(pairs)} and (len(pairs) != 2 or (isinstance(pairs[0], list) and _is_square_of_rates(pairs))):
        return None
    if sizes != {2}:
        raise InvalidArgumentError(f"{name} must be a list of (source, target) pairs, such as [(1, 2), (2, 1)].")
    return [(pair[0], pair[1]) for pair in pairs]  # type: ignore[index]


def _rows(allowed: Mapping[Label, object]) -> Iterable[tuple[Label, Iterable[Label]]]:
    return ((a, row if isinstance(row, list | set | range | Mapping) else [row]) for a, row in allowed.items())


def _is_square_of_rates(rows: list[object]) -> bool:
    """Two lists of two can be pairs too, but not if one would be a self-loop or holds a fraction."""
    entries = np.array(rows, object)
    is_fraction = [isinstance(entry, float) and not entry.is_integer() for entry in entries.flat]
    return any(is_fraction) or bool((entries[:, 0] == entries[:, 1]).any())


def allowed_mask(allowed: object, states: States, name: str = "allowed") -> Array:
    """A square of booleans. Staying in a state is always allowed, and is no transition."""
    mask = np.zeros((len(states),) * 2, bool)
    if (pairs := listed_pairs(allowed, name)) is None:
        mask[read_matrix(allowed, states).matrix.nonzero()] = True
    else:
        for source, target in pairs:
            mask[states.position(source), states.position(target)] = True
    np.fill_diagonal(mask, False)
    return mask


def read_intervals(
    visits: Histories, unit: Unit | None, exact: Array, duplicates: Duplicates | None, notes: Notes
) -> tuple[Histories, Array, Intervals]:
    """The visits that count; among them, that at which each interval begins; and the intervals."""
    if missing := np.count_nonzero(visits.codes == GAP):
        notes.add(f"Dropped {counted(missing, 'visit')} with no state.")
        visits = visits.where(visits.codes != GAP)
    visits = without_duplicates(visits, duplicates, False, notes)
    firsts = np.flatnonzero(continues := visits.continues)
    if not len(firsts):
        raise InvalidArgumentError("no subject has two visits, so there is nothing to fit. Is by= the right column?")
    if alone := np.count_nonzero(np.append(~continues, True) & np.append(True, ~continues)):
        notes.add(f"Nothing is learnt from {counted(alone, 'subject')} with a single visit.")
    begins, ends = visits.codes[firsts].astype(np.int64), visits.codes[firsts + 1].astype(np.int64)
    lengths = in_unit(visits.times[firsts + 1] - visits.times[firsts], unit)
    return visits, firsts, Intervals(begins, ends, exact[ends] & (begins != ends), lengths)


def structure_of(mask: Array, visits: Histories, firsts: Array, intervals: Intervals) -> tuple[Structure, Array]:
    """The structure, and the predecessors on its shortest paths. It must allow what was seen."""
    distances, previous = shortest_path(csr_array(mask), unweighted=True, return_predecessors=True)
    if (impossible := distances[intervals.begins, intervals.ends] == np.inf).any():
        first = int(firsts[np.argmax(impossible)])
        before, after = visits.states.take(visits.codes[first : first + 2])
        raise InvalidArgumentError(
            f"at {visits.place(first + 1)}, {after!r} follows {before!r}, but no allowed transitions lead there "
            f"({counted(int(impossible.sum()), 'such interval')} in all). Allow {(before, after)!r}, or "
            "correct the data."
        )
    if not mask.any():
        raise InvalidArgumentError("no transition is allowed, or none was seen, so there is no rate to estimate.")
    sources, targets = np.nonzero(mask)
    return Structure(len(mask), sources, targets, int(distances[np.isfinite(distances)].max())), previous
