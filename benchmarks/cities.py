"""The two real cities, as every benchmark imports them."""

import os
from pathlib import Path
from typing import Any

import ebusplan

DATA = Path(os.environ.get("EBUSPLAN_DATA", "../shared/data"))
FILES = {
    "roanoke": {"gtfs": "gtfs.zip", "zones": "zones.csv", "nodes": "node.csv", "links": "link.csv"},
    "coquimbo": {"gtfs": "gtfs_rebuilt.zip", "zones": "zone.csv", "nodes": "node.csv", "links": "link.csv"},
}
OPTIONS: dict[str, dict[str, Any]] = {
    "roanoke": {
        "columns": {"zone_id": "Z", "population": "POP", "jobs": "EMP"},
        "length_unit": "mi",
        "speed_unit": "mph",
        "date": "2024-09-18",
        "boardings": 6000,  # An assumption: the data hold no ridership.
        "settings": {"planning": {"max_wait_minutes": 30, "value_of_waiting": 0.25}},
    },
    "coquimbo": {},
}


def real_city(name: str, data: Path = DATA) -> ebusplan.City:
    """Import `roanoke` or `coquimbo`."""
    files = {role: data / name / file for role, file in FILES[name].items()}
    return ebusplan.import_city(name=name, **files, **OPTIONS[name])
