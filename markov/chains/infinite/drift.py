"""A look far beyond a truncation, along each integer coordinate of the labels that is still growing.

The method is our own, and gives evidence, not proof. One coordinate is the *level* and the rest of a label is its
*phase*. At levels spaced geometrically, out to a billion, the rule is called in the likeliest phases, which gives
blocks A[j] of rates that change the level by j. Were the rates frozen there, the probabilities would fall by a factor
exp(-theta) a level, where theta is the nonzero root of

    largest eigenvalue of sum_j A[j] exp(theta j) = 0.

It is positive where the mean drift is inward, and for a birth-death chain it is log(death / birth). Its integral says,
roughly, how much probability lies how far out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from time import thread_time

import numpy as np
from scipy.linalg.lapack import dgesv

from markov.chains.infinite.projection import OUT_OF_RANGE
from markov.expressions.expression import as_numeric
from markov.expressions.states import ExpressionStates
from markov.inputs.explore import transitions_from
from markov.states import States
from markov.typing import Array, Label, Rule

FARTHEST = 10**9  # No truncation could reach further.
KNOWN = 4  # Probes inside the truncation, against which the prediction is checked.
_USUAL_PHASES, _MOST_PHASES = 64, 512  # Each costs a call of the rule at every probe. The most take some seconds.
_CALLS = 3000  # Of the rule, along one coordinate: about 10 ms.
_FEWEST_PROBES, _MOST_PROBES = 40, 500  # Neighbouring probes then differ by a half, or by 3%.
_STEEPEST = 64.0  # As good as a wall: the root is not sought beyond this.
_SLOW_CALL = 0.02  # In seconds. Integers such as n! would soon take for ever, so two such probes end the look.
_MOST_TURNS = 8  # A drift that turns more often than this oscillates between the probes, which then say nothing.
_BALANCE = 0.1  # Another count has settled when its flows up and down are this close, as a logarithm.


@dataclass(frozen=True)
class Outlook:
    """What lies beyond the truncation along one coordinate. Levels are measured outward, so they are positive.

    `logs` are the predicted log probabilities of the `levels`, relative to the first. The first `KNOWN` lie inside
    the truncation. `log_masses` are the same for the stretch from each level to the next, and `log_rises` are the
    logarithms of the rates of rising. `state_levels` has
    the level of each state of the truncation. The outlook `is_open` unless a level was found that cannot rise.
    """

    coordinate: int | None
    direction: int
    state_levels: Array
    levels: Array
    logs: Array
    log_masses: Array
    log_rises: Array
    is_open: bool

    @property
    def drifts_away(self) -> bool:
        """Whether, as far out as can be seen, each stretch holds no less than the one before."""
        late = self.log_masses[-max(2, len(self.levels) // 4) :]
        return self.is_open and len(self.levels) > 2 * KNOWN and bool(late[-1] >= late[0] - 1e-9)

    @property
    def outgrows_the_levels(self) -> bool:
        """Whether, as far out as can be seen, the rate of rising grows faster than the level."""
        return self.is_open and bool(np.diff(self.log_rises[-2:]) > 1.05 * np.diff(np.log(self.levels[-2:])))

    def needed(self, log_edge: float, negligible: float) -> int:
        """The level beyond which the mass is negligible, given the log of the probability of `levels[0]`."""
        beyond = log_edge + np.logaddexp.accumulate(self.log_masses[::-1])[::-1]
        heavy = np.flatnonzero(beyond > np.log(negligible) + max(0.0, beyond[0]))
        return int(self.levels[min(heavy[-1] + 1, len(self.levels) - 1)]) if len(heavy) else 0

    def where(self, level: int) -> str:
        value = f"{self.direction * level:,}"
        return f"the state {value}" if self.coordinate is None else f"{value} in place {self.coordinate} of the label"


def _is_count(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


class _Axis:
    """Labels like one of the truncation's, as rows of integers, and the transitions of such rows."""

    def __init__(self, rule: Rule, model: Label, places: list[int]) -> None:
        self.rule, self._model, self.places = rule, model, places

    def counts(self, label: Label) -> list[int]:
        return [int(label[place]) for place in self.places] if isinstance(label, tuple) else [int(label)]  # type: ignore[call-overload]

    def fits(self, label: Label) -> bool:
        if not isinstance(self._model, tuple):
            return _is_count(label)
        return (
            isinstance(label, tuple)
            and len(label) == len(self._model)
            and all(_is_count(label[place]) for place in self.places)
        )

    def moved(self, label: Label, shifts: list[int]) -> Label:
        if not isinstance(label, tuple):
            return int(label) + shifts[0]  # type: ignore[call-overload]
        parts = list(label)
        for place, shift in zip(self.places, shifts, strict=True):
            parts[place] = int(parts[place]) + shift
        return label._make(parts) if hasattr(label, "_make") else tuple(parts)


@dataclass(frozen=True)
class _Frozen:
    """The transitions at one level: phase to phase, the jump in each count, and the rate."""

    sources: Array
    targets: Array
    jumps: Array
    rates: Array

    def generator(self, size: int) -> Array:
        matrix = np.zeros((size, size))
        np.add.at(matrix, (self.sources, self.targets), self.rates)
        np.fill_diagonal(matrix, 0)
        return matrix - np.diag(matrix.sum(axis=1))

    def flows(self, size: int) -> tuple[Array, Array]:
        """The mean rates at which each count rises and falls."""
        generator = self.generator(size)
        # A resolvent, since the phases need not communicate.
        times = np.linalg.solve(1e-12 * np.eye(size) - generator.T / (abs(generator).max() or 1), np.ones(size))
        flow = (times / times.sum())[self.sources] * self.rates
        return flow @ np.maximum(self.jumps, 0), flow @ np.maximum(-self.jumps, 0)


def outlooks(rule: Rule, labels: States, log_weights: Array) -> Iterator[Outlook]:
    """One for each way in which the labels, in the order found, are still growing."""
    model = labels[-1]
    places = [i for i, part in enumerate(model) if _is_count(part)] if isinstance(model, tuple) else [0]
    axis = _Axis(rule, model, places)
    if not places or len(labels) < 8:
        return
    if isinstance(labels, ExpressionStates):
        variables = list(labels.names().values())
        counts = np.column_stack([labels.evaluate(as_numeric(variables[place])) for place in places])
    else:
        # A label of another form, such as a start named "idle", is put at the origin.
        counts = np.array([axis.counts(label) if axis.fits(label) else [0] * len(places) for label in labels], float)
    if abs(counts).max() > FARTHEST:
        return
    counts, half = counts.astype(np.int64), len(labels) // 2
    growing = {sign: (sign * counts).max(axis=0) > (sign * counts[:half]).max(axis=0) for sign in (1, -1)}
    for direction, columns in growing.items():
        for column in np.flatnonzero(columns).tolist():
            others = growing[1] & (np.arange(len(places)) != column)
            for most in _USUAL_PHASES, _MOST_PHASES:
                look = _Look(axis, column, direction, others, most)
                outlook = look.outlook() if look.begin(labels, counts, log_weights) else None
                # The phases left out may be those in which the level falls, so bad news is checked with them all.
                if outlook is None or not look.can_be_completed or (np.diff(outlook.logs[KNOWN:]) < 0).all():
                    break
            if outlook is not None:
                yield outlook


class _Look:
    def __init__(self, axis: _Axis, column: int, direction: int, others: Array, most: int) -> None:
        self._axis, self._column, self._direction, self._others = axis, column, direction, others
        self._most = most

    def _shifts(self, levels: int, others: Array | None = None) -> list[int]:
        shifts = [0] * len(self._others) if others is None else others.astype(np.int64).tolist()
        shifts[self._column] = self._direction * levels
        return shifts

    def begin(self, labels: States, counts: Array, log_weights: Array) -> bool:
        """Choose the phases, as labels at level 0. False if the coordinate does not behave like a level."""
        levels = self._state_levels = self._direction * counts[:, self._column]
        distinct = np.unique(levels)
        # Some way inside the cut, where every phase has been found.
        outer = distinct[len(distinct) // 2 : -(len(distinct) // 4) or None]
        self._stride = int(np.gcd.reduce(np.diff(outer))) if len(outer) >= KNOWN else 0
        if not self._stride or outer[0] <= 0 or outer[-1] - outer[0] >= self._stride * len(outer):
            return False
        self._first, self._known = int(outer[0]), int(outer[-1])
        here = np.flatnonzero(levels == self._first)
        self.can_be_completed = self._most < len(here) <= _MOST_PHASES and not self._others.any()
        here = here[np.argsort(-log_weights[here], kind="stable")[: self._most]]
        self._phases = [self._axis.moved(labels[position], self._shifts(-self._first)) for position in here]
        self._centre, self._offsets = counts[here].mean(axis=0) + 1, np.zeros(counts.shape[1])
        return True

    def _frozen(self, level: int) -> _Frozen:
        axis, rows = self._axis, []
        states = {axis.moved(phase, self._shifts(level, self._offsets)): i for i, phase in enumerate(self._phases)}
        for state, source in states.items():
            counts = axis.counts(state)
            for target, _, rate in transitions_from(axis.rule, state):
                if not axis.fits(target):
                    raise ValueError("the labels change their form")
                jumps = [after - before for after, before in zip(axis.counts(target), counts, strict=True)]
                level_with = axis.moved(target, self._shifts(-self._direction * jumps[self._column]))
                rows.append((source, states.get(level_with, source), rate, *jumps))
        table = np.array(rows, float).reshape(len(rows), 3 + len(self._others))
        return _Frozen(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 3:], table[:, 2])

    def _settled(self, level: int) -> _Frozen | None:
        """With the other unbounded counts shifted to where they balance at this level, if they do anywhere."""
        for _ in range(12):
            frozen = self._frozen(level)
            if not self._others.any():
                return frozen
            up, down = frozen.flows(len(self._phases))
            imbalance = np.where(self._others & (up + down > 0), np.log((up + 1e-300) / (down + 1e-300)), 0)
            if abs(imbalance).max() <= _BALANCE:
                return frozen
            centre = (self._centre + self._offsets) * np.exp(np.clip(imbalance, -1, 1))
            offsets = np.round(np.maximum(centre - self._centre, 0))
            if (offsets == self._offsets).all():
                return frozen if imbalance.max() <= _BALANCE or offsets.any() else None
            self._offsets = offsets
        return None

    def outlook(self) -> Outlook | None:
        size = len(self._phases)
        count = int(np.clip(_CALLS // size, _FEWEST_PROBES, _MOST_PROBES))
        spaced = np.append(np.linspace(self._first, self._known, KNOWN), np.geomspace(self._known, 2 * FARTHEST, count))
        levels = self._first + self._stride * np.unique(np.round((spaced - self._first) / self._stride)).astype(int)
        probes: list[_Frozen] = []
        slow, is_open = 0, True
        with np.errstate(all="ignore"):
            for level in levels.tolist():
                began = thread_time()
                try:
                    frozen = self._settled(level)
                except OUT_OF_RANGE:
                    frozen = None
                slow += thread_time() - began > _SLOW_CALL * size
                if frozen is None or slow > 1:
                    break
                probes.append(frozen)
                if not (self._direction * frozen.jumps[:, self._column] > 0).any():
                    is_open = False
                    break
            if len(probes) < KNOWN:
                return None
            return self._weighed(levels[: len(probes)], probes, is_open)

    def _weighed(self, levels: Array, probes: list[_Frozen], is_open: bool) -> Outlook | None:
        size = len(self._phases)
        jumps = [self._direction * probe.jumps[:, self._column] for probe in probes]
        thetas = _decay_rates(probes, jumps, size)
        if np.count_nonzero(np.diff(thetas > 0)) > _MOST_TURNS:
            return None
        rises = np.log([probe.rates @ np.maximum(jump, 0) for probe, jump in zip(probes, jumps, strict=True)])
        if not is_open:
            # The last level can be left downward, which ends the chain; or not at all, and then it absorbs.
            thetas[-1] = _STEEPEST if jumps[-1].any() else -np.inf
            rises[-1] = rises[-2]
        # Between two probes the slower decay is assumed. A level is left at its rate of rising, hence the last term.
        widths = np.diff(levels)
        slopes = np.maximum(np.minimum(thetas[:-1], thetas[1:]), -1e6)
        logs = np.append(0, -np.cumsum(slopes * widths)) - (rises - rises[0])
        spans = np.minimum(widths, 1 + 1 / np.maximum(abs(slopes), 1e-300)) / self._stride
        masses = np.maximum(logs[:-1], logs[1:]) + np.log(spans)
        coordinate = self._axis.places[self._column] if isinstance(self._phases[0], tuple) else None
        return Outlook(coordinate, self._direction, self._state_levels, levels, logs, masses, rises, is_open)


def _decay_rates(probes: list[_Frozen], jumps: list[Array], size: int) -> Array:
    """Theta at each probe. The eigenvalue is convex, and negative just between 0 and theta."""
    generators = np.array([probe.generator(size) for probe in probes])
    owners = np.repeat(np.arange(len(probes)), list(map(len, jumps)))
    sources, targets, rates = (np.concatenate([getattr(p, n) for p in probes]) for n in ("sources", "targets", "rates"))
    cells, steps = (owners * size + sources) * size + targets, np.concatenate(jumps)
    scales = np.bincount(owners, rates, len(probes))[:, None, None] + 1e-300

    def is_negative(thetas: Array) -> Array:
        tilts = np.bincount(cells, rates * np.expm1(np.minimum(thetas[owners] * steps, 200)), generators.size)
        matrices = -(generators + tilts.reshape(generators.shape)) / scales
        if size == 1:
            return matrices[:, 0, 0] > 0
        return np.array([_is_m_matrix(matrix) for matrix in matrices])

    thetas = np.zeros(len(probes))
    for trial in _STEEPEST / 8.0 ** np.arange(16):
        for sign in 1, -1:
            if (thetas == 0).any():
                thetas[(thetas == 0) & is_negative(np.full(len(probes), sign * trial))] = sign * trial
    for halvings in range(1, 13):
        larger = thetas * 8 ** (0.5**halvings)
        thetas = np.where(is_negative(larger), larger, thetas)
    return np.clip(thetas, -_STEEPEST, _STEEPEST)


def _is_m_matrix(matrix: Array) -> bool:
    """Whether it is a nonsingular one, whose eigenvalues have positive real parts: some x > 0 then has A x > 0."""
    if matrix.diagonal().min() <= 0:
        return False
    x, failed = dgesv(matrix, np.ones(len(matrix)))[2:]
    return not failed and x.min() > 0 and (matrix @ x).min() > 0
