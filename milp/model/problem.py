"""What the upper level is asked. Arrays are `(routes, 24)` by clock hour unless stated otherwise."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.waiting import UNPLANNED_WAIT_MINUTES
from milp.model.block import Block
from milp.model.lines import Corrections, Lines
from milp.model.power import Power
from milp.model.settings import Planning
from milp.model.standards import Standards, Steps
from milp.model.technology import BusType, ChargerType

MOST_PILES = 1_000
"""At a station that has no limit."""


@dataclass(frozen=True)
class HardDay:
    """The same departures and trip times, with more energy and less battery. It has no running costs."""

    energy_factor: float = 1.0
    """Every trip's energy, as a multiple of the usual day's; 1 or more."""
    battery_health: float = 1.0
    """The share of its capacity that every battery has left; above 0, up to 1."""

    def __str__(self) -> str:
        return f"energy at {self.energy_factor:.0%} and batteries at {self.battery_health:.0%}"


@dataclass(frozen=True, eq=False)
class Sites:
    """Candidate sites. Each array is `(sites,)`; None or NaN means the setting of `Planning`, or no limit."""

    ids: tuple[str, ...]
    station_cost: Floats | None = None
    pile_cost: Floats | None = None
    """With charger types, what it adds to `planning.pile_cost` is added to each type's price."""
    max_piles: Floats | None = None
    grid_kw: Floats | None = None
    """The most that the station may draw in any hour."""
    existing_piles: Floats | None = None
    """Above zero, the station stands already: it and these piles cost nothing."""
    allowed_chargers: Bools | None = None
    """`(sites, Problem.station_chargers)`; None allows all. Existing piles are of the first type allowed."""
    max_solar_kw: Floats | None = None
    max_storage_kwh: Floats | None = None
    """These two replace the settings of `Power`."""
    max_buses: Floats | None = None
    """The most that park there overnight. Read where buses are pooled."""

    def __len__(self) -> int:
        return len(self.ids)

    def filled(self, values: Floats | None, default: float) -> Floats:
        """One of the arrays, with the `default` wherever it says nothing."""
        if values is None:
            return np.full(len(self), float(default))
        return np.where(np.isnan(values), default, values)


@dataclass(frozen=True, eq=False)
class FrequencyOptions:
    """The frequencies on offer and what each brings, all `(routes, 24, levels)`."""

    frequency: NDArray
    """Whole departures an hour; 0 marks an unused slot."""
    demand: Floats
    peak_load: Floats
    energy_kwh: Floats
    trip_minutes: Floats
    side_cost: Floats
    """$ added to the objective but not to the cost; it may be negative."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise total cost - `value_per_boarding` x boardings + the price of CO2 + the options' side costs."""

    route_ids: tuple[str, ...]
    sites: Sites
    km: Floats
    """From terminal to site (D), `(routes, sites)`; inf forbids the pair."""
    running: Bools
    demand: Floats
    """Boardings in the hour (P)."""
    energy_kwh: Floats
    """Energy of one trip (e)."""
    peak_load: Floats
    """Passengers in the hour on the busiest segment; read under the operational rules."""
    trip_minutes: Floats
    """Read under the operational rules."""
    planning: Planning = field(default_factory=Planning)
    options: FrequencyOptions | None = None
    """Replaces the four arrays above. None offers every frequency that the rules allow."""
    frequency: NDArray | None = None
    """Fixes the frequencies, even where they are too low for the demand or outside the limits."""
    value_per_boarding: float = 0.0
    lines: Lines | None = None
    """Under the operational rules. Without them each route has its own frequency and its own buses.

    The routes of a line that run in an hour must have the same `options.frequency`. A fixed `frequency` may
    differ among them.
    """
    trip_km: Floats | None = None
    """Read where a km has a price."""
    today_bus_hours: float | None = None
    """What `planning.service_budget` multiplies. Fixed frequencies are not held to the budget."""
    unplanned_wait_minutes: float = UNPLANNED_WAIT_MINUTES
    """Beyond this wait riders time their arrival. Read where `planning.waiting` is "timed"."""
    bus_types: tuple[BusType, ...] = ()
    """Each line takes one. They replace the bus of `planning`; `energy_kwh` stays that of a factor of 1."""
    charger_types: tuple[ChargerType, ...] = ()
    """Each station takes one, and a line may take one for its terminals."""
    allowed_types: Bools | None = None
    """`(routes, buses)`; None allows all. A line may take a type that all its routes allow."""
    type_cost: Floats | None = None
    """$ added to the objective but not to the cost for each route's type, `(routes, buses)`."""
    hard_day: HardDay | None = None
    """A second day that the same stations, piles and buses must run."""
    power: Power | None = None
    """The solar panels and storage that stations may build; None if neither is on offer."""
    standards: Standards | None = None
    """With lines. The search keeps their limits on each hour, and leaves the steps to `ServiceMilp`."""
    blocks: tuple[Block, ...] = ()
    """Further rules and costs, which hold on the usual day."""

    @cached_property
    def on_hard_day(self) -> "Problem":
        """The hard day as a problem of its own, or this one if there is none."""
        if (day := self.hard_day) is None:
            return self
        battery = {"battery_kwh": day.battery_health * self.planning.battery_kwh}
        return replace(
            self,
            hard_day=None,
            blocks=(),
            planning=self.planning.model_copy(update=battery),
            bus_types=tuple(
                replace(bus, battery_kwh=day.battery_health * bus.battery_kwh) for bus in self.bus_types
            ),
            energy_kwh=day.energy_factor * self.energy_kwh,
            options=self.options
            and replace(self.options, energy_kwh=day.energy_factor * self.options.energy_kwh),
        )

    @cached_property
    def buses(self) -> tuple[BusType, ...]:
        """The bus types, or else the one of `planning`. Price and number allow for the spare buses."""
        types = self.bus_types or (BusType.standard(self.planning),)
        return tuple(bus.with_spares(self.planning.spare_ratio) for bus in types)

    @property
    def corrections(self) -> Corrections:
        return Corrections() if self.lines is None else self.lines.corrections

    def corrected(self, corrections: Corrections) -> "Problem":
        assert self.lines is not None
        empty_share = self.lines.empty_share * (corrections.empty / self.corrections.empty)
        return replace(self, lines=replace(self.lines, empty_share=empty_share, corrections=corrections))

    def with_today(self, frequency: np.ndarray) -> "Problem":
        """Fractions count as the next whole number."""
        today = np.ceil(frequency).astype(np.int64)
        return self if self.lines is None else replace(self, lines=replace(self.lines, today=today))

    def changes(self, frequency: np.ndarray) -> Bools:
        """Where a route runs at another frequency than today, `(routes, 24)` or `(routes, 24, levels)`."""
        if self.lines is None or (today := self.lines.today) is None:
            return np.zeros(frequency.shape, dtype=bool)
        return (frequency > 0) & (frequency != (today if frequency.ndim == 2 else today[..., None]))

    @property
    def change_buses(self) -> Floats:
        """`Corrections.change_buses` for each of `buses`."""
        return np.array([self.corrections.change_buses.get(bus.id, 0.0) for bus in self.buses])

    @property
    def fleet_factor(self) -> Floats:
        """`Corrections.fleet` for each of `buses`."""
        return np.array([self.corrections.fleet.get(bus.id, 1.0) for bus in self.buses])

    @property
    def use_factor(self) -> Floats:
        """`Corrections.use` for each of `buses`."""
        return np.array([self.corrections.use.get(bus.id, 1.0) for bus in self.buses])

    @cached_property
    def station_chargers(self) -> tuple[ChargerType, ...]:
        """The charger types for stations, or else the one of `planning`."""
        given = tuple(each for each in self.charger_types if each.place == "station")
        return given or (ChargerType.standard(self.planning),)

    @cached_property
    def terminal_chargers(self) -> tuple[ChargerType, ...]:
        return tuple(each for each in self.charger_types if each.place == "terminal")

    @property
    def is_plain(self) -> bool:
        """Whether it has one kind of bus, charger and day, no power but the grid's and no added block."""
        return not any((self.bus_types, self.charger_types, self.hard_day, self.power, self.blocks))

    @property
    def holds_fleet_size(self) -> bool:
        """Whether (12) holds, by which a bus that charges is not in service."""
        return not any(block.replaces_fleet_size for block in self.blocks)

    def seats(self, bus_type: Ints) -> Floats:
        """The capacity of each route's bus, `(routes, 1)`."""
        return np.array([bus.bus_capacity for bus in self.buses])[bus_type, None]

    def with_bus_types(self, bus_type: Ints) -> "Problem":
        """The same problem with each route held to its index into `buses`."""
        if not self.bus_types:
            return self
        return replace(self, allowed_types=np.asarray(bus_type)[:, None] == np.arange(len(self.buses)))

    def metered(self) -> "Problem":
        """The same problem with each station's pile turned down to the most that it could ever deliver.

        That is what the fastest bus takes and, without solar or storage, what the strongest grid gives.
        """
        fastest = max((bus.max_charge_kw for bus in self.buses if bus.electric), default=np.inf)
        limits = None if self.power else self.sites.grid_kw
        grid_kw = np.inf if limits is None else float(np.nan_to_num(limits, nan=np.inf).max()) or np.inf
        can_run = any(each.grid_kw <= grid_kw for each in self.station_chargers)

        def turned_down(charger: ChargerType) -> ChargerType:
            return charger.turned_down(fastest, np.inf if can_run or charger.place == "terminal" else grid_kw)

        pile_kw = turned_down(ChargerType.standard(self.planning)).pile_kw
        planning = self.planning.model_copy(update={"pile_kw": pile_kw})
        return replace(
            self,
            planning=self.planning if self.station_chargers[0].id else planning,
            charger_types=tuple(map(turned_down, self.charger_types)),
        )

    def within(self, margin: float) -> "Problem":
        """The same problem with this share of each cap on what is bought or emitted kept back."""
        caps = {name: getattr(self.planning, name) for name in ("max_investment", "max_co2_kg")}
        planning = self.planning.model_copy(
            update={name: cap and cap * (1 - margin) for name, cap in caps.items()}
        )
        buses = (replace(bus, available=np.floor(bus.available * (1 - margin))) for bus in self.bus_types)
        return replace(self, planning=planning, bus_types=tuple(buses))

    def with_any_equipment(self) -> "Problem":
        """The same problem with no cap on investment or buses. A type of which there are none stays out."""
        planning = self.planning.model_copy(update={"max_investment": None})
        buses = (replace(bus, available=bus.available and np.inf) for bus in self.bus_types)
        return replace(self, planning=planning, bus_types=tuple(buses))

    def without_totals(self) -> "Problem":
        """The same problem without those caps, or that on CO2."""
        problem = self.with_any_equipment()
        return replace(problem, planning=problem.planning.model_copy(update={"max_co2_kg": None}))

    def without_caps(self) -> "Problem":
        """The same problem without those caps, and with no limit on any station."""
        problem = self.without_totals()
        planning = problem.planning.model_copy(update={"max_piles": MOST_PILES})
        return replace(
            problem,
            planning=planning,
            sites=replace(self.sites, max_piles=None, grid_kw=None, max_buses=None),
        )

    def without_steps(self) -> "Problem":
        """The same problem with each hour on its own, which the search can solve."""
        if self.standards is None:
            return self
        planning = self.planning.model_copy(update={"max_step": None})
        steps = Steps.of(self.standards.today, (), planning)
        return replace(self, planning=planning, standards=replace(self.standards, steps=steps))

    def with_seats(self, capacity: Callable[[float], float]) -> "Problem":
        """The same problem with each bus's capacity changed by this function."""
        planning = self.planning.model_copy(update={"bus_capacity": capacity(self.planning.bus_capacity)})
        buses = tuple(replace(bus, bus_capacity=capacity(bus.bus_capacity)) for bus in self.bus_types)
        return replace(self, planning=planning, bus_types=buses)

    @property
    def line_of_route(self) -> Ints:
        return np.arange(len(self.route_ids)) if self.lines is None else self.lines.of_route

    def across_lines(self, operation: np.ufunc, by_route: np.ndarray) -> np.ndarray:
        """Give each route its line's sum, maximum or the like of `(routes, ...)`."""
        return by_route if self.lines is None else self.lines.spread(operation, by_route)

    @property
    def frequency_limits(self) -> tuple[Ints, Ints]:
        """The fewest and the most departures that each route-hour may have."""
        if self.standards is not None:
            return self.standards.low, self.standards.high
        return self.planning.min_frequency * self.running, self.planning.max_frequency * self.running

    def levels_between(self, low: Ints, high: Ints) -> Ints:
        """Every frequency from `low` to `high` in a new last axis, with 0 in the slots that are left."""
        frequency = low[..., None] + np.arange((high - low).max() + 1)
        frequency *= frequency <= high[..., None]
        return frequency if self.standards is None else self.standards.with_today(frequency)

    def run_at(self, level: np.ndarray) -> Ints:
        """Each route's departures at its line's `Lines.level_of`, `(routes, 24)` or `(routes, 24,
        levels)`."""
        if self.standards is not None:
            level = np.where(level.T % 1 > 0, self.standards.today.T, level.T).T
        return np.ceil(level).astype(np.int64)

    def nearest(self, frequency: np.ndarray) -> Ints:
        """The nearest frequencies that a plan may have. A line takes the highest of its routes'."""
        if self.standards is not None:
            return self.standards.nearest(frequency)
        highest = self.across_lines(np.maximum, frequency * self.running)
        return np.clip(np.rint(highest), *self.frequency_limits).astype(np.int64)

    def with_measures(self, measures: Floats) -> "Problem":
        """The same problem for other demand, energy, peak load and trip time, `(routes, 24, 4)`."""
        demand, energy_kwh, peak_load, minutes = np.moveaxis(measures, -1, 0)
        return replace(self, demand=demand, energy_kwh=energy_kwh, peak_load=peak_load, trip_minutes=minutes)
