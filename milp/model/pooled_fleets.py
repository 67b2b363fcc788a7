"""The compact MILP's rules on buses and charging where the lines of a station share their buses."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.model import costs
from milp.model.instance import Instance
from milp.model.levels import in_service
from milp.model.plan import Plan
from milp.model.service import ServiceBlock, add_busy
from milp.model.settings import TOLERANCE
from milp.solvers.model import Model


class PoolRows:
    """(10)-(12), (16), (21) and the battery reserve for the sums of each station that is `present`.

    The caller adds the lines: their buses in service to the rows `fleet_size`, their use of charge to
    `balance`, both `(stations, operating hours)`, and their daily charge to `station_charge`.
    """

    def __init__(
        self, model: Model, instance: Instance, present: Bools, names: Sequence[str] = (), whole: bool = False
    ) -> None:
        day, count, hours = instance.day, len(present), len(instance.day.hours)
        slots, each = day.labels, present[:, None]
        variables, rows = partial(model.add_variables, integer=whole), model.add_rows
        self.fleet = variables(count, cost=instance.bus_cost, name="fleet", where=present, labels=[names])
        self.charging = variables(
            (count, day.slots), cost=day.price, where=each, name="charging", labels=(names, slots)
        )
        # With no night, the last hour closes the day and takes whatever the lines have rounded up.
        lowest = np.where(np.arange(hours) < HOURS - 1, -TOLERANCE, -np.inf)
        self.deficit = deficit = model.add_variables(
            (count, hours), lower=lowest, where=each, name="deficit", labels=(names, slots[:hours])
        )
        daily = partial(rows, count, where=present, labels=[names])
        hourly = partial(rows, (count, hours), where=each, labels=(names, slots[:hours]))
        nightly = partial(rows, (count, day.slots - hours), where=each, labels=(names, slots[hours:]))
        by_day, by_night, fleet = self.charging[:, :hours], self.charging[:, hours:], self.fleet[:, None]
        away = (1 + instance.losses.charging_overhead, by_day)
        self.fleet_size = hourly(away, (-1, fleet), upper=0, name="fleet_size")
        self.night_fleet = nightly((1, by_night), (-day.length[hours:], fleet), upper=0, name="fleet_size")
        stored = (-instance.night_hours, self.fleet)
        self.night_charge = daily((1, by_night), stored, upper=TOLERANCE, name="night_charge")
        before = np.column_stack([np.full(count, -1), deficit[:, :-1]])
        self.balance = hourly((1, before), (-1, by_day), (-1, deficit), lower=0, upper=0, name="balance")
        hourly((1, deficit), (-instance.depth_hours, fleet), upper=TOLERANCE, name="battery_reserve")
        self.station_charge = daily((-1, self.charging), lower=0, upper=0, name="station_charge")
        self._slotted = partial(rows, (count, day.slots), where=each, labels=(names, slots))
        self._length = day.length

    def limit_load(self, peak: Ints) -> Ints:
        """(4), (5): no more buses charge than the station's `peak`."""
        return self._slotted((1, self.charging), (-self._length, peak[:, None]), upper=0, name="station_load")


class PooledFleetBlock:
    """`fleet` is `(sites,)`, `charging` is `(sites, slots)` and `daily_charge` is `(lines,)`.

    A line with one site puts its buses and its use of charge straight into that station's rows. Any other
    has them split among its sites, in parts that are zero wherever it is not assigned.
    """

    def __init__(self, service: ServiceBlock, pairs: Bools) -> None:
        self._service, self._pairs = service, pairs
        self._model, self._instance, self._labels = service.model, service.instance, service.labels
        self._pool = PoolRows(
            self._model, self._instance, pairs.sum(axis=0) > 0, self._labels.sites, whole=True
        )
        self.fleet, self.charging = self._pool.fleet, self._pool.charging
        self._add_daily_charge()

    def _add_daily_charge(self) -> None:
        """(11), (19), (20): each line charges its use, rounded up."""
        model, lines, labels = self._model, len(self._pairs), [self._labels.lines]
        self.daily_charge = model.add_variables(lines, integer=True, name="daily_charge", labels=labels)
        charged, below_one = (-1, self.daily_charge), 1 - 10 * TOLERANCE
        rows = model.add_rows(
            lines, charged, lower=-below_one, upper=TOLERANCE, name="daily_charge", labels=labels
        )
        self._service.add_use(np.repeat(rows[:, None], len(self._labels.hours), axis=1))

    def connect(self, assigned: Ints, peak: Ints) -> None:
        """(25)-(29): a line's buses, its use of charge and its deadhead fall on its station."""
        model, pool, service, levels = self._model, self._pool, self._service, self._instance.levels
        self._assigned = assigned
        self._least_busy, most_busy = levels.busy_range
        self._least_use = (1 - service.band) * levels.least(levels.charge)
        most_use = (1 + service.band) * levels.most(levels.charge)
        self._busy, rows = self._split("busy", pool.fleet_size, self._least_busy, most_busy)
        add_busy(model, rows, (levels.busy, service.choice))
        self._use, rows = self._split("use", pool.balance, self._least_use, most_use)
        service.add_use(rows)
        pairs, labels = self._pairs, (self._labels.lines, self._labels.sites)
        self.split = split = model.add_variables(
            pairs.shape, cost=self._instance.deadhead, where=pairs, name="split", labels=labels
        )
        parts = (1, split), (-1, self.daily_charge)
        model.add_rows(len(pairs), *parts, lower=0, upper=0, name="split_sum", labels=labels[:1])
        least, most = service.daily_charge_range()
        pair_rows = partial(model.add_rows, pairs.shape, (1, split), where=pairs, labels=labels)
        pair_rows((-least[:, None], assigned), lower=0, name="least_split")
        pair_rows((-most[:, None], assigned), upper=0, name="most_split")
        model.add_terms(pool.station_charge, (1, split.T))
        pool.limit_load(peak)

    def _split(self, name: str, station_rows: Ints, least: Floats, most: Floats) -> tuple[Ints, Ints]:
        """Carry an hourly amount, from `least` to `most`, from each line to the `station_rows` of its site.

        Returns the parts above the least, `(lines, sites, hours)`, and the rows that are to get the amount.
        """
        model, (lines, sites, hours, _) = self._model, self._labels
        several = (self._pairs.sum(axis=1) > 1)[:, None]
        varies, assigned = several & (most > least), np.where(several, self._assigned, -1)[..., None]
        where, labels = self._pairs[..., None] & varies[:, None], (lines, sites, hours)
        extra = model.add_variables(where.shape, where=where, name=f"extra_{name}", labels=labels)
        room = (1, extra), ((least - most)[:, None], assigned)
        model.add_rows(where.shape, *room, upper=0, where=where, name=f"most_{name}", labels=labels)
        model.add_terms(station_rows[None], (1, extra), (least[:, None], assigned))
        rows = partial(model.add_rows, least.shape, where=varies, labels=(lines, hours))
        sums = rows((-1, extra.transpose(0, 2, 1)), lower=least, upper=least, name=f"{name}_sum")
        return extra, np.where(several, sums, station_rows[self._pairs.argmax(axis=1)])

    def encode(self, plan: Plan, assigned: Bools, choice: Bools) -> Iterator[tuple[Ints, Floats | Ints]]:
        """Each array of variables, with its values in the plan."""
        day, levels = self._instance.day, self._instance.levels
        here = assigned[self._instance.lines.of_route].T
        charging, used = here @ day.merge(plan.charging), (levels.charge * choice).sum(axis=2)
        busy, daily = (
            in_service((levels.busy * choice[..., None]).sum(axis=2)),
            costs.whole_charge(used.sum(1)),
        )
        yield self.fleet, here @ plan.fleet
        yield self.charging, charging
        yield self._pool.deficit, (assigned.T @ used - charging[:, : len(day.hours)]).cumsum(axis=1)
        yield self.daily_charge, daily
        yield self.split, assigned * daily[:, None]
        yield self._busy, assigned[..., None] * (busy - self._least_busy)[:, None]
        yield self._use, assigned[..., None] * (used - self._least_use)[:, None]
