"""The transitions of many states at once, by NumPy on whole columns. It needs no kernel."""

import numpy as np

from markov.model.dynamics import Dynamics, Step
from markov.typing import Array


def transitions_from(dynamics: Dynamics, keys: Array) -> tuple[Array, Array, Array]:
    """The place of each source among the keys, the key of its target, and its weight."""
    plan, packing, size = dynamics.plan, dynamics.packing, len(keys)
    columns = {variable: packing.column(keys, variable) for variable in plan.program.inputs}
    outputs = plan.program.on_columns(columns, size, dynamics.time)

    def require(holds: Array, sources: Array) -> None:
        if not holds.all():
            dynamics.explain_failure(keys[sources[np.argmin(holds)]])

    def fired(step: Step, sources: Array, targets: Array, weights: Array) -> tuple[Array, Array, Array]:
        chosen = np.flatnonzero(outputs[step.weight][sources])
        sources, targets = sources[chosen], targets[chosen]
        factors = outputs[step.weight][sources]
        require(np.isfinite(factors) & ((factors > 0) | (not dynamics.is_checked)), sources)
        for variable, place in step.updates:
            require(packing.holds(variable, codes := outputs[place][sources].astype(float)), sources)
            packing.assign(targets, variable, codes)
        return sources, targets, weights[chosen] * factors

    pieces = [(np.zeros(0, np.intp), keys[:0], np.zeros(0))]
    with np.errstate(over="ignore"):
        for enabled, parts in plan.groups:
            sources = np.flatnonzero(outputs[enabled])
            found = sources, keys[sources], outputs[0][sources].astype(float)
            for part in parts:
                found = _joined([fired(step, *found) for step in part])
            pieces.append(found)
    return _joined(pieces)


def _joined(pieces: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    sources, targets, weights = map(np.concatenate, zip(*pieces, strict=True))
    return sources, targets, weights
