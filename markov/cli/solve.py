"""`markov solve`: a chain's classes, and its long-run or transient distributions."""

from dataclasses import asdict
from pathlib import Path
from typing import NotRequired, TypedDict, Unpack

import click
import numpy as np

from markov.chains.base import Chain
from markov.cli.common import Numbers, as_json, print_json, print_table
from markov.cli.files import FILE, read_options, save_picture, start_label
from markov.inputs.arguments import as_times
from markov.io.common.model_checkers import reward_names
from markov.io.common.source import Kind
from markov.io.dispatch import ReadOptions, read
from markov.render.markup import counted
from markov.results import Distribution
from markov.states import preview
from markov.typing import Label

# About one screen of a terminal: a row for each state, and a column for each closed class.
_MAX_STATES_SHOWN = 30
_MAX_CLASSES_SHOWN = 8
# Two hundred segments look like a smooth curve.
_PLOTTED_TIMES = 201


class _Class(TypedDict):
    """A communicating class, as --json prints it. Only a closed class of a DTMC has a period."""

    states: list[Label]
    closed: bool
    period: NotRequired[int]


def _classes(chain: Chain) -> list[_Class]:
    structure = chain._data.structure
    classes = []
    for number, members in enumerate(chain.communicating_classes):
        part = _Class(states=members, closed=bool(structure.closed[number]))
        if chain._data.discrete and part["closed"]:
            part["period"] = int(structure.periods[number])
        classes.append(part)
    return classes


def _class_type(part: _Class) -> str:
    if not part["closed"]:
        return "transient"
    return f"closed, period {part['period']}" if part.get("period", 1) > 1 else "closed"


def _print_classes(chain: Chain, classes: list[_Class]) -> None:
    title = (
        f"{type(chain).__name__} with {counted(chain.n_states, 'state')} in "
        f"{counted(len(classes), 'class', 'classes')}: {'ergodic' if chain.is_ergodic else 'not ergodic'}"
    )
    shown = sorted(classes, key=lambda part: not part["closed"])[:_MAX_CLASSES_SHOWN]
    rows = [[_class_type(part), preview(part["states"], len(part["states"]))] for part in shown]
    note = f"  and {len(classes) - len(shown):,} more" if len(classes) > len(shown) else ""
    print_table(title, None, rows, note)


def _mean_rewards(chain: Chain, distribution: Distribution, long_run: bool) -> dict[str, float]:
    """As for a model checker, a reward that is earned only on transitions is 0 at an instant."""
    return {
        name: float(distribution.expect(name)) if long_run or name in chain.states.rewards else 0.0
        for name in reward_names(chain._data)
    }


def _print_distributions(chain: Chain, distributions: dict[str, Distribution], long_run: bool) -> None:
    columns = distributions.values()
    probabilities = np.column_stack([np.asarray(column, float) for column in columns])
    shown = np.sort(np.argsort(-probabilities.max(axis=1), kind="stable")[:_MAX_STATES_SHOWN])
    rows = [[label, *row] for label, row in zip(chain.states.take(shown), probabilities[shown].tolist(), strict=True)]
    note = f"  These are the {len(shown)} likeliest states; --json has them all." if len(shown) < chain.n_states else ""
    click.echo()
    print_table("", ["state", *distributions], rows, note)
    named = [[name, *(float(column.probability(name)) for column in columns)] for name in chain.states.groups]
    means = [_mean_rewards(chain, column, long_run) for column in columns]
    named += [[f"mean {name}", *(column[name] for column in means)] for name in means[0]]
    if named:
        click.echo()
        print_table("", ["label", *distributions], named)
    click.echo()
    for report in dict.fromkeys(str(column.report) for column in columns):
        click.echo(f"Solved by {report}")


def _distribution_json(chain: Chain, name: str, distribution: Distribution, long_run: bool) -> dict[str, object]:
    return {
        "name": name,
        "probabilities": list(distribution),
        "labels": {group: distribution.probability(group) for group in chain.states.groups},
        "rewards": _mean_rewards(chain, distribution, long_run),
        "report": asdict(distribution.report),
    }


def _transient(chain: Chain, start: Label, at: list[float], tol: float, plot: Path | None) -> dict[str, Distribution]:
    times, _ = as_times(at, chain._data.discrete)
    trajectory = chain.transient(start, times, tol=tol)
    if plot is not None:
        # For a DTMC the type is integer, which rounds the grid down to whole steps.
        grid = np.unique(np.linspace(0, times.max(), _PLOTTED_TIMES).astype(times.dtype))
        save_picture(plot, chain.transient(start, grid, tol=tol).plot)
    return {f"at {time:g}": distribution for time, distribution in zip(times, trajectory, strict=True)}


def _stationary(chain: Chain, classes: list[_Class], tol: float, as_json: bool) -> dict[str, Distribution]:
    """The stationary distribution of each closed class."""
    closed = [part for part in classes if part["closed"]]
    if len(closed) > _MAX_CLASSES_SHOWN and not as_json:
        raise click.UsageError(
            f"there are {len(closed):,} closed classes, so the long run depends on the start. Give --start."
        )
    names = [f"long run in {part['states'][0]!r}" for part in closed] if len(closed) > 1 else ["long run"]
    return dict(zip(names, chain.stationary_distributions(tol=tol), strict=True))


@click.command("solve")
@click.argument("file", type=FILE)
@click.option("--start", help="The state to start in; by default the file's own, if it has one.")
@click.option("--at", type=Numbers(), help="Times or step counts, with commas between.")
@click.option("--plot", type=FILE, help="Save a picture of the long run, or with --at of the way there.")
@click.option("--tol", type=float, default=1e-10, show_default=True, help="The largest acceptable error.")
@as_json
@read_options
def command(
    file: Path,
    start: str | None,
    at: list[float] | None,
    plot: Path | None,
    tol: float,
    as_json: bool,
    kind: Kind | None,
    **options: Unpack[ReadOptions],
) -> None:
    """Print a chain's classes and its long run, or its distribution at given times.

    \b
    markov solve weather.csv
    markov solve ratings.xlsx --start BBB --at 1,5,10 --plot ratings.png
    markov solve cluster.tra --json
    """
    chain = read(file, kind, **options)
    initial = chain.start if start is None else start_label(chain, start)
    classes = _classes(chain)
    if at is not None:
        if initial is None:
            raise click.UsageError("--at needs --start, the state to start in.")
        distributions = _transient(chain, initial, at, tol, plot)
    else:
        if initial is None:
            distributions = _stationary(chain, classes, tol, as_json)
        else:
            distributions = {f"long run from {start or 'init'}": chain.long_run(initial, tol=tol)}
        if plot is not None:
            first, *others = distributions.values()
            if others:
                raise click.UsageError("the long run depends on the start, so --plot needs --start.")
            save_picture(plot, first.plot)

    if as_json:
        answers = [_distribution_json(chain, name, answer, at is None) for name, answer in distributions.items()]
        print_json(
            {
                "kind": "dtmc" if chain._data.discrete else "ctmc",
                "states": list(chain.states),
                "classes": classes,
                "ergodic": chain.is_ergodic,
                "long_run" if at is None else "transient": answers,
            }
        )
    else:
        _print_classes(chain, classes)
        _print_distributions(chain, distributions, at is None)
