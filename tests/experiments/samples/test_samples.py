from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.evaluation.benefit_estimate import ESTIMATED, BenefitEstimate
from bilevel.settings import Settings
from ebusplan import InputError, SimulatorError
from experiments.training.sources import joined, known_runs


def by_sample(samples):
    return samples.service.pivot(index="sample", columns=["route_id", "hour"], values="frequency")


@pytest.fixture(scope="module")
def even(city):
    """Ten buses an hour, so that half and double lie within the limits."""
    settings = {**city.settings, "planning": {"max_frequency": 30}}
    return replace(city, frequencies=city.frequencies.assign(frequency=10), settings=settings)


@pytest.fixture(scope="module")
def plan(tiny, riders):
    quick = {"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.2, "planning.station_cost": 0}
    return ebusplan.solve(tiny, method="fixed", simulator=riders, settings=quick)


def test_each_route_hour_fills_its_range_and_whole_cities_move(even, riders):
    frequency = by_sample(ebusplan.sample(even, runs=25, simulator=riders))
    centre, moved = frequency.iloc[0], frequency.iloc[1:]
    assert (centre == 10).all() and not frequency.duplicated().any()
    assert (moved.min(axis=None), moved.max(axis=None)) == (5, 20)
    # In log frequency 9.6 halves the range from 4.5 to 20.5, and 6.6 and 14.0 its halves.
    assert (moved <= 10).sum().min() >= 12 and (moved >= 10).sum().min() >= 12
    assert (moved <= 7).sum().min() >= 6 and (moved >= 14).sum().min() >= 6
    independent = np.log(moved).std().mean() / np.sqrt(moved.shape[1])
    assert np.log(moved).mean(axis=1).std() > 2 * independent


def test_the_routes_of_a_line_move_together_within_the_limits(even, riders):
    line = replace(even, lines=pd.DataFrame({"line_id": "1", "route_id": even.route_ids}))
    settings = {"planning": {"rules": "operational", "max_wait_minutes": 3.75, "max_frequency": 12}}
    service = ebusplan.sample(line, runs=9, simulator=riders, settings=settings).service
    assert (service.groupby(["sample", "hour"])["frequency"].nunique() == 1).all()
    assert set(service["frequency"]) == {8, 9, 10, 11, 12}


def test_the_tables_hold_the_simulators_answers_by_route_and_by_station(tiny, plan, riders, tmp_path):
    made = ebusplan.sample(tiny, runs=3, around=plan, simulator=riders, out=tmp_path)
    samples = ebusplan.load_samples(tmp_path)
    for name in ("service", "stations", "runs"):
        pd.testing.assert_frame_equal(getattr(samples, name), getattr(made, name))
    service = samples.service
    assert service["demand"].to_numpy() == pytest.approx(250 * np.sqrt(service["frequency"] / 6))
    planned = plan.service.query("frequency > 0")["frequency"]
    assert service.query("sample == 1")["frequency"].tolist() == planned.tolist()
    assert set(samples.stations["site_id"]) == set(plan.stations["site_id"]) and len(plan.stations) > 1
    for row in samples.stations.query("hour == 8").to_dict("records"):
        routes = plan.routes.loc[plan.routes["site_id"] == row["site_id"], "route_id"]
        own = service[(service["sample"] == row["sample"]) & service["route_id"].isin(routes)]
        departures = own.query("hour == 8")["frequency"].sum()
        assert (row["frequency"], row["energy_used_kwh"]) == (departures, 18 * departures)


def test_a_plan_is_sampled_with_its_own_buses(tiny, plan, riders):
    large = {
        "bus_type": ["large"],
        "bus_cost": 90,
        "bus_capacity": 120,
        "battery_kwh": 400,
        "energy_factor": 1.5,
    }
    typed = replace(plan, routes=plan.routes.assign(bus_type="large"))
    with pytest.raises(InputError, match="uses the bus type 'large'"):
        ebusplan.sample(tiny, runs=2, around=typed, simulator=riders)

    def simulate(service):
        return replace(riders(service), indicators={"seats": service.buses.bus_capacity.mean()})

    samples = ebusplan.sample(
        replace(tiny, bus_types=pd.DataFrame(large)), runs=2, around=typed, simulator=simulate
    )
    assert samples.runs["seats"].tolist() == [120, 120]
    for table in (samples.runs, samples.stations):
        assert table["energy_used_kwh"].sum() == 1.5 * 18 * samples.service["frequency"].sum()


@pytest.mark.filterwarnings("ignore:Earlier runs of this simulator")
def test_samples_resume_and_grow_without_repeating_a_run(city, riders, tmp_path):
    heard = []

    def hear(row):
        heard.append(row["sample"])
        if row["sample"] == 3:
            raise SimulatorError

    def sample(runs):
        return ebusplan.sample(city, runs=runs, simulator=riders, out=tmp_path / "out", progress=hear)

    with pytest.raises(SimulatorError):
        sample(5)
    sample(5)
    with pytest.warns(UserWarning, match="only reopened"):
        sample(5)
    grown = sample(11)
    assert heard == list(range(1, 12))
    pd.testing.assert_frame_equal(grown.service, ebusplan.sample(city, runs=11, simulator=riders).service)
    with pytest.raises(InputError, match="already holds 11 samples"):
        sample(4)


def test_samples_do_not_grow_with_a_changed_simulator(city, elastic_city, tmp_path):
    ebusplan.sample(city, runs=3, simulator=elastic_city(), out=tmp_path)
    with pytest.raises(InputError, match="no longer answers as it did"):
        ebusplan.sample(city, runs=5, simulator=elastic_city(elasticity=0.8), out=tmp_path)
    assert len(ebusplan.load_samples(tmp_path).runs) == 3


def test_an_answer_without_riders_stops_the_sampling(city, elastic_city):
    with pytest.raises(SimulatorError, match="no riders at all for sample 1"):
        ebusplan.sample(city, runs=2, simulator=elastic_city(riders=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"runs": 0}, "--runs is 0"),
        ({"runs": 2.5}, "--runs is 2.5"),
        ({"repeats": 4}, "--repeats is 4"),
        ({"spread": float("nan")}, "--spread is nan"),
        ({"around": 3}, "`around` cannot be of type int"),
        ({"around": pd.DataFrame({"route_id": ["1A"], "hour": [7], "frequency": [4]})}, "does not run route"),
        ({"settings": {"planning": {"max_wait_minutes": 5, "max_frequency": 6}}}, "holds only 1 services"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(city, elastic_city, arguments, message):
    simulator = elastic_city()
    with pytest.raises(InputError, match=message):
        ebusplan.sample(city, **{"runs": 4} | arguments, simulator=simulator)
    assert not simulator.asked


def test_a_plan_for_another_city_is_refused(city, plan, riders):
    with pytest.raises(InputError, match="plan for another city"):
        ebusplan.sample(city, runs=2, around=plan, simulator=riders)


def test_training_gets_each_samples_benefit_and_journeys(city, tmp_path):
    made = ebusplan.sample(city, runs=3, out=tmp_path)
    runs = joined([known_runs(ebusplan.load_samples(tmp_path), "samples")]).runs
    last = ebusplan.simulate(city, frequencies=made.service.query("sample == 3")).indicators
    assert runs[0].benefit == 0 != runs[2].benefit
    assert (runs[2].benefit, runs[2].journeys) == pytest.approx(
        (last["traveller_benefit"], last["bus_trips"])
    )


def test_an_external_simulators_samples_get_an_estimate_whether_made_at_once_or_added(city, riders, tmp_path):
    at_once = ebusplan.sample(city, runs=4, simulator=riders)
    ebusplan.sample(city, runs=2, simulator=riders, out=tmp_path)
    ebusplan.sample(city, runs=4, simulator=riders, out=tmp_path)
    added = ebusplan.load_samples(tmp_path)
    today, *moved = runs = known_runs(added, "samples").runs
    estimate = BenefitEstimate(city, Settings().changed(city.settings))
    due = [0, *(estimate.of(run.frequency, run.demand, today.demand) for run in moved)]
    assert all(due[1:]) and [run.benefit for run in runs] == pytest.approx(due)
    assert at_once.runs["traveller_benefit"].tolist() == pytest.approx(due)
    assert added.warnings == [ESTIMATED] and np.isnan(today.journeys)
