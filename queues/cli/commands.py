"""`queues solve`, `staff` and `simulate`."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import TypedDict, TypeVar, Unpack

import click

from markov import ConvergenceError, PhaseType, TooLargeError
from markov.adapter import as_nonnegative, as_positive
from markov.cli.common import Number, Numbers, Program, as_json, print_json, print_table, version
from queues.cli.features import FeatureFlags, feature_flags, modulated, options_of
from queues.distributions import Deterministic, Erlang, Exponential
from queues.errors import NoExactAnswerError
from queues.measures import Measures
from queues.replication import replicate
from queues.single.from_kendall import kendall
from queues.single.kendall_parser import TimeField, parse
from queues.single.queue import Queue
from queues.staffing import staff as fewest_servers
from queues.typing import RandomTime, Service

_Command = TypeVar("_Command", bound=Callable[..., None])

_PERCENTILES = (50, 90, 99)  # Of the waiting time. They are in the keys of the JSON output.


class _QueueFlags(FeatureFlags):
    """What `_queue_flags` collects, apart from --json."""

    notation: str
    arrival_rate: list[float]
    service_rate: list[float]
    patience_rate: float | None
    arrival_scv: float | None
    service_scv: float | None


class _StaffFlags(TypedDict):
    """The flags that are arguments of `queues.staff` as they stand."""

    arrival_rate: float
    service_rate: float
    service_level: float | None
    within: float | None
    mean_waiting_time: float | None
    blocking_probability: float | None
    abandonment_probability: float | None
    capacity: int | None


def _rate_flags(command: _Command, several: bool) -> _Command:
    kind = Numbers() if several else Number()
    arrivals = "Per unit of time; with a population, per idle customer." + " For MMPP, several." * several
    service = "One over the mean service time, as in 3 or 1/180." + " Or one for each class, or server." * several
    options = [
        click.option("--arrival-rate", type=kind, required=True, help=arrivals),
        click.option("--service-rate", type=kind, required=True, help=service),
        click.option("--patience-rate", type=Number(), help="The rate at which a waiting customer abandons."),
    ]
    command = as_json(command)
    for option in reversed(options):
        command = option(command)
    return command


def _queue_flags(command: _Command) -> _Command:
    for name in "service", "arrival":
        text = f"For G, H or PH: the {name} time's variance over its squared mean. A phase-type time is fitted to it."
        command = click.option(f"--{name}-scv", type=Number(), help=text)(command)
    return click.argument("notation")(_rate_flags(feature_flags(command), several=True))


def _patience(rate: float | None) -> Exponential | None:
    return None if rate is None else Exponential(as_nonnegative(rate, "patience_rate"))


def _fitted(field: TimeField, rate: float, scv: float | None, name: str) -> RandomTime | None:
    """The distribution with this rate and squared coefficient of variation; None if the rate alone determines it."""
    needs_scv = field.letter in ("G", "H", "PH")
    if scv is None:
        if needs_scv:
            raise click.UsageError(f"{field.letter} needs --{name}-scv.")
        return None
    if not needs_scv:
        raise click.UsageError(f"{field.letter} leaves no room for --{name}-scv.")
    mean = 1 / as_positive(rate, f"{name}_rate")
    scv = as_nonnegative(scv, f"{name}_scv")
    return PhaseType.fit(mean, scv * mean**2) if scv else Deterministic(mean)


def _several_services(field: TimeField, flags: _QueueFlags) -> Service:
    """One for each class if there are classes, and else for each server."""
    times, classes = [], flags["classes"]
    for rate in flags["service_rate"]:
        mean = 1 / as_positive(rate, "service_rate")
        plain = Deterministic(mean) if field.letter == "D" else Erlang(field.phases or 1, mean)
        times.append(_fitted(field, rate, flags["service_scv"], "service") or plain)
    if classes is not None and len(classes) != len(times):
        raise click.UsageError(f"--service-rate has {len(times)} rates, but there are {len(classes)} classes.")
    return times if classes is None else dict(zip(classes, times, strict=True))


def _queue(flags: _QueueFlags) -> Queue:
    parsed, arrival_rates, service_rates = parse(flags["notation"]), flags["arrival_rate"], flags["service_rate"]
    if parsed.arrivals.letter != "MAP" and (len(arrival_rates) > 1 or flags["switching_rates"]):
        raise click.UsageError("several arrival rates, and --switching-rates, are for MMPP, as in MMPP/M/1.")
    arrivals = (
        modulated(arrival_rates, flags["switching_rates"])
        if parsed.arrivals.letter == "MAP"
        else _fitted(parsed.arrivals, arrival_rates[0], flags["arrival_scv"], "arrival")
    )
    service = (
        _several_services(parsed.service, flags)
        if len(service_rates) > 1
        else _fitted(parsed.service, service_rates[0], flags["service_scv"], "service")
    )
    fields = flags["notation"].split("/")
    for place, fitted in enumerate((arrivals, service)):
        if fitted is not None:  # A fit need not be of the family that was written.
            fields[place] = "G"
    options = options_of(flags)
    options["patience"] = _patience(flags["patience_rate"])
    return kendall(
        "/".join(fields),
        arrival_rate=arrival_rates[0] if arrivals is None else None,
        service_rate=service_rates[0] if service is None else None,
        arrivals=arrivals,
        service=service,
        **options,
    )


def _numbers(measures: Measures, within: float | None) -> dict[str, float]:
    """The measures, with percentiles of the waiting time where its distribution is known."""
    numbers = measures.to_dict()
    try:
        waits = measures.waiting_time.ppf([percent / 100 for percent in _PERCENTILES])
    except (NoExactAnswerError, ConvergenceError, TooLargeError):
        if within is None:
            return numbers
        raise
    numbers |= {f"waiting_time_p{percent}": float(wait) for percent, wait in zip(_PERCENTILES, waits, strict=True)}
    if within is not None:
        numbers["service_level"] = float(measures.service_level(within))
    return numbers


def _in_words(name: str) -> str:
    return name.replace("_", " ")


def _print_measures(
    title: str, about: dict[str, object], measures: Measures, within: float | None, as_json: bool
) -> None:
    by_class = {name: _numbers(part, within) for name, part in measures.by_class.items()}
    try:
        numbers = _numbers(measures, within)
    except NoExactAnswerError:  # Under priorities, each class may have a service level where the whole has none.
        if not by_class:
            raise
        numbers = measures.to_dict()
    if as_json:
        print_json(
            {**about, **numbers, **({"by_class": by_class} if by_class else {}), "report": asdict(measures.report)}
        )
    else:
        columns = [numbers, *by_class.values()]
        rows = [[_in_words(name), *(column.get(name, "") for column in columns)] for name in max(columns, key=len)]
        print_table(title, ["", "all", *by_class] if by_class else None, rows, f"Solved by {measures.report}")


def _print_transient(queue: Queue, times: list[float], start: int, as_json: bool) -> None:
    trajectory = queue.transient(at=times, start=start)
    header = ["time", "mean_in_system", "standard_deviation", "empty_probability"]
    rows = [
        [time, present.mean(), present.var() ** 0.5, present[0]]
        for time, present in zip(times, trajectory, strict=True)
    ]
    if as_json:
        listed = [dict(zip(header, row, strict=True)) for row in rows]
        print_json({"queue": queue.notation, "transient": listed, "report": asdict(trajectory.report)})
    else:
        title = f"{queue.notation}, starting with {start}"
        print_table(title, [_in_words(name) for name in header], rows, f"Solved by {trajectory.report}")


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@version
def main() -> None:
    """Solve, staff and simulate queues written in Kendall's notation.

    \b
    queues solve M/M/3 --arrival-rate 7 --service-rate 3
    """


@main.command()
@_queue_flags
@click.option("--within", type=Number(), help="Also give the fraction of all arrivals whose service starts this soon.")
@click.option("--at", type=Numbers(), help="Give the number present at these times, with commas between.")
@click.option("--start", type=int, default=0, help="The number present at time 0, for --at.")
def solve(
    within: float | None, at: list[float] | None, start: int, as_json: bool, **flags: Unpack[_QueueFlags]
) -> None:
    """Print a queue's steady state, or how it fills up.

    \b
    queues solve M/M/3 --arrival-rate 7 --service-rate 3
    queues solve M/G/2/10 --arrival-rate 1 --service-rate 0.6 --service-scv 2.5
    queues solve M/E2/1 --arrival-rate 3 --service-rate 2 --at 1,5,10
    queues solve M/M/2/4 --arrival-rate 1 --service-rate 1 --batch 1=0.5,2=0.5 --retrial-rate 2
    queues solve M/M/1/PRIORITY --arrival-rate 0.8 --service-rate 2,1 --classes vip=0.25,rest=0.75
    """
    queue = _queue(flags)
    if at is None:
        title = f"Steady state of {queue._model.description}"
        _print_measures(title, {"queue": queue.notation}, queue.steady_state(), within, as_json)
    else:
        _print_transient(queue, at, start, as_json)


@main.command()
@partial(_rate_flags, several=False)
@click.option("--service-level", type=Number(), help="The fraction of all arrivals to start service in --within.")
@click.option("--within", type=Number(), help="A waiting time, in the units of the rates.")
@click.option("--mean-waiting-time", type=Number(), help="The longest acceptable mean wait.")
@click.option("--blocking-probability", type=Number(), help="The largest acceptable fraction blocked.")
@click.option("--abandonment-probability", type=Number(), help="The largest acceptable fraction who abandon.")
@click.option("--capacity", type=int, help="The most that can be present.")
def staff(patience_rate: float | None, as_json: bool, **flags: Unpack[_StaffFlags]) -> None:
    """Find the fewest servers that meet a target.

    \b
    queues staff --arrival-rate 10/180 --service-rate 1/180 --service-level 0.8 --within 20
    queues staff --arrival-rate 50 --service-rate 1 --blocking-probability 0.01
    """
    found = fewest_servers(patience=_patience(patience_rate), **flags)
    title = f"Servers needed: {found.servers}"
    _print_measures(title, {"servers": found.servers}, found.measures, flags["within"], as_json)


@main.command()
@_queue_flags
@click.option("--customers", type=int, default=10_000, show_default=True, help="Served in each replication.")
@click.option("--warmup", type=int, default=1_000, show_default=True, help="Served before measuring begins.")
@click.option("--replications", type=int, default=30, show_default=True)
@click.option("--seed", type=click.IntRange(0), help="Makes the run repeatable.")
def simulate(
    customers: int, warmup: int, replications: int, seed: int | None, as_json: bool, **flags: Unpack[_QueueFlags]
) -> None:
    """Estimate a queue's steady state by simulation, with 95% intervals.

    \b
    queues simulate M/M/3 --arrival-rate 7 --service-rate 3 --seed 1
    queues simulate D/G/2/SJF --arrival-rate 1 --service-rate 0.6 --service-scv 4
    """
    queue = _queue(flags)
    queue._model.require_stable()
    found = replicate(queue, replications, customers, warmup, seed)
    estimates = found.to_dict()
    del estimates["overtime"]  # Only a run that drains has any.
    for name in queue.classes or ():
        estimates |= {f"{name} {measure}": estimate for measure, estimate in found[name].to_dict().items()}
    if as_json:
        print_json({"queue": queue.notation, **{name: asdict(estimate) for name, estimate in estimates.items()}})
    else:
        rows = [[_in_words(name), estimate.mean, estimate.low, estimate.high] for name, estimate in estimates.items()]
        print_table(f"{queue.notation}, from {replications} replications", ["measure", "mean", "low", "high"], rows)
