"""An experiment that is repeated: what it reopens, what it mends, and what it must not mix."""

from dataclasses import replace
from functools import partial

import pytest

import ebusplan
from experiments.cluster.pool import InProcess, WorkerDied

SPACE, GRID = {"planning.bus_cost": [60, 90]}, {"sampler": "grid"}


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
    with pytest.raises(ebusplan.InputError, match=r"no longer answers as it did.*level"):
        compare(seeds=2, simulator=partial(model, level=300))
    with pytest.warns(UserWarning, match="only reopened"):
        assert len(compare(seeds=2, simulator=partial(model, level=100)).runs) == 2


def test_another_timetable_is_another_experiment(city, run_study):
    run_study(SPACE, design=GRID, trials=1)
    apart = city.routes[["route_id"]].assign(line_id=city.routes["route_id"])
    with pytest.raises(ebusplan.InputError, match="differs in timetable"):
        run_study(SPACE, design=GRID, city=replace(city, lines=apart))
