"""An experiment that is repeated: what it reopens, what it mends, and what it must not mix."""

import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import ebusplan
from ebusdata.errors import WorkerDied
from ebusdata.output import HIDDEN
from experiments.cluster.pool import InProcess

SPACE, GRID = {"planning.bus_cost": [60, 90]}, {"sampler": "grid"}
CONFIG = {"study": GRID, "settings": {"solve.method": "fixed"}, "space": SPACE}
EARLIER = Path(__file__).parents[1] / "formats"


def model(service, level):
    table = service.to_frame()
    return table.assign(demand=level * (table["frequency"] / 6) ** 0.5, energy_kwh=18.0)


def test_a_trial_that_dead_workers_cost_is_redone(run_study, monkeypatch):
    next_done = InProcess.next_done

    def dying(pool):
        number, outcome = next_done(pool)
        return number, WorkerDied("4 workers in a row died on this work.") if number == 0 else outcome

    with monkeypatch.context() as patch:
        patch.setattr(InProcess, "next_done", dying)
        first = run_study(SPACE, design=GRID)
    with pytest.warns(UserWarning, match="holds 1 of these trials, which are only reopened"):
        second = run_study(SPACE, design=GRID)

    assert first.trials["state"].tolist() == ["FAIL", "COMPLETE"] and "died" in first.warnings[0]
    assert second.trials["state"].tolist() == ["COMPLETE"] * 2 and second.warnings == []
    assert second.best["planning.bus_cost"].tolist() == [60]
    assert second.trials["seconds"][1] == first.trials["seconds"][1]


def test_a_damaged_trial_is_solved_again(run_study, tmp_path):
    run_study(SPACE, design=GRID, trials=1)
    whole = (table := tmp_path / "study/trials/0000/service.csv").read_bytes()
    table.write_bytes(whole[: whole.index(b"\n", 200) + 3])
    with pytest.warns(UserWarning, match="service.csv is missing or damaged"):
        run_study(SPACE, design=GRID, trials=1)
    assert table.read_bytes() == whole


def test_more_seeds_need_the_same_simulator(city, tmp_path, no_reports):
    compare = partial(ebusplan.compare, city, out=tmp_path / "out", methods="fixed")
    compare(seeds=1, simulator=partial(model, level=100))
    with pytest.raises(ebusplan.InputError, match=r"no longer answers as it did"):
        compare(seeds=2, simulator=partial(model, level=300))
    with pytest.warns(UserWarning, match="only reopened"):
        assert len(compare(seeds=2, simulator=partial(model, level=100)).runs) == 2


def test_another_timetable_is_another_experiment(city, run_study):
    run_study(SPACE, design=GRID, trials=1)
    apart = city.routes[["route_id"]].assign(line_id=city.routes["route_id"])
    with pytest.raises(ebusplan.InputError, match="differs in timetable"):
        run_study(SPACE, design=GRID, city=replace(city, lines=apart))


@pytest.fixture
def earlier(tmp_path, no_reports):
    """A city, and a comparison and a study of the method `fixed` on it, from before welfare."""
    for name in ("1/city", "1/comparison", "1/study", "3/cities"):
        shutil.copytree(EARLIER / name, tmp_path / Path(name).name)
    return tmp_path


def compare_again(earlier, **arguments):
    arguments = {"methods": "fixed", "seeds": 2, "solver": "highs"} | arguments
    return ebusplan.compare(earlier / "city", out=earlier / "comparison", **arguments)


def study_again(earlier, config=CONFIG, **arguments):
    return ebusplan.study(config, city=earlier / "city", out=earlier / "study", solver="highs", **arguments)


def terms(run):
    parameters = ebusplan.load_run(run).summary["parameters"]
    standards = [parameters["planning"][key] for key in ("max_change", "max_step", "fixed_routes")]
    return parameters["solve"]["objective"], {*standards, parameters["solve"]["min_benefit"]}


def files(folder):
    shown = (path for path in folder.rglob("*") if path.is_file() and HIDDEN not in path.parts)
    return {path: path.read_bytes() for path in shown}


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_an_earlier_comparison_keeps_its_objective_and_rules_each_time_it_goes_on(earlier):
    for seeds in (2, 3):
        with pytest.warns(UserWarning, match="keeps the objective per-trip and has no service standards"):
            comparison = compare_again(earlier, seeds=seeds)
        assert terms(earlier / "comparison" / "runs" / f"fixed-{seeds - 1}") == ("per-trip", {None})
    assert comparison.runs["objective"].tolist() == pytest.approx(comparison.runs["cost_per_trip"].tolist())
    compare_again(earlier, seeds=1, overwrite=True)
    assert terms(earlier / "comparison" / "runs" / "fixed-0")[0] == "welfare"


def test_an_earlier_study_does_so_too_and_drops_a_removed_setting_of_its_config(earlier):
    config = CONFIG | {"settings": {"solve.method": "fixed", "surrogate.nodes": 20}}
    with pytest.warns(UserWarning, match=r"ignoring surrogate\.nodes"):
        study_again(earlier, config, trials=1)
    study_again(earlier)
    assert terms(earlier / "study" / "trials" / "0001") == ("per-trip", {None})


def test_a_city_that_joins_an_earlier_comparison_takes_its_objective_and_rules(earlier, city):
    cities = [ebusplan.load_city(earlier / "cities/cities/tiny/runs/fixed-0/city"), replace(city, name="new")]
    as_then = {"solve.method": "surrogate", "solve.solver": "highs"}
    ebusplan.compare(cities, out=earlier / "cities", methods="fixed", seeds=1, settings=as_then)
    assert terms(earlier / "cities" / "cities" / "new" / "runs" / "fixed-0") == ("per-trip", {None})


@pytest.mark.parametrize("again", [compare_again, study_again])
@pytest.mark.parametrize(("name", "value"), [("solve.objective", "welfare"), ("planning.max_change", 2.0)])
def test_an_earlier_experiment_refuses_another_objective_or_a_standard(earlier, again, name, value):
    before = files(earlier)
    with pytest.raises(ebusplan.InputError, match=f"differs in {name}\\. "):
        again(earlier, settings={name: value})
    assert files(earlier) == before


def test_runs_of_the_former_surrogate_method_reopen_and_get_no_more(earlier):
    runs = earlier / "comparison" / "runs"
    shutil.copytree(EARLIER / "1" / "run", runs / "surrogate-0")
    before = files(earlier)
    with pytest.raises(ebusplan.InputError, match=r"surrogate-0 was solved, the surrogate method has been"):
        compare_again(earlier, methods="surrogate")
    assert files(earlier) == before
    assert len(compare_again(earlier, methods="fixed,iterative,surrogate", seeds=1).runs) == 3
    assert files(runs / "surrogate-0").items() <= before.items()


def test_todays_surrogate_method_may_join_an_earlier_comparison_of_others(earlier):
    for seeds in (1, 2):
        runs = compare_again(earlier, methods="surrogate", seeds=seeds).runs
    assert runs["error"].tolist() == ["", ""]


def test_a_study_of_the_former_surrogate_method_reopens_and_gets_no_more_trials(earlier):
    edit_json(earlier / "study" / "trials" / "0000" / "summary.json", method="surrogate")
    before = files(earlier)
    with pytest.raises(ebusplan.InputError, match="the surrogate method has been rewritten"):
        study_again(earlier)
    assert files(earlier) == before
    assert study_again(earlier, trials=1).trials["state"].tolist() == ["COMPLETE"]


@pytest.mark.parametrize("hour_without_buses", [False, True])
def test_only_counts_that_the_simulator_now_reads_otherwise_stop_a_comparison(
    city, tmp_path, no_reports, hour_without_buses
):
    hours = [*range(6, 22), *[5] * hour_without_buses]
    counts = pd.DataFrame({"route_id": city.route_ids[0], "hour": hours, "boardings": 100.0})
    compare = partial(ebusplan.compare, replace(city, ridership=counts), out=tmp_path, methods="fixed")
    compare(seeds=1)
    edit_json(tmp_path / "runs" / "fixed-0" / "summary.json", simulator_version=2)
    if hour_without_buses:
        before = files(tmp_path)
        with pytest.raises(ebusplan.InputError, match="counted in hours without buses"):
            compare(seeds=2)
        assert files(tmp_path) == before
    else:
        assert compare(seeds=2).runs["error"].tolist() == ["", ""]
