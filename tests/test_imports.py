"""ebusplan -> experiments -> bilevel -> (luti, surrogate -> milp)."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("package", ["ebusplan", "experiments", "bilevel", "luti"])
def test_solvers_stay_inside_the_upper_level_and_the_embedding(package):
    assert not libraries(package) & {"highspy", "gurobipy", "gurobi_ml"}


def test_the_checker_imports_only_the_types_that_it_checks():
    ours = {module for module in imported(ROOT / "milp/checker.py") if module.startswith("milp")}
    assert ours <= {"milp.model.plan", "milp.model.problem", "milp.model.settings"}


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
