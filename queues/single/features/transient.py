"""The number present at given times in a queue's model. A rate that steps is a parameter, set piece by piece."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from markov import InfiniteCTMC, Trajectory
from markov.adapter import combined, count_trajectory, values_in
from markov.typing import Array, Label
from queues.schedule import Schedule, jumps
from queues.single.features.admission import splits
from queues.single.features.arrivals import ARRIVAL_RATE
from queues.single.features.blueprint import Blueprint
from queues.single.features.catalogue import blueprint
from queues.single.phase_type.size import MOST_STATES
from queues.spec import QueueSpec


def _initial(queue: Blueprint, by_count: dict[int, float]) -> dict[Label, float]:
    initial: dict[Label, float] = defaultdict(float)
    for present, weight in by_count.items():
        for counts, share in splits(present, [line.share for line in queue.lines]):
            for state, probability in queue.at_start(
                {line.name: n for line, n in zip(queue.lines, counts, strict=True)}
            ):
                initial[tuple(int(state[name]) for name in queue.names)] += weight * share * probability
    return initial


def model_transient(spec: QueueSpec, start: dict[int, float], times: Array, tol: float) -> Trajectory:
    queue = blueprint(spec)
    present, horizon = queue.present(queue.build(is_open=True)), float(times.max())
    rate = spec.arrivals if isinstance(spec.arrivals, Schedule) else None
    edges = [0.0, *(jumps(rate, horizon) if rate else ()), horizon]
    initial, rows, reports = _initial(queue, start), dict[int, Array](), []
    for begin, end in pairwise(edges):
        chain = queue.model.chain(max_states=MOST_STATES, **({ARRIVAL_RATE: float(rate(begin))} if rate else {}))
        assert isinstance(chain, InfiniteCTMC)
        asked = np.flatnonzero((times >= begin) & (times <= end))
        found = chain.transient(at=np.append(times[asked], end) - begin, start=initial, tol=tol / (len(edges) - 1))
        counts, by_state = values_in(found.states, present).astype(int), np.asarray(found)
        summing = csr_array((np.ones(len(counts)), (np.arange(len(counts)), counts)))
        rows |= dict(zip(asked.tolist(), by_state[:-1] @ summing, strict=True))
        reports.append(found.report)
        if end < horizon:
            initial = {label: p for label, p in zip(found.states, by_state[-1].tolist(), strict=True) if p}
    by_count = np.zeros((len(times), max(map(len, rows.values()))))
    for place, row in rows.items():
        by_count[place, : len(row)] = row
    return count_trajectory(times, by_count, combined(reports, sum(report.error for report in reports)))
