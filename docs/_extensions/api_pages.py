"""Write docs/api: a page for each public module, for each name in its `__all__`, and for the type aliases."""

import ast
import inspect
import shutil
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from textwrap import indent
from types import ModuleType

from signatures import module_tree
from sphinx.application import Sphinx

PACKAGES = "markov", "queues"

Page = tuple[str, list[str]]  # Its file's stem, and its blocks of reStructuredText.


def _title(text: str, rule: str = "=") -> str:
    return f"{text}\n{rule * len(text)}"


def _directive(name: str, argument: str = "", options: Iterable[str] = (), content: Iterable[str] = ()) -> str:
    return f".. {name}:: {argument}\n" + indent("\n".join([*options, "", *content]), "   ")


def _summary(names: Iterable[str]) -> str:
    return _directive("autosummary", options=[":signatures: none"], content=names)


def _kind(value: object) -> str:
    if inspect.isclass(value):
        return "exception" if issubclass(value, Exception) else "class"
    return "module" if inspect.ismodule(value) else "function" if callable(value) else "data"


def _members(kind: type) -> list[str]:
    """The methods and properties that our classes give it. An operator counts if it has a docstring."""
    names = set()
    for owner in kind.__mro__:
        if owner.__module__.partition(".")[0] in PACKAGES:
            for name, member in vars(owner).items():
                is_operator = name.endswith("__") and name != "__init__" and inspect.isfunction(member)
                is_public = not name.startswith("_") and name not in getattr(kind, "_fields", ())
                if (is_public or is_operator) and hasattr(member, "__get__") and member.__doc__:
                    names.add(name)
    return sorted(names - {"__new__", "__repr__", "__getnewargs__"}, key=lambda name: (name.startswith("_"), name))


def _object_page(module: ModuleType, name: str) -> Page:
    value = getattr(module, name)
    members = _members(value) if inspect.isclass(value) else []
    options = [f":members: {', '.join(members)}", ":member-order: alphabetical"] if members else []
    # A few members can be seen at a glance; more need a table.
    table = [".. rubric:: Members", "", *_summary(f"~{name}.{member}" for member in members).splitlines()]
    blocks = [
        _title(f"{module.__name__}.{name}"),
        _directive("currentmodule", module.__name__),
        _directive(f"auto{_kind(value)}", name, options, table if len(members) > 3 else ()),
    ]
    # The kind keeps `Sweep` and `sweep` apart on a file system that ignores case.
    return f"{module.__name__}.{name}.{_kind(value)}", blocks


def _own_names(module: ModuleType) -> list[str]:
    """A name that the package exports too has its one page there."""
    package = import_module(module.__name__.partition(".")[0])
    return [
        name
        for name in module.__all__
        if module is package or getattr(package, name, None) is not getattr(module, name)
    ]


def _module_pages(module: ModuleType) -> Iterator[Page]:
    blocks = [_title(module.__name__), _directive("automodule", module.__name__)]
    contents = []
    headings = {"class": "Classes", "function": "Functions", "data": "Constants", "exception": "Errors"}
    for kind, heading in {**headings, "module": "Modules"}.items():
        names = sorted((name for name in _own_names(module) if _kind(getattr(module, name)) == kind), key=str.lower)
        if names:
            blocks += [_title(heading, "-"), _summary(names)]
        for name in names:
            pages = list(_module_pages(getattr(module, name))) if kind == "module" else [_object_page(module, name)]
            contents.append(f"{name} <{pages[-1][0]}>")
            yield from pages
    yield module.__name__, [*blocks, _directive("toctree", options=[":hidden:"], content=contents)]


def _types_page() -> Page:
    blocks = [
        _title("Types in signatures"),
        "These short names stand for the forms that an argument may take. Each docstring also says it in words.",
    ]
    for package in PACKAGES:
        module = import_module(f"{package}.typing")
        blocks += [_title(module.__name__, "-"), _directive("currentmodule", module.__name__)]
        for node in module_tree(module.__name__).body:
            if isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias":
                blocks.append(_directive("py:type", node.target.id, [f":canonical: {ast.unparse(node.value)}"]))
            elif isinstance(node, ast.ClassDef):
                description = (ast.get_docstring(node) or "").splitlines()
                blocks.append(_directive("py:class", node.name, content=description))
    return "types", blocks


def _write(app: Sphinx) -> None:
    folder = Path(app.srcdir, "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    pages = [page for package in PACKAGES for page in _module_pages(import_module(package))]
    for stem, blocks in [*pages, _types_page()]:
        (folder / f"{stem}.rst").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", _write)
    return {"parallel_read_safe": True}
