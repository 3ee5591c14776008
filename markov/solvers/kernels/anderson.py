"""The passes over the states of `markov.solvers.stationary.anderson.LeanAnderson`.

A change is kept as the upper half of a single-precision float: two digits, which is enough for a correction that the
next sweeps will smooth anyway.
"""

import numpy as np

from markov.runtime.jit import bare_kernel, vector_kernel
from markov.typing import Array

_SCALE = 2.0**100  # No flow is above about 1, so this moves the range of a single to 1e-68 and up.
_RUN = 1024  # So that the passes over some states stay in the nearest cache.


@bare_kernel
def _packed(value: float) -> int:
    return (np.float32(value * _SCALE).view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16)  # type: ignore[return-value]


@bare_kernel
def _unpacked(bits: int) -> float:
    return np.float64(np.uint32(np.uint32(bits) << np.uint32(16)).view(np.float32)) * (1 / _SCALE)


@vector_kernel
def sketch_residual(
    image: Array,
    scale: float,
    before: Array,
    exit_rates: Array,
    change: Array,
    signs: Array,
    offsets: Array,
    sketch: Array,
) -> None:
    """Add the flows of `scale * image - before` into the latest `change`, and with random signs into the sketch."""
    for number, begin in enumerate(range(0, len(image), len(sketch))):
        x, y, rates, own, sign = (
            image[begin:],
            before[begin:],
            exit_rates[begin:],
            change[begin:],
            signs[offsets[number] :],
        )
        for i in range(min(len(sketch), len(x))):
            flow = (scale * x[i] - y[i]) * rates[i]
            sketch[i] += sign[i] * flow
            own[i] = _packed(_unpacked(own[i]) + flow)


@vector_kernel
def combine(
    x: Array, scale: float, before: Array, exit_rates: Array, changes: Array, factors: Array, slot: int, least: float
) -> None:
    """Scale x and add the changes times their factors, keeping it above a fraction `least` of what it was.

    The result also goes in `before`, and what was added begins the change in a `slot`.
    """
    total = np.empty(_RUN)
    for begin in range(0, len(x), _RUN):
        image, copy, rates, count = x[begin:], before[begin:], exit_rates[begin:], min(_RUN, len(x) - begin)
        total[:] = 0
        for row in range(len(factors)):
            factor, change = factors[row], changes[row][begin:]
            for i in range(count if factor else 0):
                total[i] += factor * _unpacked(change[i])
        change = changes[slot][begin:]
        for i in range(count):
            value = scale * image[i]
            added = max(total[i] / rates[i], (least - 1) * value)
            image[i], total[i] = value + added, added * rates[i]
        for i in range(count):
            copy[i], change[i] = image[i], _packed(total[i])
