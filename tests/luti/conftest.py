import numpy as np
import pandas as pd
import pytest

from benchmarks.cities import real_city
from ebusdata.city import City
from ebusdata.generating import generate_city
from ebusdata.geography.earth import Plane
from luti.settings import SimulatorSettings
from luti.simulator import LutiSimulator


@pytest.fixture(scope="session")
def simulator_of():
    """`simulator_of(city, land={...})`: the city's own settings, with any of them replaced."""

    def build(city, *, base_year=False, value_of_waiting=0.07, bus_capacity=80, **changes):
        sections = {
            name: {**city.settings.get(name, {}), **changes.get(name, {})}
            for name in SimulatorSettings.model_fields
        }
        return LutiSimulator(
            city,
            SimulatorSettings(**sections),
            value_of_waiting=value_of_waiting,
            bus_capacity=bus_capacity,
            base_year=base_year,
        )

    return build


@pytest.fixture(scope="session")
def tiny():
    return generate_city("tiny")


@pytest.fixture(scope="session")
def tiny_simulator(tiny, simulator_of):
    return simulator_of(tiny)


@pytest.fixture(scope="session")
def roanoke(data):
    return real_city("roanoke", data)


@pytest.fixture
def one_thread(monkeypatch):
    """On a small network, user equilibrium spends most of its time in starting threads."""
    monkeypatch.setattr("ebusdata.threads.max_threads", lambda: 1)


@pytest.fixture(scope="session")
def town():
    return generate_city("jiangyin-like", zones=40, routes=12, sites=4)


@pytest.fixture(scope="session")
def town_simulator(town, simulator_of):
    """Calibrated once for all tests, since no run changes a simulator."""
    return simulator_of(town)


@pytest.fixture(scope="session")
def base(town_simulator):
    return town_simulator.calibrate()


@pytest.fixture(scope="session")
def street():
    """`street(trunk=[0, 1, 2], ...)`: ten zones 1 km apart on one street, and routes along it."""

    def build(**routes):
        ids = [str(number) for number in range(10)]
        x, y = Plane(np.zeros(2)).to_degrees(np.column_stack([np.arange(10.0), np.zeros(10)])).T
        ends = [(a, b) for a in range(10) for b in (a - 1, a + 1) if 0 <= b < 10]
        road = {"length": 1.0, "free_speed": 40.0, "lanes": 2.0, "capacity": 900.0, "cars": 1}
        return City(
            name="street",
            nodes=pd.DataFrame({"node_id": ids, "x_coord": x, "y_coord": y}),
            links=pd.DataFrame(
                {"link_id": f"{a}>{b}", "from_node_id": ids[a], "to_node_id": ids[b], **road} for a, b in ends
            ).assign(facility_type="arterial"),
            zones=pd.DataFrame(
                {"zone_id": ids, "node_id": ids, "population": 3000.0, "jobs": 1500.0, "area_km2": 0.5}
            ),
            routes=pd.DataFrame(
                {"route_id": list(routes), "name": "", "off_map_km": 0.0, "off_map_minutes": 0.0}
            ),
            route_links=pd.DataFrame(
                {"route_id": route, "link_id": f"{path[at]}>{path[at + 1]}"}
                for route, path in routes.items()
                for at in range(len(path) - 1)
            ),
            route_stops=pd.DataFrame(
                {"route_id": route, "stop_id": ids[node], "x_coord": x[node], "y_coord": 0.0, "km": float(km)}
                for route, path in routes.items()
                for km, node in enumerate(path)
            ),
            frequencies=pd.DataFrame(
                {"route_id": route, "hour": hour, "frequency": 4.0}
                for route in routes
                for hour in range(6, 22)
            ),
            sites=pd.DataFrame(),
            distances=pd.DataFrame(),
            settings={"calibration": {"boardings": 3000}, "buses": {"access_km": 0.3}},
        )

    return build
