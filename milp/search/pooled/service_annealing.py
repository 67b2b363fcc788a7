"""The fast way to make the service MILP whole where buses are pooled: annealing on that MILP's rows.

It reads the levels' costs, the limits, the soft rules and the network's units off the model, and starts from
its relaxation. Stations are equipped by their own kernel. The result is a solution of the MILP, and no
optimum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats, Ints
from ebusdata.threads import side_by_side
from milp.blocks.formulation import Formulation
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.totals import Total, totals_of
from milp.search.pooled.rounding import LevelSearch, Ties
from milp.solvers.highs import LinearSolution
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class AnnealedParameters:
    longer_below: int = 3_000
    """With fewer hours to choose, a whole bus matters more, and the work grows in proportion; 1 or more."""
    longest: float = 2.0
    """The most by which that multiplies an annealing's moves; at least 1."""
    attempts: tuple[int, int] = (2, 6)
    """The fewest and the most annealings, of which the best is kept; 1 or more."""


ANNEALED = AnnealedParameters()
NEVER = 1e30
"""A kink that no sum reaches. The kernels may meet no infinity."""


@dataclass(frozen=True, eq=False)
class ConcaveSum:
    """A `variable` that equals a `constant`, plus a `table` of the variables, less the losses of some units.

    A unit's loss is that of a row of `Ties`. The matrices have a column for each of the first variables.
    """

    variable: int
    constant: float
    table: Floats
    units: csr_array
    kinks: Floats
    heights: Floats


def annealed_service(
    formulation: Formulation,
    plan: Plan,
    relaxed: LinearSolution,
    limits: Sequence[str],
    rules: Sequence[str],
    concave: ConcaveSum | None,
    effort: float,
    seed: int,
) -> Ints:
    """The frequencies, at the stations of `plan`. `limits` name single rows, and `rules` sets of caps."""
    model, instance, choice = formulation.model, formulation.instance, formulation.variant_choice
    matrix = model.matrix().tocsr()

    def by_level(coefficients: Floats) -> Floats:
        """Of a row or the objective, with the table in place of the concave sum."""
        own = np.where(choice >= 0, coefficients[choice], 0.0)
        if concave is None:
            return own
        return own + coefficients[concave.variable] * np.where(choice >= 0, concave.table[choice], 0.0)

    totals, of_concave = list(totals_of(instance)), -1
    for row, name in ((row, each) for each in limits for row in model.rows_named(each)):
        coefficients, is_cap = matrix[[row]].toarray()[0], np.isfinite(model.row_upper[row])
        limit = model.row_upper[row] if is_cap else model.row_lower[row]
        if concave is not None and coefficients[concave.variable]:
            of_concave, limit = len(totals), limit - concave.constant
        sign = 1 if is_cap else -1
        totals.append(Total(name, sign * limit, lambda *_: math.nan, sign * by_level(coefficients)))
    multipliers = np.array([abs(relaxed.duals[model.rows_named(total.name)]).sum() for total in totals])

    rows = np.concatenate([np.zeros(0, np.int64), *map(model.rows_named, rules)])
    ties = _ties(matrix[rows], model.row_upper[rows], concave, choice)
    if concave is not None:
        price = -model.cost[concave.variable] + (multipliers[of_concave] if of_concave >= 0 else 0.0)
        ties = ties._replace(price=float(price), total=of_concave)

    cost = np.where(instance.levels.allowed, by_level(model.cost), np.inf)
    instance = replace(instance, levels=replace(instance.levels, cost=cost))
    reduced_cost = np.where(choice >= 0, np.maximum(relaxed.reduced_costs[choice], 0), cost)
    search = LevelSearch(instance, totals, instance.site_of(plan), multipliers, reduced_cost, ties)
    first = instance.levels.nearest((instance.levels.frequency * relaxed.values[choice]).sum(axis=2))
    hours = max(search.free, 1)
    effort *= np.clip(ANNEALED.longer_below / hours, 1, ANNEALED.longest)

    def attempt(number: int) -> tuple[float, Ints]:
        random = np.random.default_rng([seed, number])
        cost, level = search.run(first, effort, random, Stop())
        if (mended := _stepped(instance, level, plan)) is None:
            return cost, level
        return search.run(mended, effort, random, Stop(), descend=True)

    attempts = range(np.clip(ANNEALED.longer_below // hours, *ANNEALED.attempts))
    return _frequency(instance, min(side_by_side(attempt, attempts), key=lambda each: each[0])[1])


def _frequency(instance: Instance, level: Ints) -> Ints:
    """`(routes, 24)`."""
    return instance.departures(pick(instance.levels.frequency, level))


def _stepped(instance: Instance, level: Ints, plan: Plan) -> Ints | None:
    """The levels moved towards the plan's, if they break a step, which can take many moves to mend."""
    standards, frequency = instance.problem.standards, _frequency(instance, level)
    if standards is None or not standards.steps.broken(frequency).any():
        return None
    stepped = standards.stepped(
        frequency, standards.nearest(standards.lines.spread(np.maximum, plan.frequency))
    )
    return instance.level_of(replace(plan, frequency=stepped), instance.variants.first)


def _ties(rules: csr_array, upper: Floats, concave: ConcaveSum | None, choice: Ints) -> Ties:
    """With a column for each flat level."""
    pieces = 1 if concave is None else concave.kinks.shape[2]
    kinks, heights = np.zeros((2, len(upper), 2, pieces))
    kinks[:, 1, 0], heights[:, 1, 0] = upper, 1
    kinks[:, 0], kinks[:, 1, 1:] = -NEVER, NEVER
    matrix = rules[:, np.maximum(choice.ravel(), 0)]
    if concave is not None:
        matrix = sparse.vstack([matrix, concave.units[:, np.maximum(choice.ravel(), 0)]])
        kinks, heights = np.vstack([kinks, concave.kinks]), np.vstack([heights, concave.heights])
    by_level = sparse.csc_array(matrix @ sparse.diags_array(1.0 * (choice.ravel() >= 0)))
    return Ties(by_level.indptr, by_level.indices, by_level.data, kinks, heights, len(upper))
