"""Quasi-dynamic land use and transport, as in TRANUS: a sequence of equilibria up to the horizon.

It takes the calibrated base year and a service. In each step road loads, bus load factors and rents come to
one joint fixed point. A step that misses its tolerance is reported, and no result depends on an earlier run.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ebusdata.arrays import Floats
from luti.arrays import ratio
from luti.calibration.base_year import BaseYear
from luti.fixed_point import Anderson, Unknowns
from luti.land.activities import INDUCED, JOBS
from luti.land.location import Allocation, Deterrence, LandMarket
from luti.transport.demand.accessibility import accessibility
from luti.transport.demand.trips import with_other_purposes
from luti.transport.model import TransportModel, TravelFlows


@dataclass(frozen=True)
class HorizonParameters:
    """Savings of iterations, which move the result by no more than its tolerance."""

    early_tolerance_ratio: float = 10.0
    """Tolerance of earlier steps over the last one's; 1 or more. They act only through the attractors."""
    max_headway_ratio: float = 2.0
    """The first guess scales bus loads by the root of headway over today's, up to this; 1 or more."""


HORIZON = HorizonParameters()


@dataclass(frozen=True, eq=False)
class Horizon:
    transport: TransportModel
    allocation: Allocation
    rent: Floats
    """`(induced, zones)`, as a multiple of today's."""
    cost: Floats
    """Of a trip, `(home, other end)`, in in-vehicle minutes."""
    flows: TravelFlows
    non_convergence: tuple[str, ...]
    """A sentence for each step that did not converge."""


def run_to_horizon(
    base: BaseYear,
    frequency: Floats,
    *,
    frozen: bool,
    warm: bool,
    seats: Floats | None = None,
    year: float | None = None,
) -> Horizon:
    """With land use `frozen`, transport alone comes to equilibrium, once.

    `seats` is each route's bus capacity. A `year` replaces the horizon, and may cut the last step short.
    """
    settings = base.system.settings.simulation
    transport, frozen = base.transport(frequency, seats), frozen or year == 0
    # Today's equilibrium, or an empty city. Never an earlier run, on which the result would then depend.
    road_load = base.road_load if warm else np.zeros_like(base.road_load)
    load_factor = guessed_load_factor(base, frequency, seats) if warm else np.zeros_like(base.load_factor)
    point: Unknowns = road_load, load_factor, np.ones_like(base.allocation.count[INDUCED])
    steps = settings.steps if year is None else max(math.ceil(year / settings.step_years - 1e-9), 1)
    solver, steps = Anderson(), 1 if frozen else steps
    allocation, link_minutes, non_convergence = base.allocation, base.link_minutes, []
    for step in range(1, steps + 1):
        years = min(step * settings.step_years, math.inf if year is None else year)
        market = None if frozen else _market(base, years, allocation, link_minutes)
        tolerance = settings.tolerance * (1 if step == steps else HORIZON.early_tolerance_ratio)
        found = solver.solve(
            partial(_respond, base, transport, market), point, tolerance, settings.max_iterations
        )
        point, (allocation, cost, flows) = found.point, found.outcome
        link_minutes = flows.link_minutes
        if not found.converged:
            non_convergence.append(
                f"Step {step} of {steps} did not converge: {found.residual:.1e} was left after "
                f"{found.iterations} iterations, against a tolerance of {tolerance:g}. "
                "Raise simulation.max_iterations."
            )
    return Horizon(transport, allocation, point[-1], cost, flows, tuple(non_convergence))


def guessed_load_factor(base: BaseYear, frequency: Floats, seats: Floats | None = None) -> Floats:
    """`(stops, 24)`."""
    growth = np.sqrt(np.minimum(ratio(base.frequency, frequency), HORIZON.max_headway_ratio))
    if seats is not None:
        growth *= base.system.bus_capacity / seats[:, None]
    return base.load_factor * growth[base.system.routes.stop_route]


def _market(base: BaseYear, years: float, earlier: Allocation, link_minutes: Floats) -> LandMarket:
    grows = base.land.settings.growth_percent > 0
    access = accessibility(base.system, link_minutes, earlier.count[JOBS].sum(axis=0)) if grows else None
    return base.land.market(years, earlier.count, access)


def _respond(
    base: BaseYear, transport: TransportModel, market: LandMarket | None, unknowns: Unknowns
) -> tuple[Unknowns, tuple[Allocation, Floats, TravelFlows]]:
    """The congestion and rents that result when people act on those given."""
    settings, allocation = base.system.settings, base.allocation
    road_load, load_factor, rent = unknowns
    cost = transport.cost(transport.link_minutes(road_load), load_factor, base.time_scale)
    if market:
        deterrence = Deterrence.at(cost, settings.land)
        rent, allocation = market.clear(deterrence, rent)
        allocation = with_other_purposes(allocation, deterrence, settings.travel)
    flows = transport.assign(base.trips(allocation, cost))
    return (flows.road_load, flows.load_factor, rent), (allocation, cost, flows)
