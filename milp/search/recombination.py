"""The master problem of `limits`: the best plan that can be put together from the fleets of others.

It takes plans that keep every rule but perhaps the limits on totals. A column is one fleet of one plan, with
the site, variants, levels and charging of the lines that it serves. An own fleet serves one line, and a pool
several. The model picks columns that serve each line once, with the stations that these need, within the
limits. Two pools of one kind that meet at a station become one, which breaks no rule, since their buses and
their charging add up.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.totals import totals_of
from milp.solvers import highs, run
from milp.solvers.model import Model
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class RecombinationParameters:
    nodes: int = 50
    """For branch and bound; 1 or more."""
    gap: float = 2e-5
    """The relative gap at which that stops; 0 to 1."""


RECOMBINATION = RecombinationParameters()


class Master:
    """Its arrays are `(plans, lines, ...)`. The lines of one fleet have the same variable in `taken`."""

    def __init__(self, instance: Instance, plans: list[Plan]) -> None:
        self._instance, self._model = instance, Model()
        lines, day = instance.lines, instance.day
        self._site = np.stack([instance.site_of(plan) for plan in plans])
        self._variant = np.stack([instance.variant_of(plan) for plan in plans])
        self._level = np.stack(list(map(instance.level_of, plans, self._variant)))
        self._fleet = np.stack([lines.reduce(np.add, plan.fleet) for plan in plans])
        self._charging = np.stack([day.merge(lines.reduce(np.add, plan.charging)) for plan in plans])
        self._add_fleets()
        self._add_stations()
        self._add_limits()

    def prices(self, highest: Floats) -> tuple[Floats, float]:
        """The totals' multipliers and the cost, if fleets mix and limits give way at the `highest`."""
        model = self._model.copy()
        model.add_terms(self._limits, (-1, model.add_variables(len(highest), cost=highest)))
        model.integer[:] = False
        found = highs.solve_linear(model)
        assert found is not None  # each plan is a solution
        return np.clip(-found.duals[self._limits], 0, highest), found.objective

    def recombined(self, solver: str, seed: int, stop: Stop) -> Plan | None:
        """The best plan of whole fleets within the limits, if there is one."""
        gap, nodes = RECOMBINATION.gap, RECOMBINATION.nodes
        if (values := run(self._model, solver, stop, gap=gap, nodes=nodes, seed=seed).values) is None:
            return None
        source = np.where(self._taken >= 0, values[self._taken], 0).argmax(axis=0)
        site, variant, fleet, level, charging = (
            each[source, np.arange(len(source))]
            for each in (self._site, self._variant, self._fleet, self._level, self._charging)
        )
        instance = self._instance
        if instance.pooled:
            pools = np.arange(len(instance.sites) * instance.kinds.pools)
            member = instance.pool_at(site, variant) == pools[:, None]
            fleet, charging = member @ fleet, member @ charging
        return instance.plan(site, variant, fleet, level, charging)

    def _add_fleets(self) -> None:
        """A fleet that repeats an earlier one gets no variable. `_load` is its buses on piles, by slot."""
        instance, model = self._instance, self._model
        lines = np.arange(len(instance.lines))
        owner = instance.pool_at(self._site, self._variant) if instance.pooled else lines + 0 * self._site
        schedule = np.dstack([self._site, self._variant, self._fleet, self._level, self._charging])
        column, self._load, known = (
            np.full(owner.shape, -1),
            np.zeros(self._charging.shape),
            dict[bytes, int](),
        )
        for plan, owners in enumerate(owner):
            for served in (np.flatnonzero(owners == each) for each in np.unique(owners)):
                if (key := schedule[plan, served].tobytes()) not in known:
                    column[plan, served] = known[key] = len(known)
                    self._load[plan, served[0]] = self._on_piles(self._charging[plan, served].sum(axis=0))
        self._taken = np.append(model.add_variables(len(known), upper=1, integer=True), -1)[column]
        kinds, kind = instance.kinds, instance.variants.kind[self._variant]
        cost = self._over_levels(instance.levels.cost) + kinds.bus_cost[kind] * self._fleet
        cost += kinds.price_factor[kind] * (self._charging @ instance.day.price)
        cost += instance.deadhead[lines, self._site] * self._charging.sum(axis=2)
        np.add.at(model.cost, self._taken[column >= 0], cost[column >= 0])
        model.add_rows(len(lines), (1, self._taken.T), lower=1, upper=1)

    def _on_piles(self, charging: Ints) -> Floats:
        """Pools of different kinds share no piles, so each holds those of its peak all day."""
        mean = charging / self._instance.day.length
        return np.ceil(mean).max() if self._instance.pooled and self._instance.kinds.pools > 1 else mean

    def _add_stations(self) -> None:
        instance, model, terms = self._instance, self._model, self._instance.sites
        self._used, position = np.unique(self._site, return_inverse=True)
        used, taken = self._used, self._taken
        self._built = model.add_variables(len(used), upper=1, cost=terms.station_cost[used], integer=True)
        self._piles = model.add_variables(len(used), cost=terms.pile_cost[used], integer=True)
        peak = model.add_variables(
            len(used), upper=terms.max_peak[used], cost=terms.peak_cost[used], integer=True
        )
        existing = terms.existing_piles[used]
        model.add_rows(taken.shape, (1, taken), (-1, self._built[position]), upper=0, where=taken >= 0)
        model.add_rows(len(used), (1, self._piles), (existing - terms.min_piles[used], self._built), lower=0)
        model.add_rows(len(used), (1, peak), (-1, self._piles), upper=existing)
        rivals = np.full(len(terms), -1)
        rivals[used] = self._built
        rivals = rivals[terms.alternatives]
        model.add_rows(len(rivals), (1, rivals), upper=1, where=(rivals >= 0).sum(axis=1) > 1)
        load = model.add_rows((len(used), instance.day.slots), (-1, peak[:, None]), upper=0)
        model.add_terms(load[position], (self._load, taken[..., None]))
        parked = model.add_rows(len(used), upper=terms.max_buses[used], where=instance.pooled)
        model.add_terms(parked[position], (self._fleet, taken))

    def _add_limits(self) -> None:
        instance, terms, rows = self._instance, self._instance.sites, []
        for total in totals_of(instance):
            per_bus = total.per_bus(instance.kinds)[instance.variants.kind[self._variant]]
            fleets = per_bus * self._fleet + self._over_levels(total.per_level), self._taken
            stations = total.investment * terms.station_cost[self._used], self._built
            piles = total.investment * terms.pile_cost[self._used], self._piles
            rows.append(total.add_row(self._model, fleets, stations, piles))
        self._limits = np.array(rows)

    def _over_levels(self, per_level: Floats) -> Floats:
        return pick(per_level[self._variant], self._level).sum(axis=2)
