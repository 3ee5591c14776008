"""The `markov` command. Each subcommand has a module of its name."""

import click

from markov.cli import check, convert, explain, fit, show, solve
from markov.cli.common import Program, version


@click.group(
    cls=Program,
    commands=[solve.command, check.command, explain.command, show.command, fit.command, convert.command],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@version
def main() -> None:
    """Solve, check, explain, show, fit and convert Markov chains.

    \b
    markov solve weather.csv
    markov solve weather.csv --start sun --at 1,2,5
    """
