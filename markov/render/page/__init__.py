"""One self-contained page on which a chain can be played. Its markup, style and script are the files beside this."""

import json
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from string import Template

from markov.runtime.pickle_names import pickled_by_name

# By eye, for a notebook's frame, which may not ask what it holds for its height.
_FRAME_WIDTH, _TALLEST_DIAGRAM, _BESIDES_DIAGRAM = 900, 620, 560


@pickled_by_name
class Page(str):
    """HTML, which a notebook shows in a frame of its own so that neither's script or style reaches the other."""

    _height = 0

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{self._height}px;border:0;resize:vertical"
        return f'<iframe title="A chain" sandbox="allow-scripts" style="{style}" srcdoc="{escape(self)}"></iframe>'

    def __repr__(self) -> str:
        return f"<a page of {len(self):,} characters of HTML>"


def assembled(title: str, notes: list[str], svg: str, size: tuple[float, float], data: Mapping[str, object]) -> Page:
    markup, style, script = (
        files(__name__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    # No "<" is left in the data, so no label can end its element.
    numbers = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    parts = {"title": escape(title), "notes": escape(" ".join(notes)), "diagram": svg, "data": numbers}
    page = Page(Template(markup).substitute(parts, style=style, script=script))
    page._height = int(min(_TALLEST_DIAGRAM, size[1] * min(1.25, _FRAME_WIDTH / size[0])) + _BESIDES_DIAGRAM)
    return page
