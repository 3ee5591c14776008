"""Independent replications of a simulation, and confidence intervals from them.

A *replication* is one run with random numbers of its own. Each gives one value of every measure, and since these
values are independent, `queues.statistics.estimate` applies to them. Three methods of variance reduction are offered:

- *Common random numbers*: two models are run with one seed, and the differences of their values are analysed.
- *Antithetic variates*: a replication is the mean of two runs, one with the uniform numbers U and one with 1 - U.
- *Control variates*: the values are regressed on measures whose true means are known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from markov import ConvergenceError, InvalidArgumentError, Report, UnstableError, sweep
from markov.adapter import (
    Tabular,
    TextTable,
    as_count,
    as_dict,
    as_fraction,
    as_positive,
    as_rng,
    documented,
    number,
    warn,
)
from markov.typing import Array, ByLabel, Label, Seed, Time, Weight
from queues.measures import Means
from queues.networks.measures import NetworkMeasures
from queues.networks.network import Network
from queues.networks.simulate import deadlock_warning
from queues.networks.stability import require_no_evident_overload
from queues.simulation.forecast import require_few_events
from queues.simulation.runs import Length
from queues.single.queue import Queue
from queues.statistics import Estimate, control_variates, estimate
from queues.typing import Real

# An interval narrows with the square root of the replications, which says how many more are needed. That is itself
# an estimate, so the number is at most multiplied by this in one round, and is given a margin to save another round.
# Both are rough choices.
_MOST_GROWTH = 4
_MARGIN = 1.1
# With this many values their spread is known well enough to give up, if that many times `max_replications` are needed.
_ENOUGH_TO_JUDGE, _HOPELESS = 30, 100
_ROUNDING = 1e-9  # A control that varies by no more than this fraction of its mean is constant.

_Path: TypeAlias = tuple[Label, ...]  # A measure's name, after those of any class and station that it belongs to.
_Result: TypeAlias = Weight | ByLabel[Weight] | Means | NetworkMeasures[Means]
_Experiment: TypeAlias = Callable[[np.random.Generator], _Result]


class Estimates(Tabular):
    """The result of `replicate`: each measure as an attribute that is an `Estimate`.

    The measures are those that the model has, or the names that a function returns; reading any other raises
    `AttributeError`. Iteration gives their names. ``estimates[name]`` has those of a station or a class.

    ``first - second`` has intervals for the differences, replication by replication. If both had the same `rng`,
    that is the method of common random numbers.

    Parameters
    ----------
    values : dict
        For each tuple of names that leads to a measure, an array with its value in each replication.
    confidence : float
        That of the intervals.
    controls : numpy.ndarray, optional
        A column for each control variate, with its deviations from its true mean.

    Attributes
    ----------
    replications : int
        The number of independent values behind each estimate.
    confidence : float
        That of the intervals.

    Examples
    --------
    >>> import queues
    >>> slow, fast = (queues.kendall("M/M/1", arrival_rate=1, service_rate=rate) for rate in (2, 2.1))
    >>> gain = queues.replicate(slow, 5, 200, rng=1) - queues.replicate(fast, 5, 200, rng=1)
    >>> gain.mean_response_time.low > 0
    True
    """

    def __init__(self, values: dict[_Path, Array], confidence: float, controls: Array | None = None) -> None:
        self._values, self.confidence, self._controls = values, confidence, controls
        self.replications = len(next(iter(values.values())))

    @property
    def mean_in_system(self) -> Estimate:
        """The time average of the number present, those in service included."""
        return self.__getattr__("mean_in_system")

    @property
    def mean_in_queue(self) -> Estimate:
        """The time average of the number waiting."""
        return self.__getattr__("mean_in_queue")

    @property
    def mean_response_time(self) -> Estimate:
        """The mean sojourn time of an admitted customer."""
        return self.__getattr__("mean_response_time")

    @property
    def mean_waiting_time(self) -> Estimate:
        """The mean time that an admitted customer waits."""
        return self.__getattr__("mean_waiting_time")

    @property
    def utilization(self) -> Estimate:
        """The mean number of busy servers, over the number of servers."""
        return self.__getattr__("utilization")

    @property
    def throughput(self) -> Estimate:
        """Completions per unit of time."""
        return self.__getattr__("throughput")

    @property
    def blocking_probability(self) -> Estimate:
        """The fraction of arrivals who find no room, or balk."""
        return self.__getattr__("blocking_probability")

    @property
    def waiting_probability(self) -> Estimate:
        """The fraction of arrivals who are admitted with every server busy."""
        return self.__getattr__("waiting_probability")

    @property
    def abandonment_probability(self) -> Estimate:
        """The fraction of arrivals who join and later abandon."""
        return self.__getattr__("abandonment_probability")

    @property
    def overtime(self) -> Estimate:
        """How long after the horizon a draining run ends."""
        return self.__getattr__("overtime")

    @property
    def value(self) -> Estimate:
        """The mean of a function that returns one number."""
        return self.__getattr__("value")

    def __getattr__(self, measure: str) -> Estimate:
        if measure.startswith("_") or (measure,) not in self._values:
            raise AttributeError(f"there is no measure {measure!r}")
        return self._estimate(measure)

    def __iter__(self) -> Iterator[str]:
        return (cast(str, path[0]) for path in self._values if len(path) == 1)

    def __dir__(self) -> list[str]:
        """Of the measures, only those that this result has."""
        others = [name for name in super().__dir__() if not isinstance(getattr(Estimates, name, None), property)]
        return [*others, *self]

    def values(self, measure: str) -> Array:
        """The values behind one estimate, before any correction by control variates.

        Parameters
        ----------
        measure : str
            The measure's name.

        Returns
        -------
        numpy.ndarray
            What each replication gave; with antithetic variates, the mean of each pair of runs.
        """
        if (measure,) not in self._values:
            raise InvalidArgumentError(f"there is no measure {measure!r}. Use one of {list(self)}.")
        return self._values[measure,]

    def _estimate(self, measure: str) -> Estimate:
        values = self.values(measure)
        if np.isnan(values).any():
            return Estimate(np.nan, np.nan, np.nan, np.nan, self.confidence, len(values))
        if self._controls is None:
            return estimate(values, self.confidence)
        return control_variates(values, self._controls, np.zeros(self._controls.shape[1]), self.confidence)

    def __getitem__(self, name: Label) -> Estimates:
        values = {path[1:]: column for path, column in self._values.items() if len(path) > 1 and path[0] == name}
        if not values:
            raise InvalidArgumentError(f"{name!r} is neither a station nor a class. Read a measure as an attribute.")
        return Estimates(values, self.confidence, self._controls)

    def __sub__(self, other: Estimates) -> Estimates:
        shared = [path for path in self._values if path in other._values]
        if self.replications != other.replications or not shared:
            raise InvalidArgumentError("a difference needs the same measures, and equally many replications of each.")
        return Estimates({path: self._values[path] - other._values[path] for path in shared}, self.confidence)

    def to_dict(self) -> dict[str, Estimate]:
        """All the estimates, other than those of stations and classes.

        Returns
        -------
        dict
            Each measure's `Estimate`, by its name.
        """
        return {measure: getattr(self, measure) for measure in self}

    def _table(self) -> TextTable:
        rows = [[name, *map(number, (found.mean, found.low, found.high))] for name, found in self.to_dict().items()]
        title = f"Estimates from {self.replications:,} replications, with {100 * self.confidence:g}% intervals"
        return TextTable(title, ["measure", "mean", "low", "high"], rows)


def _flattened(result: object) -> dict[_Path, float]:
    """Every number in the result of one run, those of its classes and stations included."""
    if not hasattr(result, "to_dict"):
        named = result if isinstance(result, Mapping) else {"value": cast(Weight, result)}
        return {(name,): float(value) for name, value in named.items()}
    parts = dict(getattr(result, "by_class", {}))
    if isinstance(result, NetworkMeasures):
        if shared := parts.keys() & result.keys():
            raise InvalidArgumentError(f"{shared.pop()!r} names both a class and a station. Rename one.")
        parts.update(result)
    nested = {(name, *path): value for name, part in parts.items() for path, value in _flattened(part).items()}
    return _flattened(result.to_dict()) | nested


def _generator(entropy: list[int], replication: int) -> np.random.Generator:
    """One that depends only on the replication's number, and so not on which worker runs it."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(replication,)))


class _Replication(NamedTuple):
    """What a worker sends back. A warning from another process would not reach the user."""

    values: dict[_Path, float]
    deadlocked: tuple[Label, ...] = ()


def _call_once(experiment: _Experiment, entropy: list[int], replication: int) -> _Replication:
    return _Replication(_flattened(experiment(_generator(entropy, replication))))


def _simulate_once(
    model: Queue | Network, length: Length, antithetic: bool, entropy: list[int], replication: int
) -> _Replication:
    def run(mirror: bool | None) -> _Replication:
        result = model._simulate(length, _generator(entropy, replication), False, mirror)
        return _Replication(_flattened(result), result._deadlocked if isinstance(result, NetworkMeasures) else ())

    if not antithetic:
        return run(None)
    first, second = run(False), run(True)
    means = {path: (value + second.values[path]) / 2 for path, value in first.values.items()}
    return _Replication(means, first.deadlocked or second.deadlocked)


def _warn_if_overloaded(model: Queue | Network) -> None:
    """A warm-up shows that a steady state is sought, and a narrow interval would suggest that one was found."""
    try:
        if isinstance(model, Network):
            require_no_evident_overload(model._layout)
        elif not model._model.is_time_varying:
            model._numeric.require_stable()
    except UnstableError as error:
        warn(f"there is no steady state to warm up to, so the estimates depend on the length of a run: {error}")


def _summarise(runs: list[dict[_Path, float]], confidence: float, controls: Mapping[str, float]) -> Estimates:
    if odd := next((differing for run in runs if (differing := run.keys() ^ runs[0].keys())), None):
        raise InvalidArgumentError(f"only some replications gave {odd.pop()[-1]!r}. Return the same names from each.")
    if not runs[0]:
        raise InvalidArgumentError("the function returned no measure. Return a number, or a dict of them.")
    values = {path: np.array([run[path] for run in runs]) for path in runs[0]}
    plain = Estimates(values, confidence)
    if not controls:
        return plain
    deviations = np.column_stack([plain.values(measure) - mean for measure, mean in controls.items()])
    deviations[:, np.ptp(deviations, axis=0) <= _ROUNDING * np.abs(list(controls.values()))] = 0
    return Estimates(values, confidence, deviations)


def _times_too_wide(estimates: Estimates, half_widths: dict[str, float]) -> float:
    """The largest ratio of a half-width to its target; NaN if any is."""
    # An interval of no width means that the event has not been seen yet, not that it is known.
    ratios = [(estimates._estimate(measure).half_width or np.inf) / target for measure, target in half_widths.items()]
    return float(np.max(ratios, initial=0))


@documented
def replicate(
    model: Queue | Network | _Experiment,
    replications: Real = 30,
    customers: Real | None = None,
    warmup: Time = 0,
    rng: Seed = None,
    executor: Executor | None = None,
    *,
    horizon: Time | None = None,
    drain: bool = False,
    confidence: float = 0.95,
    antithetic: bool = False,
    controls: Mapping[str, float] | None = None,
    until: Mapping[str, float] | None = None,
    max_replications: Real = 10_000,
) -> Estimates:
    """Simulate a model many times over, and estimate each measure with a confidence interval.

    Parameters
    ----------
    model : Queue, network or callable
        What to simulate. A function is given a `numpy.random.Generator`, and returns a number or a dict of them.
        It takes none of the options that describe a run, nor `antithetic`.
    replications : int, optional
        The number of independent runs; with `until`, the least number.
    customers : int, optional
        End each run when this many have been served after the warm-up. Give either this or `horizon`.
    warmup : int or float, optional
        What the measures leave out: a number of customers, or with `horizon` a time.
    $rng
    executor : concurrent.futures.Executor, optional
        Where to run the replications, such as a pool of processes. The results do not depend on it.
    horizon : float, optional
        End each run at this time.
    drain : bool, optional
        At the horizon, stop the arrivals and serve those who are inside.
    $confidence
    antithetic : bool, optional
        Make each replication the mean of two runs with antithetic random numbers.
    controls : dict, optional
        ``{measure: its true mean}``. These serve as control variates for all the measures.
    until : dict, optional
        ``{measure: half-width}``. Add replications until these intervals are so narrow.
    max_replications : int, optional
        The most that `until` may use.

    Returns
    -------
    Estimates
        An `Estimate` of each measure.

    Raises
    ------
    markov.ConvergenceError
        If `max_replications` are not enough for `until`.
    markov.SweepError
        If a replication raises.

    Warns
    -----
    UserWarning
        If a run ends in deadlock, or there is a `warmup` and the load alone shows that there is no steady state.

    See Also
    --------
    Queue.simulate : One run, with each customer's times.
    queues.statistics.batch_means : An interval from one long run.

    Examples
    --------
    >>> import queues
    >>> queue = queues.kendall("M/M/1", arrival_rate=1, service_rate=2)
    >>> 0.5 in queues.replicate(queue, replications=10, customers=200, warmup=20, rng=1).utilization
    True
    """
    wanted, most = as_count(replications, "replications", 2), as_count(max_replications, "max_replications", 2)
    half_widths = {
        measure: as_positive(half_width, f"until[{measure!r}]")
        for measure, half_width in as_dict(until, "until", "{measure: half-width}").items()
    }
    confidence = as_fraction(confidence, "confidence")
    true_means = as_dict(controls, "controls", "{measure: true mean}")
    if isinstance(model, Queue | Network):
        if isinstance(model, Queue):
            _ = model._numeric  # Symbols are refused once here, and not by every replication.
        length = Length(customers, horizon, warmup, drain, repeats=wanted)
        require_few_events(wanted * (length.end if horizon is None else 1), "the replications")
        if drain and isinstance(model, Network) and any(each.population for each in model._layout.classes):
            raise InvalidArgumentError("the jobs of a closed class never leave, so it cannot drain. Leave out drain.")
        if warmup:
            _warn_if_overloaded(model)
        once = partial(_simulate_once, model, length, antithetic)
    elif callable(model) and not (antithetic or customers or horizon or warmup or drain):
        once = partial(_call_once, model)
    else:
        raise InvalidArgumentError("model must be a queue or a network, or else a function of rng with no run options.")
    entropy = as_rng(rng).integers(2**32, size=4).tolist()  # The 128 bits of a SeedSequence's pool.
    runs: list[_Replication] = []
    while True:
        runs += sweep(partial(once, entropy), {"replication": range(len(runs), wanted)}, executor).values
        estimates = _summarise([run.values for run in runs], confidence, true_means)
        excess = _times_too_wide(estimates, half_widths)
        if excess <= 1:
            if stuck := [run.deadlocked for run in runs if run.deadlocked]:
                warn(deadlock_warning(f"{len(stuck):,} of {wanted:,} replications", stuck[0]))
            return estimates
        is_hopeless = wanted >= _ENOUGH_TO_JUDGE and np.sqrt(_HOPELESS * most / wanted) < excess < np.inf
        if wanted >= most or np.isnan(excess) or is_hopeless:
            raise ConvergenceError(
                f"after {wanted:,} replications an interval is still {excess:.3g} times too wide, or never varied. "
                "Raise max_replications, or make each run longer.",
                Report("replication", iterations=wanted, error=excess),
            )
        needed = int(_MARGIN * min(excess * excess, _MOST_GROWTH) * wanted) + 1
        wanted = min(needed, _MOST_GROWTH * wanted, most)
