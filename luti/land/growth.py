"""TRANUS's incremental model between steps: basic jobs by (45), land supply, and agglomeration.

It takes the activities and accessibility of one step, and gives the land market of the next, whose totals
follow the growth rate exactly.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from luti.arrays import ratio
from luti.land.activities import BASIC, INDUCED, Activities
from luti.land.location import LandDemand, LandMarket
from luti.settings import LandSettings


@dataclass(frozen=True, eq=False)
class LandUseModel:
    """The calibrated land-use model."""

    observed: Activities
    shadow: Floats
    """`(induced, zones)`: the logarithm of each attractor over the observed count."""
    settings: LandSettings

    def market(self, years: float, earlier: Floats, accessibility: Floats | None) -> LandMarket:
        """The market `years` after the base year, given the counts and accessibility one step earlier.

        Accessibility may be None where basic jobs do not grow.
        """
        settings, today = self.settings, self.observed.count
        size, supply = growth_factors(settings, years)
        relative_size = ratio(earlier, today, 1)
        return LandMarket(
            basic=self._basic_jobs(size, supply, earlier[BASIC], accessibility),
            totals=today[INDUCED].sum(axis=1) * size,
            supply=today[INDUCED] * supply,
            attraction=(today * relative_size**settings.agglomeration)[INDUCED] * np.exp(self.shadow),
            rent_disutility=settings.rent_sensitivity * self.observed.relative_rent[INDUCED],
            demand=LandDemand.through_today(settings),
        )

    def _basic_jobs(
        self, size: float, supply: float, earlier: Floats, accessibility: Floats | None
    ) -> Floats:
        """Equation (45). New jobs go where there is land, access and low rent; losses fall on all alike."""
        today = self.observed.count[BASIC]
        utility = earlier
        if accessibility is not None:
            land_each = ratio(supply * today, earlier, 1)
            rent = LandDemand.through_today(self.settings).clearing_rent(land_each)
            disutility = self.settings.rent_sensitivity * self.observed.relative_rent[BASIC]
            utility = self.observed.hectares[BASIC] * accessibility * np.exp(-disutility * rent)
        increment = (size * today - earlier).sum(axis=1, keepdims=True)
        return earlier + ratio(increment * utility, utility.sum(axis=1, keepdims=True))


def growth_factors(settings: LandSettings, years: float) -> tuple[float, float]:
    """The size of the city and its land supply, as multiples of the base year's."""
    return (1 + settings.growth_percent / 100) ** years, (1 + settings.supply_growth_percent / 100) ** years


def refuse_overcrowding(settings: LandSettings, years: float) -> None:
    size, supply = growth_factors(settings, years)
    if supply / size <= settings.least_land:
        raise InputError(
            f"After {years:g} years each person and job would have {supply / size:.2f} of today's land, and "
            f"land.least_land is {settings.least_land:g}, so no rent can make them fit. Lower "
            "land.growth_percent or land.least_land, or raise land.supply_growth_percent."
        )
