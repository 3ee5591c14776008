"""The states and transitions of a queue whose interarrival and service times are phase-type.

A state is the number present, the phases of the arrival process and the phases of the services under way. Servers
are counted per phase, not told apart, so c servers with m phases have C(c + m - 1, c) arrangements instead of m^c.
The idle customers of a finite population, its *sources*, are counted likewise; an infinite population is one source
that restarts at each arrival. A part with only one phase is left out of the label, so the states of M/M/c are
0, 1, 2, ...
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from math import inf
from typing import NamedTuple, TypeAlias, cast

from markov.typing import Label
from queues.distributions import Erlang, Phases, is_exponential
from queues.spec import QueueSpec, factor_at

Counts: TypeAlias = tuple[int, ...]  # How many are in each phase.
Phase: TypeAlias = tuple[Counts, Counts]  # A state without its level.
StateLabel: TypeAlias = int | tuple[int, ...]

# In place of an initial distribution, where no new time begins.
_NO_START: Sequence[tuple[int | None, float]] = [(None, 1.0)]


class State(NamedTuple):
    present: int
    sources: Counts
    serving: Counts


class EventKind(Enum):
    ARRIVAL = auto()  # Anything that the arrival process does: a change of phase, a loss or an admission.
    PROGRESS = auto()  # A service enters another phase.
    DEPARTURE = auto()
    ABANDONMENT = auto()


class Event(NamedTuple):
    """A transition to `state`. `left` is the phase that a service leaves; `entered`, the one it or the next takes."""

    kind: EventKind
    state: State
    rate: float
    left: int | None = None
    entered: int | None = None


def changed(counts: Counts, less: int | None = None, more: int | None = None) -> Counts:
    """The counts with one fewer at the index `less`, and one more at the index `more`."""
    result = list(counts)
    if less is not None:
        result[less] -= 1
    if more is not None:
        result[more] += 1
    return tuple(result)


def _all_in(phase: int, n_phases: int, count: int) -> Counts:
    return tuple(count if other == phase else 0 for other in range(n_phases))


def _initial_counts(phases: Phases, count: int) -> dict[Counts, float]:
    """The multinomial distribution of the counts per phase, when that many times begin at once."""
    if len(phases.starts) == 1:
        return {_all_in(phases.starts[0][0], len(phases), count): 1.0}
    distribution = {(0,) * len(phases): 1.0}
    for _ in range(count):
        before, distribution = distribution, {}
        for counts, probability in before.items():
            for phase, initial in phases.starts:
                key = changed(counts, more=phase)
                distribution[key] = distribution.get(key, 0) + probability * initial
    return distribution


def _packed(counts: Counts, at_most_one: bool) -> tuple[int, ...]:
    """A part of a label: nothing if there is one phase, the phase if only one time can run, or else the counts."""
    if len(counts) == 1:
        return ()
    return (counts.index(max(counts)),) if at_most_one else counts


def _unpacked(parts: tuple[int, ...], n_phases: int, at_most_one: bool, total: int) -> tuple[Counts, tuple[int, ...]]:
    """The counts that were packed at the front of `parts`, and the parts that are left."""
    if n_phases == 1:
        return (total,), parts
    if at_most_one:
        return _all_in(parts[0], n_phases, total), parts[1:]
    return parts[:n_phases], parts[n_phases:]


class PhaseSpace:
    """The CTMC of a queue: its events, and the translation between a `State` and its label."""

    def __init__(self, spec: QueueSpec) -> None:
        self.spec = spec
        self.servers = spec.server_count
        self.arrivals = Phases.of(spec.interarrival_time)
        self.service = Phases.of(spec.service_time)
        self._abandonment_rate = spec.abandonment_rate
        self._is_closed = spec.population < inf

    def label(self, state: State) -> StateLabel:
        phases = _packed(state.sources, not self._is_closed) + _packed(state.serving, self.servers == 1)
        return (state.present, *phases) if phases else state.present

    def state(self, label: Label) -> State:
        present, phases = (label[0], label[1:]) if isinstance(label, tuple) else (cast(int, label), ())
        sources, phases = _unpacked(phases, len(self.arrivals), not self._is_closed, self._source_count(present))
        serving, _ = _unpacked(phases, len(self.service), self.servers == 1, self._busy_count(present))
        return State(present, sources, serving)

    def customers(self, label: Label) -> int:
        """The number present."""
        return int(label[0]) if isinstance(label, tuple) else self.state(label).present

    def level_and_phase(self, label: Label) -> tuple[int, Phase]:
        present, sources, serving = self.state(label)
        return present, (sources, serving)

    def _source_count(self, present: int) -> int:
        return int(self.spec.population - present) if self._is_closed else 1

    def _busy_count(self, present: int) -> int:
        return present if present <= self.servers else int(self.servers)

    def start(self, present: int) -> dict[StateLabel, float]:
        """The probability of each label when this many are present and every time has only just begun."""
        return {
            self.label(State(present, sources, serving)): p_sources * p_serving
            for sources, p_sources in _initial_counts(self.arrivals, self._source_count(present)).items()
            for serving, p_serving in _initial_counts(self.service, self._busy_count(present)).items()
        }

    def empty(self) -> StateLabel:
        """One of the labels with nobody present."""
        return next(iter(self.start(0)))

    def initial_distribution(self, by_count: Mapping[int, float]) -> dict[StateLabel, float]:
        """As `start`, from the probability of each number present."""
        return {
            label: weight * probability
            for present, weight in by_count.items()
            for label, probability in self.start(present).items()
        }

    def arrival_rate(self, state: State) -> float:
        """The rate at which customers arrive, whether or not they are admitted."""
        rate = sum(count * ending for count, ending in zip(state.sources, self.arrivals.ending, strict=True))
        return rate * factor_at(self.spec.arrival_factor, state.present, "arrival_factor") if rate else 0.0

    def arrival_events(self, state: State) -> Iterator[Event]:
        """What the arrival process can do. Some of the rates may be 0."""
        present, sources, serving = state
        if not any(sources):
            return
        speed = factor_at(self.spec.arrival_factor, present, "arrival_factor")
        balking = self.spec.balking_at(present)
        # In a finite population, a customer who is admitted stops being a source until it leaves.
        restarts = _NO_START if self._is_closed else self.arrivals.starts
        service_starts = self.service.starts if present < self.servers else _NO_START
        for phase, count in enumerate(sources):
            if not count:
                continue
            for onward, rate in self.arrivals.onward[phase]:
                after = State(present, changed(sources, phase, onward), serving)
                yield Event(EventKind.ARRIVAL, after, count * speed * rate)
            rate = count * speed * self.arrivals.ending[phase]
            if not rate:
                continue
            if balking:
                for retry, p_retry in self.arrivals.starts:
                    after = State(present, changed(sources, phase, retry), serving)
                    yield Event(EventKind.ARRIVAL, after, rate * balking * p_retry)
            for restart, p_restart in restarts:
                for entered, p_entered in service_starts:
                    after = State(present + 1, changed(sources, phase, restart), changed(serving, more=entered))
                    yield Event(EventKind.ARRIVAL, after, rate * (1 - balking) * p_restart * p_entered, entered=entered)

    def service_events(self, state: State) -> Iterator[Event]:
        """What those present can do: progress in service, depart or abandon. Some of the rates may be 0."""
        present, sources, serving = state
        if not present:
            return
        speed = factor_at(self.spec.service_factor, present, "service_factor")
        # In a finite population, a customer who leaves becomes a source again.
        restarts = self.arrivals.starts if self._is_closed else _NO_START
        returns = [(changed(sources, more=phase), probability) for phase, probability in restarts]
        service_starts = self.service.starts if present > self.servers else _NO_START
        for phase, count in enumerate(serving):
            if not count:
                continue
            for onward, rate in self.service.onward[phase]:
                after = State(present, sources, changed(serving, phase, onward))
                yield Event(EventKind.PROGRESS, after, count * speed * rate, phase, onward)
            rate = count * speed * self.service.ending[phase]
            if not rate:
                continue
            for new_sources, p_sources in returns:
                for entered, p_entered in service_starts:
                    after = State(present - 1, new_sources, changed(serving, phase, entered))
                    yield Event(EventKind.DEPARTURE, after, rate * p_sources * p_entered, phase, entered)
        if self._abandonment_rate and present > self.servers:
            rate = (present - self.servers) * self._abandonment_rate
            for new_sources, p_sources in returns:
                yield Event(EventKind.ABANDONMENT, State(present - 1, new_sources, serving), rate * p_sources)

    def events(self, state: State) -> Iterator[Event]:
        yield from self.arrival_events(state)
        yield from self.service_events(state)

    def transitions(self, label: Label) -> Iterator[tuple[StateLabel, float]]:
        """The rule for the engine: each target, with its rate."""
        return ((self.label(event.state), event.rate) for event in self.events(self.state(label)) if event.rate)

    def describe(self) -> str:
        """What a label is, in words."""
        parts = ["the number of customers present"]
        if len(self.arrivals) > 1:
            parts.append(
                "the idle customers in each arrival phase" if self._is_closed else "the phase of the next arrival"
            )
        if len(self.service) > 1:
            parts.append("the phase of the service" if self.servers == 1 else "the busy servers in each service phase")
        return parts[0] if len(parts) == 1 else f"a tuple of {', '.join(parts[:-1])} and {parts[-1]}"


class StageSpace(PhaseSpace):
    """M/Er/1, labelled as in Erlang's method of stages: by the stages of work left.

    An arrival adds r stages, and service removes one at a time.
    """

    def label(self, state: State) -> int:
        if not state.present:
            return 0
        return state.present * len(self.service) - state.serving.index(1)

    def state(self, label: Label) -> State:
        stages_left, stages = cast(int, label), len(self.service)
        present = (stages_left + stages - 1) // stages
        serving = _all_in(present * stages - stages_left, stages, min(present, 1))
        return State(present, (self._source_count(present),), serving)

    def describe(self) -> str:
        stages = len(self.service)
        return (
            f"the number of stages of work left; each customer brings {stages}, so ceil(stages / {stages}) are present"
        )


def space_of(spec: QueueSpec) -> PhaseSpace:
    """The CTMC of a queue whose times have phases, with the textbook's labels where there are any."""
    has_stages = isinstance(spec.service, Erlang) and spec.service.stages > 1
    if has_stages and spec.servers == 1 and is_exponential(spec.arrivals):
        return StageSpace(spec)
    return PhaseSpace(spec)
