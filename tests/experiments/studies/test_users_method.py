"""A user's method in a study."""

import numpy as np
import pytest

import ebusplan

GRID = {"sampler": "grid"}


def flat(problem, departures=5, extra=0):
    problem.evaluate(problem.nearest(np.full((2, 24), departures + extra)))


@pytest.fixture
def study(city, riders, tmp_path, no_reports):
    def run(space, method=flat, design=GRID, **given):
        config = {"study": design, "space": space}
        return ebusplan.study(config, out=tmp_path, city=city, simulator=riders, method=method, **given)

    return run


def test_its_arguments_are_fixed_and_varied_like_settings(study, tmp_path):
    space = {"method.departures": {"low": 8, "high": 9}}
    trials = study(space, settings={"method.extra": 1}).trials
    runs = [ebusplan.load_run(tmp_path / folder) for folder in trials["folder"]]
    assert [run.service["frequency"].max() for run in runs] == [9, 10]
    assert {run.summary["method"] for run in runs} == {"flat"}
    with pytest.raises(ebusplan.InputError, match=r"differs in method\.extra"):
        study(space, settings={"method.extra": 0})


def test_it_is_one_choice_among_ours_and_the_study_goes_on_only_with_its_code(study, tmp_path):
    def changed(problem):
        flat(problem, 6)

    changed.__name__, space = "flat", {"solve.method": ["fixed", "flat"]}
    folders = study(space).trials["folder"]
    assert [ebusplan.load_run(tmp_path / each).summary["method"] for each in folders] == ["fixed", "flat"]
    with pytest.raises(ebusplan.InputError, match="differs in the method's code"):
        study(space, method=changed)


@pytest.mark.parametrize(
    ("space", "given", "message"),
    [
        ({"method.departure": [5]}, {}, "Did you mean method.departures"),
        ({"method.departures": [5]}, {"method": None}, "Give that with --method"),
        ({"method.departures": [object()]}, {}, "functools.partial"),
        ({"solve.method": ["fixed", "iterative"]}, {}, "no trial would use"),
        ({"solve.method": ["fixed", "os:getcwd"]}, {"method": None}, "cannot load code"),
        ({"planning.bus_cost": [60]}, {"settings": {"solve.method": "fixed"}}, "leaves no place"),
    ],
)
def test_what_would_be_ignored_or_unknown_is_refused(study, tmp_path, space, given, message):
    with pytest.raises(ebusplan.InputError, match=message):
        study(space, **given)
    assert not any(tmp_path.iterdir())
