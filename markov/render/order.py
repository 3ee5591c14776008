"""The order in which labels stand along an axis."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from markov.typing import Array, Label


def as_number(label: Label) -> float | None:
    """The value of a number, or of a text that spells one."""
    if not isinstance(label, Real | str):
        return None
    try:
        return float(label)
    except ValueError:
        return None


def numeric_order(labels: Sequence[Label]) -> Array:
    """The positions of numbers, or of tuples of them, in ascending order. Any other labels stay as they are."""
    keys = []
    for label in labels:
        keys.append(tuple(map(as_number, label if isinstance(label, tuple) else [label])))
        if None in keys[-1]:
            return np.arange(len(labels))
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), int)
