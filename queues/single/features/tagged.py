"""The waiting and sojourn times in a queue's model, by following one *tagged* customer.

The customer's line is split in three: those ahead, the customer, and those behind. The same features then write a
second model, which begins in the states that admitted customers find, and stops when the tagged one is done. Those
behind are counted only as far as they can matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import bmat, csr_array

from markov import CTMC, InvalidArgumentError, Scalar, TooLargeError
from markov.adapter import chain_from, values_in
from markov.typing import Array
from queues.distributions import Deterministic
from queues.errors import NoExactAnswerError
from queues.single.features.admission import arrivals
from queues.single.features.blueprint import Blueprint, Feature, Line, State, Value, add, total
from queues.single.features.catalogue import FEATURES
from queues.single.phase_type.size import MOST_STATES
from queues.spec import QueueSpec
from queues.typing import TimeDistribution

if TYPE_CHECKING:
    from queues.single.features.solution import ModelSolution

_TAGGED, _GAVE_UP, _KIND = "tagged", "tagged_gave_up", "_of_the_tagged"
_NEGLIGIBLE = 1e-17  # Of the flow of admissions: an entry that is rarer affects no answer.
_MARGIN, _FEWEST_SPARE = 1.25, 5  # A line may grow during a wait beyond any length at which one begins. Rough.


class _Outcome(Feature):
    @classmethod
    def applies(cls, spec: QueueSpec) -> bool:
        return True

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        queue.declare(_GAVE_UP, 1)


class _Passage(NamedTuple):
    """The masks are of the states in which the customer is done, has given up, and is being served."""

    chain: CTMC
    start: Array
    done: Array
    gave_up: Array
    served: Array


def _behind_that_matter(spec: QueueSpec, has_betters: bool) -> float:
    """They can fill a bulk, start a server, keep one from leaving, take a spare one, or take a better's place."""
    several, waits_for_others = spec.server_count > 1, bool(spec.setup or spec.bulk)
    is_preemptive = spec.discipline == "PRIORITY-PR"
    if (
        spec.is_state_dependent
        or (several and (spec.breakdown or (is_preemptive and (spec.setup or spec.vacation))))
        or (spec.patience and (spec.bulk or (spec.setup and several)))
        or (spec.max_present < inf and (has_betters or waits_for_others))
    ):
        return inf
    return spec.server_count * (spec.bulk or (1, 1))[1] if waits_for_others else 0


class TaggedTimes:
    """Those of the customers of one line, by its place, or of all."""

    def __init__(self, solution: ModelSolution, place: int | None) -> None:
        self._solution, self._place = solution, place

    def _blueprint(self, place: int) -> Blueprint:
        solution, base = self._solution, self._solution.queue
        spec, line, is_likely = solution.spec, base.lines[place], np.asarray(solution.pi) > _NEGLIGIBLE
        spare = _FEWEST_SPARE + max(spec.batch or [1])

        def longest(each: Line) -> int:
            return int(_MARGIN * solution.values(solution.now[each.name])[is_likely].max()) + spare

        most, services = _behind_that_matter(spec, place > 0), {**base.services, _KIND: base.services[line.kind]}
        behind = Line("behind", line.kind, line.share, min(most, longest(line)))
        if spec.discipline == "PRIORITY-PR":
            behind, services = replace(behind, kind="_behind"), services | {"_behind": services[_KIND]}
        lines = [
            *(replace(each, longest=longest(each)) for each in base.lines[:place]),
            replace(line, share=0.0, longest=longest(line)),
            Line(_TAGGED, _KIND, 0.0, 1),
            behind,
            *(replace(each, longest=min(most, longest(each))) for each in base.lines[place + 1 :]),
        ]
        places_in_stack = spec.server_count if spec.breakdown and spec.discipline != "PRIORITY-PR" else 1
        if (rough := is_likely.sum() * (1 + behind.longest) * places_in_stack) > MOST_STATES:
            raise TooLargeError(
                f"following one customer of {spec.description} takes some {rough:.0e} states. "
                "Use the means, or simulate()."
            )
        return Blueprint(spec, (*FEATURES, _Outcome), lines, services)

    def _entries(self, place: int, queue: Blueprint) -> Iterator[tuple[Value, State]]:
        """The rate of each way in which a customer is admitted, and its state, in the queue's own variables."""
        base, now = self._solution.queue, self._solution.now
        line = base.lines[place]
        stacks = {each.stages[0]: each for each in queue.interrupted}
        for arrival in arrivals(base, now):
            joining = arrival.joining.get(line, 0)
            for position in range(arrival.size if line in arrival.joining else 0):
                state: State = dict.fromkeys(queue.names, 0)
                state |= {name: arrival.found[name] for name in base.names if name in state}
                for stopped in base.interrupted:
                    state |= stopped.translate(now, stacks[stopped.stages[0]])
                for each, count in arrival.joining.items():
                    add(state, each.name, position if each is line else count)
                state |= {_TAGGED: 1, "behind": joining - position - 1}
                yield arrival.rate * (joining > position), queue.settled(state)

    def _passage(self, place: int, to_the_end: bool) -> tuple[_Passage, float]:
        """And the flow of customers who take it."""
        solution, queue = self._solution, self._blueprint(place)

        def in_service(state: State) -> Value:
            return total(team.busy(state, _KIND) for team in queue.teams)

        def is_done(state: State) -> Value:
            stopped = total(each.customers(state, _KIND) for each in queue.interrupted)
            return (state[_TAGGED] + in_service(state) + stopped if to_the_end else state[_TAGGED]) == 0

        now, rows, flows = queue.build(stop=is_done), [], []
        for rate, state in self._entries(place, queue):
            flow = np.asarray(solution.pi) * solution.values(rate)
            if (kept := flow > _NEGLIGIBLE * flow.sum()).any():
                rows.append(np.column_stack([solution.values(state[name])[kept] for name in queue.names]))
                flows.append(flow[kept])
        if not rows:
            raise InvalidArgumentError("no such customer is ever admitted, so there are no times. Check the rates.")
        chain, positions = chain_from(queue.model, np.vstack(rows).astype(np.int64), MOST_STATES)
        start = np.bincount(positions, np.concatenate(flows), chain.n_states)
        masks = (values_in(chain.states, value) > 0 for value in (is_done(now), now[_GAVE_UP], in_service(now)))
        return _Passage(chain, start / start.sum(), *masks), float(start.sum())

    def _passages(self, to_the_end: bool) -> _Passage:
        spec, lines = self._solution.spec, self._solution.queue.lines
        if spec.retrial or not (spec.discipline == "FIFO" or spec.is_by_priority):
            why = "an orbit keeps no order" if spec.retrial else f"{spec.discipline} is not the order of arrival"
            raise NoExactAnswerError(f"{why}, so only the means of the times are known. Use simulate().")
        places = [place for place, line in enumerate(lines) if line.share] if self._place is None else [self._place]
        parts, flows = zip(*(self._passage(place, to_the_end) for place in places), strict=True)
        blocks = [[part.chain.generator if part is row else None for part in parts] for row in parts]
        start = np.concatenate([part.start * flow for part, flow in zip(parts, flows, strict=True)]) / sum(flows)
        done, gave_up, served = (np.concatenate(masks) for masks in list(zip(*parts, strict=True))[2:])
        return _Passage(CTMC(bmat(blocks, format="csr")), start, done, gave_up, served)

    def __call__(self, with_service: bool) -> TimeDistribution:
        spec = self._solution.spec
        is_interrupted = bool(spec.breakdown) or spec.discipline == "PRIORITY-PR"
        chain, start, done, _, served = self._passages(with_service or is_interrupted)
        if is_interrupted and not with_service:
            # The clock stops during service. A first state that leads to the start finds where the wait begins.
            entry = bmat([[chain.generator, csr_array((len(start), 1))], [csr_array(start[None]), csr_array([[-1.0]])]])
            rates = CTMC(entry).censor(np.append(~served, True)).generator
            chain, start, done = CTMC(rates[:-1, :-1]), rates[[-1], :-1].toarray()[0], done[~served]
        return Deterministic(0) if not start[~done].any() else chain.passage_time(start, done)

    def served_within(self, within: float) -> Scalar:
        chain, start, done, gave_up, _ = self._passages(False)
        return chain.transient(start, within, tol=self._solution.tol / 2).probability(done & ~gave_up)
