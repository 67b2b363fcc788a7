"""Trials that start from another's surrogate."""

import pytest
from optuna.trial import create_trial

import ebusplan
from ebusdata.errors import WorkerDied
from experiments.cluster.pool import InProcess
from experiments.studies.config import read_config
from experiments.studies.trials import Likeness
from experiments.tasks import SharedInput

SHARE = {"sampler": "grid", "share": True}
QUICK = {"surrogate": {"model": "elasticity", "sketch_samples": 0}, "solve.check_noise": False}
SPACE = {"solve.seed": [0, 1], "planning.bus_cost": [78, 80]}


@pytest.fixture
def shared(run_study, morning):
    return lambda out, **given: run_study(
        SPACE, out, city=morning, **{"design": SHARE, "method": None, "settings": QUICK} | given
    )


def sources(study):
    return study.trials["started_from"].fillna(-1).tolist()


def test_sharing_saves_runs_and_does_not_depend_on_the_order_in_which_trials_end(shared, monkeypatch):
    cold = shared("cold", design={"sampler": "grid"}, trials=2).trials
    shared("restarted", trials=1)
    with pytest.warns(UserWarning, match="only reopened"):
        restarted = shared("restarted")

    next_done, at_once = InProcess.next_done, []

    def latest_first(pool):
        at_once.append([tag for tag, _ in pool._queue])
        pool._queue.rotate()
        return next_done(pool)

    monkeypatch.setattr(InProcess, "slots", 4)
    monkeypatch.setattr(InProcess, "next_done", latest_first)
    warm = shared("side by side")

    assert at_once[0] == [0, 2] and sources(warm) == [-1, 0, -1, 2]
    assert warm.trials.drop(columns="seconds").equals(restarted.trials.drop(columns="seconds"))
    assert warm.trials["objective"][1] == pytest.approx(cold["objective"][1], rel=1e-3)
    assert warm.trials["simulator_runs"][1] < cold["simulator_runs"][1] and "started_from" not in cold


def test_a_trial_waits_for_one_that_dead_workers_cost_but_not_for_one_that_failed(
    run_study, morning, monkeypatch
):
    next_done, terms = InProcess.next_done, {"design": SHARE, "method": None}
    terms |= {"city": morning, "settings": QUICK | {"solve.max_runs": 2}}
    space = {"planning.battery_kwh": [10, 300, 320]}

    def dying(pool):
        return (pool._queue.popleft()[0], WorkerDied("Died.")) if pool._queue[0][0] == 1 else next_done(pool)

    with monkeypatch.context() as patch:
        patch.setattr(InProcess, "next_done", dying)
        assert "starts from trial 1" in run_study(space, **terms).trials["error"][2]
    study = run_study(space, **terms)
    assert study.trials["state"].tolist() == ["FAIL", "COMPLETE", "COMPLETE"]
    assert sources(study) == [-1, -1, 1]


@pytest.mark.parametrize(
    ("space", "alike"),
    [
        ({"planning.electricity_price": [[0.1] * 24, [0.2] * 24]}, True),
        ({"solve.value_per_boarding": [0.2, 0.4]}, True),
        ({"planning.value_of_waiting": [0.05, 0.1]}, False),  # riders weigh fares by it
        ({"buses.fare": [0.2, 0.4]}, False),
        ({"surrogate.hidden": [4, 8]}, False),
        ({"city.seed": [0, 1]}, False),
        ({"solve.method": ["iterative", "surrogate"]}, False),
    ],
)
def test_only_what_neither_simulator_nor_method_reads_may_differ(city, space, alike):
    config = read_config({"study": SHARE, "city": {"example": "tiny"}, "space": space})
    (varied,), trials = config.space, []
    for number in (0, 1):
        params, distributions = {varied.name: varied.level(number)}, {varied.name: varied.distribution}
        trials.append(create_trial(value=0, params=params, distributions=distributions))
        trials[-1].number = number
    assert Likeness(config, SharedInput(city)).earlier_alike(1, trials) == [0] * alike


def test_a_study_says_if_nothing_could_be_shared(run_study, tmp_path):
    run_study({"planning.bus_cost": [60, 90]}, design=SHARE)
    assert "share had no effect" in ebusplan.load_study(tmp_path / "study").warnings[0]
