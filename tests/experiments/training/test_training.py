from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import ebusplan
from ebusdata.archive import read_archive, write_archive
from ebusplan import InputError
from ebusplan.cli import main
from experiments.training import validation

QUICK = {"surrogate": {"epochs": 20, "sketch_samples": 0}}


@pytest.fixture(scope="module", autouse=True)
def short_curves():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(validation, "PARAMS", replace(validation.PARAMS, curve_points=2, least_left_out=2))
        yield


@pytest.fixture(scope="module")
def samples(city, riders):
    return ebusplan.sample(city, runs=9, simulator=riders, settings=QUICK)


@pytest.fixture(scope="module")
def saved(samples, tmp_path_factory):
    path = tmp_path_factory.mktemp("trained") / "model.npz"
    ebusplan.train(samples, out=path)
    return path


@pytest.mark.parametrize("runs", [2, 3, 6, 24])
def test_no_run_is_both_learned_from_and_left_out(runs):
    folds = list(validation.folds(runs, seed=runs))
    for learned, left_out in folds:
        assert learned[0] == 0 and sorted(learned + left_out) == list(range(runs))
    tested = [run for _, left_out in folds for run in left_out]
    assert tested and len(set(tested)) == len(tested)


def test_the_errors_are_those_of_the_closed_form(samples, saved):
    """The simulator has one elasticity, so that model is exact; and doing nothing can be worked out."""
    trained = ebusplan.load_surrogate(saved)
    assert trained.errors.index.tolist() == ["network", "linear", "elasticity", "dense", "unchanged"]
    assert trained.errors.loc["elasticity", "demand"] < 1e-4
    ((_, left_out),) = validation.folds(9, seed=0)
    demand = samples.service.pivot(index="sample", columns=["route_id", "hour"], values="demand").to_numpy()
    unchanged = abs(demand[left_out] - demand[0]).sum() / demand[left_out].sum()
    assert trained.errors.loc["unchanged", "demand"] == pytest.approx(unchanged)
    curve = trained.learning_curve.query("model == 'linear'")
    assert curve["runs"].tolist() == [1, 7] and curve["demand"].iloc[1] < curve["demand"].iloc[0] / 3


def test_a_run_left_out_reaches_no_model(samples):
    with_sketch = {"surrogate.sketch_samples": 1, "surrogate.epochs": 2}
    ((_, left_out),) = validation.folds(9, seed=0)
    tested = samples.service["sample"].isin(np.add(left_out, 1))
    spoilt = replace(samples, service=samples.service.assign(demand=samples.service["demand"] * (1 + tested)))
    before, after = (
        ebusplan.train(each, settings=with_sketch)._held_out.parity for each in (samples, spoilt)
    )
    assert "sketch" in set(before["model"])
    assert after["predicted_demand"].tolist() == before["predicted_demand"].tolist()
    assert after["simulated_demand"].tolist() == (2 * before["simulated_demand"]).tolist()


def test_a_users_model_is_measured_first_and_saved(samples):
    trained = ebusplan.train(samples, model=Ridge(), settings={"surrogate.epochs": 2})
    assert trained.errors.index[:2].tolist() == ["custom", "network"]
    last = samples.service.query("sample == 9")
    assert trained.predict(last)["demand"].to_numpy() == pytest.approx(last["demand"], rel=1e-3)


def test_arrays_predict_as_tables_do(city, saved):
    trained, fewer = ebusplan.load_surrogate(saved), replace(city.today, frequency=city.today.frequency / 2)
    for given in (fewer, fewer.frequency):
        pd.testing.assert_frame_equal(trained.predict(given), trained.predict(fewer.to_frame()))
    with pytest.raises(InputError, match="stops running"):
        trained.predict(0 * fewer.frequency)


def test_repeats_show_a_simulators_noise(city, riders):
    random = np.random.default_rng(0)

    def noisy(service):
        answer = riders(service)
        return replace(answer, demand=answer.demand * random.normal(1, 0.05, answer.demand.shape))

    samples = ebusplan.sample(city, runs=12, repeats=3, simulator=noisy, settings=QUICK)
    trained = ebusplan.train(samples)
    assert max(run.error[0] for run in trained._runs) == pytest.approx(0.05, rel=0.25)
    true, first = riders(city.today).demand[city.today.running], samples.service.query("sample == 1")
    assert abs(trained.predict(first)["demand"] - true).sum() < 0.6 * abs(first["demand"] - true).sum()


def test_sources_must_belong_together(city, samples, riders, elastic_city):
    larger = replace(city, zones=city.zones.assign(population=2 * city.zones["population"]))
    refused = {
        "Source 2 is of another city": [samples, ebusplan.sample(larger, runs=1, simulator=riders)],
        "Source 2 was made by another simulator": [
            samples,
            ebusplan.sample(city, runs=1, simulator=elastic_city()),
        ],
        "only one service": ebusplan.sample(city, runs=1, simulator=riders),
        "sample 9 in service.csv lacks route": replace(samples, service=samples.service[:-1]),
        "does not record which external simulator": ebusplan.solve(city, method="fixed", simulator=riders),
        "nowhere holds neither samples nor a run": "nowhere",
    }
    for message, sources in refused.items():
        with pytest.raises(InputError, match=message):
            ebusplan.train(sources)
    with pytest.raises(InputError, match="frozen changes how the city answers"):
        ebusplan.train(samples, settings={"land.frozen": True})


def test_a_file_is_reopened_or_left_alone(samples, saved):
    content = saved.read_bytes()
    with pytest.warns(UserWarning, match="only reopened"):
        ebusplan.train(samples, out=saved)
    with pytest.raises(InputError, match="holds a different surrogate"):
        ebusplan.train(samples, out=saved, seed=1)
    assert saved.read_bytes() == content


def test_another_city_is_refused_by_the_files_name(city, saved, elastic_city):
    other = replace(city, name="other", zones=city.zones.assign(population=2 * city.zones["population"]))
    simulator = elastic_city()
    with (
        pytest.warns(UserWarning, match="holds a network model, but this solve fits a linear"),
        pytest.raises(InputError, match=r"model\.npz was trained on another city, tiny"),
    ):
        ebusplan.solve(other, start=saved, simulator=simulator, settings={"surrogate.model": "linear"})
    assert not simulator.asked


def test_a_damaged_file_is_refused_by_name_or_predicts_the_same(samples, saved, tmp_path):
    content, path, random = saved.read_bytes(), tmp_path / "copy.npz", np.random.default_rng(0)
    service = samples.service.query("sample == 2")
    true = ebusplan.load_surrogate(saved).predict(service)
    # Most of what no checksum covers is in the zip's headers, of which the last are together at its end.
    for at in [*range(30), *random.integers(len(content), size=20), *range(-150, 0)]:
        damaged = bytearray(content)
        damaged[at] ^= 0xFF
        path.write_bytes(damaged)
        try:
            loaded = ebusplan.load_surrogate(path)
        except InputError as error:
            assert "copy.npz" in str(error)
        else:
            pd.testing.assert_frame_equal(loaded.predict(service), true)


@pytest.mark.parametrize("name", ["slopes", "runs.measures", "anchor.frequency", "direct.data"])
@pytest.mark.parametrize("spoil", [lambda array: array[1:], lambda array: array * np.nan])
def test_arrays_that_do_not_fit_together_are_refused(saved, tmp_path, name, spoil):
    about, arrays = read_archive(saved)
    write_archive(tmp_path / "copy.npz", about, arrays | {name: spoil(arrays[name])})
    with pytest.raises(InputError, match=r"copy\.npz is not a saved surrogate, or is damaged"):
        ebusplan.load_surrogate(tmp_path / "copy.npz")


def test_the_commands_lead_from_samples_and_runs_to_a_plan(city, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ebusplan.api.plans.write_run_report", lambda *_: None)
    ebusplan.save_city(city, "city")
    for line in (
        "solve city --out plain --method fixed",
        "sample city --runs 8 --out samples",
        "train samples plain --out model.npz --set surrogate.epochs=20",
        "solve city --out run --start model.npz --max-runs 3 --set planning.bus_cost=110",
    ):
        with pytest.raises(SystemExit) as leaving:
            main(line.split())
        assert leaving.value.code == 0
    assert "trained on all 9 runs" in capsys.readouterr().out
    assert "Demand, predicted against simulated" in (tmp_path / "model.html").read_text(encoding="utf-8")
    run = ebusplan.load_run("run")
    assert len(run.surrogate._runs) == 8 + len(run.history)
    assert ebusplan.figure("model.npz", "learning").axes[0].get_xlabel() == "Simulator runs"


def test_with_many_samples_the_network_predicts_as_well_as_a_ridge_regression():
    city = ebusplan.example("jiangyin-like", seed=1, zones=40, routes=12, sites=8)
    errors = ebusplan.train(ebusplan.sample(city, runs=24)).errors["demand"]
    assert errors["network"] < 1.2 * errors["linear"]
