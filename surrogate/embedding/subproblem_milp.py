"""The trust-region subproblem as one MILP, with the surrogate's network embedded.

It is the upper level's formulation, in which a binary chooses each route-hour's level and so its own
response. These blocks are added:

    change in inputs = linear in the binaries          (substituted, so it has no variables)
    network outputs  = network(summaries of the change)
    shift            = size * (cross effects - the reference's cross effects)
    load + shift in load + reserve <= capacity + overflow

The shifts are boardings and kWh. The formulation prices them at the reference's frequency, which keeps the
model linear at an error of second order. In any solution they equal the surrogate's own cross effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ebusdata.arrays import Bools, Floats, Ints
from milp import Formulation, Model, Problem, SolverError, formulate
from milp.model.day import CLOCK
from surrogate.embedding.relu_network import Box, EmbeddedNetwork, embed, image_of_box
from surrogate.features.index_maps import BANDS
from surrogate.features.observations import DEMAND, ENERGY
from surrogate.models.cross_effects import PooledNetwork
from surrogate.trust_region.subproblem import Subproblem


@dataclass(frozen=True)
class EmbeddingParams:
    capacity_screen: float = 0.3
    """Above 0. A route-hour gets no capacity row if every level leaves this share of its load spare, since
    cross effects are seldom so large. The proposal is checked for room afterwards in any case."""
    largest_overflow: float = 5.0
    """At least 1. The big-M on overflow, as a multiple of the load at the anchor."""
    bound_slack: float = 1e-4
    """Well above the solvers' tolerance of 1e-6. It widens the bounds of the network's inputs, so that
    rounding cannot cut off the edge of the region. Near that tolerance, presolve fixes a variable at its
    bound and then refuses every solution."""
    largest_error: float = 1e-3
    """Above 0. How far the solver's tolerances may leave the network's output variables from its outputs."""


PARAMS = EmbeddingParams()


@dataclass(frozen=True, eq=False)
class SubproblemMilp:
    formulation: Formulation
    network: EmbeddedNetwork | None
    start: Floats
    """The whole-number part of the reference plan, with NaN for what the solver is to complete."""

    def verify(self, values: Floats) -> None:
        if self.network is not None and (error := self.network.error(values)) > PARAMS.largest_error:
            raise SolverError(f"the embedded network is off by {error:.2g}: try the other solver")


def formulate_subproblem(subproblem: Subproblem, pairs: Bools | None, solver: str) -> SubproblemMilp:
    """The MILP over the allowed `(routes, sites)` pairs, or over all of them."""
    problem, plan = without_capacity(subproblem), subproblem.reference
    types_of = plan if problem.bus_types or problem.charger_types else None
    formulation = formulate(problem, pairs, shifts=True, reference=plan.frequency, types_of=types_of)
    return couple(formulation, subproblem, solver)


def without_capacity(subproblem: Subproblem) -> Problem:
    """The upper level's part, with buses that hold everyone: whether a level has room depends on the other
    routes here, so `_add_capacity` replaces the formulation's own rule."""
    problem = replace(subproblem.problem, options=subproblem.options)
    return problem.with_seats(lambda seats: 2 * subproblem.options.demand.max() + 1)


def couple(
    formulation: Formulation, subproblem: Subproblem, solver: str, tight: bool = False
) -> SubproblemMilp:
    """Tie the formulation's shifts to the surrogate, and add capacity. `tight` spends more on the big-Ms."""
    reference, surrogate = subproblem.reference, subproblem.surrogate
    pooled = surrogate.cross_effects.network
    network = _add_network(formulation, subproblem, pooled, solver, tight) if pooled else None
    _add_shifts(formulation, subproblem, network)
    _add_capacity(formulation, subproblem)

    start = formulation.encode(reference)
    if network and pooled:
        network.set_start(start, pooled.inputs(surrogate.input_change(reference.frequency).ravel()))
    for variables in (formulation.charging, formulation.peak, formulation.new_piles):
        start[variables[variables >= 0]] = np.nan
    return SubproblemMilp(formulation, network, np.where(formulation.model.integer, start, np.nan))


def _add_network(
    formulation: Formulation, subproblem: Subproblem, pooled: PooledNetwork, solver: str, tight: bool
) -> EmbeddedNetwork:
    """The network and its inputs, whose bounds are carried forward from the trust region."""
    model, surrogate, levels = formulation.model, subproblem.surrogate, subproblem.levels
    highest = levels.max(axis=-1)
    lowest = np.where(levels > 0, levels, highest[..., None]).min(axis=-1)
    # Both inputs rise with frequency, so the extreme levels give the extreme changes.
    box = image_of_box(pooled.pool, *(surrogate.input_change(each).ravel() for each in (lowest, highest)))
    to_summaries = pooled.pool @ subproblem.choice_to_inputs()
    rows = _network_rows(subproblem.problem, len(pooled.static))
    zeros, choice = np.zeros(len(box[0])), formulation.choice.ravel()
    summaries = _add_affine(model, "network_summary", None, to_summaries, choice, zeros, box)
    box = image_of_box(pooled.gather, *box)
    inputs = _add_affine(model, "network_input", rows, pooled.gather, summaries, pooled.static, box)
    first = _first_layer_range(formulation, pooled, to_summaries) if tight and solver != "gurobi" else None
    return embed(model, pooled.layers, inputs, solver, (rows,), first)


def _first_layer_range(formulation: Formulation, pooled: PooledNetwork, to_summaries: Any) -> Box:
    """Exact, since the sums are linear in the choices, and each line-hour chooses one level on its own."""
    choice, weights = formulation.choice, pooled.layers[0][0]
    used = np.flatnonzero(choice >= 0)
    merge = (np.ones(len(used)), (used, choice.flat[used]))
    by_variable = to_summaries @ sparse.csr_array(merge, shape=(choice.size, choice.max() + 1))
    groups = np.unique(choice[(choice >= 0).any(axis=-1)], axis=0)
    groups = np.where(groups >= 0, groups, groups.max(axis=1, keepdims=True))
    low, high = (pooled.static @ weights.T + sign * PARAMS.bound_slack for sign in (-1, 1))
    for row, features in enumerate(np.arange(pooled.static.size).reshape(pooled.static.shape)):
        added = (weights @ (pooled.gather[features] @ by_variable))[:, groups]
        low[row] += added.min(axis=2).sum(axis=1)
        high[row] += added.max(axis=2).sum(axis=1)
    return low, high


def _network_rows(problem: Problem, count: int) -> Sequence[str]:
    """A network has a row for each route-hour, band, route, or the city. Others are numbered."""
    cells = [f"{problem.route_ids[route]}.{CLOCK[hour]}" for route, hour in np.argwhere(problem.running)]
    bands = [f"{route}.{band}" for route in problem.route_ids for band in BANDS]
    known = (ids for ids in (problem.route_ids, bands, cells, ["city"]) if len(ids) == count)
    return next(known, [str(row) for row in range(count)])


def _add_affine(
    model: Model, name: str, ids: Any, matrix: Any, variables: Ints, offset: Floats, box: tuple[Floats, ...]
) -> Ints:
    """Variables, shaped like `offset`, that equal `offset + matrix @ variables`. The product is in `box`."""
    low, high = (offset + edge.reshape(offset.shape) for edge in box)
    slack, labels = PARAMS.bound_slack, (ids,) if ids else ()
    image = model.add_variables(low.shape, lower=low - slack, upper=high + slack, name=name, labels=labels)
    block, side = sparse.hstack([-matrix, sparse.eye_array(low.size)]), offset.ravel()
    columns, labels = np.append(variables, image), _row_labels(image >= 0, *labels)
    model.add_matrix(block, columns, lower=side, upper=side, name=f"define_{name}", labels=labels)
    return image


def _row_labels(present: Bools, *axes: Any) -> tuple[Any, ...]:
    """For each axis, the label of every entry that is `present`. Axes without labels are numbered."""
    return tuple(np.asarray(axes[k])[at] if k < len(axes) else at for k, at in enumerate(present.nonzero()))


def _add_shifts(formulation: Formulation, subproblem: Subproblem, network: EmbeddedNetwork | None) -> None:
    """Each shift in boardings and kWh is the change in the cross effects from the reference's."""
    surrogate, frequency = subproblem.surrogate, subproblem.reference.frequency
    cross_effects = surrogate.cross_effects
    # The change is `hstack(blocks) @ variables - constant`, relative to the anchor's measures.
    blocks, variables = [cross_effects.linear @ subproblem.choice_to_inputs()], [formulation.choice.ravel()]
    constant = cross_effects.effects(surrogate.input_change(frequency)).ravel()
    if network and (pooled := cross_effects.network):
        blocks.append(pooled.scatter)
        variables.append(network.outputs.ravel())
        constant = constant + pooled.scatter @ pooled.anchor_outputs.ravel()

    measures = surrogate.anchor.measures
    size = np.stack([measures[..., DEMAND], measures[..., ENERGY] * frequency], axis=-1).ravel()
    shifts = np.stack([formulation.demand_shift, formulation.energy_shift], axis=-1).ravel()
    matrix = sparse.hstack([sparse.diags_array(size) @ sparse.hstack(blocks), -sparse.eye_array(len(size))])
    rows = shifts >= 0
    side = (size * constant)[rows]
    columns = np.concatenate([*variables, shifts])
    axes = subproblem.problem.route_ids, CLOCK, ("demand", "energy")
    model, labels = formulation.model, _row_labels(rows.reshape(*frequency.shape, -1), *axes)
    model.add_matrix(matrix.tocsr()[rows], columns, lower=side, upper=side, name="shift", labels=labels)


def _add_capacity(formulation: Formulation, subproblem: Subproblem) -> None:
    """(9), with the reserve. Riders may overflow only at a route-hour's highest level, as a last resort."""
    model, planning, choice = formulation.model, subproblem.problem.planning, formulation.choice
    spare, load = subproblem.spare_capacity, subproblem.anchor_load
    tight = np.where(choice >= 0, spare, np.inf).min(axis=-1) < PARAMS.capacity_screen * load
    last_resort = ~subproblem.has_room | (subproblem.levels == planning.max_frequency)
    may_overflow = subproblem.is_highest & last_resort
    present = tight & may_overflow.any(axis=-1)
    axes, penalty = (subproblem.problem.route_ids, CLOCK), planning.overflow_penalty
    overflow = model.add_variables(tight.shape, cost=penalty, where=present, name="unserved", labels=axes)
    big_m = PARAMS.largest_overflow * load[..., None] * may_overflow
    terms = (1, overflow), (-big_m, choice)
    model.add_rows(tight.shape, *terms, upper=0, where=present, name="unserved_limit", labels=axes)

    # cross reserve - spare capacity of the chosen level + shift in load - overflow <= 0
    spare_by_choice = sparse.block_diag(list(np.where(choice >= 0, spare, 0).reshape(load.size, 1, -1)))
    by_choice = subproblem.cross_reserve @ abs(subproblem.choice_to_inputs()) - spare_by_choice
    by_shift = sparse.diags_array(subproblem.load_per_boarding.ravel())
    matrix = sparse.hstack([by_choice, by_shift, -sparse.eye_array(load.size)])
    variables = np.concatenate([choice.ravel(), formulation.demand_shift.ravel(), overflow.ravel()])
    labels = _row_labels(tight, *axes)
    model.add_matrix(matrix.tocsr()[tight.ravel()], variables, upper=0, name="reserve", labels=labels)
