"""ebusplan -> experiments -> bilevel -> (luti, surrogate -> milp), and any of them may use ebusdata."""

import ast
import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from pydantic import BaseModel

import ebusplan

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "ebusplan": {"experiments", "bilevel", "luti", "surrogate", "milp", "ebusdata"},
    "experiments": {"bilevel", "luti", "surrogate", "milp", "ebusdata"},
    "bilevel": {"luti", "surrogate", "milp", "ebusdata"},
    "surrogate": {"milp", "ebusdata"},
    "luti": {"ebusdata"},
    "milp": {"ebusdata"},
    "ebusdata": set(),
}


def imported(*paths):
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    assert nodes
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def libraries(package):
    return {module.split(".")[0] for module in imported(*(ROOT / package).rglob("*.py"))}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    assert libraries(package) & set(MAY_IMPORT) <= MAY_IMPORT[package] | {package}


@pytest.mark.parametrize("package", ["ebusplan", "experiments", "bilevel", "luti", "ebusdata"])
def test_solvers_stay_inside_the_upper_level_and_the_embedding(package):
    assert not libraries(package) & {"highspy", "gurobipy", "gurobi_ml"}


def test_the_checker_imports_only_the_types_that_it_checks():
    ours = {module for module in imported(*(ROOT / "milp/checker").glob("*.py")) if module.startswith("milp")}
    ours = {module for module in ours if not module.startswith("milp.checker")}
    assert ours <= {
        f"milp.model.{name}"
        for name in ("accounting", "lines", "plan", "power", "problem", "settings", "technology")
    }


def test_help_imports_no_heavy_library():
    code = "import sys, ebusplan.cli\ntry: ebusplan.cli.main(['--help'])\nfinally: print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "solve" in words
    assert not {"numpy", "pandas", "torch", "numba", "optuna", "pydantic"} & set(words)


@pytest.mark.parametrize("name", ebusplan.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(ebusplan, name).__doc__


def public_functions():
    for name in ebusplan.__all__:
        if inspect.isfunction(value := getattr(ebusplan, name)):
            yield name, value
        else:
            methods = inspect.getmembers(value, inspect.isfunction)
            yield from (
                (f"{name}.{key}", method)
                for key, method in methods
                if not (key.startswith("_") or hasattr(BaseModel, key))
            )


def test_help_has_an_entry_for_every_argument_and_result():
    missing = []
    for name, function in public_functions():
        text, signature = inspect.getdoc(function) or "", inspect.signature(function)
        entries = {word for line in re.findall(r"^(\w[\w, ]*) : ", text, re.M) for word in line.split(", ")}
        missing += [f"{name}({argument})" for argument in signature.parameters.keys() - entries - {"self"}]
        if signature.return_annotation is not None and "Returns\n---" not in text:
            missing.append(f"{name}: Returns")
        if "." not in name and "Raises\n---" not in text:
            missing.append(f"{name}: Raises")
    assert missing == []


def test_no_class_name_stands_for_two_things():
    sources = [
        path.read_text(encoding="utf-8") for name in MAY_IMPORT for path in (ROOT / name).rglob("*.py")
    ]
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.M))
    assert [name for name, count in names.items() if count > 1] == []
