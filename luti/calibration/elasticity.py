"""The elasticity of boardings to frequency: measuring it, and fitting it by the secant method.

It takes the calibrated base year, and runs it with a tenth more service on every route. The fit scales how
much a change of wait counts, which leaves today's riders where they are. A missed target gives a warning.
"""

from dataclasses import dataclass, replace

import numpy as np

from luti.calibration.base_year import BaseYear
from luti.horizon import run_to_horizon


@dataclass(frozen=True)
class ElasticityParameters:
    """The change of service that defines the elasticity, and the limits of its fit."""

    more_service: float = 1.1
    """Factor on every frequency; a little above 1."""
    scale_limits: tuple[float, float] = (0.02, 10.0)
    """Least and most factor on a change of wait; above 0, so that a closed route loses its riders."""
    tolerance: float = 0.002
    """Largest miss of the elasticity; above 0."""
    max_runs: int = 8
    """Of the fit; 1 or more."""


ELASTICITY = ElasticityParameters()


def measure_elasticity(base: BaseYear, frozen: bool) -> float:
    """Log change of boardings over log change of frequency. Zero where nobody rides."""
    land = base.system.settings.land
    is_steady = frozen or not (land.growth_percent or land.supply_growth_percent)
    before = base.boardings.sum() if is_steady else _boardings(base, 1.0, frozen)
    after = _boardings(base, ELASTICITY.more_service, frozen)
    return float(np.log(after / before) / np.log(ELASTICITY.more_service)) if before and after else 0.0


def fit_elasticity(base: BaseYear, wanted: float, frozen: bool) -> tuple[BaseYear, float]:
    """The base year whose elasticity is nearest to `wanted`, and that elasticity."""
    # With no weight on waiting the elasticity is nearly zero, which gives the first secant.
    last, scale, found = (0.0, 0.0), 1.0, measure_elasticity(base, frozen)
    for _ in range(ELASTICITY.max_runs):
        if abs(found - wanted) <= ELASTICITY.tolerance or found == last[1]:
            break
        slope = (found - last[1]) / (scale - last[0])
        step = float(np.clip(scale + (wanted - found) / slope, *ELASTICITY.scale_limits))
        if step == scale:
            break
        last, scale = (scale, found), step
        base = replace(base, preferences=replace(base.preferences, wait_scale=scale))
        found = measure_elasticity(base, frozen)
    if abs(found - wanted) > ELASTICITY.tolerance:
        missed = (
            f"The elasticity to frequency is {found:.2f}, and no weight on waiting gives the {wanted:g} "
            "of calibration.frequency_elasticity. Ask for one nearer, or check how crowded the buses are."
        )
        base = replace(base, warnings=(*base.warnings, missed))
    return base, found


def _boardings(base: BaseYear, factor: float, frozen: bool) -> float:
    return float(run_to_horizon(base, factor * base.frequency, frozen=frozen, warm=True).flows.boarding.sum())
