"""Writing one explanation twice: as plain text, and as Markdown with LaTeX."""

import re
import textwrap
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import SupportsInt

from markov.inputs.exact_arithmetic import is_sympy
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
    """A page of plain text. `heading`, `say`, `items` and `equations` add a block; the rest only format a phrase."""

    arrow = " -> "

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
        return list(map(str, labels))

    def unknown(self, letter: str, name: str) -> str:
        return f"{letter}[{name}]"

    def derivative(self, unknown: str) -> str:
        return f"d{unknown}/dt"

    def product(self, factor: object, unknown: str) -> str:
        if factor == 1:
            return unknown
        text = self.value(factor)
        # A sum anywhere in the factor, as in p*(1 - p), would make the product hard to read without brackets.
        return f"({text}) {unknown}" if re.search(r" [+-] ", text) else f"{text} {unknown}"

    def heading(self, text: str) -> None:
        self.blocks.append(f"{text}\n{'-' * len(text)}")

    def say(self, text: str) -> None:
        self.blocks.append(textwrap.fill(text, _WIDTH, break_on_hyphens=False))

    def items(self, texts: Sequence[str]) -> None:
        bullets = [textwrap.fill(text, _WIDTH, initial_indent="* ", subsequent_indent="  ") for text in texts]
        self.blocks.append("\n".join(bullets))

    def equations(self, sides: Sequence[tuple[str, str]]) -> None:
        first, *others = (len(left) for left, _ in sides)
        width = max([first, *(length for length in others if length <= _WIDEST_ALIGNED)])
        self.blocks.append("\n".join(f"    {left:>{width}} = {right}" for left, right in sides))


class Markdown(Plain):
    """The same page as Markdown, with LaTeX for its mathematics."""

    arrow = " → "

    def label(self, label: Label) -> str:
        return re.sub(r"[*_`\[\]|~\n]", lambda match: f"&#{ord(match[0])};", html_text(str(label)))

    def value(self, value: object) -> str:
        if is_sympy(value):
            import sympy

            return str(sympy.latex(value))
        if isinstance(value, Fraction) and value.denominator > 1:
            return rf"\frac{{{value.numerator}}}{{{value.denominator}}}"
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
        return (r"\pi" if letter == "pi" else letter) + f"_{{{name}}}"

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

    def equations(self, sides: Sequence[tuple[str, str]]) -> None:
        lines = " \\\\\n".join(f"{left} &= {right}" for left, right in sides)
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
