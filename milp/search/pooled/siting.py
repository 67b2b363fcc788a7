"""The siting search where buses are pooled, with stations solved by the relaxation.

Lines that keep their levels give a pessimistic view of a new station, and the dual table an optimistic one,
so proposals come from each in turn. To solve a proposal's stations also refines the table.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.search.pooled.assignment import SETUP_DRAWS, VariantLoads, anneal_sites
from milp.search.pooled.dual_table import PooledTable
from milp.search.pooled.equipment import PoolTerms
from milp.search.pooled.penalties import Penalties
from milp.search.pooled.relaxation import Prices, relax
from milp.search.siting.annealing import BUCKETS, DRAWS, Neighbours, SolvedCosts
from milp.search.siting.search import SitingSearch, in_batches, lines_by_site
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class SitingParameters:
    """Temperatures and penalties are in units of a bus's cost."""

    moves: int = 1000
    """Of an annealing, for each line, times the effort; 1 or more."""
    temperatures: tuple[float, ...] = (2.0, 0.5, 0.2)
    """At which annealings start, in turn; above 0."""
    last_temperature: float = 0.005
    """To which each cools geometrically; above 0, and below the others."""
    rounding_loss: float = 0.6
    """What whole buses and levels add to a station's relaxed cost, about; 0 or more."""
    soft_penalty: float = 1.0
    """For a bus-hour that a fleet lacks, while levels may still give way; above 0."""


SITING = SitingParameters()


class SiteAnnealer:
    def __init__(self, instance: Instance, effort: float, random: np.random.Generator, stop: Stop) -> None:
        self.near, self.random, self._stop = Neighbours.of(instance), random, stop
        self._moves = math.ceil(SITING.moves * effort * len(instance.lines))

    def cooling(self, temperature: float, unit: float) -> Floats:
        return unit * np.geomspace(temperature, SITING.last_temperature, self._moves)

    def at_levels(
        self, priced: Instance, site: Ints, level: Ints, temperatures: tuple[float, ...], soft: bool = False
    ) -> Ints:
        """`annealed`, for an instance whose lines have no choice of setup."""
        penalty = SITING.soft_penalty * priced.money_unit if soft else priced.shortage_cost
        offer = VariantLoads.of(priced, level[priced.variants.line])
        state = np.stack([site, priced.variant_at(site)])
        return self.annealed(
            priced, offer, Penalties.of(priced, (), np.zeros(0), penalty), state, temperatures
        )[0]

    def annealed(
        self,
        priced: Instance,
        offer: VariantLoads,
        penalties: Penalties,
        state: Ints,
        temperatures: tuple[float, ...],
    ) -> Ints:
        """The best sites and variants, `(2, lines)`, of several annealings, each from the best so far."""
        solved = SolvedCosts.empty(len(priced.variants), len(priced.sites), self.random)
        amounts, unit = np.empty((BUCKETS, len(penalties.above))), priced.money_unit
        fixed = PoolTerms.of(priced), self.near, solved, amounts, offer, penalties
        best, best_cost, numbers = state.copy(), np.inf, SETUP_DRAWS if priced.has_setups else DRAWS
        for turn, temperature in enumerate(temperatures):
            if turn and self._stop:
                break
            state = best.copy()
            for batch, draws in in_batches(self.cooling(temperature, unit), self.random, numbers):
                best_cost = anneal_sites(*fixed, state, batch, draws, best, best_cost)
        return best


class RelaxedStation(NamedTuple):
    cost: float
    level: Ints
    """Of its lines, rounded."""


class RelaxedSiting(SitingSearch[RelaxedStation]):
    """Also holds each line's rounded `level`. The instance has the totals in its costs."""

    def __init__(
        self, priced: Instance, city: Prices, annealer: SiteAnnealer, site: Ints, level: Ints
    ) -> None:
        stations = priced.sites.station_cost + SITING.rounding_loss * priced.usual_bus_cost
        priced = replace(priced, sites=replace(priced.sites, station_cost=stations))
        super().__init__(priced, annealer.near, site, annealer.random)
        self._annealer = annealer
        self.level = level.copy()
        self._table = PooledTable(priced, city, whole=False)

    def run(self, rounds: int, stop: Stop) -> None:
        for turn in range(rounds):
            if stop:
                return
            temperature = SITING.temperatures[turn // 2 % len(SITING.temperatures)]
            if turn % 2:
                proposal = self._annealer.at_levels(
                    self.instance, self.site, self.level, (temperature,), True
                )
            else:
                cooling = self._annealer.cooling(temperature, self.instance.money_unit)
                proposal = self._annealed(self._table.estimates, cooling)
            self.consider(proposal)

    def consider(self, proposal: Ints) -> None:
        self._solve(self.site)
        self._solve(proposal)
        super().consider(proposal)
        for place, station in self.stations.items():
            self.level[self.site == place] = station.level

    def _cost_of(self, wanted: dict[int, Ints], to_beat: float) -> float:
        return sum(self._solved[place, lines.tobytes()].cost for place, lines in wanted.items())

    def _solve(self, site: Ints) -> None:
        """Solve those stations of an assignment that are new, in one linear programme."""
        new = [place for place, lines in lines_by_site(site).items() if not self._known(place, lines)]
        if not new:
            return
        sites = np.array(new)
        served = sites[:, None] == site
        station, lines = np.nonzero(served)
        found = relax(self.instance, (), sites, lines, station, self.level[lines])
        for index, (place, cost) in enumerate(zip(new, found.station_cost.tolist(), strict=True)):
            own = station == index
            self._note(
                place, np.flatnonzero(served[index]), RelaxedStation(cost, found.share[own].argmax(axis=2))
            )
        self._table.refine(sites, served, found.prices)
