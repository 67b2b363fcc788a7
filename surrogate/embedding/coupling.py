"""A surrogate inside the upper level's MILP.

Each level already has the measures that it would bring alone. This adds what ties the route-hours together:
the network of benefit, the riders that routes take from each other and bring, and with those the seats and
the floors. Riders and kWh that others cause are priced as at the anchor, which keeps the model linear at an
error of second order. Seats and floors may be passed at a prohibitive price, since a trust region may hold no
plan that keeps them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats, Ints
from milp import Formulation, Model, Plan, SolverError, optimise
from milp.model.costs import counted_load, overflow_cost, waiting_cost
from milp.model.day import CLOCK
from milp.search.pooled.service_annealing import ConcaveSum
from milp.search.service_milp import SERVICE, add_limit
from milp.solvers.linear import Linear
from surrogate.embedding.concave_network import EmbeddedBenefit
from surrogate.embedding.relu_network import Box, EmbeddedNetwork, image_of_box
from surrogate.embedding.subproblem import Subproblem
from surrogate.features.examples import INPUTS
from surrogate.features.observations import DEMAND, EFFECTS, ENERGY, PEAK_LOAD
from surrogate.models.surrogate import PooledNetwork

SEAT_SCREEN = 0.3
"""A route-hour gets no row for seats if every level leaves this share of its load spare."""
BOUND_SLACK = 1e-4
"""Widens the bounds of a network's inputs, lest the solvers' tolerance cut off the region's edge."""
EXACT_WORK = 20_000_000
"""With more copies of a network times levels, its big-Ms come from the bounds of its inputs."""
LARGEST_ERROR = 1e-4
"""The share by which the solvers' tolerances may leave an embedded output from the surrogate's own."""


class Coupling:
    """It adds columns, rows and costs to the formulation. `define` then adds the ReLUs, for one solver."""

    def __init__(self, formulation: Formulation, subproblem: Subproblem, plan: Plan) -> None:
        """The `plan` gives the bus types and the price of a kWh."""
        self._formulation, self._subproblem, self._model = formulation, subproblem, formulation.model
        self._surrogate = surrogate = subproblem.surrogate
        self._own_rows = self._model.rows
        self._benefit: EmbeddedBenefit | None = None
        self._network: EmbeddedNetwork | None = None
        self.constant = subproblem.per_boarding * surrogate.anchor.demand.sum()
        """What brings the objective at the anchor back to the size of the cost."""
        self._add_cross_effects()
        self._price_cross_effects(plan)
        self._add_seats(plan)
        own = formulation.total(subproblem.options.demand)
        shift = self._demand.sum(axis=0), np.arange(self._demand.shape[1])
        if subproblem.min_boardings:
            least = subproblem.min_boardings - self._more_demand.sum()
            add_limit(self._model, "min_boardings", 1, least, own, shift)
        if surrogate.benefit is not None:
            self._add_benefit()

    @property
    def boardings(self) -> Linear:
        """`(routes, 24)`."""
        shape = self._subproblem.problem.running.shape
        own = Linear.of(shape, self._formulation.total(self._subproblem.options.demand))
        return own + Linear(self._demand, self._more_demand.reshape(shape))

    @property
    def concave(self) -> ConcaveSum | None:
        return None if self._benefit is None else self._benefit.sum

    def define(self, model: Model, solver: str) -> list[tuple[Ints, Ints]]:
        """Add the ReLUs to the formulation's model, or to a copy. Gives their binaries with their routes."""
        if self._benefit is not None:
            self._benefit.define(model, solver)
        if self._network is None:
            return []
        route = self._subproblem.problem.running.nonzero()[0]
        route = route if len(route) == len(self._network.inputs) else np.zeros(len(self._network.inputs), int)
        first = self._first_sums() if solver == "highs" else None
        return [(switches, route) for switches in self._network.define(model, solver, first)]

    def _first_sums(self) -> Box | None:
        """The exact range of the first layer's sums, since each line-hour chooses its level on its own."""
        pooled, choice = self._surrogate.cross_effects.network, self._formulation.choice
        if pooled is None or len(pooled.static) * choice.size > EXACT_WORK:
            return None
        weights, by_level = pooled.layers[0][0], pooled.pool @ self._inputs
        levels = np.unique(choice[(choice >= 0).any(axis=-1)], axis=0)
        levels = np.where(levels >= 0, levels, levels.max(axis=1, keepdims=True))
        low, high = (pooled.static @ weights.T + sign * BOUND_SLACK for sign in (-1, 1))
        for row, features in enumerate(np.arange(pooled.static.size).reshape(pooled.static.shape)):
            added = (weights @ (pooled.gather[features] @ by_level))[:, levels]
            low[row] += added.min(axis=2).sum(axis=1)
            high[row] += added.max(axis=2).sum(axis=1)
        return low, high

    def verify(self, model: Model, solver: str, frequency: Ints) -> None:
        """Raise unless the model's outputs for this service are the surrogate's own."""
        formulation, surrogate, fixed = self._formulation, self._surrogate, model.copy()
        fixed.upper[formulation.choice[formulation.choice >= 0]] = 0
        fixed.lower[formulation.levels_of(frequency)] = fixed.upper[formulation.levels_of(frequency)] = 1
        fixed.row_lower[: self._own_rows], fixed.row_upper[: self._own_rows] = -np.inf, np.inf
        fixed.cost[:] = 0
        if self._benefit is not None:
            fixed.cost[self._benefit.sum.variable] = -1
        if (values := optimise(fixed, solver).values) is None:
            raise SolverError(
                "the embedded network has no output for the MILP's service: try the other solver"
            )
        anchor = surrogate.anchor
        shift = self._demand @ values[: self._demand.shape[1]] + self._more_demand
        due = (anchor.demand * surrogate.cross_response(frequency)[..., DEMAND]).ravel()
        error = abs(shift - due).max() / max(anchor.demand.max(), 1)
        if self._benefit is not None and surrogate.benefit is not None:
            size = (abs(surrogate.benefit.slopes) * anchor.frequency).sum() + 1
            embedded = values[self._benefit.sum.variable]
            error = max(error, abs(embedded - surrogate.predict(frequency).benefit) / size)
        if error > LARGEST_ERROR:
            raise SolverError(f"the embedded network is off by {error:.2g}: try the other solver")

    def _add_cross_effects(self) -> None:
        """The boardings and kWh that other route-hours cause, as affine maps of the variables."""
        formulation, surrogate = self._formulation, self._surrogate
        change = np.moveaxis(surrogate.input_change(self._subproblem.by_level), 0, 2)
        by_input = sparse.vstack([formulation.by_route_hour(change[..., each]) for each in range(INPUTS)])
        by_cell = np.arange(by_input.shape[0]).reshape(INPUTS, -1).T.ravel()
        self._inputs = inputs = csr_array(by_input)[by_cell]
        effects = surrogate.cross_effects.linear @ inputs
        constant = np.zeros(effects.shape[0])
        if (pooled := surrogate.cross_effects.network) is not None:
            self._network = self._declare_network(pooled, inputs, change)
            outputs = sparse.eye_array(self._model.variables, format="csr")[self._network.outputs.ravel()]
            effects.resize(effects.shape[0], self._model.variables)
            effects += pooled.scatter @ outputs
            constant -= pooled.scatter @ pooled.anchor_outputs.ravel()
        anchor = surrogate.anchor
        demand, kwh = anchor.demand.ravel(), (anchor.measures[..., ENERGY] * anchor.frequency).ravel()
        self._demand = csr_array(sparse.diags_array(demand) @ effects[DEMAND::EFFECTS])
        self._kwh = kwh @ effects[ENERGY::EFFECTS]
        self._more_demand = demand * constant[DEMAND::EFFECTS]
        self._more_kwh = kwh @ constant[ENERGY::EFFECTS]

    def _declare_network(self, pooled: PooledNetwork, inputs: csr_array, change: Floats) -> EmbeddedNetwork:
        """A user's or the dense model. Its inputs' bounds are carried forward from the trust region."""
        model, problem = self._model, self._subproblem.problem
        cells = [f"{problem.route_ids[route]}.{CLOCK[hour]}" for route, hour in np.argwhere(problem.running)]
        labels = (cells,) if len(cells) == len(pooled.static) else ()
        box = image_of_box(pooled.pool, change.min(axis=2).ravel(), change.max(axis=2).ravel())
        summaries = _add_affine(
            model, "network_summary", (), pooled.pool @ inputs, np.arange(inputs.shape[1]), 0 * box[0], box
        )
        box = image_of_box(pooled.gather, *box)
        variables = _add_affine(model, "network_input", labels, pooled.gather, summaries, pooled.static, box)
        return EmbeddedNetwork(model, pooled.layers, variables, labels)

    def _price_cross_effects(self, plan: Plan) -> None:
        subproblem, problem = self._subproblem, self._subproblem.problem
        waiting = waiting_cost(problem, self._surrogate.anchor.frequency) * subproblem.prices.counts_waiting
        per_rider = (waiting - subproblem.per_boarding).ravel()
        per_kwh = problem.planning.kwh_price @ plan.charging.sum(axis=0) / max(plan.charging.sum(), 1)
        self._model.cost[: self._demand.shape[1]] += per_rider @ self._demand + per_kwh * self._kwh
        self.constant += per_rider @ self._more_demand + per_kwh * self._more_kwh

    def _add_seats(self, plan: Plan) -> None:
        """(9). At the highest frequency that the limits allow, riders overflow at the usual penalty."""
        subproblem, problem, anchor = self._subproblem, self._subproblem.problem, self._surrogate.anchor
        levels, seats = subproblem.levels, problem.seats(plan.bus_type)[..., None]
        load = counted_load(problem.planning, anchor.demand, anchor.measures[..., PEAK_LOAD])
        highest, spare = levels == problem.frequency_limits[1][..., None], seats * levels - subproblem.load
        self._add_cost(highest * overflow_cost(problem.planning, levels, subproblem.load, seats))
        spare = np.where(highest, np.maximum(spare, SEAT_SCREEN * load[..., None]), spare)
        tight = (np.where(levels > 0, spare, np.inf).min(axis=2) < SEAT_SCREEN * load).ravel()
        # The rows count in departures.
        per_boarding = np.divide(
            load / seats[..., 0], anchor.demand, out=0 * load, where=anchor.demand > 0
        ).ravel()
        columns, room = self._demand.shape[1], self._formulation.by_route_hour(spare / seats)
        matrix = csr_array(sparse.diags_array(per_boarding) @ self._demand - room[:, :columns])
        route, hour = tight.reshape(load.shape).nonzero()
        labels, most = (np.array(problem.route_ids)[route], CLOCK[hour]), -per_boarding * self._more_demand
        self._model.add_matrix(
            matrix[tight], np.arange(columns), upper=most[tight], name="seats", labels=labels
        )
        self._model.soften("seats", -1, SERVICE.penalty * self._formulation.instance.money_unit)

    def _add_benefit(self) -> None:
        subproblem, model, network = self._subproblem, self._model, self._surrogate.benefit
        assert network is not None
        self._benefit = EmbeddedBenefit(
            self._formulation, network, self._surrogate.anchor.benefit, subproblem.by_level
        )
        fares = subproblem.prices.journey * network.journeys_per_dollar
        model.cost[self._benefit.sum.variable] = -subproblem.prices.benefit - fares
        self._add_cost(-fares * network.road_cost[..., None] * subproblem.levels)
        self.constant -= model.cost[self._benefit.sum.variable] * self._surrogate.anchor.benefit
        self.constant += fares * (network.road_cost * network.anchor).sum()
        add_limit(model, "min_benefit", 1, subproblem.min_benefit, (1, self._benefit.sum.variable))

    def _add_cost(self, by_level: Floats) -> None:
        self._model.cost += self._formulation.by_route_hour(by_level).sum(axis=0)


def _add_affine(
    model: Model,
    name: str,
    labels: tuple,
    matrix: csr_array,
    variables: Ints,
    offset: Floats,
    box: tuple[Floats, Floats],
) -> Ints:
    """Variables, shaped like `offset`, that equal `offset + matrix @ variables`. The product is in `box`."""
    low, high = (offset + edge.reshape(offset.shape) for edge in box)
    image = model.add_variables(
        low.shape, lower=low - BOUND_SLACK, upper=high + BOUND_SLACK, name=name, labels=labels
    )
    rows = model.add_matrix(
        -matrix, variables, lower=offset.ravel(), upper=offset.ravel(), name=f"define_{name}"
    )
    model.add_terms(rows, (1, image.ravel()))
    return image
