"""A schedule as tables."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from milp.errors import PlanningError


class ScheduleError(PlanningError):
    """No schedule was found. The message names the trip, battery or station that is the cause, and the cure.

    Attributes
    ----------
    args : tuple of str
        The message, which `str(error)` also gives.
    """


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each bus's day. It leaves a station full, and within 24 hours is back there and full.

    A bus that burns fuel begins and ends its day where its first trip starts.

    Attributes
    ----------
    blocks : pandas.DataFrame
        `bus_id,kind,route_id,from_place,to_place,start_minute,end_minute,km,kwh,trip_id`, bus by bus in the
        order of the day. `kind` is `trip`, `deadhead` or `charge`, and only a trip has a `route_id` and a
        `trip_id`. Minutes count from the midnight before the service day and may pass 1,440. `kwh` is the
        change in the battery, negative for driving. With bus types there is also `bus_type`.
    places : pandas.DataFrame
        `place_id,x_coord,y_coord,site_id`: terminals and stations. `site_id` is blank where there is no pile.
    stations : pandas.DataFrame
        `site_id,piles,peak_charging`: the piles that the schedule needs, which are at least a station's
        fewest, and the most buses that charge at once. With charger types there are also `charger_type`
        and `place`, which is `station` or `terminal`.
    summary : dict[str, Any]
        `buses`, `spare_buses`, `fleet_lower_bound` (the buses needed if none had to charge), `piles`,
        `trips`, `bus_hours`, `service_km`, `empty_km`, `energy_kwh`, `peak_kw` (the sum of the stations'
        highest draws),
        `lowest_charge` (a share of the battery), and `cost`: the
        operator's $ a day by part, with a `total` that leaves out the passengers' waiting. Bus types add
        `buses_by_type`, `co2_kg` and the cost of `fuel`, and charger types `terminal_piles`.
        `planning.grid_co2` adds `grid_co2_kg`.
    power : pandas.DataFrame or None
        `site_id,start_minute,end_minute,piles_kw,solar_used_kw,storage_kw,grid_kw`, where solar or storage is
        on offer. `stations` and `summary` then have `solar_kw` and `storage_kwh` too.
    hard_day : Schedule or None
        The same buses, trips and piles with the hard day's charging, if there is such a day.
    """

    blocks: pd.DataFrame
    places: pd.DataFrame
    stations: pd.DataFrame
    summary: dict[str, Any]
    power: pd.DataFrame | None = None
    hard_day: "Schedule | None" = None
