"""`markov show`: a page on which a chain can be played."""

from pathlib import Path
from typing import Unpack

import click

from markov.cli.common import Number, as_json, print_json
from markov.cli.files import FILE, read_options, start_label
from markov.errors import InvalidArgumentError
from markov.io.common.source import Kind
from markov.io.common.writing import save
from markov.io.dispatch import ReadOptions, read

_OUR_MARK = b'<meta name="generator" content="markov-queues">'


@click.command("show")
@click.argument("file", type=FILE)
@click.option("--start", help="The state at time 0. By default the file's own, or the first that can be left.")
@click.option("--horizon", type=Number(), help="The end of the slider. By default, when the chain has settled.")
@click.option("--threshold", type=Number(), default=0.0, help="Leave lighter transitions out of the diagram.")
@click.option("--output", "-o", type=FILE, help="Where to save the page. By default here, under the file's name.")
@click.option("--open", "launch", is_flag=True, help="Open the page in a browser.")
@as_json
@read_options
def command(
    file: Path, start: str | None, horizon: float | None, threshold: float, output: Path | None, launch: bool,
    as_json: bool, kind: Kind | None, **options: Unpack[ReadOptions],
) -> None:  # fmt: skip
    """Save one self-contained page on which a chain can be played.

    \b
    markov show weather.csv --open
    markov show ratings.csv --start BBB --threshold 0.01 -o ratings.html
    """
    chain = read(file, kind, **options)
    if output is None:
        output = Path(f"{file.name.partition('.')[0]}.html")
        if output.exists() and _OUR_MARK not in output.read_bytes():
            raise InvalidArgumentError(f"{output} exists, and is not such a page. Name the page with --output.")
    elif output.resolve() == file.resolve():
        raise InvalidArgumentError(f"{output} is the chain's own file. Give the page another name.")
    first = None if start is None else start_label(chain, start)
    save({output: chain.to_html(first, horizon=horizon, title=file.name, threshold=threshold)})
    if as_json:
        print_json({"page": str(output)})
    else:
        click.echo(f"Saved {output}. Open it in a browser.")
    if launch:
        click.launch(output.resolve().as_uri())
