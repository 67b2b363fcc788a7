"""The part of the compact MILP that chooses the service, on which the rules for buses are built."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ebusdata.arrays import Floats, Ints
from milp.model import costs
from milp.model.instance import Instance
from milp.solvers.model import Model, Term


class AxisLabels(NamedTuple):
    """What the names of rows and columns call the entries along each axis. Types follow an id after a dot."""

    lines: tuple[str, ...]
    variants: list[str]
    sites: list[str]
    pools: list[str]
    hours: list[str]
    """The operating hours."""
    slots: list[str]

    @classmethod
    def of(cls, instance: Instance) -> "AxisLabels":
        problem, terms, kinds, slots = instance.problem, instance.sites, instance.kinds, instance.day.labels
        chargers, places = [*(each.id for each in problem.station_chargers), ""], [*problem.sites.ids, "none"]

        def joined(*ids: str) -> str:
            return ".".join(filter(None, ids))

        variants = [
            joined(
                instance.lines.ids[line],
                problem.buses[kinds.bus_type[kind]].id,
                chargers[kinds.charger[kind]],
                f"{piles}x{problem.terminal_chargers[terminal].id}" if piles else "",
            )
            for line, kind, terminal, piles in instance.variants.keys
        ]
        sites = [
            joined(places[site], chargers[charger])
            for site, charger in zip(terms.site, terms.charger, strict=True)
        ]
        pools = [
            joined(site, problem.buses[kinds.bus_type[kind]].id)
            for site, row in zip(sites, kinds.of_pools(terms.charger), strict=True)
            for kind in row
        ]
        return cls(instance.lines.ids, variants, sites, pools, slots[: len(instance.day.hours)], slots)


class ServiceBlock:
    """`choice` is `(variants, operating hours, levels)`.

    `chosen`, `(variants,)`, is 1 for the variant that its line takes, and all that belongs to any other is
    zero. A problem without types has no such variables. `line_choice` is `choice` summed by line.
    """

    def __init__(self, model: Model, instance: Instance) -> None:
        self.model, self.instance, self.labels = model, instance, AxisLabels.of(instance)
        problem = instance.problem
        self.typed = bool(problem.bus_types or problem.charger_types or problem.type_cost is not None)
        self._add_variants()
        self._add_levels()

    def _add_variants(self) -> None:
        """A line that never runs has no level to carry what its variant costs."""
        variants, levels, model = self.instance.variants, self.instance.levels, self.model
        idle = np.where(levels.allowed & (levels.frequency == 0), levels.cost, 0).sum(axis=(1, 2))
        self.chosen = model.add_variables(
            len(variants),
            upper=1,
            cost=idle,
            integer=True,
            where=self.typed,
            name="chosen",
            labels=[self.labels.variants],
        )
        lines = self.labels.lines
        rows = model.add_rows(
            len(lines), lower=1, upper=1, where=self.typed, name="one_variant", labels=[lines]
        )
        model.add_terms(rows[variants.line], (1, self.chosen))

    def add_equations(self, amount: Floats, *terms: Term, where: ArrayLike = True, name: str) -> Ints:
        """Rows by variant and hour, whose terms add up to the `amount` if it is chosen, and else to zero."""
        side, labels = 0 if self.typed else amount, (self.labels.variants, self.labels.hours)
        terms = (*terms, (-amount, self.chosen[:, None]))
        return self.model.add_rows(
            amount.shape, *terms, lower=side, upper=side, where=where, name=name, labels=labels
        )

    def _add_levels(self) -> None:
        """(31), (32): a running hour takes one level, which brings its cost of waiting."""
        levels, variants, model = self.instance.levels, self.instance.variants, self.model
        used = levels.allowed & (levels.frequency > 0)
        halves = (2 * levels.frequency).astype(np.int64)
        names = np.array([f"f{each / 2:g}" for each in range(halves.max() + 1)])
        labels = (self.labels.variants, self.labels.hours, names[halves])
        self.line_choice = self.choice = model.add_variables(
            used.shape, upper=1, cost=levels.cost, integer=True, where=used, name="level", labels=labels
        )
        self.add_equations(
            np.ones(used.shape[:2]), (1, self.choice), where=used.any(axis=2), name="one_level"
        )
        if variants.several:
            used = variants.by_line(np.logical_or, used)
            by_line = (self.labels.lines, self.labels.hours, names[variants.by_line(np.maximum, halves)])
            self.line_choice = model.add_variables(
                used.shape, upper=1, where=used, name="line_level", labels=by_line
            )
            less = (-1, self.line_choice)
            rows = model.add_rows(
                used.shape, less, lower=0, upper=0, where=used, name="level_sum", labels=by_line
            )
            model.add_terms(rows[variants.line], (1, self.choice))

    def add_use(self, rows: Ints) -> None:
        """Add the bus-hours of charge that each variant uses to its `rows`, `(variants, operating hours)`."""
        self.model.add_terms(rows, (self.instance.levels.charge, self.choice))

    def daily_charge_range(self) -> tuple[Floats, Floats]:
        """The fewest and the most bus-hours that each variant can charge in a day."""
        levels = self.instance.levels
        least, most = levels.least(levels.charge).sum(axis=1), levels.most(levels.charge).sum(axis=1)
        return costs.whole_charge(least), costs.whole_charge(most)


def add_busy(model: Model, rows: Ints, term: Term) -> None:
    """Add buses in service to `rows`, `(variants, hours)`. The coefficients have a last axis of lags."""
    busy, variables, hours = np.asarray(term[0]), np.asarray(term[1]), rows.shape[1]
    for lag in range(min(busy.shape[-1], hours)):
        model.add_terms(rows[:, lag:], (busy[:, : hours - lag, :, lag], variables[:, : hours - lag]))
