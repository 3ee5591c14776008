"""A SymPy expression as it is written by hand, in plain text and in LaTeX."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sympy import Expr
    from sympy.printing.latex import LatexPrinter
    from sympy.printing.str import StrPrinter

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# Python reserves "lambda", so these stand for it.
_LAMBDA = {"lam", "lamb", "lamda", "lambda", "lambda_", "lmbda"}
_LAST = "\uf8ff"  # Sorts after every letter, as the time is written last in a product.


class Formula(str):
    """The plain form, such as 2μ, which also has the other."""

    latex = ""


def letter(name: str) -> str:
    """A Greek letter for its name, with any digits that follow."""
    word = name.rstrip("0123456789").removesuffix("_")
    if word.isascii() and word.isalpha():
        case = "CAPITAL" if word[0].isupper() else "SMALL"
        with suppress(KeyError):
            return unicodedata.lookup(f"GREEK {case} LETTER {'LAMDA' if word in _LAMBDA else word}") + name[
                len(word) :
            ].lstrip("_")
    return name


@cache
def _printers() -> "tuple[type[StrPrinter], type[LatexPrinter]]":
    """SymPy's, but a sum begins with a positive term: mu - lam, not -lam + mu."""
    from sympy.printing.latex import LatexPrinter
    from sympy.printing.printer import Printer
    from sympy.printing.str import StrPrinter

    def terms(printer: Printer, total: "Expr", order: str | None = None) -> "list[Expr]":
        usual = Printer._as_ordered_terms(printer, total, order)
        first = next((place for place, term in enumerate(usual) if not term.could_extract_minus_sign()), 0)
        return [usual.pop(first), *usual]

    plain, latex = (type(kind.__name__, (kind,), {"_as_ordered_terms": terms}) for kind in (StrPrinter, LatexPrinter))
    return plain, latex


def formula(expression: "Expr") -> Formula:
    import sympy

    plain, latex = _printers()
    symbols = expression.free_symbols
    letters = {symbol: sympy.Symbol(_LAST if str(symbol) == "t" else letter(str(symbol))) for symbol in symbols}
    text = plain().doprint(expression.xreplace(letters) if len(set(letters.values())) == len(letters) else expression)
    text = re.sub(r"\*\*(\d+)", lambda power: power[1].translate(_RAISED), text).replace("**", "^")
    if all(len(str(each)) == 1 for each in letters.values()):
        text = re.sub(r"\*(?![a-z]{2})", "", text)  # A function's name keeps a space before it.
    written = Formula(text.replace("*", " ").replace(_LAST, "t"))
    names = {symbol: r"\lambda" for symbol in symbols if str(symbol) in _LAMBDA}
    written.latex = str(latex({"symbol_names": names}).doprint(expression))
    return written
