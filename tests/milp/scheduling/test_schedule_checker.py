"""A sound schedule is broken in one way at a time."""

import ast
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from milp.scheduling import checker


def leg(schedule, kind, position=0, where="km >= 0"):
    return schedule.blocks.query(f"kind == '{kind}' and {where}").index[position]


def edited(schedule, row, **changes):
    """Numbers are added to the leg's, and text replaces it."""
    blocks = schedule.blocks.copy()
    for column, change in changes.items():
        blocks.loc[row, column] = change if isinstance(change, str) else blocks.loc[row, column] + change
    return replace(schedule, blocks=blocks)


def without(schedule, rows):
    return replace(schedule, blocks=schedule.blocks.drop(rows))


def terminal(schedule, but=""):
    return schedule.places.query("site_id == '' and place_id != @but")["place_id"].iloc[0]


def night(schedule):
    return schedule.blocks.query("bus_id == bus_id.iloc[0]").index[-1]


def moved_trip(schedule, minutes, where="km >= 0"):
    return edited(schedule, leg(schedule, "trip", where=where), start_minute=minutes, end_minute=minutes)


def twice(schedule):
    again = schedule.blocks.loc[[leg(schedule, "trip")]].assign(trip_id="again")
    return replace(schedule, blocks=pd.concat([schedule.blocks, again], ignore_index=True))


def elsewhere(schedule, kind, *columns):
    row = leg(schedule, kind)
    return edited(
        schedule, row, **dict.fromkeys(columns, terminal(schedule, schedule.blocks.loc[row, columns[0]]))
    )


BROKEN = {
    "trips are run, and the plan has": [lambda s: without(s, leg(s, "trip")), twice],
    "is not today's": [lambda s: moved_trip(s, 1), lambda s: edited(s, leg(s, "trip"), trip_id="other")],
    "even headway": [lambda s: moved_trip(s, 2, "1320 <= start_minute < 1370")],
    "wrong running time": [lambda s: edited(s, leg(s, "trip"), end_minute=-1)],
    "wrong length": [lambda s: edited(s, leg(s, "trip"), km=-1)],
    "wrong energy": [lambda s: edited(s, leg(s, "trip"), kwh=1)],
    "does not run to its terminal": [lambda s: elsewhere(s, "trip", "to_place")],
    "but leaves": [lambda s: without(s, leg(s, "deadhead", 1))],
    "but is busy until": [lambda s: replace(s, blocks=s.blocks.assign(bus_id="B1"))],
    "which is no station": [lambda s: elsewhere(s, "deadhead", "from_place")],
    "and ends at": [lambda s: edited(s, night(s), to_place=terminal(s))],
    "has a day of": [lambda s: edited(s, night(s), start_minute=1440, end_minute=1440)],
    "shorter than the straight line": [
        lambda s: replace(
            s, blocks=s.blocks.assign(km=s.blocks["km"].mask(s.blocks["kind"] == "deadhead", 0))
        )
    ],
    "too fast": [lambda s: edited(s, leg(s, "deadhead"), km=30, kwh=-36)],
    "less energy a km": [lambda s: edited(s, leg(s, "deadhead"), kwh=0.01)],
    "below the reserve": [
        lambda s: without(s, s.blocks.query("kind == 'charge' and start_minute < 1500").index)
    ],
    "is not full": [lambda s: edited(s, night(s), kwh=-0.01)],
    "more than its battery holds": [lambda s: edited(s, night(s), kwh=0.01)],
    "a pile cannot give": [lambda s: edited(s, leg(s, "charge"), end_minute=-1)],
    "without standing at a station": [lambda s: elsewhere(s, "charge", "from_place", "to_place")],
    "buses charging at once": [
        lambda s: replace(s, stations=s.stations.assign(piles=s.stations["piles"] - 1))
    ],
    "has a peak of": [lambda s: replace(s, stations=s.stations.assign(peak_charging=0))],
    "is not where sites.csv": [
        lambda s: replace(s, places=s.places.assign(x_coord=s.places["x_coord"] + 0.001))
    ],
    "there is no place": [lambda s: edited(s, 0, to_place="nowhere")],
    "there is no station": [lambda s: replace(s, stations=s.stations[1:])],
    "there is no kind": [lambda s: edited(s, 0, kind="flight")],
    "there is no trip": [lambda s: without(s, s.blocks.index)],
    "listed twice": [lambda s: replace(s, stations=pd.concat([s.stations, s.stations]))],
    "a number is missing": [lambda s: edited(s, 0, kwh=float("nan"))],
    "fleet_lower_bound": [
        lambda s, bound=bound: replace(s, summary=s.summary | {"fleet_lower_bound": bound})
        for bound in (1, 99)
    ],
}


def test_the_schedule_itself_passes_in_any_order_of_rows(evening, schedule):
    assert evening.violations(replace(schedule, blocks=schedule.blocks[::-1])) == []


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_schedule_is_rejected(evening, schedule, message):
    for damage in BROKEN[message]:
        assert message in "\n".join(evening.violations(damage(schedule)))


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("layover_minutes", 6, "before its layover is over"),
        ("battery_reserve", 0.3, "below the reserve"),
        ("pile_kw", 50, "a pile cannot give"),
        ("min_piles", 30, "outside its limits"),
        ("electricity_price", (0.05,) * 24, "cost.electricity"),
    ],
)
def test_a_schedule_is_held_to_the_settings(evening, schedule, setting, value, message):
    stricter = replace(evening, planning=evening.planning.model_copy(update={setting: value}))
    assert message in "\n".join(stricter.violations(schedule))


def test_a_schedule_is_held_to_the_limits_of_its_sites(evening, schedule):
    city = evening.city
    for message, changed in {
        "above its grid's 10": replace(city, sites=city.sites.assign(grid_kw=10.0)),
        "outside its limits": replace(city, sites=city.sites.assign(max_piles=0)),
        "distances.csv forbids": replace(city, distances=city.distances[:0]),
    }.items():
        assert message in "\n".join(replace(evening, city=changed).violations(schedule))


def test_every_figure_of_the_summary_is_worked_out_again(evening, schedule):
    summary, cost = schedule.summary, schedule.summary["cost"]
    off = {name: summary[name] + 0.01 for name in summary.keys() - {"cost"}}
    found = evening.violations(
        replace(schedule, summary=off | {"cost": {k: v + 0.01 for k, v in cost.items()}})
    )
    assert {violation.split()[1] for violation in found} == {*off, *(f"cost.{part}" for part in cost)}


def test_charging_a_day_apart_meets_on_the_piles():
    legs = pd.DataFrame({"start_minute": [300, 1700, 330, 1800], "end_minute": [330, 1750, 400, 1810]})
    assert checker.figures._most_at_once(legs) == 2
    assert checker.figures._most_at_once(legs[::2]) == 1


def test_the_checker_imports_nothing_of_the_scheduler():
    trees = [
        ast.parse(path.read_text(encoding="utf-8")) for path in Path(checker.__file__).parent.glob("*.py")
    ]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    ours = {name for name in modules if name.startswith(("milp", "bilevel")) and ".checker" not in name}
    assert ours == {
        "milp.scheduling.schedule",
        *(f"milp.model.{name}" for name in ("settings", "problem", "power")),
    }
