"""The MILP with the surrogate inside: levels carry a route's own response, and shifts all the rest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ebusdata.arrays import Bools, Floats, Ints
from milp import Formulation, Model, formulate
from surrogate.embedding.relu_network import EmbeddedNetwork, embed, image_of_box
from surrogate.features.observations import DEMAND, ENERGY
from surrogate.models.cross_effects import PooledNetwork
from surrogate.trust_region.subproblem import Offer


@dataclass(frozen=True, eq=False)
class CoupledModel:
    formulation: Formulation
    network: EmbeddedNetwork | None
    start: Floats
    """The whole-number part of the reference plan, for the solver to complete."""


def couple(offer: Offer, pairs: Bools | None, solver: str) -> CoupledModel:
    """Formulate the offer over the allowed `(routes, sites)` pairs.

    The shifts are how far the interactions move from the reference plan's. They wait at its headway and
    are driven at its frequency, which keeps the model linear and its error of second order.
    """
    problem, reference = offer.problem, offer.reference
    # Whether a level has room depends on the other routes here, so capacity gets rows of its own.
    roomy = problem.planning.model_copy(update={"bus_capacity": 2 * offer.options.demand.max() + 1})
    problem = replace(problem, options=offer.options, planning=roomy)
    formulation = formulate(problem, pairs, shifts=True, reference=reference.frequency)
    network = _add_interactions(formulation, offer, solver)
    _add_capacity(formulation, offer)

    start = formulation.encode(reference)
    if network is not None and (pooled := offer.surrogate.interaction.network) is not None:
        network.start(start, pooled.inputs(offer.surrogate.change(reference.frequency).ravel()))
    for variables in (formulation.charging, formulation.peak, formulation.new_piles):
        start[variables[variables >= 0]] = np.nan
    return CoupledModel(formulation, network, np.where(formulation.model.integer, start, np.nan))


def _add_interactions(formulation: Formulation, offer: Offer, solver: str) -> EmbeddedNetwork | None:
    """Tie the shifts in boardings and kWh to the levels chosen."""
    model, surrogate, frequency = formulation.model, offer.surrogate, offer.reference.frequency
    interaction, choice, to_change = surrogate.interaction, formulation.choice.ravel(), offer.to_change()
    effects, variables = [interaction.direct @ to_change], [choice]
    at_reference = interaction.effects(surrogate.change(frequency)).ravel()
    network = None
    if (pooled := interaction.network) is not None:
        inputs = _add_inputs(model, pooled, to_change, choice, *_range(offer))
        network = embed(model, pooled.layers, inputs, solver)
        effects.append(pooled.scatter)
        variables.append(network.outputs.ravel())
        at_reference = at_reference + pooled.scatter @ pooled.at_rest.ravel()

    measures = surrogate.anchor.measures
    size = np.stack([measures[..., DEMAND], measures[..., ENERGY] * frequency], axis=-1).ravel()
    shifts = np.stack([formulation.demand_shift, formulation.energy_shift], axis=-1).ravel()
    matrix = sparse.hstack([sparse.diags_array(size) @ sparse.hstack(effects), -sparse.eye_array(len(size))])
    rows = shifts >= 0
    side = (size * at_reference)[rows]
    model.add_matrix(matrix.tocsr()[rows], np.concatenate([*variables, shifts]), lower=side, upper=side)
    return network


def _add_capacity(formulation: Formulation, offer: Offer) -> None:
    """(9), with a margin for doubt. Riders may be left only at a highest level that cannot carry them."""
    model, planning, choice = formulation.model, offer.problem.planning, formulation.choice
    seats, load = np.where(choice >= 0, offer.spare_seats, np.inf), offer.anchor_load
    tight = seats.min(axis=-1) < 0.3 * load
    excused = offer.highest & (~offer.carries | (offer.levels == planning.max_frequency))
    left = model.add_variables(
        tight.shape, cost=planning.overflow_penalty, where=tight & excused.any(axis=-1)
    )
    model.add_rows(left.shape, (1, left), (-5 * load[..., None] * excused, choice), upper=0, where=left >= 0)

    own = sparse.block_diag(list(np.nan_to_num(seats, posinf=0).reshape(-1, 1, seats.shape[-1])))
    per_boarding = sparse.diags_array(offer.load_per_boarding.ravel())
    matrix = sparse.hstack(
        [offer.doubt @ abs(offer.to_change()) - own, per_boarding, -sparse.eye_array(load.size)]
    )
    variables = np.concatenate([choice.ravel(), formulation.demand_shift.ravel(), left.ravel()])
    model.add_matrix(matrix.tocsr()[tight.ravel()], variables, upper=0)


def _range(offer: Offer) -> tuple[Floats, Floats]:
    """The least and greatest flat change in drivers. Both drivers rise with frequency."""
    highest = offer.levels.max(axis=-1)
    lowest = np.where(offer.levels > 0, offer.levels, highest[..., None]).min(axis=-1)
    return offer.surrogate.change(lowest).ravel(), offer.surrogate.change(highest).ravel()


def _add_inputs(
    model: Model, network: PooledNetwork, to_change: sparse.csr_array, choice: Ints, low: Floats, high: Floats
) -> Ints:
    """The network's input variables, with bounds carried forward from the trust region."""
    low, high = image_of_box(network.pool, low, high)
    summaries = _add_image(model, network.pool @ to_change, choice, 0.0, low, high)
    static = network.static.ravel()
    low, high = image_of_box(network.gather, low, high)
    inputs = _add_image(model, network.gather, summaries, static, static + low, static + high)
    return inputs.reshape(network.static.shape)


def _add_image(
    model: Model, matrix: sparse.csr_array, variables: Ints, offset: Floats | float, low: Floats, high: Floats
) -> Ints:
    """New variables that equal `offset + matrix @ variables`."""
    # Rounding must not cut off the edge of the region. A slack near the solvers' tolerance of 1e-6 makes
    # presolve fix the variable at its bound, and then refuse every solution.
    slack = 1e-4
    image = model.add_variables(len(low), lower=low - slack, upper=high + slack, name="network_input")
    block = sparse.hstack([-matrix, sparse.eye_array(len(low))])
    model.add_matrix(block, np.concatenate([variables, image]), lower=offset, upper=offset)
    return image
