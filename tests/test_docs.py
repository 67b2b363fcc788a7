"""The quick examples in the docs run as written, and their links lead somewhere."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from ebusplan.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[name].read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_examples_run(name):
    """A page's blocks share their variables. One that opens with a file's name is that file."""
    variables = {"__name__": "__main__"}
    for block in blocks(name, "python"):
        if file := re.match(r"# (\w+\.py)\n", block):
            Path(file[1]).write_text(block)
        else:
            exec(block, variables)
    assert "ebusplan" in variables


def test_the_commands_on_the_tiny_city_run():
    (block,) = (block for block in blocks("runs.md", "sh") if "example tiny" in block)
    for line in block.splitlines():
        with pytest.raises(SystemExit) as leaving:
            main(shlex.split(line)[1:])
        assert leaving.value.code == 0


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files_and_headings(name):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text(encoding="utf-8")
    ):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
