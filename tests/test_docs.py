"""The manual's examples and notebooks run as written. `make docs` checks the links within it."""

import json
import os
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from ebusplan.cli import main
from milp.search import searcher
from surrogate.settings import SurrogateSettings
from surrogate.training import fitting

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/guide/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_python(cells):
    """They share their variables. One that opens with a file's name is that file."""
    variables = {"__name__": "__main__"}
    for cell in cells:
        if file := re.match(r"# (\w+\.py)\n", cell):
            Path(file[1]).write_text(cell)
        else:
            exec(cell, variables)
    return variables


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.fixture
def in_a_hurry(monkeypatch):
    """Less training and no branching, since what the examples find is not looked at."""
    monkeypatch.setattr(searcher, "SOLVE", replace(searcher.SOLVE, most_variables=0))
    fit_head, brief = fitting.fit_head, SurrogateSettings(epochs=15)
    monkeypatch.setattr(fitting, "fit_head", lambda head, *_: fit_head(head, 1, brief))


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page, "python")])
def test_python_examples_run(name, in_a_hurry):
    assert "ebusplan" in run_python(blocks(PAGES[name], "python"))


@pytest.mark.parametrize(("name", "result"), [("planner", "hardy"), ("researcher", "run"), ("block", "dear")])
def test_notebooks_run(name, result, in_a_hurry):
    cells = json.loads((ROOT / f"docs/start/{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    assert result in run_python("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def test_the_first_steps_run():
    page = ROOT / "docs/start/first-plan.md"
    for line in (block for block in blocks(page, "sh") if block.startswith("ebusplan")):
        with pytest.raises(SystemExit) as leaving:
            main(shlex.split(line)[1:])
        assert leaving.value.code == 0
    assert run_python(blocks(page, "python"))["run"].welfare["net"] > 0


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_into_the_manual_lead_to_files_and_headings(name):
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", (ROOT / name).read_text(encoding="utf-8"))
    assert links
    for target, anchor in links:
        assert (ROOT / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / target).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
