"""The search for stations: simulated annealing on estimates, alternating with true solves.

It takes an assignment of lines to sites. A proposal is split into independent parts, their stations are
solved, and each part that is cheaper is accepted. The cost therefore never rises. It need not be the least.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.settings import LEAST_GAIN
from milp.search.siting.annealing import DRAWS, Neighbours, SolvedCosts, anneal
from milp.search.siting.estimate import Estimates

BATCH = 50_000
"""Moves whose random numbers are drawn at once, which limits memory."""


class HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Solved = TypeVar("Solved", bound=HasCost)


class SitingSearch(ABC, Generic[Solved]):
    """Holds each line's `site`. A subclass solves stations with its own kernel, and `_note`s them."""

    def __init__(self, instance: Instance, near: Neighbours, site: Ints, random: np.random.Generator) -> None:
        self.instance, self.site, self._near, self._random = instance, site.copy(), near, random
        self._solved_costs = SolvedCosts.empty(len(site), len(instance.sites), random)
        self._solved: dict[tuple[int, bytes], Solved] = {}

    @abstractmethod
    def _cost_of(self, wanted: dict[int, Ints], to_beat: float) -> float:
        """Of stations with these lines, by site. It may give up with any figure from `to_beat` on."""

    @property
    def stations(self) -> dict[int, Solved]:
        return {
            place: self._solved[place, lines.tobytes()] for place, lines in lines_by_site(self.site).items()
        }

    @property
    def cost(self) -> float:
        return sum(station.cost for station in self.stations.values())

    def consider(self, proposal: Ints) -> None:
        present = self.stations
        for places in list(_differences(self.instance, self.site, proposal)):
            to_beat = sum(present[place].cost for place in places if place in present) - LEAST_GAIN
            if self._cost_of(lines_by_site(proposal, places), to_beat) < to_beat:
                self.site = np.where(np.isin(proposal, places), proposal, self.site)

    def _annealed(self, estimates: Estimates, temperatures: Floats) -> Ints:
        """A proposal, after one move from the present sites at each temperature."""
        site = self.site.copy()
        for batch, draws in in_batches(temperatures, self._random):
            anneal(estimates, self._near, self._solved_costs, site, batch, draws)
        return site

    def _known(self, place: int, lines: Ints) -> Solved | None:
        return self._solved.get((place, lines.tobytes()))

    def _note(self, place: int, lines: Ints, station: Solved) -> None:
        self._solved[place, lines.tobytes()] = station
        self._solved_costs.note(place, lines, station.cost)


def lines_by_site(site: Ints, places: Iterable[int] | None = None) -> dict[int, Ints]:
    """For each site that has a station, or each of the `places` that has."""
    used = np.unique(site) if places is None else np.intersect1d(site, list(places))
    return {place: np.flatnonzero(site == place) for place in used.tolist()}


def in_batches(
    temperatures: Floats, random: np.random.Generator, draws: int = DRAWS
) -> Iterator[tuple[Floats, Floats]]:
    """Each batch with its moves' random numbers."""
    for batch in np.array_split(temperatures, math.ceil(len(temperatures) / BATCH)):
        yield batch, random.random((len(batch), draws))


def _differences(instance: Instance, site: Ints, proposal: Ints) -> Iterator[list[int]]:
    """The groups of sites that exchange routes only among themselves. A place's chargers stay together."""
    moved, count = site != proposal, len(instance.sites)
    place = instance.sites.site % count
    links = sparse.coo_array(
        (np.ones(moved.sum()), (place[site[moved]], place[proposal[moved]])), shape=(count, count)
    )
    group = connected_components(links, directed=False)[1][place]
    for each in np.unique(group[site[moved]]):
        yield np.flatnonzero(group == each).tolist()
