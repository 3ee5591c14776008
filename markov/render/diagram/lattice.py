"""States that are tuples of counts, as points of a grid."""

from numbers import Integral

import numpy as np

from markov.typing import Array, Label

_MOST_ROWS = 6  # By eye, for a grid whose rows are combinations of several parts.


def as_grid(labels: list[Label]) -> Array | None:
    """Tuples stand at their coordinates: the count that has most values across, and the other parts upward."""
    tuples = [label for label in labels if isinstance(label, tuple) and label]
    if len(tuples) < len(labels) or len(set(map(len, tuples))) > 1:
        return None
    parts = list(zip(*tuples, strict=True))
    counts = [place for place, part in enumerate(parts) if all(isinstance(value, Integral) for value in part)]
    if not counts:
        return None
    ranks = [
        np.unique(part, return_inverse=True)[1] if place in counts else np.array(list(map(part.index, part)))
        for place, part in enumerate(parts)
    ]
    across = max(counts, key=lambda place: (ranks[place].max() + 1) * (1.5 if place == counts[0] else 1))
    if not (others := [rank for place, rank in enumerate(ranks) if place != across and rank.any()]):
        return np.column_stack((ranks[across], 0 * ranks[across])).astype(float)
    upward = np.unique(np.column_stack(others), axis=0, return_inverse=True)[1].ravel()
    is_clear = len(others) == 1 or (upward.max() < _MOST_ROWS and ranks[across].max() > upward.max() / 2)
    return np.column_stack((ranks[across], upward)).astype(float) if is_clear else None


def is_lattice(labels: list[Label]) -> bool:
    """Whether the labels are tuples of one length, with a count among their parts."""
    first = labels[0]
    alike = isinstance(first, tuple) and all(isinstance(label, tuple) and len(label) == len(first) for label in labels)
    return alike and any(all(isinstance(value, Integral) for value in part) for part in zip(*labels, strict=True))
