"""What the `markov` and `queues` commands share: their output, and errors of one line."""

import json
import math
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NoReturn

import click
import numpy as np

from markov.errors import MarkovError
from markov.render.tables import TextTable, number

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
version = click.version_option(package_name="markov-queues", message="%(package)s %(version)s")

# Exit statuses. The second is click's own, and the third the shell's for Ctrl-C.
_FAILURE = 1
_USAGE_ERROR = 2
_INTERRUPTED = 130


def _in_flags(message: str, command: click.Command) -> str:
    """Advice about Python arguments, reworded for the flags that this command has. It is only for display."""
    message = message.replace("use fit_ctmc, or fit_panel", "use --kind ctmc, or panel")
    message = message.replace("use fit_panel", "use --kind panel")
    for option in command.params:
        if not isinstance(option, click.Option) or option.name is None:
            continue
        name = option.name
        flag = "--" + name.replace("_", "-")
        message = re.sub(rf"\b{name}=True\b", flag, message)
        message = re.sub(rf"\b{name}='([^']*)'", rf"{flag} \1", message)
        message = re.sub(rf"\b{name}=(?=[0-9])", f"{flag} ", message)
        message = re.sub(rf"\b{name}=|^{name}(?= is )", flag, message)
        if "_" in name:  # Such a name cannot be an ordinary word of the sentence.
            message = re.sub(rf"\b{name}\b", flag, message)
    return message


class Program(click.Group):
    """A group of commands that reports each error or warning as one line on standard error, and always exits."""

    def main(
        self,
        args: Sequence[str] | None = None,
        prog_name: str | None = None,
        complete_var: str | None = None,
        standalone_mode: bool = True,
        windows_expand_args: bool = True,
        **extra: object,
    ) -> NoReturn:
        words = list(sys.argv[1:] if args is None else args) or ["--help"]
        command = self.commands.get(words[0])

        def report(level: str, message: object) -> None:
            line = " ".join(str(message).split())
            click.echo(f"{level}: {line if command is None else _in_flags(line, command)}", err=True)

        if hasattr(sys.stdout, "reconfigure"):  # A label that the terminal cannot show is no reason to fail.
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: report("warning", message)
            try:
                sys.exit(super().main(words, prog_name, complete_var, standalone_mode=False, **extra) or 0)
            except click.ClickException as error:
                report("error", f"{error.format_message()} See --help.")
                sys.exit(_USAGE_ERROR)
            except click.Abort:
                sys.exit(_INTERRUPTED)
            except OSError as error:
                report("error", f"{error.filename}: {error.strerror}." if error.filename else error)
            except (MarkovError, ImportError, MemoryError) as error:
                report("error", str(error) or "there is not enough memory.")
            except Exception as error:
                report("error", f"something unforeseen went wrong ({error!r}). Please report it, with this command.")
        sys.exit(_FAILURE)


class Number(click.ParamType):
    """A decimal, or a fraction such as 1/180."""

    name = "number"

    def convert(self, value: str | float, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return float(Fraction(value) if "/" in str(value) else value)
        except (ValueError, ZeroDivisionError, OverflowError):
            self.fail(f"{value!r} is not a number.", param, ctx)


class Numbers(click.ParamType):
    """Several of `Number`, with commas between."""

    name = "numbers"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        return [Number().convert(part, param, ctx) for part in value.split(",")]


def _for_json(value: object) -> object:
    """Strict JSON has no infinity, so such numbers become the strings "inf", "-inf" and "nan"."""
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | frozenset | np.ndarray):
        return list(map(_for_json, value))
    if isinstance(value, np.generic):
        value = value.item()
    elif isinstance(value, Fraction):
        value = float(value)
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def print_json(answer: Mapping[str, object]) -> None:
    click.echo(json.dumps(_for_json(answer), indent=2))


def print_table(title: str, header: Sequence[object] | None, rows: Sequence[Sequence[object]], note: str = "") -> None:
    """The first cell of each row names it, and the others are formatted as numbers."""
    cells = [[str(row[0]), *map(number, row[1:])] for row in rows]
    click.echo(TextTable(title, list(map(str, header or [])), cells, note).text())
