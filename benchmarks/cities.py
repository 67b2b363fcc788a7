"""The real cities, as every benchmark imports them."""

import os
from pathlib import Path
from typing import Any

import ebusplan

DATA = Path(os.environ.get("EBUSPLAN_DATA", "../shared/data"))
_GMNS = {"gtfs": "gtfs.zip", "nodes": "node.csv", "links": "link.csv"}
FILES = {
    "roanoke": _GMNS | {"zones": "zones.csv"},
    "coquimbo": _GMNS | {"gtfs": "gtfs_rebuilt.zip", "zones": "zone.csv"},
    "chattanooga": _GMNS | {"zones": "zones.geojson"},
    "fortaleza": _GMNS | {"zones": "zones.geojson"},
}
OPTIONS: dict[str, dict[str, Any]] = {
    "roanoke": {
        "columns": {"zone_id": "Z", "population": "POP", "jobs": "EMP"},
        "length_unit": "mi",
        "speed_unit": "mph",
        "date": "2024-09-18",
        "boardings": 6786,
        "settings": {"planning": {"value_of_waiting": 0.25}},
    },
    "coquimbo": {},
    "chattanooga": {"length_unit": "m", "date": "2020-02-05", "boardings": 6086},
    "fortaleza": {"length_unit": "m", "date": "2019-10-16", "boardings": 952221},
}


def real_city(name: str, data: Path = DATA, **options: Any) -> ebusplan.City:
    """Import one of `FILES`. `options` are further arguments of `import_city`."""
    files = {role: data / name / file for role, file in FILES[name].items()}
    return ebusplan.import_city(name=name, **files, **OPTIONS[name] | options)
