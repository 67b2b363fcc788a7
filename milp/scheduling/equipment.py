"""The buses and chargers that a plan has chosen, from its tables, as the scheduler takes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from ebusdata.city.ids import unused
from ebusdata.errors import InputError
from milp import BusType, ChargerType, Planning
from milp.model.from_tables import bus_types_of, charger_types_of, sites_of
from milp.model.site_terms import SiteTerms
from milp.scheduling.places import Terminals
from milp.scheduling.vehicles import NONE


def buses_of(city: City, routes: pd.DataFrame) -> tuple[tuple[BusType, ...], Ints | None]:
    """The bus types, and the index among them of each route's. None if the plan has the standard bus."""
    names = _by_route(city, routes, "bus_type", "")
    if (names == "").all():
        return (), None
    types = bus_types_of(city.bus_types)
    return types, _indices(names, types, "bus_types.csv")


def station_chargers(
    city: City,
    planning: Planning,
    sites: pd.DataFrame,
    stations: pd.DataFrame,
    bus_kw: float,
    has_supply: bool,
) -> list[ChargerType]:
    """For each of `sites`. A pile gives at most `bus_kw` and, unless it `has_supply`, what its grid does."""
    names = stations.set_index("site_id").reindex(sites["site_id"], columns=["charger_type"], fill_value="")
    given = (each for each in charger_types_of(city.charger_types) if each.place == "station")
    types = (ChargerType.standard(planning), *given)
    chosen = _indices(names["charger_type"], types, "charger_types.csv, for stations")
    grid_kw = np.where(has_supply, np.inf, site_limit(sites, "grid_kw"))
    return [
        types[at].turned_down(bus_kw, kw or np.inf) for at, kw in zip(chosen, grid_kw.tolist(), strict=True)
    ]


def site_limit(sites: pd.DataFrame, name: str) -> Floats:
    return sites.reindex(columns=[name])[name].to_numpy(dtype=float, na_value=np.inf)


@dataclass(frozen=True, eq=False)
class TerminalChargers:
    """The lines whose routes end at one terminal, with one type of charger, share its piles.

    A place has one kind of charger, so a further kind stands at a new place on the same spot.
    """

    chargers: list[ChargerType]
    place: Ints
    planned_piles: Ints
    spot: Ints
    """For every place, new ones included, the one of `Terminals` on which it stands."""
    of_route: Ints
    """The charger that a route's bus may use at each place of `Terminals`, or `NONE`."""

    @classmethod
    def of(cls, city: City, routes: pd.DataFrame, terminals: Terminals) -> "TerminalChargers":
        assert city.lines is not None
        piles = _by_route(city, routes, "terminal_piles", 0).to_numpy(dtype=np.int64)
        equipped, types = np.flatnonzero(piles), charger_types_of(city.charger_types)
        types = tuple(each for each in types if each.place == "terminal")
        names = _by_route(city, routes, "terminal_charger", "").iloc[equipped]
        kinds = _indices(names, types, "charger_types.csv, for terminals")
        ends = np.column_stack([terminals.of_route[equipped, 1], kinds])
        pairs, charger = np.unique(ends, axis=0, return_inverse=True)
        spot, place = list(range(len(terminals.degrees))), list[int]()
        for end in pairs[:, 0].tolist():
            if taken := end in place or end in terminals.of_station:
                spot.append(end)
            place.append(len(spot) - 1 if taken else end)
        line = _by_route(city, city.lines, "line_id", "").to_numpy()
        of_route = np.full((len(line), len(terminals.degrees)), NONE)
        for route, at in zip(equipped, charger.ravel(), strict=True):
            of_route[line == line[route], pairs[at, 0]] = at
        planned = np.bincount(charger.ravel(), piles[equipped], len(pairs)).astype(np.int64)
        chargers = [types[kind] for kind in pairs[:, 1]]
        return cls(chargers, np.array(place, np.int64), planned, np.array(spot), of_route)

    def ids(self, place_ids: np.ndarray, city: City) -> list[str]:
        places = pd.Series(place_ids[self.place], dtype="str")
        return unused(lambda joint: "terminal" + joint + places, city.sites["site_id"]).tolist()

    def terms(self, at_least: int) -> list[SiteTerms]:
        """Each may have its planned piles, or `at_least` so many."""
        nothing = np.zeros(1, np.int64)
        limits = np.maximum(self.planned_piles, at_least)[:, None]
        return [
            SiteTerms(np.zeros(1), np.array([charger.pile_cost]), nothing, nothing, most, most)
            for charger, most in zip(self.chargers, limits, strict=True)
        ]

    def served(self, trips: pd.DataFrame, stations: int) -> pd.DataFrame:
        """The trips with their `top_up`, counted after the `stations`, and ends at the chargers' places."""
        at = {end: self.of_route[trips["route"], trips[end]] for end in ("origin", "destination")}
        moved = {end: np.where(at[end] == NONE, trips[end], np.r_[self.place, NONE][at[end]]) for end in at}
        return trips.assign(
            **moved, top_up=np.where(at["destination"] == NONE, NONE, stations + at["destination"])
        )


def terms_of(
    planning: Planning,
    sites: pd.DataFrame,
    chargers: Sequence[ChargerType],
    at_terminals: Sequence[SiteTerms],
) -> SiteTerms:
    """Of each site with its own charger, and then those of the terminals."""
    none = SiteTerms.at(sites_of(sites.iloc[:0]), planning)
    own = (SiteTerms.at(sites_of(sites.iloc[[at]]), planning, charger) for at, charger in enumerate(chargers))
    parts = (vars(each).values() for each in (none, *own, *at_terminals))
    return SiteTerms(*map(np.concatenate, zip(*parts, strict=True)))


def _by_route(city: City, table: pd.DataFrame, column: str, absent: str | int) -> pd.Series:
    in_order = table.set_index("route_id").reindex(list(city.route_ids), columns=[column])
    return in_order[column].astype(object).fillna(absent)


def _indices(names: pd.Series, types: Sequence[BusType | ChargerType], file: str) -> Ints:
    known = [each.id for each in types]
    for key, name in names[~names.isin(known)].items():
        raise InputError(f"The plan gives {key!r} the type {name!r}, which is not in {file}. Restore it.")
    return np.array([known.index(name) for name in names], dtype=np.int64)
