import numpy as np
import pandas as pd
import pytest

from milp.scheduling.offsets import OffsetSearch, shifted_starts
from milp.scheduling.vehicles import Drives, TimedTrips, fleet_bound


def loops(*lines):
    """Lines that circle from one hub: their departures, running time, and whether they may move."""
    rows = [
        (n, n, float(start), busy, 0, 0, free)
        for n, (starts, busy, free) in enumerate(lines)
        for start in starts
    ]
    return pd.DataFrame(rows, columns=["line", "route", "start", "busy", "origin", "destination", "movable"])


def fleet(trips, start):
    times = start, start + trips["busy"].to_numpy()
    ends = trips["origin"].to_numpy(), trips["destination"].to_numpy()
    return fleet_bound(TimedTrips(("",) * len(start), *times, *ends, start), Drives(*np.zeros((3, 1, 1))), 0)


def test_three_short_lines_come_to_share_one_bus():
    hourly = range(360, 720, 60)
    trips = loops((hourly, 20.0, False), (hourly, 20.0, True), (hourly, 20.0, True))
    *_, start = shifted_starts(trips, np.zeros((1, 1)))
    assert (fleet(trips, trips["start"].to_numpy()), fleet(trips, start)) == (3, 1)
    assert sorted(start) == list(range(360, 720, 20))
    assert list(start[:6]) == list(hourly)


def test_nothing_moves_for_nothing():
    assert list(shifted_starts(loops((range(375, 720, 30), 30.0, True)), np.zeros((1, 1)))) == []


def test_a_bunch_where_two_hours_meet_is_evened_out():
    trips = loops(([415], 1.0, False), ([420, 450], 1.0, True)).assign(line=0, route=0)
    *_, start = shifted_starts(trips, np.zeros((1, 1)))
    assert start[0] == 415
    assert 30 <= start[1] - start[0] <= 60
    assert start[2] - start[1] == 30


@pytest.mark.parametrize("seed", range(3))
def test_the_deficits_that_are_kept_up_to_date_equal_fresh_ones(seed):
    random = np.random.default_rng(seed)
    hours = np.arange(300, 720, 60)
    lines = [
        (
            [h + 60 * k // f for h, f in zip(hours, random.integers(1, 8, 7), strict=True) for k in range(f)],
            random.uniform(9, 90),
            True,
        )
        for _ in range(6)
    ]
    trips, minutes = loops(*lines), random.uniform(5, 40, (3, 3))
    trips[["origin", "destination"]] = random.integers(0, 3, (6, 2))[trips["route"]]
    search = OffsetSearch(trips, minutes)
    cells = trips.groupby(["route", trips["start"] // 60]).indices.values()
    assert sum(search.shift(rows, 0.2) for rows in cells) > 5
    moved = trips.assign(start=search.start + search.zero)
    assert (moved["start"] // 60 == trips["start"] // 60).all()
    clock = np.arange(len(search.needed))[:, None] + search.zero
    needed = 0
    for place, reach in enumerate(search.reach):
        left = (moved["start"].to_numpy() <= clock) @ (moved["origin"] == place).astype(int)
        came = ((moved["start"] + moved["busy"]).to_numpy() <= clock) @ (
            moved["destination"] == place
        ).astype(int)
        needed += pd.Series(left - came).rolling(2 * reach + 1, min_periods=1, center=True).max()
    assert list(search.needed) == list(needed)
