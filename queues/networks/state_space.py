"""The states and transitions of the CTMC of a network with phase-type service.

A state has a `Local` for each station. With one class, exponential service and no blocking, the numbers at the
stations say it all, and a state's label is the tuple of those.

One event can set off several steps: a job leaves, the next starts its service in a random phase, and a blocked job
takes the room. Each step is a generator that takes a `Transition` so far, and yields the ways in which it can go on.

In this module, ``job`` is the position of a job's class.
"""

from collections.abc import Iterator
from enum import IntEnum, auto
from math import inf
from typing import NamedTuple, TypeAlias, TypeVar, cast

from markov.typing import Array, Label
from queues.distributions import Phases, has_phases, is_exponential
from queues.errors import NoExactAnswerError
from queues.networks.spec import JobClass, NetworkSpec, exit_probabilities
from queues.single.phase_type.state_space import changed
from queues.spec import BLIND, factor_at

_Item = TypeVar("_Item")

OUTSIDE = -1


class Local(NamedTuple):
    """The state of one station. Classes are numbered in the order given, the open ones first."""

    present: tuple[int, ...]  # By class.
    serving: tuple[tuple[int, ...], ...]  # By class and phase.
    line: tuple[int, ...] = ()  # The classes of those waiting, in order; left out if there is one class.
    stuck: tuple[int, ...] = ()  # By class: served, but blocked by a full station.
    held: tuple[tuple[int, int], ...] = ()  # The (station, class) of each job that this one blocks, in order.


State: TypeAlias = tuple[Local, ...]


class Fate(IntEnum):
    """What can happen to a job at a station, as far as the measures need to count it."""

    ENTERS = auto()  # It is admitted from outside the network.
    STARTS = auto()  # It is admitted and finds a free server.
    WAITS = auto()  # It is admitted with every server busy.
    LOST = auto()  # It finds no room, and leaves the network.
    BLOCKED = auto()  # It finds no room, and stays where it was served.
    SERVED = auto()  # It leaves the station after its service.
    EXITS = auto()  # It then leaves the network. The place of this is OUTSIDE.


class Note(NamedTuple):
    """Something that happens to one job in a transition."""

    what: Fate
    place: int
    job: int


# The state that it leads to, its rate, and what happens on the way. A plain tuple, since a great many are made.
Transition: TypeAlias = tuple[State, float, tuple[Note, ...]]


def _with(items: tuple[_Item, ...], position: int, item: _Item) -> tuple[_Item, ...]:
    return (*items[:position], item, *items[position + 1 :])


def _require_chain(spec: NetworkSpec) -> None:
    """Raise unless every service has phases, and every discipline acts as FIFO or as processor sharing does."""
    if spec.switches is not None:
        raise NoExactAnswerError("where jobs change class, only a product form is solved exactly. Use simulate().")
    for place, (name, station) in enumerate(zip(spec.names, spec.stations, strict=True)):
        times = spec.service_times_at(place)
        if not all(map(has_phases, times)):
            raise NoExactAnswerError(f"the service at {name!r} has no phases. Use markov.PhaseType.fit, or simulate().")
        if station.discipline in ("FIFO", "PS") or spec.nobody_waits_at(place):
            continue
        memoryless = all(map(is_exponential, times)) and station.discipline != "SJF"
        if len(spec.classes) > 1 or not (memoryless or station.discipline in BLIND):
            raise NoExactAnswerError(f"{station.discipline} at {name!r} has no chain here. Use simulate().")


def _routes_of(job_class: JobClass) -> list[list[tuple[int, float]]]:
    """For each station, the (next station, probability) pairs."""
    exits = exit_probabilities(job_class.routing).tolist()
    return [
        [(target, probability) for target, probability in (*enumerate(row), (OUTSIDE, leaving)) if probability]
        for row, leaving in zip(job_class.routing.tolist(), exits, strict=True)
    ]


class NetworkSpace:
    """A network's states and their labels, and the rule for its transitions."""

    def __init__(self, spec: NetworkSpec) -> None:
        _require_chain(spec)
        # Pickles hold these names.
        self._layout = spec
        self._several = len(spec.classes) > 1
        self._phases = [
            [Phases([], [], []) if time is None else Phases.of(time) for time in job_class.service]
            for job_class in spec.classes
        ]
        self._routes = [_routes_of(job_class) for job_class in spec.classes]
        # The most jobs that can be in service at each station.
        self._seats = [inf if station.discipline == "PS" else station.servers for station in spec.stations]
        can_block = any(map(spec.can_block, range(len(spec.stations))))
        # Whether a label is just the numbers at the stations.
        self._plain = not (self._several or can_block) and all(len(phases) <= 1 for phases in self._phases[0])

    def label(self, state: State) -> Label:
        return tuple(local.present[0] for local in state) if self._plain else state

    def state(self, label: Label) -> State:
        if not self._plain:
            return cast(State, label)
        return tuple(
            Local(present=(count,), serving=((int(min(count, seats)),) * len(phases),), stuck=(0,))
            for count, seats, phases in zip(self.counts(label), self._seats, self._phases[0], strict=True)
        )

    def counts(self, label: Label) -> tuple[int, ...]:
        """The number at each station."""
        if self._plain:
            return cast("tuple[int, ...]", label)
        return tuple(sum(local.present) for local in cast(State, label))

    def start(self) -> Label:
        return self.label(self.filled(self._layout.starting_counts()))

    def filled(self, jobs: Array) -> State:
        """The state with these jobs, by class and station, and each service in the first phase that can start it."""
        nobody = (0,) * len(self._phases)
        state = tuple(
            Local(present=nobody, serving=tuple((0,) * len(phases[place]) for phases in self._phases), stuck=nobody)
            for place in range(len(self._seats))
        )
        for job, counts in enumerate(jobs):
            for place, count in enumerate(counts):
                for _ in range(count):
                    state = next(self._admit((state, 1.0, ()), place, job))[0]
        return state

    def server_fraction(self, local: Local, place: int) -> float:
        """The part of a server that each job in service has."""
        return min(1.0, self._layout.stations[place].servers / (sum(map(sum, local.serving)) or 1))

    def _is_full(self, state: State, place: int) -> bool:
        return sum(state[place].present) >= self._layout.stations[place].capacity

    def _start_service(self, transition: Transition, place: int, job: int) -> Iterator[Transition]:
        state, rate, notes = transition
        local = state[place]
        for phase, probability in self._phases[job][place].starts:
            serving = _with(local.serving, job, changed(local.serving[job], more=phase))
            yield _with(state, place, local._replace(serving=serving)), rate * probability, notes

    def _admit(self, transition: Transition, place: int, job: int) -> Iterator[Transition]:
        state, rate, notes = transition
        found = sum(state[place].present)
        local = state[place]._replace(present=changed(state[place].present, more=job))
        notes += (Note(Fate.STARTS if found < self._layout.stations[place].servers else Fate.WAITS, place, job),)
        if found < self._seats[place]:
            yield from self._start_service((_with(state, place, local), rate, notes), place, job)
        else:
            line = (*local.line, job) if self._several else ()
            yield _with(state, place, local._replace(line=line)), rate, notes

    def _vacate(self, transition: Transition, place: int, job: int) -> Iterator[Transition]:
        """A served job leaves, and the next in line takes its server."""
        state, rate, notes = transition
        local = state[place]
        after = _with(state, place, local._replace(present=changed(local.present, less=job), line=local.line[1:]))
        vacated = after, rate, (*notes, Note(Fate.SERVED, place, job))
        if sum(local.present) > self._seats[place]:
            yield from self._start_service(vacated, place, local.line[0] if self._several else 0)
        else:
            yield vacated

    def _transfer(self, transition: Transition, origin: int, target: int, job: int) -> Iterator[Transition]:
        """A served job goes on. The room that it leaves goes to the first job blocked for it, and so on upstream."""
        for state, rate, notes in self._vacate(transition, origin, job):
            if target == OUTSIDE:
                yield from self._unblock((state, rate, (*notes, Note(Fate.EXITS, OUTSIDE, job))), origin)
            else:
                for offered in self._offer((state, rate, notes), target, job):
                    yield from self._unblock(offered, origin)

    def _offer(self, transition: Transition, place: int, job: int) -> Iterator[Transition]:
        """A job is admitted to a station, or is lost if that is full."""
        state, rate, notes = transition
        if self._is_full(state, place):
            yield state, rate, (*notes, Note(Fate.LOST, place, job))
        else:
            yield from self._admit(transition, place, job)

    def _unblock(self, transition: Transition, place: int) -> Iterator[Transition]:
        state, rate, notes = transition
        if not state[place].held or self._is_full(state, place):
            yield transition
            return
        upstream, job = state[place].held[0]
        state = _with(state, place, state[place]._replace(held=state[place].held[1:]))
        state = _with(state, upstream, state[upstream]._replace(stuck=changed(state[upstream].stuck, less=job)))
        yield from self._transfer((state, rate, notes), upstream, place, job)

    def _complete(self, state: State, rate: float, origin: int, job: int) -> Iterator[Transition]:
        """A service ends, and the job is routed. If its next station is full and blocks, it keeps its server."""
        for target, probability in self._routes[job][origin]:
            if target not in (OUTSIDE, origin) and self._is_full(state, target) and self._layout.blocks(target):
                after = _with(state, origin, state[origin]._replace(stuck=changed(state[origin].stuck, more=job)))
                after = _with(after, target, after[target]._replace(held=(*after[target].held, (origin, job))))
                yield after, rate * probability, (Note(Fate.BLOCKED, target, job),)
            else:
                yield from self._transfer((state, rate * probability, ()), origin, target, job)

    def _service_transitions(self, state: State, place: int, job: int) -> Iterator[Transition]:
        """One of a class's services at a station enters another phase, or ends."""
        local, phases = state[place], self._phases[job][place]
        for phase, count in enumerate(local.serving[job]):
            if not count:
                continue
            factor = factor_at(self._layout.stations[place].service_factor, sum(local.present), "service_factor")
            speed = count * self.server_fraction(local, place) * factor
            for next_phase, rate in (*phases.onward[phase], (None, phases.ending[phase])):
                if not rate:
                    continue
                serving = _with(local.serving, job, changed(local.serving[job], less=phase, more=next_phase))
                after = _with(state, place, local._replace(serving=serving))
                if next_phase is None:
                    yield from self._complete(after, speed * rate, place, job)
                else:
                    yield after, speed * rate, ()

    def transitions(self, state: State) -> Iterator[Transition]:
        """Every transition out of a state, self-loops included."""
        for job, job_class in enumerate(self._layout.classes):
            for place in range(len(state)):
                if job_class.entry is not None and job_class.entry[place]:
                    notes = () if self._is_full(state, place) else (Note(Fate.ENTERS, place, job),)
                    yield from self._offer((state, float(job_class.entry[place]), notes), place, job)
                yield from self._service_transitions(state, place, job)

    def rule(self, label: Label) -> Iterator[tuple[Label, float]]:
        """The transitions in the form that `markov.CTMC.from_rule` takes."""
        return ((self.label(state), rate) for state, rate, _ in self.transitions(self.state(label)))

    moves = rule  # The name by which older pickles of infinite chains refer to it.
