"""From the base year to the horizon, with land use and transport in equilibrium at each step."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ebusdata.arrays import Floats
from luti.calibration.base_year import BaseYear
from luti.fixed_point import Anderson, Unknowns
from luti.land.activities import INDUCED, JOBS
from luti.land.location import Market, Nearness, Settlement
from luti.transport.demand.accessibility import accessibility
from luti.transport.demand.trips import make_trips
from luti.transport.traffic import Flows, Traffic

ON_THE_WAY = 10.0
"""An earlier step reaches the horizon only through the attractors, so its tolerance is this much looser."""


@dataclass(frozen=True, eq=False)
class Horizon:
    traffic: Traffic
    settlement: Settlement
    rent: Floats
    """`(induced, zones)`, as a multiple of today's."""
    flows: Flows
    iterations: int
    unsettled: tuple[str, ...]
    """A sentence for each step that did not converge."""


def run_to_horizon(base: BaseYear, frequency: Floats, *, frozen: bool, warm: bool) -> Horizon:
    """With land use `frozen`, transport alone comes to equilibrium, once."""
    settings = base.system.settings.simulation
    traffic = Traffic(base.system, frequency)
    traffic.choice.set_constants(base.constants)
    point = _first_guess(base, traffic, warm)
    solver, steps = Anderson(point), 1 if frozen else settings.steps
    settlement, link_minutes, iterations, unsettled = base.settlement, base.link_minutes, 0, []
    for step in range(1, steps + 1):
        market = None if frozen else _market(base, step * settings.step_years, settlement, link_minutes)
        tolerance = settings.tolerance * (1 if step == steps else ON_THE_WAY)
        found = solver.solve(
            partial(_respond, base, traffic, market), point, tolerance, settings.max_iterations
        )
        point, (settlement, flows) = found.point, found.outcome
        link_minutes, iterations = flows.link_minutes, iterations + found.iterations
        if not found.converged:
            unsettled.append(
                f"Step {step} of {steps} did not converge: {found.residual:.1e} was left after "
                f"{found.iterations} iterations, against a tolerance of {tolerance:g}. "
                "Raise simulation.max_iterations."
            )
    return Horizon(traffic, settlement, point[-1], flows, iterations, tuple(unsettled))


def _first_guess(base: BaseYear, traffic: Traffic, warm: bool) -> Unknowns:
    """Today's equilibrium, or an empty city. Never an earlier run, which would leave its trace."""
    rent = np.ones_like(base.settlement.count[INDUCED])
    frequency = traffic.riding.frequency
    if not warm:
        return np.zeros_like(base.road_load), np.zeros_like(frequency), rent
    today = base.frequency[base.system.routes.stop_route]
    thinning = np.divide(today, frequency, out=np.zeros_like(frequency), where=frequency > 0)
    return base.road_load, base.fullness * np.sqrt(np.minimum(thinning, 2)), rent


def _market(base: BaseYear, years: float, earlier: Settlement, link_minutes: Floats) -> Market:
    grows = base.land.settings.growth_percent > 0
    access = accessibility(base.system, link_minutes, earlier.count[JOBS].sum(axis=0)) if grows else None
    return base.land.market(years, earlier.count, access)


def _respond(
    base: BaseYear, traffic: Traffic, market: Market | None, unknowns: Unknowns
) -> tuple[Unknowns, tuple[Settlement, Flows]]:
    """The congestion and rents that result when people act on those given."""
    settings, settlement = base.system.settings, base.settlement
    road_load, fullness, rent = unknowns
    cost = traffic.cost(traffic.link_minutes(road_load), fullness, base.pace)
    if market:
        rent, settlement = market.clear(Nearness.at(cost, settings.land), rent)
    trips, _ = make_trips(settlement.commuters, settlement.visitors, cost, settings.travel, base.trip_rates)
    flows = traffic.carry(trips)
    return (flows.road_load, flows.fullness, rent), (settlement, flows)
