"""The day's trips by hour, and the four periods within which road congestion is uniform."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.settings import TravelSettings

PERIODS = 4
MORNING, MIDDAY, EVENING, NIGHT = range(PERIODS)
PERIOD_OF_HOUR = np.repeat([NIGHT, MORNING, MIDDAY, EVENING, NIGHT], [6, 3, 7, 3, 5])


def by_period(hourly: Floats) -> Floats:
    """Sum `(..., 24)` to `(..., periods)`."""
    return np.einsum("...h,hp->...p", hourly, np.eye(PERIODS)[PERIOD_OF_HOUR])


@dataclass(frozen=True, eq=False)
class DailyProfile:
    profile: Floats
    """`(2, 24)`: shares of all trips that leave home in each hour, and that return. Each sums to a half."""

    @classmethod
    def of(cls, settings: TravelSettings) -> "DailyProfile":
        profile = np.array([settings.leaving_home, settings.returning_home], dtype=float)
        return cls(profile / (2 * profile.sum(axis=1, keepdims=True)))

    def retimed(self, factor: Floats) -> "DailyProfile":
        """Each hour's trips times its `factor`, `(24,)`, with as many in each period as before."""
        moved = self.profile * factor
        kept = by_period(self.profile) / np.maximum(by_period(moved), 1e-300)
        return DailyProfile(moved * kept.take(PERIOD_OF_HOUR, axis=1))

    @property
    def period_shares(self) -> Floats:
        return by_period(self.profile.sum(axis=0))

    @property
    def hourly_rate(self) -> Floats:
        """`(periods,)`: the share of a period's traffic in the hour that its average traveller meets."""
        return by_period(self.profile.sum(axis=0) ** 2) / np.maximum(self.period_shares**2, 1e-300)
