"""A user's method, through the public protocol."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import ebusplan
from bilevel.methods.plain import iterative
from bilevel.methods.users_method import users_method
from ebusplan import BilevelProblem, InputError

QUICK = {"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.2, "solve.check_noise": False}


@pytest.fixture(scope="module")
def town():
    return ebusplan.example("tiny", routes=2, sites=2, settings=QUICK)


@pytest.fixture
def solve(town, elastic_city):
    return lambda method, **given: ebusplan.solve(
        town, method=method, **{"simulator": elastic_city()} | given
    )


def test_the_promised_members_suffice_to_repeat_the_papers_loop(solve):
    def promised_only(problem):
        names = [name for name in vars(BilevelProblem) if not name.startswith("_")]
        view = {name: property(lambda _, name=name: getattr(problem, name)) for name in names}
        return iterative(type("View", (), view)())

    theirs, ours = solve(promised_only), solve("iterative")
    assert theirs.summary["method"] == "promised_only" and theirs.status == ours.status
    assert theirs.summary["plan_digest"] == ours.summary["plan_digest"]
    assert theirs.history.drop(columns="seconds").equals(ours.history.drop(columns="seconds"))


def test_a_method_that_ignores_the_budget_is_stopped_with_its_best_plan(solve, elastic_city):
    def greedy(problem):
        frequency = np.zeros((2, 24))  # one array, changed in place
        for level in range(10, 0, -1):
            frequency[problem.today.frequency > 0] = level
            try:
                problem.evaluate(frequency)
            except Exception:
                continue

    model = elastic_city()
    run = solve(greedy, simulator=model, max_runs=4)
    assert [each.max() for each in model.asked[1:]] == [10, 9, 8]
    assert (run.status, run.summary["simulator_runs"]) == ("max_runs", 4)
    assert -run.welfare["net"] == run.history["objective"].min()
    assert ebusplan.verify(run, simulator=model)


def test_a_method_that_asks_for_nothing_new_ends(solve):
    def stuck(problem):
        while problem.runs_left:
            problem.evaluate(problem.best_response(problem.today.response))

    run = solve(stuck)
    assert (run.status, len(run.history)) == ("stalled", 2)


def test_arrays_tables_and_services_name_the_same_thing(solve):
    def three_ways(problem):
        array, ids = problem.nearest(problem.today.frequency + np.array([[1], [2]])), problem.city.route_ids
        backwards = ebusplan.Service(ids[::-1], array[::-1])
        first, *others = problem.evaluate_all([array, backwards, backwards.to_frame()])
        assert all(each is first for each in others)
        table = first.response.to_frame(problem.city.today)[::-1]
        assert (problem.best_response(table) == problem.best_response(first.response)).all()
        with pytest.raises(ValueError, match="read-only"):
            first.response.demand[0] = 0

    assert len(solve(three_ways).history) == 2


def test_what_is_not_a_service_is_refused_by_its_fault(solve):
    def clumsy(problem):
        today, table = problem.today, problem.city.frequencies
        for wrong, message in [
            (today.frequency.T, r"shape \(2, 24\)"),
            (today.frequency * np.nan, "not finite"),
            (today.frequency * 1.01, "problem.nearest"),
            (today.frequency + 1, "hour 0"),
            (table[1:], "no row for route"),
            (table.assign(route_id="x"), "the city"),
            (today, "Evaluation"),
        ]:
            with pytest.raises(InputError, match=message):
                problem.evaluate(wrong)
        with pytest.raises(InputError, match="negative"):
            problem.best_response(replace(today.response, demand=-today.response.demand))
        return today.frequency

    with pytest.warns(UserWarning, match="returned is not used"):
        assert len(solve(clumsy).history) == 1


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("nowhere:f", "No module named"),
        ("absent.py:f", "does not exist"),
        ("mine_too:nothing", "has no 'nothing'"),
        ("mine_too:VALUE", "of type int"),
        ("mine_too:site", "cannot be called 'site'"),
        ("a/b=mine_too:site", "cannot be called 'a/b'"),
        ("random:f", "hides"),
        (lambda: None, "too many"),
        (lambda problem: (yield), "generator"),
    ],
)
def test_what_is_not_a_method_is_refused_before_any_run(solve, method, message, tmp_path, monkeypatch):
    (tmp_path / "mine_too.py").write_text("VALUE = 1\ndef site(problem): pass")
    (tmp_path / "random.py").write_text("def f(problem): pass")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(InputError, match=message):
        solve(method, simulator=lambda service: 1 / 0)
    sys.modules.pop("mine_too", None)


def test_a_method_goes_by_its_version_or_else_by_its_source_and_arguments():
    calls = []

    def counting(problem, step=None):
        calls.append(np.linalg.norm)

    def other(problem): ...

    def fingerprint(method):
        return users_method(method).fingerprint

    before = fingerprint(counting)
    counting(None)
    assert fingerprint(counting) == before != fingerprint(other)
    assert len({fingerprint(partial(counting, step=step)) for step in (1, 1, 2, object(), object())}) == 3
    counting.version = other.version = "2"
    assert fingerprint(counting) == fingerprint(other) != before
