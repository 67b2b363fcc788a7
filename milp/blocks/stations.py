"""Stations, their piles, and the lines that charge at each."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ebusdata.arrays import Bools, Ints
from milp.blocks.service import ServiceBlock
from milp.model.accounting import piles_needed
from milp.model.plan import NO_SITE, Plan


class StationBlock:
    """`built`, `new_piles` and `peak` are `(sites,)`, and `assigned` is `(lines, sites)`.

    `joined` is the same by variant.
    """

    def __init__(self, service: ServiceBlock, pairs: Bools, joins: Bools) -> None:
        self._model, self._instance, self._labels = service.model, service.instance, service.labels
        self._chosen, self._pairs, self._joins = service.chosen, pairs, joins
        self._add_stations()
        self._add_assignment()

    def _add_stations(self) -> None:
        """(6), (7), existing stations, grid limits and the demand charge."""
        model, sites, where = self._model, self._instance.sites, self._pairs.sum(axis=0) > 0
        count, exists, labels = len(where), sites.existing_piles > 0, [self._labels.sites]
        whole = partial(model.add_variables, count, integer=True, where=where, labels=labels)
        rows = partial(model.add_rows, count, where=where, labels=labels)
        self.built = whole(lower=exists, upper=1, cost=sites.station_cost, name="built")
        self.new_piles = whole(
            upper=sites.max_piles - sites.existing_piles, cost=sites.pile_cost, name="new_piles"
        )
        self.peak = whole(cost=sites.peak_cost, name="peak")
        above_fewest = (1, self.new_piles), (-sites.min_piles, self.built)
        rows(*above_fewest, lower=0, where=where & ~exists, name="min_piles")
        rows((1, self.peak), (-1, self.new_piles), upper=sites.existing_piles, name="piles_for_peak")
        rows((1, self.peak), (-sites.max_peak, self.built), upper=0, name="max_peak")
        rivals, ids = self.built[sites.alternatives], self._instance.problem.sites.ids
        several = (rivals >= 0).sum(axis=1) > 1
        model.add_rows(
            len(rivals), (1, rivals), upper=1, where=several, name="one_charger_type", labels=[ids]
        )

    def _add_assignment(self) -> None:
        """(2), (3): a line charges at one station."""
        model, pairs, labels = self._model, self._pairs, (self._labels.lines, self._labels.sites)
        self.assigned = model.add_variables(
            pairs.shape, upper=1, integer=True, where=pairs, name="assigned", labels=labels
        )
        model.add_rows(len(pairs), (1, self.assigned), lower=1, upper=1, name="one_site", labels=labels[:1])
        unbuilt = (1, self.assigned), (-1, self.built)
        model.add_rows(pairs.shape, *unbuilt, upper=0, where=pairs, name="site_is_built", labels=labels)
        self.joined, variants = self.assigned, self._instance.variants
        if variants.several:
            by_variant, joins = (self._labels.variants, self._labels.sites), self._joins
            self.joined = model.add_variables(
                joins.shape, upper=1, where=joins, name="joined", labels=by_variant
            )
            equations = partial(model.add_rows, lower=0, upper=0)
            equations(
                len(joins), (1, self.joined), (-1, self._chosen), name="variant_site", labels=by_variant[:1]
            )
            rows = equations(pairs.shape, (-1, self.assigned), where=pairs, name="joined_sum", labels=labels)
            model.add_terms(rows[variants.line], (1, self.joined))

    def encode(self, plan: Plan, assigned: Bools, joined: Bools) -> Iterator[tuple[Ints, np.ndarray]]:
        """Each array of variables, with its values in the plan."""
        sites = self._instance.sites
        its_type = plan.charger_type[sites.site] == sites.charger
        piles = plan.piles[sites.site] * its_type
        yield self.built, (piles > 0) | (sites.site == NO_SITE)
        yield self.new_piles, piles - sites.existing_piles
        yield self.peak, piles_needed(self._instance.problem, plan)[sites.site] * its_type
        yield self.assigned, assigned
        yield self.joined, joined
