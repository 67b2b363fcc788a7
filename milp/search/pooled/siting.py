"""Choose the stations: annealing proposes, and the relaxation decides.

Lines that keep their levels give a pessimistic view of a new station, and the dual table an optimistic one,
so proposals come from each in turn. The stations of a proposal are solved as linear programmes, which also
refines the table. Each independent part is accepted if it is cheaper, so the relaxed cost never rises.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.search.own_fleets.improvement import BATCH, differences
from milp.search.own_fleets.siting import BUCKETS, DRAWS, Neighbours, SolvedCosts, anneal
from milp.search.pooled.assignment import SETUP_DRAWS, VariantLoads, anneal_sites
from milp.search.pooled.dual_table import PooledTable
from milp.search.pooled.equipment import LEAST_GAIN, PoolTerms
from milp.search.pooled.penalties import Penalties
from milp.search.pooled.relaxation import Prices, relax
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
        self.near, self._random, self._stop = Neighbours.of(instance), random, stop
        self._moves = math.ceil(SITING.moves * effort * len(instance.lines))

    def no_stations(self) -> SolvedCosts:
        lines, sites = self.near.deadhead.shape
        return SolvedCosts.empty(lines, sites, self._random)

    def _batches(
        self, temperature: float, unit: float, draws: int = DRAWS
    ) -> Iterator[tuple[Floats, Floats]]:
        cooling = unit * np.geomspace(temperature, SITING.last_temperature, self._moves)
        for batch in np.array_split(cooling, math.ceil(self._moves / BATCH)):
            yield batch, self._random.random((len(batch), draws))

    def at_levels(
        self, priced: Instance, site: Ints, level: Ints, temperatures: tuple[float, ...], soft: bool = False
    ) -> Ints:
        """`annealed`, for an instance whose lines have no choice of setup."""
        penalty = SITING.soft_penalty * priced.money_unit if soft else priced.shortage_cost
        offer, state = (
            VariantLoads.of(priced, level[priced.variants.line]),
            np.stack([site, priced.variant_at(site)]),
        )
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
        solved = SolvedCosts.empty(len(priced.variants), len(priced.sites), self._random)
        amounts, unit = np.empty((BUCKETS, len(penalties.above))), priced.money_unit
        fixed = PoolTerms.of(priced), self.near, solved, amounts, offer, penalties
        best, best_cost = state.copy(), np.inf
        for turn, temperature in enumerate(temperatures):
            if turn and self._stop:
                break
            state = best.copy()
            for batch, draws in self._batches(temperature, unit, SETUP_DRAWS if priced.has_setups else DRAWS):
                best_cost = anneal_sites(*fixed, state, batch, draws, best, best_cost)
        return best

    def on_table(self, table: PooledTable, solved: SolvedCosts, site: Ints, temperature: float) -> Ints:
        site = site.copy()
        for batch, draws in self._batches(temperature, table.instance.money_unit):
            anneal(table.estimates, self.near, solved, site, batch, draws)
        return site


class RelaxedSiting:
    """Holds each line's `site`, and its rounded `level` there. The instance has the totals in its costs."""

    def __init__(
        self, priced: Instance, city: Prices, annealer: SiteAnnealer, site: Ints, level: Ints
    ) -> None:
        stations = priced.sites.station_cost + SITING.rounding_loss * priced.usual_bus_cost
        priced = replace(priced, sites=replace(priced.sites, station_cost=stations))
        self._priced, self._annealer, self.site, self.level = priced, annealer, site.copy(), level.copy()
        self._table, self._solved_costs = PooledTable(priced, city, whole=False), annealer.no_stations()
        self._solved: dict[tuple[int, bytes], tuple[float, Ints]] = {}

    def run(self, rounds: int, stop: Stop) -> None:
        for turn in range(rounds):
            if stop:
                return
            temperature = SITING.temperatures[turn // 2 % len(SITING.temperatures)]
            if turn % 2:
                proposal = self._annealer.at_levels(self._priced, self.site, self.level, (temperature,), True)
            else:
                proposal = self._annealer.on_table(self._table, self._solved_costs, self.site, temperature)
            self.consider(proposal)

    def consider(self, proposal: Ints) -> None:
        self._solve(self.site)
        self._solve(proposal)
        for places in list(differences(self._priced, self.site, proposal)):
            before, after = (self._stations(site, places) for site in (self.site, proposal))
            if (
                sum(self._solved[key][0] for key in after)
                < sum(self._solved[key][0] for key in before) - LEAST_GAIN
            ):
                self.site = np.where(np.isin(proposal, places), proposal, self.site)
        for key in self._stations(self.site, self.site.tolist()):
            self.level[self.site == key[0]] = self._solved[key][1]

    @staticmethod
    def _stations(site: Ints, places: list[int]) -> list[tuple[int, bytes]]:
        return [(place, (site == place).tobytes()) for place in np.intersect1d(site, places).tolist()]

    def _solve(self, site: Ints) -> None:
        """Solve those stations of an assignment that are new."""
        new = [key for key in self._stations(site, site.tolist()) if key not in self._solved]
        if not new:
            return
        sites = np.array([place for place, _ in new])
        served = sites[:, None] == site
        station, lines = np.nonzero(served)
        found = relax(self._priced, (), sites, lines, station, self.level[lines])
        for index, (key, cost) in enumerate(zip(new, found.station_cost.tolist(), strict=True)):
            self._solved[key] = cost, found.share[station == index].argmax(axis=2)
            self._solved_costs.note(key[0], lines[station == index], cost)
        self._table.refine(sites, served, found.prices)
