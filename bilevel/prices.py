"""Sets of prices: those that are shipped, or a user's file of the same form."""

from pathlib import Path
from typing import Any

from bilevel.settings import Settings, flatten
from ebusdata.errors import InputError
from ebusdata.tables.toml_file import read_toml

SHIPPED = Path(__file__).with_name("price_sets")
PURCHASES = {
    "bus": ("planning.bus_cost", "buses"),
    "pile": ("planning.pile_cost", "piles"),
    "station": ("planning.station_cost", "stations"),
    "diesel_bus": ("finance.diesel_bus_cost", "buses"),
}
"""The keys of a file's `[purchase]`, each with the daily cost that it sets and the item whose life it has."""


def read_prices(name: Path | str | None) -> dict[str, Any]:
    """As changes to the settings, by dotted name."""
    if name is None:
        return {}
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if not (path := shipped.get(str(name), Path(name))).is_file():
        raise InputError(
            f"--prices {name}: there is no such file. Give one, or one of: {', '.join(shipped)}."
        )
    changes: dict[str, Any] = {"finance.prices": path.stem} | dict(flatten(read_toml(path)))
    purchases = {key: changes.pop(f"purchase.{key}") for key in PURCHASES if f"purchase.{key}" in changes}
    for key in (each for each in changes if each.startswith("purchase.")):
        raise InputError(f"{path}: {key} is unknown. [purchase] takes: {', '.join(PURCHASES)}.")
    finance = Settings().changed(changes, source=str(path)).finance
    for key, price in purchases.items():
        setting, item = PURCHASES[key]
        if type(price) not in (int, float) or not price >= 0 or setting in changes:
            raise InputError(
                f"{path}: purchase.{key} must be a number from 0 up, and takes the place of {setting}."
            )
        changes[setting] = round(price / finance.purchase_days(item), 2)
    return changes
