"""The flags that add features to a queue. Every time that they give is exponential."""

from collections.abc import Callable
from typing import TypedDict, TypeVar

import click

from markov.adapter import as_nonnegative, as_positive
from markov.cli.common import Number, Numbers
from queues.distributions import Exponential, MarkovArrivals
from queues.typing import QueueOptions

_Command = TypeVar("_Command", bound=Callable[..., None])


class Pairs(click.ParamType):
    """Such as urgent=0.2,routine=0.8."""

    name = "name=number,..."

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> dict[str, float]:
        pairs = [part.replace(":", "=").rpartition("=") for part in value.split(",")]
        if not all(name.strip() for name, _, _ in pairs) or len({name.strip() for name, _, _ in pairs}) < len(pairs):
            self.fail(f"{value!r} must give each name once, as in a=0.2,b=0.8.", param, ctx)
        return {name.strip(): Number().convert(number, param, ctx) for name, _, number in pairs}


class FeatureFlags(TypedDict):
    batch: str | None
    bulk: list[float] | None
    retrial_rate: float | None
    failure_rate: float | None
    repair_rate: float | None
    setup_rate: float | None
    vacation_rate: float | None
    classes: dict[str, float] | None
    switching_rates: list[float] | None


def feature_flags(command: _Command) -> _Command:
    options = [
        click.option("--batch", help="Customers per arrival: a size, or sizes with probabilities, as in 1=0.5,3=0.5."),
        click.option("--bulk", type=Numbers(), help="The fewest and the most in one service, as in 3,8."),
        click.option("--retrial-rate", type=Number(), help="At which each who found no room tries again."),
        click.option("--failure-rate", type=Number(), help="At which a server breaks down, busy or idle."),
        click.option("--repair-rate", type=Number(), help="One over the mean time of a repair."),
        click.option("--setup-rate", type=Number(), help="One over the mean time that an idle server takes to start."),
        click.option("--vacation-rate", type=Number(), help="One over the mean time for which an idle server leaves."),
        click.option("--classes", type=Pairs(), help="Fractions of the arrivals, most urgent first: vip=0.2,rest=0.8."),
        click.option(
            "--switching-rates",
            type=Numbers(),
            help="For MMPP: the rate of going on from each arrival rate to the next.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _time(rate: float | None, name: str) -> Exponential | None:
    return None if rate is None else Exponential(as_positive(rate, name))


def options_of(flags: FeatureFlags) -> QueueOptions:
    failure, repair, batch = flags["failure_rate"], _time(flags["repair_rate"], "repair_rate"), flags["batch"]
    if (failure is None) != (repair is None):
        raise click.UsageError("--failure-rate and --repair-rate go together.")
    sizes = (
        None
        if batch is None
        else Pairs().convert(batch if "=" in batch.replace(":", "=") else f"{batch}=1", None, None)
    )
    return QueueOptions(
        batch=None if sizes is None else {Number().convert(size, None, None): p for size, p in sizes.items()},
        bulk=flags["bulk"],  # type: ignore[typeddict-item]
        retrial=_time(flags["retrial_rate"], "retrial_rate"),
        breakdown=None if repair is None else (Exponential(as_nonnegative(failure, "failure_rate")), repair),
        setup=_time(flags["setup_rate"], "setup_rate"),
        vacation=_time(flags["vacation_rate"], "vacation_rate"),
        classes=flags["classes"],
    )


def modulated(rates: list[float], switching: list[float] | None) -> MarkovArrivals:
    """The arrival rate goes round the rates in a cycle."""
    if switching is None or len(switching) != len(rates) or len(rates) < 2:
        raise click.UsageError("MMPP needs two or more rates in --arrival-rate, and as many in --switching-rates.")
    size = len(rates)
    generator = [[switching[i] * (j == (i + 1) % size) for j in range(size)] for i in range(size)]
    return MarkovArrivals.modulated(generator, rates)
