"""Parameter descriptions that are written once and used in many docstrings."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from inspect import cleandoc
from textwrap import indent
from typing import TypeVar

_Documented = TypeVar("_Documented")

_PLACEHOLDER = re.compile(r"^( *)\$(\w+)$", re.MULTILINE)

SHARED = {
    "start": """
        start : label, dict or array_like
            Where the chain is at time 0: a state's label, a ``{label: probability}`` dict, a `Distribution`, or
            a vector of probabilities in the order of the states.
        """,
    "start_or_cohort": """
        start : label, dict or array_like
            Where the chain starts: a state's label, a ``{label: probability}`` dict, a `Distribution`, or a vector of
            probabilities in the order of the states. Whole counts in place of probabilities, as in ``{"well": 1000}``,
            are a `Cohort`, and the answer is then for all its members together.
        """,
    "half_cycle": """
        half_cycle : bool, optional
            For a DTMC, count time by the trapezoid rule: the first step and that at the horizon count half each, as if
            transitions came in the middle of a step. What transitions earn is not changed.
        """,
    "at": """
        at : float or sequence of float
            One time, or several in any order. In discrete time, whole numbers of steps.
        """,
    "set_of_states": """
        A label, a list or set of labels, a predicate of the label, or a mask with one boolean per state, such as
        ``pi < 0.1``. A mask that is a Series or a dict is read by label. A tuple is one label. A model's
        condition, or the name of a model's or a file's label, serves too.
        """,
    "reward": """
        reward : callable, dict, array_like, Expression or str
            A value for each state: a function of the label, a ``{label: value}`` dict in which a missing state
            has 0, a vector in the order of the states, a model's expression, or the name of a model's or
            a file's reward.
        """,
    "key": """
        key : callable, int, Expression or str
            A function of the label, or a place in a label that is a tuple. For a model's chain, also an expression,
            a variable's name, or a list of them for their joint distribution.
        """,
    "states": """
        states : sequence, optional
            A distinct, hashable label for each row. By default 0, 1, 2, ..., or the matrix's own labels.
        """,
    "tol": """
        tol : float, optional
            The largest acceptable error. A method that cannot reach it raises `ConvergenceError`.
        """,
    "rng": """
        rng : int or numpy.random.Generator, optional
            A seed, or the generator to draw from. By default, fresh entropy.
        """,
    "confidence": """
        confidence : float, optional
            The probability with which an interval is meant to cover the true value.
        """,
    "ax": """
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        """,
    "draw_options": """
        **options
            ``threshold``: leave out the transitions whose probability or rate is less. ``widths``: whether heavier
            transitions are thicker; by default only in a dense chain, whose lightest are then faint and have no text.
            ``positions``: a ``{state: (x, y)}`` dict, or a function of the state. ``color``: a `Distribution`, or any
            number for each state, by which to fill them.
        """,
    "first_states": """
        max_states : int, optional
            How many states to show. By default about seven in a row, or a dozen in a grid.
        """,
    "page_options": """
        horizon : float, optional
            The end of the slider. By default, a time by which the distribution has settled.
        title : str, optional
            The heading.
        path : str or path, optional
            Also save the page there, as a file that any browser opens.
        rng : int or numpy.random.Generator, optional
            For the sample paths. By default a fixed seed, so that the page is the same each time.
        """,
    "page": """
        str
            One HTML document that needs no server and no network. A notebook shows it as the page.
        """,
    "axes": """
        matplotlib.axes.Axes
            The axes that were drawn on.
        """,
}


def documented_with(descriptions: Mapping[str, str]) -> Callable[[_Documented], _Documented]:
    """A decorator that replaces each docstring line `$name` by that description, or else by the one in `SHARED`.

    On a class, it fills in the docstrings of the members too.
    """
    texts = {name: cleandoc(text) for name, text in {**SHARED, **descriptions}.items()}

    def fill(target: object) -> None:
        if (text := target.__doc__) and _PLACEHOLDER.search(text):
            target.__doc__ = _PLACEHOLDER.sub(lambda line: indent(texts[line[2]], line[1]), text)

    def decorate(target: _Documented) -> _Documented:
        fill(target)
        for member in vars(target).values() if isinstance(target, type) else ():
            if callable(member) or isinstance(member, classmethod | property | cached_property):
                fill(getattr(member, "__func__", member))
        return target

    return decorate


documented = documented_with({})


def overrides_documented(kind: _Documented) -> _Documented:
    """As `documented`, for a class whose methods with no docstring mean what those of its base do."""
    assert isinstance(kind, type)
    for name, member in vars(kind).items():
        if callable(member) and not member.__doc__ and not name.startswith("_"):
            member.__doc__ = getattr(kind.__mro__[1], name).__doc__
    return documented(kind)
