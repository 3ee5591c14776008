"""Writing one explanation twice: as plain text, and as Markdown with LaTeX."""

import re
import textwrap
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import SupportsInt

from markov.inputs.exact_arithmetic import is_symbolic, is_sympy
from markov.render.formulas import formula, letter
from markov.render.tables import html_text, number
from markov.typing import Label

# Labels that every renderer shows as they are inside LaTeX's \text{}, once underscores are ruled out too.
_SIMPLE = re.compile(r"[\w ,.()+'-]*")
# The columns of plain text, a usual width for a terminal.
_WIDTH = 100
# Equations line up on their equals signs, but one long left-hand side must not push all the others off the screen.
_WIDEST_ALIGNED = 40


class Explanation(str):
    """Text that a notebook shows as Markdown."""

    _markdown = ""

    def _repr_markdown_(self) -> str:
        return self._markdown

    def __repr__(self) -> str:
        return str.__str__(self)


class Plain:
    """A page of plain text. `heading`, `say`, `items`, `matrix` and `equations` add a block; the rest a phrase."""

    arrow, about = " -> ", "≈"

    def __init__(self) -> None:
        self.blocks: list[str] = []

    def label(self, label: Label) -> str:
        return str(label)

    def labels(self, labels: Sequence[Label], total: int) -> str:
        """A set of `total` states, of which these are the first."""
        more = f", ... {total - len(labels):,} more" if total > len(labels) else ""
        return "{" + ", ".join(map(self.label, labels)) + more + "}"

    def path(self, labels: Sequence[Label]) -> str:
        return self.arrow.join(map(self.label, labels))

    def value(self, value: object) -> str:
        """A number within an equation."""
        return number(value)

    def inline(self, value: object) -> str:
        """A number within a sentence."""
        return self.value(value)

    def names(self, labels: Sequence[Label]) -> list[str]:
        """What equations call the states."""
        return [str(label)[1:-1] if isinstance(label, tuple) and len(label) > 1 else str(label) for label in labels]

    def unknown(self, letter: str, name: str) -> str:
        return f"{'λ' if letter == 'lambda' else letter}[{name}]"

    def word(self, text: str) -> str:
        """A plain word within mathematics."""
        return text

    def symbol(self, name: str) -> str:
        """A Greek letter by its name, or a letter with a subscript, as in "L_q"."""
        return letter(name).replace("_", "")

    def math(self, text: str) -> str:
        """Mathematics within a sentence."""
        return text

    def bracket(self, text: str) -> str:
        return f"({text})"

    def times(self, *factors: str) -> str:
        return " ".join(factors)

    def over(self, above: str, below: str) -> str:
        is_compound = "/" in above or re.search(r"^[^(]* [+-] ", above)
        return f"{self.bracket(above) if is_compound else above}/{self.bracket(below) if ' ' in below else below}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}²" if exponent == "2" else f"{base}^{self.bracket(exponent) if len(exponent) > 2 else exponent}"

    def derivative(self, unknown: str) -> str:
        return f"d{unknown}/dt"

    def product(self, factor: object, unknown: str) -> str:
        if factor == 1:
            return unknown
        text = self.value(factor)
        # A sum anywhere in the factor, as in p*(1 - p), would make the product hard to read without brackets.
        return (
            f"({text}) {unknown}"
            if re.search(r" [+-] ", text) or (is_symbolic(factor) and "/" in text)
            else f"{text} {unknown}"
        )

    def heading(self, text: str) -> None:
        self.blocks.append(f"{text}\n{'-' * len(text)}")

    def say(self, text: str) -> None:
        self.blocks.append(textwrap.fill(text, _WIDTH, break_on_hyphens=False))

    def items(self, texts: Sequence[str]) -> None:
        bullets = [textwrap.fill(text, _WIDTH, initial_indent="* ", subsequent_indent="  ") for text in texts]
        self.blocks.append("\n".join(bullets))

    def matrix(self, names: Sequence[str], rows: Sequence[Sequence[str]], split: int = 0) -> None:
        """A square of entries, with rules after the first `split` rows and columns."""
        table = [["", *names], *([name, *row] for name, row in zip(names, rows, strict=True))]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        cells = [list(map(str.rjust, row, widths)) for row in table]
        lines = [
            " | ".join(filter(None, map("  ".join, (row[:1], row[1 : split + 1], row[split + 1 :])))) for row in cells
        ]
        rule = re.sub(
            r"[^|]",
            "-",
            " | ".join(
                filter(
                    None,
                    (
                        "  ".join("x" * w for w in part)
                        for part in (widths[:1], widths[1 : split + 1], widths[split + 1 :])
                    ),
                )
            ),
        ).replace("|", "+")
        for place in (split + 1, 1) if split else (1,):
            lines.insert(place, rule)
        self.blocks.append("\n".join(f"    {line}" for line in lines))

    def equations(self, sides: Sequence[tuple[str, str]], endless: bool = False) -> None:
        first, *others = (len(left) for left, _ in sides)
        width = max([first, *(length for length in others if length <= _WIDEST_ALIGNED)])
        self.blocks.append(
            "\n".join(f"    {left:>{width}} = {right}" for left, right in sides) + f"\n    {'':>{width}} ..." * endless
        )


class Markdown(Plain):
    """The same page as Markdown, with LaTeX for its mathematics."""

    arrow, about = " → ", r"\approx"

    def label(self, label: Label) -> str:
        return re.sub(r"[*_`\[\]|~\n]", lambda match: f"&#{ord(match[0])};", html_text(str(label)))

    def value(self, value: object) -> str:
        if is_sympy(value):
            return formula(value).latex
        if isinstance(value, Fraction) and value.denominator > 1:
            return "-" * (value < 0) + self.over(str(abs(value.numerator)), str(value.denominator))
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number(value))

    def inline(self, value: object) -> str:
        return f"${self.value(value)}$"

    def names(self, labels: Sequence[Label]) -> list[str]:
        """Renderers disagree on escapes within LaTeX text, so labels with special characters get stand-ins."""
        if all(_SIMPLE.fullmatch(str(label)) and "_" not in str(label) for label in labels):
            return [rf"\text{{{label}}}" for label in labels]
        self.say("Here " + ", ".join(f"$s_{{{i}}}$ is {self.label(label)}" for i, label in enumerate(labels)) + ".")
        return [f"s_{{{i}}}" for i in range(len(labels))]

    def unknown(self, letter: str, name: str) -> str:
        return f"{self.symbol(letter)}_{{{name}}}"

    def word(self, text: str) -> str:
        return rf"\text{{{text}}}"

    def symbol(self, name: str) -> str:
        return f"\\{name}" if letter(name) != name else name

    def math(self, text: str) -> str:
        return f"${text}$"

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def times(self, *factors: str) -> str:
        return r"\,".join(factors)

    def over(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def derivative(self, unknown: str) -> str:
        return rf"\frac{{d{unknown}}}{{dt}}"

    def product(self, factor: object, unknown: str) -> str:
        if factor == 1:
            return unknown
        text = self.value(factor)
        if is_sympy(factor) and factor.is_Add:
            text = rf"\left({text}\right)"
        return rf"{text}\,{unknown}"

    def heading(self, text: str) -> None:
        self.blocks.append(f"#### {text}")

    def say(self, text: str) -> None:
        self.blocks.append(text)

    def items(self, texts: Sequence[str]) -> None:
        self.blocks.append("\n".join(f"- {text}" for text in texts))

    def matrix(self, names: Sequence[str], rows: Sequence[Sequence[str]], split: int = 0) -> None:
        columns = "|".join(filter(None, ["c", "c" * split, "c" * (len(names) - split)]))
        lines = [
            " & ".join(row) for row in [["", *names], *([name, *row] for name, row in zip(names, rows, strict=True))]
        ]
        body = " \\\\\n".join(r"\hline " * (place in (1, split + 1)) + line for place, line in enumerate(lines))
        self.blocks.append(f"$$\n\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}\n$$")

    def equations(self, sides: Sequence[tuple[str, str]], endless: bool = False) -> None:
        rows = [*(f"{left} &= {right}" for left, right in sides), *[r"&\;\;\vdots"] * endless]
        lines = " \\\\\n".join(rows).replace("+ ...", r"+ \cdots")
        self.blocks.append(f"$$\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n$$")


def written(write: Callable[[Plain], None]) -> Explanation:
    """Call `write` on a page of each kind, and keep both results."""
    plain, markdown = Plain(), Markdown()
    write(plain)
    write(markdown)
    explanation = Explanation("\n\n".join(plain.blocks))
    explanation._markdown = "\n\n".join(markdown.blocks)
    return explanation


def counted(count: SupportsInt, noun: str, plural: str = "") -> str:
    """As in "1 state" and "1,200 states". `plural` is for a noun that does not just add an s."""
    if count != 1:
        noun = plural or f"{noun}s"
    return f"{int(count):,} {noun}"
