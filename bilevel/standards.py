"""A city's service standards: which lines keep today's trips, and which routes a rider sees as one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Ints
from ebusdata.city import City
from ebusdata.city.lines import route_km
from ebusdata.city.ridership import feed_routes, routes_by_id
from ebusdata.errors import InputError
from milp import InfeasibleError, Lines, Planning, Problem
from milp.model.costs import bus_hours
from milp.model.settings import TOLERANCE
from milp.model.standards import Standards

OFF_MAP_SHARE = 0.3
"""A line that spends more of its time off the map has riders whom the simulator does not know."""


def with_standards(problem: Problem, city: City) -> Problem:
    """Under the paper's rules there are none. Fractions in today's service count as the next whole number."""
    if (lines := problem.lines) is None:
        return problem
    today, fixed = np.ceil(city.today.frequency).astype(np.int64), _fixed(city, lines, problem.planning)
    return replace(
        problem, standards=Standards.of(today, fixed, _stops(city, lines), lines, problem.planning)
    )


def _fixed(city: City, lines: Lines, planning: Planning) -> Bools:
    if planning.fixed_routes == "off-map":
        return _off_the_map(city, lines)
    meant, fixed = routes_by_id(city.routes), np.zeros(len(city.routes), dtype=bool)
    for name in planning.fixed_routes or ():
        if name not in meant:
            raise InputError(
                f"planning.fixed_routes names {name!r}, which is no route_id or feed_route_id of routes.csv. "
                'Correct it, and put quotes round an id such as "007".'
            )
        fixed[meant[name]] = True
    return fixed


def _off_the_map(city: City, lines: Lines) -> Bools:
    """A route without a scheduled time is taken to keep its speed off the map, or else to run at 20 km/h."""
    table = city.routes.reindex(columns=["off_map_minutes", "off_map_km", "scheduled_minutes"])
    beyond, beyond_km, minutes = table.to_numpy(float, na_value=np.nan).T
    pace = np.divide(beyond, beyond_km, out=np.full(len(beyond), 3.0), where=beyond_km > 0)
    minutes = np.where(np.isnan(minutes), beyond + pace * (route_km(city) - beyond_km), minutes)
    trips = city.today.frequency.sum(axis=1)
    return lines.spread(np.add, trips * beyond) > OFF_MAP_SHARE * lines.spread(np.add, trips * minutes)


def _stops(city: City, lines: Lines) -> list[Ints]:
    """The variants of a feed route that go from one stop to the same next one are one service there.

    A line that passes twice in an hour, out and back, is judged where it passes once.
    """
    stops, running = city.route_stops, city.today.running
    route = pd.Index(city.route_ids).get_indexer(stops["route_id"])
    here = stops[["x_coord", "y_coord"]].round(5).assign(route=route, feed=feed_routes(city.routes)[route])
    hops = here.join(here.groupby("route")[["x_coord", "y_coord"]].shift(-1).add_suffix("_next")).dropna()
    together = hops.groupby([name for name in hops if name != "route"])["route"].agg(frozenset)
    sets = [np.array(routes) for routes in sorted(map(sorted, set(together)))]

    def passes_once(routes: Ints) -> bool:
        same_line = lines.of_route[routes, None] == lines.of_route[routes]
        return bool(((1 * same_line) @ running[routes] <= 1).all())

    sets = list(filter(passes_once, sets))
    judged = {route for routes in sets for route in routes.tolist()}
    return sets + [np.array([route]) for route in range(len(running)) if route not in judged]


def refuse_contradictions(problem: Problem) -> None:
    """Say why, if the standards rule out the limits on frequency or the budget, at today's measures."""
    if (standards := problem.standards) is None or problem.frequency is not None:
        return
    planning, today = problem.planning, standards.today
    factors = [f"planning.{name}" for name in ("max_change", "max_step") if getattr(planning, name)]
    for route, hour in np.argwhere(standards.low > standards.high)[:1]:
        limit = f"planning.max_frequency allows only {planning.max_frequency}"
        if standards.high[route, hour] < planning.min_frequency:
            limit = f"planning.max_wait_minutes needs {planning.min_frequency}"
        raise InfeasibleError(
            f"route {problem.route_ids[route]} has {today[route, hour]} departures in hour {hour} today, and "
            f"{limit}, which the service standards do not let it reach. Loosen that, or raise "
            f"{' and '.join(factors)}, or set them to none"
        )
    if (share := planning.service_budget) is None or problem.today_bus_hours is None:
        return
    least, by_waits = (
        bus_hours(frequency, problem.trip_minutes).sum() / problem.today_bus_hours
        for frequency in (standards.nearest(standards.low), planning.min_frequency * problem.running)
    )
    if by_waits <= share < min(least, 1) - TOLERANCE:
        causes = [*factors, *["planning.fixed_routes"] * bool(standards.fixed.any())]
        raise InfeasibleError(
            f"the service standards keep at least {least:.2f} of today's bus-hours, and "
            f"planning.service_budget allows {share:g}. Raise the budget, or loosen {' or '.join(causes)}"
        )
