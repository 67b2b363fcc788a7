"""The tables of a generated bus network: routes, their stops and today's frequencies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ebusdata.arrays import Floats, Ints
from ebusdata.generating.lines import GeneratedLine
from ebusdata.generating.roads import StreetNetwork
from ebusdata.generating.urban_form import to_degrees


@dataclass(frozen=True)
class GeneratedServiceParams:
    """Today's stops and timetable. Frequencies are departures an hour."""

    stop_spacing_km: float = 0.5
    """On average. Above 0."""
    spacing_range: tuple[float, float] = (0.88, 1.12)
    """Of the uniform draw of each gap, relative to the mean. Above 0."""
    first_hour: int = 6
    """From 0, and such that the profile ends by midnight."""
    profile: tuple[float, ...] = (0.85, 1.35, 1.35, 1.0, *[0.9] * 5, 0.95, 1.1, 1.35, 1.3, 0.9, 0.7, 0.55)
    """Frequency in each hour from the first, relative to the line's usual one. Above 0."""
    peakedness: tuple[float, float] = (0.7, 1.2)
    """The range of the power to which each line raises the profile. At least 0."""
    usual_frequency: tuple[float, float] = (4.3, 9.0)
    """Of the line with the smallest catchment, and of that with the largest. Above 0."""
    min_frequency: int = 3
    """At least 1."""
    max_frequency: int = 12
    """Unless the city's size sets another. At least `min_frequency`."""


SERVICE = GeneratedServiceParams()


@dataclass(frozen=True, eq=False)
class GeneratedRoute:
    """One direction of a line."""

    route_id: str
    name: str
    path: Ints
    stop_ids: list[str]
    stop_km: Floats
    frequency: Ints
    """In each hour of `profile`."""


def schedule_lines(
    lines: list[GeneratedLine], roads: StreetNetwork, max_frequency: int | None, rng: np.random.Generator
) -> list[GeneratedRoute]:
    """Both directions of every line. They share their stops and their timetable."""
    percentile = (rankdata([line.catchment for line in lines]) - 0.5) / len(lines)
    routes = []
    for number, (line, usual) in enumerate(
        zip(lines, np.interp(percentile, (0, 1), SERVICE.usual_frequency), strict=True), 1
    ):
        peakedness = rng.uniform(*SERVICE.peakedness)
        frequency = np.round(usual * np.array(SERVICE.profile) ** peakedness).astype(int)
        frequency = frequency.clip(SERVICE.min_frequency, max_frequency or SERVICE.max_frequency)
        km = _stop_km(roads.km_along(line.path)[-1], rng)
        stops = [
            f"T{line.path[0] + 1}",
            *(f"L{number}-{k}" for k in range(1, len(km) - 1)),
            f"T{line.path[-1] + 1}",
        ]
        name = f"Line {number} ({line.role})"
        routes.append(GeneratedRoute(f"{number}A", f"{name} out", line.path, stops, km, frequency))
        routes.append(
            GeneratedRoute(
                f"{number}B", f"{name} back", line.path[::-1], stops[::-1], km[-1] - km[::-1], frequency
            )
        )
    return routes


def _stop_km(length_km: float, rng: np.random.Generator) -> Floats:
    gaps = rng.uniform(*SERVICE.spacing_range, max(1, round(length_km / SERVICE.stop_spacing_km)))
    return np.r_[0.0, gaps.cumsum()] * length_km / gaps.sum()


def route_table(routes: list[GeneratedRoute]) -> pd.DataFrame:
    table = pd.DataFrame([(route.route_id, route.name) for route in routes], columns=["route_id", "name"])
    return table.assign(off_map_km=0.0, off_map_minutes=0.0)


def route_link_table(routes: list[GeneratedRoute], links: pd.DataFrame) -> pd.DataFrame:
    steps = pd.concat(
        pd.DataFrame(
            {"route_id": route.route_id, "from_node_id": route.path[:-1], "to_node_id": route.path[1:]}
        )
        for route in routes
    )
    ends = ["from_node_id", "to_node_id"]
    steps[ends] = (steps[ends] + 1).astype(str)
    return steps.merge(links, on=ends, how="left", validate="many_to_one")[["route_id", "link_id"]]


def stop_table(routes: list[GeneratedRoute], roads: StreetNetwork) -> pd.DataFrame:
    def place(route: GeneratedRoute) -> Floats:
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


def frequency_table(routes: list[GeneratedRoute]) -> pd.DataFrame:
    rows = [
        (route.route_id, hour, float(frequency))
        for route in routes
        for hour, frequency in enumerate(route.frequency, SERVICE.first_hour)
    ]
    return pd.DataFrame(rows, columns=["route_id", "hour", "frequency"])
