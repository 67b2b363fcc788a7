"""Elastic demand for land. Rents and land per occupant are multiples of their base-year values."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.assumptions import LIMITS
from luti.settings import LandSettings


@dataclass(frozen=True)
class LandDemand:
    """TRANUS's demand function: least + (most - least) exp(-elasticity x rent)."""

    least: float
    most: float
    elasticity: float

    @classmethod
    def through_today(cls, settings: LandSettings) -> "LandDemand":
        """The function that asks for today's land at today's rent."""
        least, most = settings.least_land, settings.most_land
        return cls(least, most, float(np.log((most - least) / (1 - least))))

    def land_each(self, rent: Floats) -> Floats:
        return self.least + (self.most - self.least) * np.exp(-self.elasticity * rent)

    def semi_elasticity(self, land_each: Floats) -> Floats:
        """The share of their land that occupants give up for each unit of rent."""
        return self.elasticity * (1 - self.least / land_each)

    def clearing_rent(self, land_each: Floats) -> Floats:
        """The rent at which each occupant asks for `land_each`."""
        spare = (land_each - self.least) / (self.most - self.least)
        return -np.log(spare.clip(np.exp(-self.elasticity * LIMITS.max_rent), 1)) / self.elasticity
