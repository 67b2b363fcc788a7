"""The MILP with the surrogate inside: levels carry a route's own response, and shifts all the rest."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from milp import Formulation, Menu, Model, Plan, Problem, formulate
from surrogate.embedding import EmbeddedNetwork, embed, image_of_box
from surrogate.evidence import DEMAND, DRIVERS, ENERGY, Bools, Floats, Ints
from surrogate.interaction import PooledNetwork
from surrogate.model import Surrogate


@dataclass(frozen=True, eq=False)
class CoupledModel:
    formulation: Formulation
    network: EmbeddedNetwork | None
    start: Floats
    """The reference plan as a starting solution."""


def couple(
    problem: Problem, menu: Menu, surrogate: Surrogate, reference: Plan, pairs: Bools | None, solver: str
) -> CoupledModel:
    """Formulate `problem` on a `menu` that holds the interactions as they are under the `reference` plan.

    The shifts are how far the interactions move from there, times the reference's boardings and kWh. That
    keeps the model linear, and its error of second order.
    """
    formulation = formulate(problem, pairs, shifts=True, reference=reference.frequency)
    model, interaction = formulation.model, surrogate.interaction
    at_reference = surrogate.change(reference.frequency)
    levels = np.moveaxis(surrogate.change(np.moveaxis(menu.frequency, -1, 0)), 0, -2)
    choice, to_change = formulation.choice.ravel(), _levels_to_change(levels)

    measures = surrogate.predict(reference.frequency).measures
    size = np.stack([measures[..., DEMAND], measures[..., ENERGY] * reference.frequency], axis=-1).ravel()
    shifts = np.stack([formulation.demand_shift, formulation.energy_shift], axis=-1).ravel()
    effects, variables = [interaction.direct @ to_change], [choice]
    constant = interaction.effects(at_reference).ravel()
    network = None
    if (pooled := interaction.network) is not None:
        offered = (formulation.choice >= 0)[..., None]
        inputs = _add_inputs(model, pooled, to_change, choice, *_range(levels, offered))
        network = embed(model, pooled.layers, inputs, solver)
        effects.append(pooled.scatter)
        variables.append(network.outputs.ravel())
        constant = constant + pooled.scatter @ pooled.at_rest.ravel()
    rows = shifts >= 0
    matrix = sparse.hstack([sparse.diags_array(size) @ sparse.hstack(effects), -sparse.eye_array(len(size))])
    side = (size * constant)[rows]
    model.add_matrix(matrix.tocsr()[rows], np.concatenate([*variables, shifts]), lower=side, upper=side)

    start = formulation.encode(reference)
    if pooled is not None and network is not None:
        network.start(start, pooled.inputs(at_reference.ravel()))
    return CoupledModel(formulation, network, start)


def _levels_to_change(levels: Floats) -> sparse.csr_array:
    """The map from the flat choice of levels to the flat change in drivers, given `(routes, 24, levels, 2)`."""
    by_cell = levels.reshape(-1, *levels.shape[-2:])
    cell, level, driver = np.nonzero(by_cell)
    position = cell * DRIVERS + driver, cell * by_cell.shape[1] + level
    shape = len(by_cell) * DRIVERS, len(by_cell) * by_cell.shape[1]
    return sparse.csr_array((by_cell[cell, level, driver], position), shape=shape)


def _range(levels: Floats, offered: Bools) -> tuple[Floats, Floats]:
    """The least and greatest flat change in drivers among the levels on offer."""
    low, high = (
        np.where(offered, levels, np.inf).min(axis=-2),
        np.where(offered, levels, -np.inf).max(axis=-2),
    )
    return np.nan_to_num(low, posinf=0).ravel(), np.nan_to_num(high, neginf=0).ravel()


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
    slack = 1e-6  # rounding must not cut off the edge of the region
    image = model.add_variables(len(low), lower=low - slack, upper=high + slack, name="network_input")
    block = sparse.hstack([-matrix, sparse.eye_array(len(low))])
    model.add_matrix(block, np.concatenate([variables, image]), lower=offset, upper=offset)
    return image
