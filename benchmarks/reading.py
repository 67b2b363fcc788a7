"""How the CPU time of reading grows with size, and what importing the real cities takes.

The usual size is that of `jiangyin-like`. Each time is the least of several runs.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import geopandas
import numpy as np
import osmium
import pandas as pd
import shapely
from cities import DATA, FILES, real_city

from ebusdata.city import read_city, write_city
from ebusdata.geography.earth import XY, Plane
from ebusdata.importing.assemble import import_city
from ebusdata.importing.gtfs.day import timetable
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.roads.osm import read_osm
from ebusdata.importing.zones.zones import read_zones

JUNCTIONS, ZONES, ROUTES, SITES = 1_600, 265, 30, 70
BLOCK_KM, STOPS, HOURS, DEPARTURES, WAYS = 0.4, 30, 16, 6, 3
PLANE = Plane(np.array([10.0, 50.0]))


def write_sources(folder: Path, scale: int) -> dict[str, Any]:
    """A generated lattice of streets with straight routes, as the arguments of `import_city`."""
    rng = np.random.default_rng(0)
    side = round((JUNCTIONS * scale) ** 0.5)
    grid = np.arange(side**2).reshape(side, side)
    nodes = pd.DataFrame(PLANE.to_degrees(np.column_stack(divmod(grid.ravel(), side)) * BLOCK_KM), columns=XY)
    tails, heads = (
        np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()],
        np.r_[grid[1:].ravel(), grid[:, 1:].ravel()],
    )
    links = pd.DataFrame({"from_node_id": np.r_[tails, heads], "to_node_id": np.r_[heads, tails]})
    starts = rng.integers(side - STOPS, size=(ROUTES * scale // WAYS, 2))
    streets = np.array([grid[row, column : column + STOPS] for row, column in starts])
    tables = {
        "nodes": nodes.reset_index(names="node_id"),
        "links": links.assign(directed=1, length=BLOCK_KM).reset_index(names="link_id"),
        "zones": nodes.sample(ZONES * scale, random_state=0)
        .assign(population=900)
        .reset_index(names="zone_id"),
        # Deadheads are routes times sites, so only the routes grow.
        "sites": nodes.sample(SITES, random_state=1).reset_index(names="site_id"),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    write_feed(folder / "feed", nodes, streets)
    return {"gtfs": folder / "feed", **{name: folder / f"{name}.csv" for name in tables}}


def write_feed(folder: Path, nodes: pd.DataFrame, streets: np.ndarray) -> None:
    """Each street has a line out, back and with a short turn, all on one shape with a spike.

    No trip has a direction_id, and a second calendar repeats a tenth of the trips.
    """
    line, way, departure, call = (
        a.ravel() for a in np.indices((len(streets), WAYS, HOURS * DEPARTURES, STOPS))
    )
    minutes = 360 + departure * 60 // DEPARTURES + call
    calls = pd.DataFrame(
        {
            "trip_id": (line * WAYS + way) * HOURS * DEPARTURES + departure,
            "departure_time": [f"{minute // 60:02}:{minute % 60:02}:00" for minute in minutes],
            "stop_id": streets[line, np.where(way == 1, STOPS - 1 - call, call)],
            "stop_sequence": call,
        }
    )
    trips = calls[["trip_id"]].assign(route_id=line, shape_id=line, service_id="day")[call == 0]
    calls, repeats = calls[(way < 2) | (call < 2 * STOPS // 3)], trips[::10].assign(service_id="again")
    repeated = calls[calls["trip_id"].isin(repeats["trip_id"])]
    shape, point = (axis.ravel() for axis in np.indices(streets.shape))
    shapes = nodes.iloc[streets.ravel()].set_axis(["shape_pt_lon", "shape_pt_lat"], axis=1)
    shapes.loc[point == STOPS // 2, "shape_pt_lon"] += 0.3
    tables = {
        "routes": pd.DataFrame({"route_id": range(len(streets)), "route_type": 3}),
        "trips": pd.concat([trips, repeats.assign(trip_id=-1 - repeats["trip_id"])]),
        "stop_times": pd.concat([calls, repeated.assign(trip_id=-1 - repeated["trip_id"])]),
        "stops": nodes.set_axis(["stop_lon", "stop_lat"], axis=1).reset_index(names="stop_id"),
        "shapes": shapes.assign(shape_id=shape, shape_pt_sequence=point),
        "calendar_dates": pd.DataFrame(
            {"service_id": ["day", "again"], "date": 20240918, "exception_type": 1}
        ),
    }
    folder.mkdir()
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.txt", index=False)


def other_formats(folder: Path) -> dict[str, Callable[[], object]]:
    """Readers of the same streets as OpenStreetMap, and of a zone round each junction in other formats."""
    nodes, links = (pd.read_csv(folder / f"{name}.csv") for name in ("nodes", "links"))
    points = nodes[XY].to_numpy()
    with osmium.SimpleWriter(folder / "roads.osm") as writer:
        for node, point in enumerate(points.tolist(), 1):
            writer.add_node(osmium.osm.mutable.Node(id=node, location=tuple(point)))
        for way, ends in enumerate((links[["from_node_id", "to_node_id"]] + 1).to_numpy().tolist(), 1):
            tags = {"highway": "primary", "oneway": "yes", "lanes": "3", "lanes:bus": "1"}
            writer.add_way(osmium.osm.mutable.Way(id=way, nodes=ends, tags=tags))
    zones = pd.DataFrame({"zone_id": nodes["node_id"], "population": 900 + nodes["node_id"] % 97})
    zones.join(nodes[XY]).to_excel(folder / "zones.xlsx", index=False)
    drawn = geopandas.GeoDataFrame(zones, geometry=shapely.buffer(shapely.points(points), 1e-3), crs=4326)
    for suffix in ("geojson", "shp"):
        drawn.to_file(folder / f"zones.{suffix}")
    return {"read_osm": partial(read_osm, folder / "roads.osm", points, len)} | {
        f"read_zones .{suffix}": partial(read_zones, folder / f"zones.{suffix}", Renaming({}), True, len)
        for suffix in ("xlsx", "geojson", "shp")
    }


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure(scale: int, repeats: int) -> dict[str, float]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        sources = write_sources(folder, scale)
        write_city(import_city(**sources), folder / "city")
        return {
            "timetable": cpu_seconds(partial(timetable, sources["gtfs"]), repeats),
            "import_city": cpu_seconds(partial(import_city, **sources), repeats),
            "read_city": cpu_seconds(partial(read_city, folder / "city"), repeats),
            **{name: cpu_seconds(read, repeats) for name, read in other_formats(folder).items()},
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    usual, large = measure(1, options.repeats), measure(options.scale, options.repeats)
    print(f"| Reader | Usual size, s | {options.scale} times the size, s | Ratio |\n|---|---|---|---|")
    for name in usual:
        print(f"| `{name}` | {usual[name]:.2f} | {large[name]:.2f} | {large[name] / usual[name]:.1f} |")
    if DATA.is_dir():
        print("\n| City | Import, s |\n|---|---|")
        for name in FILES:
            print(f"| {name.title()} | {cpu_seconds(partial(real_city, name), options.repeats):.1f} |")


if __name__ == "__main__":
    main()
