"""`markov fit`: a chain estimated from a file of observations."""

from datetime import datetime
from pathlib import Path
from typing import Literal, TypeAlias, Unpack, get_args

import click

from markov.chains.base import Chain
from markov.cli.common import Number, as_json, print_json, print_table
from markov.cli.files import FILE, text_options
from markov.fit.ctmc import fit_ctmc
from markov.fit.dtmc import Unseen, fit_dtmc
from markov.fit.panel import fit_panel
from markov.fit.panel.result import PanelFit
from markov.fit.result import Fit
from markov.fit.sequences import encode
from markov.fit.tables.histories import Duplicates
from markov.io.common.source import Source
from markov.io.dispatch import TextOptions, write
from markov.io.tabular import read_counts
from markov.io.tabular.cells import looks_numeric, read_label
from markov.io.tabular.dates import read_dates
from markov.io.tabular.long_table import LongTable
from markov.io.tabular.observations import read_plain_sequences
from markov.io.tabular.observed_states import observed_states
from markov.render.markup import counted
from markov.typing import Label

_Kind: TypeAlias = Literal["dtmc", "ctmc", "panel"]

_LONG = {"column", "by", "time", "date_format", "duplicates"}
_OF_DTMC = {"unseen", "prior"}
# For each way to read a file: what a message calls it, and the options that it has a use for.
_USES = {
    "counts": ("--counts", {"counts", *_OF_DTMC}),
    "pairs": ("--from and --to", {"source", "target", "count", *_OF_DTMC}),
    "lines": ("a sequence on each line, which has no --column", {"header", "ids", "order", "step", *_OF_DTMC}),
    "dtmc": ("a DTMC", {*_LONG, "step", "order", "header", "ids", *_OF_DTMC}),
    "ctmc": ("a CTMC, which --time gives by default", {*_LONG, "unit", "end", "unseen", "header", "ids"}),
    "panel": ("--kind panel", {*_LONG, "unit", "allowed", "exact", "covariate"}),
}
_ANY_USE = {"file", "kind", "missing", "output", "as_json", "decimal", "encoding", "sheet"}


def _require_use(context: click.Context, way: str) -> None:
    words, used = _USES[way]
    for option in context.command.params:
        if option.name not in used | _ANY_USE and context.params[str(option.name)] not in (
            None,
            (),
            False,
            option.default,
        ):
            raise click.UsageError(f"{option.opts[0]} has no use with {words}.")


def _pairs(texts: tuple[str, ...]) -> list[tuple[Label, Label]] | None:
    pairs = [pair.replace("->", ">").split(">") for text in texts for pair in text.split(",")]
    if any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise click.UsageError("--allowed takes transitions with commas between, as in --allowed '1>2,2>1,2>3'.")
    return [(read_label(source.strip()), read_label(target.strip())) for source, target in pairs] or None


def _moment(source: Source, text: str, date_format: str | None) -> float | datetime:
    dates = read_dates(source, [(1, text)], None if "-" in text[1:5] and text[:4].isdigit() else date_format)
    return dates[0] if dates else Number().convert(text, None, None)


def _print_fit(fit: Fit[Chain], as_json: bool) -> None:
    chain, columns = fit.chain, fit._columns(0.95)
    rows = list(zip(*columns.values(), strict=True))
    if as_json:
        moves = [dict(zip(columns, row, strict=True)) for row in rows]
        print_json(
            {"states": list(chain.states), "moves": moves, "log_likelihood": fit.log_likelihood, "notes": fit.notes}
        )
    else:
        seen = counted(fit.observations, "interval" if isinstance(fit, PanelFit) else "transition")
        # A label that is a number must not be formatted as one.
        cells = [[source, str(target), *numbers] for source, target, *numbers in rows]
        note = "\n".join([f"Log-likelihood {fit.log_likelihood:.6g}", *fit.notes])
        print_table(f"{type(chain).__name__} from {seen}, with 95% intervals", list(columns), cells, note)


@click.command("fit")
@click.argument("file", type=FILE)
@click.option("--column", "--state", help="The column of states, in a table with a header.")
@click.option("--by", help="The column that tells subjects apart.")
@click.option("--time", help="The column of times. The rows may then be in any order.")
@click.option(
    "--kind",
    type=click.Choice(get_args(_Kind), case_sensitive=False),
    help="With --time, the rows are steps (dtmc), jumps (ctmc, the default) or visits (panel).",
)
@click.option("--step", help="The length of a DTMC's step: a number, Y, Q, M, W, B, D or h; or row.")
@click.option("--unit", help="The unit of time of the rates, if the times are dates: Y, M, W, D, h, m or s.")
@click.option("--end", help="When observation of a CTMC stopped: a time, or a column.")
@click.option("--date-format", help="How the dates are written, such as %d/%m/%Y.")
@click.option("--duplicates", type=click.Choice(get_args(Duplicates)), help="Which of two rows at one time to keep.")
@click.option("--allowed", multiple=True, help="The transitions of a panel fit, as in '1>2,2>1,2>3'.")
@click.option("--exact", multiple=True, help="A state of a panel fit whose entry is exactly timed, such as death.")
@click.option("--covariate", multiple=True, help="A column that acts on the rates of a panel fit.")
@click.option("--from", "source", help="The column of sources, in a table with a row for each transition.")
@click.option("--to", "target", help="The column of targets there.")
@click.option("--count", help="The column there that says how often each row was seen.")
@click.option("--counts", is_flag=True, help="The file is a matrix of counts, or a list of from, to and count.")
@click.option("--header/--no-header", default=None, help="Whether the first line is a header or a sequence.")
@click.option("--ids/--no-ids", default=None, help="Whether each sequence begins with an id.")
@click.option("--missing", multiple=True, help="What marks a missing observation, in place of NA, NULL and the like.")
@click.option("--unseen", type=click.Choice(get_args(Unseen)), default="raise", help="For a state never left.")
@click.option("--order", type=int, default=1, help="How many past states the next depends on.")
@click.option("--prior", type=float, default=0.0, help="A pseudocount added to every transition.")
@click.option("--output", "-o", type=FILE, help="Save the fitted chain.")
@as_json
@text_options
def command(
    file: Path, column: str | None, by: str | None, time: str | None, kind: _Kind | None, step: str | None,
    unit: str | None, end: str | None, date_format: str | None, duplicates: Duplicates | None,
    allowed: tuple[str, ...], exact: tuple[str, ...], covariate: tuple[str, ...], source: str | None,
    target: str | None, count: str | None, counts: bool, header: bool | None, ids: bool | None,
    missing: tuple[str, ...], unseen: Unseen, order: int, prior: float, output: Path | None, as_json: bool,
    **options: Unpack[TextOptions],
) -> None:  # fmt: skip
    """Estimate a chain from observed states: a sequence on each line, a long table, from-to rows or counts.

    \b
    markov fit days.txt -o weather.csv
    markov fit visits.csv --column page --by visitor --unseen absorbing
    markov fit plans.csv --column plan --by customer --time month --kind dtmc
    markov fit log.csv --column status --by machine --time date --unit D --end 2025-01-01
    markov fit clinic.csv --column stage --by patient --time years --kind panel --allowed '1>2,2>1,2>3' --exact 3
    markov fit ratings.csv --counts --unseen absorbing
    """
    given = Source(file, **options)
    if column is None and (by or time):
        raise given.error("--by and --time need --column, the name of the column of states.")
    kind = kind or ("panel" if allowed or exact or covariate else "dtmc" if time is None or step else "ctmc")
    if time is None and (unit or date_format or (step and not header) or duplicates or kind != "dtmc"):
        raise click.UsageError("these options need --time, the name of the column of times.")
    way = "counts" if counts else "pairs" if source or target else "lines" if column is None else kind
    _require_use(click.get_current_context(), way)
    length = Number().convert(step, None, None) if step and looks_numeric(step) else step
    fit: Fit[Chain]
    if way == "counts":
        states, matrix = read_counts(given)
        fit = fit_dtmc(None, states, unseen, counts=matrix, prior=prior)
    elif way == "pairs":
        if source is None or target is None:
            raise click.UsageError("--from and --to go together.")
        pairs = LongTable(given, target, None, None, [source, *filter(None, [count])])
        columns = dict(zip((source, target), pairs.states([source, target], missing), strict=True))
        columns |= {} if count is None else {count: pairs.counts(count)}
        fit = fit_dtmc(columns, None, unseen, source=source, target=target, counts=count, prior=prior)
    elif column is None:
        headings, cells = read_plain_sequences(given, header, ids)
        lines = observed_states(given, cells, missing)
        if len(set(headings)) == len(headings) >= max(map(len, lines)) and len(headings) > 1:
            wide: dict[str, object] = {
                name: [*(line[at] if at < len(line) else None for line in lines)] for at, name in enumerate(headings)
            }
            states = encode(lines).states
            fit = fit_dtmc(wide | {"": range(len(lines))}, states, unseen, by="", step=length, prior=prior, order=order)
        else:
            fit = fit_dtmc(lines, unseen=unseen, prior=prior, order=order)
    elif time is None:
        sequences = observed_states(given, LongTable(given, column, by, None).sequences(), missing)
        fit = fit_dtmc(sequences, unseen=unseen, prior=prior, order=order)
    else:
        table = LongTable(given, column, by, time, covariate)
        columns = {column: table.states([column], missing)[0], time: table.times(time, date_format, kind == "dtmc")}
        if subjects := table.subjects():
            columns[by := by or "part of the file"] = subjects
        columns |= {name: table.covariate(name, missing) for name in covariate if name not in columns}
        if kind == "dtmc":
            fit = fit_dtmc(
                columns, None, unseen, state=column, by=by, time=time, step=length, duplicates=duplicates, prior=prior,
                order=order,
            )  # fmt: skip
        elif kind == "panel":
            fit = fit_panel(
                columns, state=column, by=by, time=time, unit=unit, duplicates=duplicates, allowed=_pairs(allowed),
                exact=list(map(read_label, exact)), covariates=covariate,
            )  # fmt: skip
        elif unseen == "uniform":
            raise given.error("--unseen uniform is for a DTMC. For a CTMC, use --unseen absorbing.")
        else:
            is_column = end is not None and table.has(end)
            columns |= {end: table.times(end, date_format, False, optional=True)} if end and is_column else {}
            stop = end if end is None or is_column else _moment(given, end, date_format)
            fit = fit_ctmc(
                columns, None, unseen, state=column, by=by, time=time, unit=unit, end=stop, duplicates=duplicates
            )
    if output is not None:
        write(fit.chain, output)
    _print_fit(fit, as_json)
