"""Files on the command line: the options for reading them, and pictures saved to them."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, get_args

import click

from markov.chains.base import Chain
from markov.errors import InvalidArgumentError
from markov.io.common.source import DecimalMark, Kind, Layout, MissingRows
from markov.io.common.writing import save
from markov.io.dispatch import FORMATS
from markov.io.tabular.cells import read_label
from markov.runtime.optional_imports import optional
from markov.typing import Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Command = TypeVar("_Command", bound=Callable[..., None])

FILE = click.Path(dir_okay=False, path_type=Path)

# Half as sharp again as matplotlib's default, for slides and print.
_DOTS_PER_INCH = 150


def _with_options(command: _Command, *options: Callable[[_Command], _Command]) -> _Command:
    """Apply the decorators so that --help lists them in the order given."""
    for option in reversed(options):
        command = option(command)
    return command


def text_options(command: _Command) -> _Command:
    """Add the flags of `TextOptions`."""
    return _with_options(
        command,
        click.option("--decimal", type=click.Choice(get_args(DecimalMark)), help="The decimal mark."),
        click.option("--encoding", help="The encoding of a text file, such as cp1250."),
        click.option("--sheet", help="The sheet of a workbook."),
    )


def read_options(command: _Command) -> _Command:
    """Add --kind, and the flags of `ReadOptions`."""
    return _with_options(
        command,
        click.option(
            "--kind",
            type=click.Choice(get_args(Kind), case_sensitive=False),
            help="Probabilities or rates, if the file leaves it open.",
        ),
        click.option("--format", type=click.Choice(FORMATS), help="The format, if the extension does not say."),
        click.option("--layout", type=click.Choice(get_args(Layout)), help="How a table is laid out."),
        click.option("--transpose", is_flag=True, help="Each column, not each row, holds one state's transitions."),
        click.option("--normalize", is_flag=True, help="Rescale each row to sum to one, as for counts."),
        click.option(
            "--missing-rows", type=click.Choice(get_args(MissingRows)), default="raise", help="For a state with no row."
        ),
        text_options,
    )


def start_label(chain: Chain, text: str) -> Label:
    """The text itself if the chain has such a state or named set, and otherwise the number or tuple that it spells."""
    return text if text in chain.states or text in chain.states.groups else read_label(text)


def save_picture(path: Path, draw: Callable[[], "Axes"]) -> None:
    """`draw` is called here, once a backend that needs no display has been chosen."""
    optional("matplotlib", "plot").use("Agg")
    figure = draw().figure.figure  # The whole figure, should the axes be in a subfigure.
    file_type = path.suffix.removeprefix(".").lower()
    if file_type not in figure.canvas.get_supported_filetypes():
        raise InvalidArgumentError(f"{path}: a picture's name should end in .png, .svg or .pdf.")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_type, dpi=_DOTS_PER_INCH)
    save({path: buffer.getvalue()})
