"""A bus charges at a terminal only after a trip, and only where the plan gives that trip's line a charger."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ebusdata.city import City
from ebusdata.city.lines import route_ends
from ebusdata.geography.earth import degrees_of, ground_km
from milp.scheduling.checker.equipment import Equipment, column
from milp.scheduling.checker.tables import TERMINAL_KM
from milp.scheduling.schedule import Schedule


def violations(schedule: Schedule, city: City, routes: pd.DataFrame, equipment: Equipment) -> Iterator[str]:
    places = schedule.places.set_index("place_id")
    terminals = [place for place in places.index if equipment.is_terminal(place)]
    if not terminals:
        return
    legs = schedule.blocks.sort_values(["start_minute", "end_minute"], kind="stable")
    drives = legs["route_id"].where(legs["kind"] != "charge")
    legs = legs.assign(after=drives.groupby(legs["bus_id"]).ffill())
    top_ups = legs[(legs["kind"] == "charge") & legs["from_place"].isin(terminals)]
    assert city.lines is not None
    ids = list(city.route_ids)
    line = city.lines.set_index("route_id")["line_id"].loc[ids]
    planned = column(routes.set_index("route_id").reindex(ids), "terminal_charger").to_numpy()
    ends = route_ends(city)[1]
    for leg in top_ups.drop_duplicates(["after", "from_place"]).itertuples():
        site, at = equipment.site_at[leg.from_place], f"at minute {leg.start_minute:g}"
        if leg.after not in line.index:
            yield f"bus {leg.bus_id} charges at {site} {at}, where no trip has brought it"
            continue
        near = ground_km(ends, degrees_of(places.loc[[leg.from_place]])) <= TERMINAL_KM
        if not np.any(near & (line == line[leg.after]) & (planned == equipment.charger_of[site])):
            yield f"bus {leg.bus_id} charges at {site} {at}, where route {leg.after} has no such charger"
