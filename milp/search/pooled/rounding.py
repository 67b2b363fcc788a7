"""From the relaxation's fractions to whole levels, by annealing under rising penalties.

It takes each line's station, the relaxation there and levels to begin with. Moves are drawn mostly among the
levels of low reduced cost. Fleets and totals are soft at first and hard in the last stages, so the result
nearly always keeps the limits on totals, but that is the caller's to check.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.totals import Total, relaxed
from milp.search.pooled.equipment import PoolTerms
from milp.search.pooled.frequencies import Choices, anneal_levels
from milp.search.pooled.penalties import Penalties, usual_steps
from milp.search.pooled.ties import Ties
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class RoundingParameters:
    """Temperatures, penalties and reduced costs are in units of a bus's cost. Pairs are first and last."""

    moves: int = 200
    """For each line and hour with a choice, times the effort; 1 or more."""
    stages: int = 20
    """Of equal length, between which temperature and penalties change geometrically; 2 or more."""
    temperatures: tuple[float, float] = (0.018, 0.001)
    """Above 0."""
    fleet_penalties: tuple[float, float] = (0.5, 10.0)
    """For a bus-hour that a fleet lacks; above 0."""
    total_weights: tuple[float, float] = (0.005, 1.0)
    """The share of a multiplier that is added on either side of its limit; above 0, and at most 1."""
    hardening: tuple[float, ...] = (3, 30, 1000)
    """Further stages of descent multiply the last penalties by these; rising, from 1."""
    reach: float = 0.06
    """A level of this reduced cost is drawn a quarter as often as one of none; above 0."""
    same_hour: float = 0.4
    """The chance that a move's second level is in the first's station and hour; 0 to 1."""
    same_station: float = 0.2
    """That it is elsewhere in that station. Otherwise it is anywhere; 0 to 1."""


ROUNDING = RoundingParameters()


class LevelSearch:
    def __init__(
        self,
        instance: Instance,
        totals: Sequence[Total],
        site: Ints,
        multipliers: Floats,
        reduced_cost: Floats,
        ties: Ties | None = None,
    ) -> None:
        """The `multipliers` of the totals and the levels' `reduced_cost` are the relaxation's."""
        self._totals, self._multipliers = totals, multipliers
        priced = relaxed(instance, totals, multipliers.tolist())
        self._pool, self._unit = PoolTerms.of(priced), priced.money_unit
        self._unpenalised = Penalties.of(instance, totals, multipliers, 0)
        self._sites, station = np.unique(site, return_inverse=True)
        variant = instance.variant_at(site)
        levels, hours = priced.levels.rows(variant), len(instance.day.hours)
        line, hour, level = np.nonzero(levels.allowed)
        order = np.argsort(station[line] * hours + hour, kind="stable")
        line, hour, self._level = at = line[order], hour[order], level[order]
        self._index = np.zeros(levels.cost.shape, dtype=np.int64)
        self._index[at] = np.arange(len(line))
        added = np.array([total.per_level[variant][at] for total in totals]).reshape(-1, len(line))
        self._choices = Choices(
            line=line,
            hour=hour,
            cost=levels.cost[at],
            charge=levels.charge[at],
            busy=levels.busy[at],
            totals=np.ascontiguousarray(added.T),
            station=station[line],
            pool=instance.kinds.pool[instance.variants.kind[variant]][line],
            deadhead=instance.deadhead[line, site[line]],
        )
        self._ties = (ties or Ties.none(self._index.size)).of_levels(
            np.ravel_multi_index(at, self._index.shape)
        )
        self.free = int((levels.allowed.sum(axis=2) > 1).sum())
        """The hours of lines that have a choice."""
        if self.free:
            self._lay_out_draws(reduced_cost, at, station[line] * hours + hour)

    def _lay_out_draws(self, reduced_cost: Floats, at: tuple[Ints, ...], group: Ints) -> None:
        """An hour's best level is drawn as often as its second best, so that a move can be undone."""
        second = np.sort(reduced_cost, axis=2)[..., 1:2]
        weight = (1 + np.maximum(reduced_cost, second)[at] / (ROUNDING.reach * self._unit)) ** -2.0
        self._cumulative = np.append(0, weight.cumsum())
        self._ranges = np.array(
            [
                [self._cumulative[np.searchsorted(key, key, side)] for side in ("left", "right")]
                for key in (group, self._choices.station, 0 * group)
            ]
        )

    def run(
        self, level: Ints, effort: float, random: np.random.Generator, stop: Stop, descend: bool = False
    ) -> tuple[float, Ints]:
        """The cost and levels after one annealing. Once stopped, or to `descend`, only hard stages run."""
        chosen = np.take_along_axis(self._index, level[..., None], axis=2)[..., 0].copy()
        count, stages = math.ceil(ROUNDING.moves * effort * self.free / ROUNDING.stages), ROUNDING.stages
        first, last = np.transpose([ROUNDING.temperatures, ROUNDING.fleet_penalties, ROUNDING.total_weights])
        schedule = np.geomspace(first, last, stages)
        hard = [schedule[-1] * (1 / factor, factor, factor) for factor in ROUNDING.hardening]
        cost = 0.0
        for stage, (temperature, fleet, weight) in enumerate([*schedule, *hard]):
            if count and (stage >= stages or not (stop or descend)):
                penalties, moves = self._penalties(fleet, weight), self._moves(count, random)
                arguments = penalties, chosen, moves, temperature * self._unit, random.random(count)
                cost = anneal_levels(self._pool, self._sites, self._choices, self._ties, *arguments)
        return cost, self._level[chosen]

    def _penalties(self, fleet: float, weight: float) -> Penalties:
        """A limit without a multiplier may still bind whole levels, so it is priced by their usual size."""
        usual = usual_steps(self._totals, abs(self._choices.totals).mean(axis=0), self._unit)
        least = ROUNDING.reach * self._unit / usual
        above, below = weight * np.maximum(self._multipliers, least), min(weight, 1) * self._multipliers
        return self._unpenalised._replace(fleet=fleet * self._unit, above=above, below=below)

    def _moves(self, count: int, random: np.random.Generator) -> Ints:
        def drawn(low: Floats | float, high: Floats | float) -> Ints:
            point = low + random.random(count) * (high - low)
            return np.searchsorted(self._cumulative[1:-1], point, "right")

        first = drawn(0.0, self._cumulative[-1])
        kind = np.searchsorted(np.cumsum([ROUNDING.same_hour, ROUNDING.same_station]), random.random(count))
        return np.column_stack([first, drawn(self._ranges[kind, 0, first], self._ranges[kind, 1, first])])
