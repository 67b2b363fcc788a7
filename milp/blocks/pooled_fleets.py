"""The compact MILP's rules on buses and charging where the lines of a station share their buses of a type."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.blocks.service import ServiceBlock, add_busy
from milp.model import costs
from milp.model.costs import in_service
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.model.site_terms import ANY_FLEET
from milp.solvers.model import Model, Term


class PoolRows:
    """(10)-(12), (16), (21) and the battery reserve for each pool. A `kind` of -1 leaves it out.

    The caller adds the lines: their buses in service to the rows `fleet_size`, their use of charge to
    `balance`, both `(pools, operating hours)`, and their daily charge to `station_charge`.
    """

    def __init__(
        self, model: Model, instance: Instance, kind: Ints, names: Sequence[str] = (), whole: bool = False
    ) -> None:
        kinds, present = instance.kinds, kind >= 0
        day, count, hours = instance.day, len(present), len(instance.day.hours)
        slots, each = day.labels, present[:, None]
        variables, rows = partial(model.add_variables, integer=whole), model.add_rows
        self.fleet = variables(count, cost=kinds.bus_cost[kind], name="fleet", where=present, labels=[names])
        self.charging = variables(
            (count, day.slots), cost=instance.price[kind], where=each, name="charging", labels=(names, slots)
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
        stored = (-kinds.night_hours[kind], self.fleet)
        daily((1, by_night), stored, upper=TOLERANCE, name="night_charge")
        before = np.column_stack([np.full(count, -1), deficit[:, :-1]])
        self.balance = hourly((1, before), (-1, by_day), (-1, deficit), lower=0, upper=0, name="balance")
        hourly((1, deficit), (-kinds.depth_hours[kind, None], fleet), upper=TOLERANCE, name="battery_reserve")
        self.station_charge = daily((-1, self.charging), lower=0, upper=0, name="station_charge")
        self._slotted = partial(rows, (count, day.slots), where=each, labels=(names, slots))
        self._model, self._length, self._pools = model, day.length, kinds.pools
        self._peaks = partial(
            variables, count, where=present & (kinds.pools > 1), name="pool_peak", labels=[names]
        )

    def limit_load(self, peak: Ints, names: Sequence[str] = ()) -> Ints:
        """(4), (5): no more buses charge than the station's `peak`, of which each pool has its own part."""
        self.peak = own = self._peaks()
        if self._pools == 1:
            own = peak
        else:
            parts = (1, own.reshape(len(peak), -1)), (-1, peak)
            self._model.add_rows(
                len(peak), *parts, upper=0, where=peak >= 0, name="pool_peaks", labels=[names]
            )
        return self._slotted((1, self.charging), (-self._length, own[:, None]), upper=0, name="station_load")


class PooledFleetBlock:
    """`fleet` is `(pools,)`, `charging` is `(pools, slots)` and `daily_charge` is `(variants,)`.

    A variant with one site puts its buses and its use of charge straight into that pool's rows. Any other
    has them split among its sites, in parts that are zero wherever it is not assigned.
    """

    def __init__(self, service: ServiceBlock, pairs: Bools) -> None:
        self._service, self._pairs = service, pairs
        self._model, self._instance, self._labels = service.model, service.instance, service.labels
        instance = service.instance
        self._pool_at = instance.pool_at(np.arange(pairs.shape[1]), np.arange(len(pairs))[:, None])
        kind = instance.kinds.of_pools(instance.sites.charger).ravel()
        self.kind = np.where(np.isin(np.arange(len(kind)), self._pool_at[pairs]), kind, -1)
        self._pool = PoolRows(self._model, instance, self.kind, self._labels.pools, whole=True)
        self.fleet, self.charging = self._pool.fleet, self._pool.charging
        self.fleet_size = np.hstack([self._pool.fleet_size, self._pool.night_fleet])
        self._add_daily_charge()

    def _add_daily_charge(self) -> None:
        """(11), (19), (20): each line charges its use, rounded up."""
        model, lines, labels = self._model, len(self._pairs), [self._labels.variants]
        self.daily_charge = model.add_variables(lines, integer=True, name="daily_charge", labels=labels)
        charged, below_one = (-1, self.daily_charge), 1 - 10 * TOLERANCE
        rows = model.add_rows(
            lines, charged, lower=-below_one, upper=TOLERANCE, name="daily_charge", labels=labels
        )
        self._service.add_use(np.repeat(rows[:, None], len(self._labels.hours), axis=1))

    def connect(self, joined: Ints, peak: Ints) -> None:
        """(25)-(29): a line's buses, its use of charge and its deadhead fall on its station."""
        model, pool, service, levels = self._model, self._pool, self._service, self._instance.levels
        self._joined = joined
        self._least_busy, most_busy = levels.busy_range
        self._least_use = levels.least(levels.charge)
        most_use = levels.most(levels.charge)
        self._busy, rows = self._split("busy", pool.fleet_size, self._least_busy, most_busy)
        add_busy(model, rows, (levels.busy, service.choice))
        self._use, rows = self._split("use", pool.balance, self._least_use, most_use)
        service.add_use(rows)
        pairs, labels = self._pairs, (self._labels.variants, self._labels.sites)
        deadhead = self._instance.deadhead[self._instance.variants.line]
        self.split = split = model.add_variables(
            pairs.shape, cost=deadhead, where=pairs, name="split", labels=labels
        )
        parts = (1, split), (-1, self.daily_charge)
        model.add_rows(len(pairs), *parts, lower=0, upper=0, name="split_sum", labels=labels[:1])
        least, most = service.daily_charge_range()
        pair_rows = partial(model.add_rows, pairs.shape, (1, split), where=pairs, labels=labels)
        pair_rows((-least[:, None], joined), lower=0, name="least_split")
        pair_rows((-most[:, None], joined), upper=0, name="most_split")
        model.add_terms(pool.station_charge[self._pool_at.T], (1, split.T))
        pool.limit_load(peak, self._labels.sites)
        parking = self._instance.sites.max_buses
        parked, limited = (1, self.fleet.reshape(len(parking), -1)), (parking < ANY_FLEET) & (peak >= 0)
        model.add_rows(
            len(parking), parked, upper=parking, where=limited, name="max_buses", labels=labels[1:]
        )

    def _split(self, name: str, pool_rows: Ints, least: Floats, most: Floats) -> tuple[Ints, Ints]:
        """Carry an hourly amount, from `least` to `most`, from each variant to the `pool_rows` at its site.

        Returns the parts above the least, `(variants, sites, hours)`, and the rows that get the amount.
        """
        model, labels = self._model, (self._labels.variants, self._labels.sites, self._labels.hours)
        several = (self._pairs.sum(axis=1) > 1)[:, None]
        varies, joined = several & (most > least), np.where(several, self._joined, -1)[..., None]
        where = self._pairs[..., None] & varies[:, None]
        extra = model.add_variables(where.shape, where=where, name=f"extra_{name}", labels=labels)
        room = (1, extra), ((least - most)[:, None], joined)
        model.add_rows(where.shape, *room, upper=0, where=where, name=f"most_{name}", labels=labels)
        model.add_terms(pool_rows[self._pool_at], (1, extra), (least[:, None], joined))
        parts = (-1, extra.transpose(0, 2, 1))
        sums = self._service.add_equations(least, parts, where=varies, name=f"{name}_sum")
        return extra, np.where(several, sums, pool_rows[pick(self._pool_at, self._pairs.argmax(axis=1))])

    @property
    def draw(self) -> Term:
        """kWh from the grid, `(sites, slots, pools of a site)`."""
        shape = len(self._instance.sites), self._instance.kinds.pools, -1
        kw = self._instance.kinds.grid_kw[self.kind].reshape(shape)
        return kw.transpose(0, 2, 1), self.charging.reshape(shape).transpose(0, 2, 1)

    def encode(self, plan: Plan, joined: Bools, choice: Bools) -> Iterator[tuple[Ints, Floats | Ints]]:
        """Each array of variables, with its values in the plan."""
        instance, day, levels = self._instance, self._instance.day, self._instance.levels
        member = np.zeros((len(self.kind), len(joined)), dtype=bool)
        member[self._pool_at[joined], np.nonzero(joined)[0]] = True
        fleet, hourly = (
            instance.lines.reduce(np.add, each)[instance.variants.line]
            for each in (plan.fleet, plan.charging)
        )
        charging, used = member @ day.merge(hourly), (levels.charge * choice).sum(axis=2)
        busy = in_service((levels.busy * choice[..., None]).sum(axis=2))
        daily = costs.whole_charge(used.sum(1))
        yield self.fleet, member @ fleet
        yield self.charging, charging
        yield self._pool.peak, (member @ hourly).max(axis=1)
        yield self._pool.deficit, (member @ used - charging[:, : len(day.hours)]).cumsum(axis=1)
        yield self.daily_charge, daily
        yield self.split, joined * daily[:, None]
        yield self._busy, joined[..., None] * (busy - self._least_busy)[:, None]
        yield self._use, joined[..., None] * (used - self._least_use)[:, None]
