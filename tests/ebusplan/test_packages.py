"""A user's own files with the names of our packages."""

import subprocess
import sys

import pytest

from ebusplan.packages import PACKAGES


def python(folder, *words):
    return subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", PACKAGES)
def test_a_script_may_have_the_name_of_a_package(tmp_path, name):
    (tmp_path / "helper.py").write_text("WORD = 'mine'")
    script = f"import ebusplan, helper, {name}\nprint(helper.WORD, {name}.__path__[0])"
    (tmp_path / f"{name}.py").write_text(script)
    word, home = python(tmp_path, f"{name}.py").stdout.strip().split(" ", 1)
    assert word == "mine" and home.endswith(name)


@pytest.mark.parametrize("first", ["", "import {name}"])
@pytest.mark.parametrize("file", ["experiments.py", "surrogate/__init__.py"])
def test_a_module_that_hides_a_package_is_named(tmp_path, file, first):
    hider = file.partition("/")[0]
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    done = python(
        tmp_path, "-c", f"{first.format(name=hider.removesuffix('.py'))}\nfrom ebusplan import solve"
    )
    assert done.stdout.count("ran") == bool(first)
    assert done.stderr.count("Traceback") == 1
    assert f"{hider} hides the package" in done.stderr.splitlines()[-1]


def test_what_needs_no_hidden_package_still_works(tmp_path):
    (tmp_path / "experiments.py").write_text("WORD = 'mine'")
    code = "import ebusplan, experiments; ebusplan.load_city, ebusplan.simulate; print(experiments.WORD)"
    assert python(tmp_path, "-c", code).stdout.strip() == "mine"


def test_commands_pass_over_the_users_modules(tmp_path):
    for name in PACKAGES:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('mine')")
    done = python(tmp_path, "-m", "ebusplan", "settings")
    assert (done.returncode, done.stderr) == (0, "") and "[planning]" in done.stdout
