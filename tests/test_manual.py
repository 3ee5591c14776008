"""The manual's code runs and prints what it says, its links lead somewhere, and its reference is complete."""

import ast
import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import markov
import queues
from markov.cli import main as markov_command
from queues.cli import main as queues_command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


def expect(found, shown):
    if re.fullmatch(r"[-\d.e\[\], ]+", shown):
        assert [float(f"{value:.6g}") for value in np.ravel(found)] == np.ravel(ast.literal_eval(shown)).tolist()
    else:
        assert str(found) == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    code = re.sub(r"print\((.*)\)  # (.*)", r"expect(\1, '\2')", blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {"expect": expect})
    for program, *words in map(shlex.split, re.findall(r"(?m)^(?:markov|queues) .*", blocks(page, "sh"))):
        result = CliRunner().invoke({"markov": markov_command, "queues": queues_command}[program], words)
        assert (result.exit_code, result.stderr) == (0, "")
    for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")))
    arguments = set(inspect.signature(queues.Station).parameters)
    names = set()
    for module in markov, queues, markov.gallery, queues.formulas, queues.statistics:
        names.update(module.__all__)
        for value in (getattr(module, name) for name in module.__all__):
            if isinstance(value, type) and not issubclass(value, Exception):
                names.update(name for name in dir(value) if not name.startswith("_"))
    assert names - listed - arguments == set()
