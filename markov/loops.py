"""Loops that run as plain Python on small work, and compiled on large."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def _compiled(function: Callable[..., Any]) -> Any:
    from markov.jit import kernel

    return kernel(function)


def loop(function: Callable[..., Any], large: bool) -> Any:
    """The function must keep to what numba compiles, and call no other function of ours."""
    return _compiled(function) if large else function
