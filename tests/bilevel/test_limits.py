"""Every size that a user can set has a limit, and is refused before any work."""

from functools import partial

import pytest

import ebusplan
from bilevel.limits import MOST, check_network
from bilevel.settings import Settings, setting_fields
from experiments.studies.design import Design
from experiments.studies.names import takes_whole_numbers

HUGE = 10**12
GRID = {"study": {"sampler": "grid"}, "space": {"planning.bus_cost": {"low": 1, "high": 99, "step": 1e-6}}}


def never(service):
    raise AssertionError("the work has started")


@pytest.mark.parametrize("name", sorted({*filter(takes_whole_numbers, setting_fields()), *MOST}))
def test_a_huge_setting_is_refused(tiny, name):
    with pytest.raises(ebusplan.InputError, match=name.partition(".")[2]):
        ebusplan.solve(tiny, simulator=never, settings={name: HUGE})


@pytest.mark.parametrize(
    "key", [key for key, field in Design.model_fields.items() if "int" in str(field.annotation)]
)
def test_a_huge_number_in_a_study_is_refused(tiny, tmp_path, key):
    with pytest.raises(ebusplan.InputError, match=f"study.{key}"):
        ebusplan.study(GRID, city=tiny, out=tmp_path, simulator=never, settings={f"study.{key}": HUGE})


def test_huge_experiments_are_refused_and_leave_nothing(tiny, tmp_path):
    terms = {"city": tiny, "out": tmp_path / "out", "simulator": never}
    for name in ("seeds", "budget", "workers"):
        with pytest.raises(ebusplan.InputError, match=f"--{name} is .* up to"):
            ebusplan.compare(**terms, **{name: HUGE})
    study = partial(ebusplan.study, **terms)
    with pytest.raises(ebusplan.InputError, match="the grid has 98,000,001 points"):
        study(GRID)
    with pytest.raises(ebusplan.InputError, match="epochs"):
        study({"space": {"surrogate.epochs": [10, HUGE]}})
    assert not (tmp_path / "out").exists()


def test_a_network_too_large_for_the_milp_is_refused(tiny):
    def dense(hidden, layers):
        return {"surrogate": {"hidden": hidden, "layers": layers, "model": "dense"}}

    with pytest.raises(ebusplan.InputError, match="691,200 weights"):
        ebusplan.solve(tiny, simulator=never, settings=dense(20, 4))
    with pytest.warns(UserWarning, match="many minutes"):
        check_network(Settings().changed(dense(3, 4)), routes=4)
    with pytest.raises(ebusplan.InputError, match="weights in this city"):
        check_network(Settings().changed(dense(512, 1)), routes=300)
    with pytest.raises(ebusplan.InputError, match="153,600 units an hour"):
        check_network(Settings().changed({"surrogate.hidden": 512}), routes=300)


def test_no_city_is_generated_that_could_not_be_read():
    with pytest.raises(ebusplan.InputError, match="to 5,000"):
        ebusplan.example("tiny", zones=5_001)
