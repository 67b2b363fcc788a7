"""How large each kind of generated city is."""

from dataclasses import dataclass, replace
from numbers import Integral

from ebusdata.city.schema import MAX_ZONES
from ebusdata.errors import InputError

FEWEST = {"zones": 2, "routes": 1, "sites": 1}
MOST = {"zones": MAX_ZONES, "routes": 2_000, "sites": 5_000}


@dataclass(frozen=True)
class Size:
    """Counts, and the rates from which population, ridership and extent follow."""

    zones: int
    routes: int
    sites: int
    people_per_route: float = 700_000 / 30
    boardings_per_route: float = 272_000 / 30
    max_frequency: int | None = None
    """A cap on departures an hour below the planner's default, which keeps the MILP small."""

    @property
    def population(self) -> float:
        return self.people_per_route * self.routes

    @property
    def boardings(self) -> int:
        return round(self.boardings_per_route * self.routes)

    @property
    def area_km2(self) -> float:
        """Larger cities are denser; the smallest still has room for a bus line."""
        return max(30.0, 200.0 * (self.population / 700_000) ** 0.85)

    @property
    def centres(self) -> int:
        """The main centre and the sub-centres."""
        return max(2, round(5 * (self.area_km2 / 200) ** 0.7))

    @property
    def junctions(self) -> int:
        return round(max(3.4 * self.zones, self.area_km2, 1.5 * self.sites, 40))

    @property
    def streets_per_road(self) -> int:
        """Where junctions are few for the people, each road stands for several parallel streets."""
        people_per_km = self.population / (self.area_km2 * self.junctions) ** 0.5
        longer_trips = (self.area_km2 / 200) ** 0.3
        return max(1, round(people_per_km / 1_650 * longer_trips))


SIZES = {
    "tiny": Size(12, 4, 4, people_per_route=6_000, boardings_per_route=1_800, max_frequency=10),
    "jiangyin-like": Size(265, 30, 70),
    "metro": Size(1_000, 300, 700),
}
KINDS = tuple(SIZES)


def size_of(kind: str, **counts: int | None) -> Size:
    """The size of `kind`, with any of its zones, routes and sites replaced."""
    if kind not in SIZES:
        raise InputError(f"There is no generated city called {kind!r}. Choose one of: {', '.join(KINDS)}.")
    given = {name: count for name, count in counts.items() if count is not None}
    for name, count in given.items():
        if not is_whole(count) or not FEWEST[name] <= count <= MOST[name]:
            raise InputError(
                f"A city cannot be generated with {name} = {count!r}. "
                f"Give a whole number from {FEWEST[name]} to {MOST[name]:,}."
            )
    return replace(SIZES[kind], **{name: int(count) for name, count in given.items()})


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
