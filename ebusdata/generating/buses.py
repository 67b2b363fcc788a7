"""The tables of a generated bus network: routes, their stops and today's frequencies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ebusdata.arrays import Floats, Ints
from ebusdata.generating.lines import Line
from ebusdata.generating.roads import Roads
from ebusdata.generating.urban_form import to_degrees

STOP_SPACING_KM = 0.5
FIRST_HOUR = 6
# Frequency in each hour from the first, relative to the line's usual one.
PROFILE = np.array([0.85, 1.35, 1.35, 1.0, 0.9, 0.9, 0.9, 0.9, 0.9, 0.95, 1.1, 1.35, 1.3, 0.9, 0.7, 0.55])
USUAL_FREQUENCY = (4.3, 9.0)
"""Of the line with the smallest catchment, and of that with the largest."""
MIN_FREQUENCY, MAX_FREQUENCY = 3, 12


@dataclass(frozen=True, eq=False)
class Route:
    """One direction of a line."""

    route_id: str
    name: str
    path: Ints
    stop_ids: list[str]
    stop_km: Floats
    frequency: Ints
    """In each hour of `PROFILE`."""


def run_lines(
    lines: list[Line], roads: Roads, max_frequency: int | None, rng: np.random.Generator
) -> list[Route]:
    """Both directions of every line. They share their stops and their timetable."""
    standing = (rankdata([line.catchment for line in lines]) - 0.5) / len(lines)
    routes = []
    for number, (line, usual) in enumerate(
        zip(lines, np.interp(standing, (0, 1), USUAL_FREQUENCY), strict=True), 1
    ):
        peakedness = rng.uniform(0.7, 1.2)
        frequency = np.round(usual * PROFILE**peakedness).astype(int)
        frequency = frequency.clip(MIN_FREQUENCY, max_frequency or MAX_FREQUENCY)
        km = _stop_km(roads.km_along(line.path)[-1], rng)
        stops = [
            f"T{line.path[0] + 1}",
            *(f"L{number}-{k}" for k in range(1, len(km) - 1)),
            f"T{line.path[-1] + 1}",
        ]
        name = f"Line {number} ({line.role})"
        routes.append(Route(f"{number}A", f"{name} out", line.path, stops, km, frequency))
        routes.append(
            Route(f"{number}B", f"{name} back", line.path[::-1], stops[::-1], km[-1] - km[::-1], frequency)
        )
    return routes


def _stop_km(length_km: float, rng: np.random.Generator) -> Floats:
    gaps = rng.uniform(0.88, 1.12, max(1, round(length_km / STOP_SPACING_KM)))
    return np.r_[0.0, gaps.cumsum()] * length_km / gaps.sum()


def route_table(routes: list[Route]) -> pd.DataFrame:
    table = pd.DataFrame([(route.route_id, route.name) for route in routes], columns=["route_id", "name"])
    return table.assign(off_map_km=0.0, off_map_minutes=0.0)


def route_link_table(routes: list[Route], links: pd.DataFrame) -> pd.DataFrame:
    steps = pd.concat(
        pd.DataFrame(
            {"route_id": route.route_id, "from_node_id": route.path[:-1], "to_node_id": route.path[1:]}
        )
        for route in routes
    )
    ends = ["from_node_id", "to_node_id"]
    steps[ends] = (steps[ends] + 1).astype(str)
    return steps.merge(links, on=ends, how="left")[["route_id", "link_id"]]


def stop_table(routes: list[Route], roads: Roads) -> pd.DataFrame:
    def place(route: Route) -> Floats:
        along = roads.km_along(route.path)
        return np.column_stack(
            [np.interp(route.stop_km, along, axis) for axis in roads.junctions[route.path].T]
        )

    longitude, latitude = to_degrees(np.vstack([place(route) for route in routes])).T
    return pd.DataFrame(
        {
            "route_id": [route.route_id for route in routes for _ in route.stop_ids],
            "stop_id": [stop_id for route in routes for stop_id in route.stop_ids],
            "x_coord": longitude,
            "y_coord": latitude,
            "km": np.concatenate([route.stop_km for route in routes]).round(4),
        }
    )


def frequency_table(routes: list[Route]) -> pd.DataFrame:
    rows = [
        (route.route_id, hour, float(frequency))
        for route in routes
        for hour, frequency in enumerate(route.frequency, FIRST_HOUR)
    ]
    return pd.DataFrame(rows, columns=["route_id", "hour", "frequency"])
