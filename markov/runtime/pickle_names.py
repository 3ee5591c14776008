"""Pickling a class by a key, so that a pickle does not depend on where the class is defined."""

import copyreg
from collections.abc import Mapping
from functools import cached_property, partial
from importlib import import_module
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

# A module registers its classes when it is imported. These are not imported with their package.
_LATE_MODULES = "markov.model.model", "markov.io.common.variables", "markov.fit.panel", "markov.render.page"

_CLASSES: dict[str, type] = {}


def _class(key: str) -> type:
    for module in key.partition(".")[0], *_LATE_MODULES:
        if key not in _CLASSES:
            import_module(module)
    return _CLASSES[key]


def blank(key: str, *arguments: object) -> object:
    """An instance that has not been initialised, for pickle to fill."""
    kind = _class(key)
    return kind.__new__(kind, *arguments)


def construct(key: str, *arguments: object) -> object:
    return _class(key)(*arguments)


blank.__module__ = construct.__module__ = "markov.pickles"


def _without_caches(kind: type, state: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in state.items() if not isinstance(getattr(kind, name, None), cached_property)}


def _reduce(key: str, instance: object) -> tuple[object, ...]:
    usual = instance.__reduce_ex__(2)
    assert isinstance(usual, tuple)
    maker, arguments, state = usual[0], usual[1], usual[2] if len(usual) > 2 else None
    if isinstance(maker, type):
        return construct, (next(key for key, kind in _CLASSES.items() if kind is maker), *arguments)
    return blank, (key, *arguments[1:]), _without_caches(type(instance), state) if isinstance(state, dict) else state


def pickle_by_name(package: str, **classes: type) -> None:
    """Have pickles know each class by its keyword here, and leave out what it has cached."""
    for name, kind in classes.items():
        _CLASSES[f"{package}.{name}"] = kind
        copyreg.pickle(kind, partial(_reduce, f"{package}.{name}"))  # type: ignore[arg-type]


def pickled_by_name(kind: _Class) -> _Class:
    """The same for a class of `markov` that is imported only on demand. Its name is its key, and must not change."""
    pickle_by_name("markov", **{kind.__name__: kind})
    return kind
