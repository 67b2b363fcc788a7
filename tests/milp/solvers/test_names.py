from dataclasses import replace
from urllib.parse import unquote

import gurobipy
import highspy
import pytest

from milp import Model, Sites, export, formulate, optimise
from milp.solvers.gurobi import environment

ROUTES = ("1 A-b+c:[x]", "环线,(2)", "x" * 300 + "a", "x" * 300 + "b")


@pytest.fixture(scope="module")
def problem(made):
    problem = made(60, 54, [[0, 1]] * 4, last_hour=7, max_frequency=4, max_investment=9000)
    return replace(problem, route_ids=ROUTES, sites=Sites(("a b", "a%20b")))


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_names_survive_an_export_whatever_the_ids(problem, tmp_path, suffix):
    export(problem, path := tmp_path / f"model.{suffix}")
    model, reader = formulate(problem).model, highspy.Highs()
    reader.silent()
    reader.readModel(str(path))
    lp = reader.getLp()
    assert sorted(lp.col_names_) == sorted(set(model.column_names()))
    cost = dict(zip(map(unquote, lp.col_names_), lp.col_cost_, strict=True))
    assert cost["level(环线,(2),h07,f4)"] == pytest.approx(0.07 * 60 * 30 / 4)
    assert cost["charging(1 A-b+c:[x],night_h00)"] == pytest.approx(0.04 * 54)
    upper = dict(zip(map(unquote, lp.row_names_), lp.row_upper_, strict=True))
    assert (upper["max_investment"], upper["station_load(a%20b,h06)"]) == (9000, 0)
    with gurobipy.read(str(path), environment()) as read:
        # Gurobi gives each ranged row of an MPS file a slack variable.
        ours = {name for name in read.getAttr("VarName") if not name.startswith("MPS_Rg")}
    assert ours == set(model.column_names())


def test_the_gurobi_model_has_the_names():
    model, seen = Model(), []
    x = model.add_variables(2, upper=1, name="take", labels=[["a", "b"]])
    model.add_rows((), (1, x), lower=1, upper=2, name="some")
    model.add_matrix([[1, 0]], x, upper=1, name="pair", labels=(["a"], ["h07"]))
    model.gurobi_hooks.append(
        lambda built, _: seen.extend(built.getAttr("VarName") + built.getAttr("ConstrName"))
    )
    optimise(model, "gurobi")
    assert seen == ["take(a)", "take(b)", "some~upper", "pair(a,h07)", "some~lower"]
