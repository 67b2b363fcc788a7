"""An experiment that began before generated cities had their own cap on frequency goes on without it."""

import json
from dataclasses import replace
from functools import partial

import pytest

import ebusplan
from ebusdata.generating import generate_city

SIZE = {"zones": 8, "routes": 2, "sites": 2}
QUICK = {"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.2, "simulation.steps": 0}
CONFIG = {
    "study": {"sampler": "grid"},
    "city": {"example": "jiangyin-like", **SIZE},
    "settings": {"solve.method": "fixed", **QUICK},
    "space": {"city.seed": [0, 1]},
}


def uncapped(**arguments):
    city = generate_city(**arguments)
    return replace(city, settings={**city.settings, "planning": {}})


def make_older(path):
    manifest = json.loads(path.read_text())
    del manifest["identity"]["surrogate"]["embedding"]
    path.write_text(json.dumps(manifest))


def caps(folders):
    return [ebusplan.load_run(each).summary["parameters"]["planning"]["max_frequency"] for each in folders]


def test_a_study_goes_on_with_the_cities_that_it_began_with(tmp_path, monkeypatch, no_reports):
    study = partial(ebusplan.study, CONFIG, out=tmp_path, solver="highs")
    with monkeypatch.context() as earlier:
        earlier.setattr("experiments.studies.trials.generate_city", uncapped)
        study(trials=1)
    make_older(tmp_path / "study.json")
    study()
    assert caps((tmp_path / "trials").iterdir()) == [30, 30]
    study(overwrite=True, trials=1)
    assert caps((tmp_path / "trials").iterdir()) == [60]


def test_a_comparison_goes_on_only_if_an_earlier_release_began_it(tmp_path, no_reports):
    compare = partial(ebusplan.compare, out=tmp_path, methods="fixed", solver="highs", settings=QUICK)
    compare(uncapped(kind="jiangyin-like", **SIZE), seeds=1)
    city = ebusplan.example("jiangyin-like", **SIZE)
    with pytest.raises(ebusplan.InputError, match=r"differs in planning\.max_frequency"):
        compare(city, seeds=2)
    make_older(tmp_path / "comparison.json")
    compare(city, seeds=2)
    assert caps((tmp_path / "runs").iterdir()) == [30, 30]
