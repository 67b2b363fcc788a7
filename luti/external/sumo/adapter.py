"""One day in SUMO. Its router finds each traveller's walks and buses, and its simulation drives them all.

Boardings, loads, trip times and energy are read from what happened there. Each traveller counts with the
chance of going that way at all. No cars drive.
"""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree.ElementTree import Element, parse

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS
from ebusdata.city import City
from ebusdata.city.lines import route_km
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import BENEFIT
from ebusdata.feed_archive import seconds_of, unpack
from luti.external.sumo.network import Network, element, write_xml
from luti.external.sumo.travellers import choose, draw_travellers

LAST_ARRIVAL_SECONDS = 7_200
"""The simulation ends so long after the last call. Whoever is still on the way has no bus."""


def simulate_day(
    city: City, feed: bytes, seed: int, travellers: int, bus_constant: float, value_of_time: float
) -> pd.DataFrame:
    """The rows of `demand.csv`. The feed's routes are the city's, and `value_of_time` is in $ a minute."""
    if not city.has_riders:
        raise InputError("SUMO needs a city with zones and roads, and this one was made from a feed alone.")
    network, (trips, calls) = Network(city), _timetable(feed, city)
    calls, people = network.placed(calls), draw_travellers(city, network, travellers, seed)
    with TemporaryDirectory() as scratch:
        log, halts = _run_sumo(network, calls, people, seed, Path(scratch))
        happened, halted = parse(log).getroot(), pd.read_xml(halts, parser="etree")

    arrivals, rides = _journeys(happened)
    driven = _buses(happened)
    minutes = (arrivals.reindex(people.index, fill_value=np.inf) - people["depart"]) / 60
    chance, worth = choose(people["km"].to_numpy(), minutes.to_numpy(), bus_constant)
    rides["riders"] = (people["weight"] * chance).to_numpy()[rides["person"]]
    rides = rides.join(trips, on="trip")
    cell = ["route_id", "hour"]
    span = calls.groupby("trip")["second"].agg(np.ptp)
    late = halted.groupby("id")["started"].max() - calls.groupby("trip")["second"].max()
    trips["trip_minutes"] = (trips["seconds"] + late.clip(-span / 2).reindex(trips.index, fill_value=0)) / 60
    per_km = driven["kwh"] / driven["km"]
    length = pd.Series(route_km(city), city.route_ids)
    trips["energy_kwh"] = per_km.reindex(trips.index).fillna(per_km.mean()) * trips["route_id"].map(length)
    table = trips.groupby(cell)[["energy_kwh", "trip_minutes"]].mean()
    table["demand"] = rides.groupby(cell)["riders"].sum()
    table["peak_load"] = _loads(rides, halted).groupby(level=cell).max()
    table[BENEFIT] = value_of_time * (people["weight"] @ worth) / len(table)
    return table.fillna(0).reset_index()


def _timetable(feed: bytes, city: City) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trips by their number, and their calls."""
    tables = unpack(feed)
    trips = tables["trips"][["trip_id", "route_id"]].rename_axis("trip")
    if unknown := set(trips["route_id"]) - set(city.route_ids):
        raise InputError(f"The feed's route {min(unknown)!r} is not one of the city's. Pass on {{gtfs}}.")
    calls = tables["stop_times"].merge(trips.reset_index()).merge(tables["stops"])
    calls["second"] = seconds_of(calls["departure_time"]).astype(int)
    calls["x_coord"], calls["y_coord"] = (calls[name].map(float) for name in ("stop_lon", "stop_lat"))
    start, end = (calls.groupby("trip")["second"].agg(each) for each in ("min", "max"))
    trips = trips.assign(hour=start // 3600 % HOURS, seconds=end - start)
    return trips, calls[["trip", "route_id", "second", "x_coord", "y_coord"]]


def _run_sumo(
    network: Network, calls: pd.DataFrame, people: pd.DataFrame, seed: int, folder: Path
) -> tuple[Path, Path]:
    """The files that say how each journey went, and when each bus halted."""
    (nodes, edges), (stops, buses) = network.write_roads(folder), network.write_buses(calls, folder)
    net, plans, log, halts = (folder / f"{name}.xml" for name in ("net", "plans", "log", "halts"))
    persons = (
        element(
            "person",
            {"id": f"p{number}", "depart": row["depart"], "departPos": row["departPos"]},
            [
                element(
                    "personTrip",
                    {key: row[key] for key in ("from", "to", "arrivalPos")} | {"modes": "public"},
                )
            ],
        )
        for number, row in enumerate(people.to_dict("records"))
    )
    wishes = write_xml(folder / "wishes.xml", "routes", persons)
    _call(
        "netconvert",
        "-n",
        nodes,
        "-e",
        edges,
        "-o",
        net,
        "--no-internal-links",
        "--no-turnarounds.geometry=false",
    )
    _call("duarouter", "-n", net, "-a", f"{stops},{buses}", "-r", wishes, "-o", plans, "--ignore-errors")
    routed = write_xml(plans, "routes", parse(plans).getroot().iter("person"))
    _call(
        *("sumo", "-n", net, "-a", stops, "-r", f"{buses},{routed}"),
        *("--tripinfo-output", log, "--stop-output", halts, "--seed", seed),
        *("--pedestrian.model", "nonInteracting", "--device.emissions.probability", 1),
        *("--end", calls["second"].max() + LAST_ARRIVAL_SECONDS, "--ignore-route-errors", "--no-step-log"),
    )
    return log, halts


def _call(program: str, *arguments: object) -> None:
    try:
        from sumo import SUMO_HOME
    except ImportError:
        raise InputError('SUMO is not installed. Get it with: pip install "ebusplan[sumo]"') from None
    command = [Path(SUMO_HOME, "bin", program), *arguments, "--no-warnings", "--xml-validation=never"]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SimulatorError(f"SUMO's {program} failed: {done.stderr.strip()[-2000:]}")


def _journeys(log: Element) -> tuple[pd.Series, pd.DataFrame]:
    """When each person arrived, and their rides as `person,trip,on,off`."""
    arrivals, rides = {}, []
    for person in log.iter("personinfo"):
        number = int(person.attrib["id"][1:])
        arrivals[number] = float(person[-1].attrib["arrival"])
        for ride in (each.attrib for each in person.iter("ride")):
            rides.append((number, int(ride["vehicle"]), float(ride["depart"]), float(ride["arrival"])))
    table = pd.DataFrame(rides, columns=["person", "trip", "on", "off"])
    return pd.Series(arrivals, dtype=float), table.astype({"person": int, "trip": int})


def _buses(log: Element) -> pd.DataFrame:
    def rows() -> Iterator[tuple[int, float, float]]:
        for bus in log.iter("tripinfo"):
            wh = float(bus[0].attrib["electricity_abs"])
            yield int(bus.attrib["id"]), wh / 1000, float(bus.attrib["routeLength"]) / 1000

    return pd.DataFrame(rows(), columns=["trip", "kwh", "km"]).set_index("trip").query("km > 0")


def _loads(rides: pd.DataFrame, halted: pd.DataFrame) -> pd.Series:
    """The riders aboard as buses leave a stop, by route, hour and stop."""
    aboard = rides.merge(halted[["id", "busStop", "ended"]], left_on="trip", right_on="id")
    aboard = aboard[(aboard["on"] <= aboard["ended"]) & (aboard["ended"] < aboard["off"])]
    loads = aboard.drop_duplicates(["person", "trip", "busStop"])
    return loads.groupby(["route_id", "hour", "busStop"])["riders"].sum()
