"""From the relaxation's fractions to whole levels, by simulated annealing under rising penalties.

It takes each line's station, which it holds, the relaxation there and levels to begin with. A move changes
one or two levels, drawn mostly among those of low reduced cost. A station costs its cheapest equipment. The
limits on totals are priced by their multipliers, and by penalties on either side of the limit. Fleets and
totals are soft at first and hard in the last stages, so the last state, which is the result, nearly always
keeps the limits. That is the caller's to check.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, kernel
from milp.model.instance import Instance
from milp.model.settings import LEAST_GAIN, TOLERANCE
from milp.model.totals import Total, relaxed
from milp.search.pooled.equipment import SIZE_ENTRIES, WORK_ROWS, PoolTerms, station_cost
from milp.search.pooled.penalties import Penalties, count_equipment, penalty_for, usual_steps
from milp.search.siting.annealing import accepted
from milp.solvers.stop import Stop


class Ties(NamedTuple):
    """Rows that tie levels together. Each costs a convex function of its sum.

    A row costs `heights` x the amounts by which it lies below its first kinks, or above its second.
    The first `rules` rows are rules, and their costs count in units of the penalty on fleets. The costs of
    the others are losses, at a `price` each, and also add to the excess of one `total` unless that is -1.
    """

    start: Ints
    row: Ints
    coefficient: Floats
    """The entries of each level lie together, from its `start`."""
    kinks: Floats
    heights: Floats
    """Both `(rows, 2, pieces)`, from the nearest kink outwards."""
    rules: int = 0
    price: float = 0.0
    total: int = -1

    @classmethod
    def none(cls, levels: int) -> "Ties":
        return cls(
            np.zeros(levels + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), *np.zeros((2, 0, 2, 1))
        )

    def of_levels(self, levels: Ints) -> "Ties":
        """Only these levels, in this order."""
        shape = len(self.kinks), len(self.start) - 1
        kept = csc_array((self.coefficient, self.row, self.start), shape=shape)[:, levels]
        start, row = kept.indptr.astype(np.int64), kept.indices.astype(np.int64)
        return self._replace(start=start, row=row, coefficient=kept.data)


@hot_step
def row_cost(ties: Ties, row: int, amount: float) -> float:
    cost = 0.0
    for side in range(2):
        for piece in range(ties.kinks.shape[2]):
            beyond = (2 * side - 1) * (amount - ties.kinks[row, side, piece])
            if beyond <= 0:
                break
            cost += ties.heights[row, side, piece] * beyond
    return cost


@hot_step
def reprice(ties: Ties, row: int, sums: Floats, costs: Floats, penalty: float, excess: Floats) -> float:
    """Bring a row's cost up to date with its sum. Returns the change in $."""
    rise = row_cost(ties, row, sums[row]) - costs[row]
    costs[row] += rise
    if row < ties.rules:
        return penalty * rise
    if ties.total >= 0:
        excess[ties.total] += rise
    return ties.price * rise


@hot_step
def exchange(
    ties: Ties, old: int, new: int, sums: Floats, costs: Floats, penalty: float, excess: Floats
) -> float:
    """Take one level out of its rows and put another in. Returns the change in $."""
    for level, sign in ((old, -1.0), (new, 1.0)):
        for at in range(ties.start[level], ties.start[level + 1]):
            sums[ties.row[at]] += sign * ties.coefficient[at]
    rise = 0.0
    for level in (old, new):
        for at in range(ties.start[level], ties.start[level + 1]):
            rise += reprice(ties, ties.row[at], sums, costs, penalty, excess)
    return rise


class Choices(NamedTuple):
    """The levels that a move may take, one a row."""

    line: Ints
    hour: Ints
    cost: Floats
    charge: Floats
    busy: Floats
    """`(choices, lags)`."""
    totals: Floats
    """What the level adds to each total's excess over its limit, `(choices, totals)`."""
    station: Ints
    pool: Ints
    deadhead: Floats
    """Of the line at its station, in $ a bus-hour."""


@hot_step
def _count(
    choices: Choices, choice: int, sign: float, hours: int, loads: Floats, used: Floats, excess: Floats
) -> float:
    """Add a level to its pool's load, or with a `sign` of -1 take it off. Returns the change in cost."""
    line, hour = choices.line[choice], choices.hour[choice]
    load = loads[choices.station[choice], choices.pool[choice]]
    for lag in range(min(choices.busy.shape[1], hours - hour)):
        load[hour + lag] += sign * choices.busy[choice, lag]
    for later in range(hour, hours):
        load[hours + later] += sign * choices.charge[choice]
    for total in range(len(excess)):
        excess[total] += sign * choices.totals[choice, total]
    before = np.ceil(used[line] - TOLERANCE)
    used[line] += sign * choices.charge[choice]
    more = np.ceil(used[line] - TOLERANCE) - before
    load[-1] += more
    return sign * choices.cost[choice] + more * choices.deadhead[choice]


@kernel
def anneal_levels(
    terms: PoolTerms,
    sites: Ints,
    choices: Choices,
    ties: Ties,
    penalties: Penalties,
    chosen: Ints,
    moves: Ints,
    temperature: float,
    draws: Floats,
) -> float:
    """Change `chosen`, by line and operating hour, in place, and return its cost with penalties.

    `moves` is `(draws, 2)`.
    """
    hours, stations, pools, totals = terms.hours, len(sites), terms.kind.shape[1], len(penalties.above)
    loads, used = np.zeros((stations, pools, 2 * hours + 1)), np.zeros(len(chosen))
    sizes = np.zeros((stations, pools, SIZE_ENTRIES), np.int64)
    work = np.empty((WORK_ROWS, len(terms.length)))
    cost, amounts, excess = np.empty(stations), np.empty((stations, totals)), penalties.constant.copy()
    old, touched = np.empty(2, np.int64), np.empty(2, np.int64)
    new_cost, new_amounts, new_excess = np.empty(2), np.empty((2, totals)), np.empty(totals)
    value, sums, tie_costs = 0.0, np.zeros(len(ties.kinks)), np.zeros(len(ties.kinks))
    for choice in chosen.ravel():
        value += _count(choices, int(choice), 1.0, hours, loads, used, excess)
        for at in range(ties.start[choice], ties.start[choice + 1]):
            sums[ties.row[at]] += ties.coefficient[at]
    for row in range(len(sums)):
        value += reprice(ties, row, sums, tie_costs, penalties.fleet, excess)
    for station, site in enumerate(sites):
        cost[station] = station_cost(terms, site, loads[station], penalties.fleet, 0, sizes[station], work)
        count_equipment(terms, penalties, site, sizes[station], amounts[station])
        for total in range(totals):
            excess[total] += amounts[station, total]
    value, penalty = value + cost.sum(), penalty_for(penalties, excess)
    for move in range(len(draws)):
        rise, changed = 0.0, 0
        for part in range(2):
            new = moves[move, part]
            old[part] = chosen[choices.line[new], choices.hour[new]]
            if new != old[part]:
                rise += _count(choices, old[part], -1.0, hours, loads, used, excess)
                rise += _count(choices, new, 1.0, hours, loads, used, excess)
                rise += exchange(ties, old[part], new, sums, tie_costs, penalties.fleet, excess)
                chosen[choices.line[new], choices.hour[new]] = new
                if changed == 0 or touched[0] != choices.station[new]:
                    touched[changed], changed = choices.station[new], changed + 1
        for total in range(totals):
            new_excess[total] = excess[total]
        for index, station in enumerate(touched[:changed]):
            site, size = sites[station], sizes[station]
            new_cost[index] = station_cost(terms, site, loads[station], penalties.fleet, 0, size, work)
            count_equipment(terms, penalties, site, size, new_amounts[index])
            rise += new_cost[index] - cost[station]
            for total in range(totals):
                new_excess[total] += new_amounts[index, total] - amounts[station, total]
        new_penalty = penalty_for(penalties, new_excess)
        if accepted(rise + new_penalty - penalty + LEAST_GAIN, temperature, draws[move]):
            value, penalty = value + rise, new_penalty
            for index, station in enumerate(touched[:changed]):
                cost[station] = new_cost[index]
                for total in range(totals):
                    amounts[station, total], excess[total] = new_amounts[index, total], new_excess[total]
            continue
        for part in range(1, -1, -1):
            new = moves[move, part]
            if new != old[part]:
                _count(choices, new, -1.0, hours, loads, used, excess)
                _count(choices, old[part], 1.0, hours, loads, used, excess)
                exchange(ties, new, old[part], sums, tie_costs, penalties.fleet, excess)
                chosen[choices.line[new], choices.hour[new]] = old[part]
    return value + penalty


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
        priced = relaxed(instance, totals, multipliers)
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
