"""What a link costs at a flow: the BPR curve, its slope and its integral."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.jit import inlined_step, kernel, step

# Below a power of 1 the curve leaves zero vertically, and a Newton step from there would be nil.
LEAST_SATURATION = 1e-12


@dataclass(frozen=True, eq=False)
class LinkCosts:
    """time = free_time * (1 + b * ((flow + background) / capacity) ** power). Drivers minimise time + extra.

    Each is `(links,)` or one number for all. A capacity of 0 or infinity means a link that never congests.
    """

    free_time: Floats | float
    capacity: Floats | float
    b: Floats | float
    power: Floats | float
    background: Floats | float = 0.0
    """Flow that takes up room but chooses no path, such as buses."""
    extra: Floats | float = 0.0
    """Tolls and running costs, in the unit of time."""


class CostCurves(NamedTuple):
    """cost = fixed + delay * ((flow + background) / capacity) ** power. A constant link has no delay."""

    fixed: Floats
    delay: Floats
    capacity: Floats
    power: Floats
    background: Floats

    @classmethod
    def of(cls, costs: LinkCosts, links: int) -> "CostCurves":
        given = (costs.free_time, costs.capacity, costs.b, costs.power, costs.background, costs.extra)
        free_time, capacity, b, power, background, extra = (
            np.full(links, each, dtype=float) for each in given
        )
        delay = free_time * b
        congests = (delay > 0) & (power > 0) & (capacity > 0) & (capacity < np.inf)
        fixed = free_time + extra + np.where(power == 0, delay, 0)
        terms = np.stack([fixed, delay, power, background])
        if not (np.isfinite(terms).all() and (terms >= 0).all() and (capacity >= 0).all()):
            raise ValueError("Link costs must be finite and not negative.")
        return cls(
            fixed, delay * congests, np.where(congests, capacity, 1), np.where(congests, power, 1), background
        )

    def objective(self, flows: Floats) -> float:
        """Beckmann's: the sum over links of the integral of cost, from no flow to `flows`."""

        def delay_integral(volume: Floats) -> Floats:
            return self.delay * volume * (volume / self.capacity) ** self.power / (self.power + 1)

        delays = delay_integral(flows + self.background) - delay_integral(self.background)
        return float((self.fixed * flows + delays).sum())


class LinkState(NamedTuple):
    """Each link's flow, with its cost and the slope of its cost there."""

    flow: Floats
    cost: Floats
    slope: Floats


@kernel
def link_state(curves: CostCurves, flows: Floats) -> LinkState:
    state = LinkState(flows, np.empty(len(flows)), np.empty(len(flows)))
    for link in range(len(flows)):
        state.cost[link], state.slope[link] = cost_and_slope(curves, link, flows[link])
    return state


@inlined_step
def cost_and_slope(curves: CostCurves, link: int, flow: float) -> tuple[float, float]:
    delay, capacity, power = curves.delay[link], curves.capacity[link], curves.power[link]
    saturation = (max(flow, 0.0) + curves.background[link]) / capacity
    return _curve(curves.fixed[link], delay, capacity, power, saturation)


@step
def _curve(
    fixed: float, delay: float, capacity: float, power: float, saturation: float
) -> tuple[float, float]:
    if power < 1:
        steepness = max(saturation, LEAST_SATURATION) ** (power - 1)
        return fixed + delay * saturation**power, delay * power * steepness / capacity
    # A whole power is a few multiplications, several times faster than pow().
    whole = int(min(power, 16.0))
    steepness = saturation ** (whole - 1) if whole == power else saturation ** (power - 1)
    return fixed + delay * saturation * steepness, delay * power * steepness / capacity
