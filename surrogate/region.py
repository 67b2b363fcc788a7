"""How far from a plan the surrogate is trusted."""

from dataclasses import dataclass, replace

import numpy as np

from milp import Planning
from surrogate.evidence import Ints

WIDEST = 3.0


@dataclass(frozen=True)
class TrustRegion:
    radius: float
    """A frequency may grow by this share, or shrink by the same factor, and always move by one departure."""
    toll: float = 0.0
    """$ that a route-hour must be predicted to gain before it may move.

    Frequencies are whole, so a radius cannot shrink below one departure. The toll goes on where it ends.
    """

    def levels(self, centre: Ints, planning: Planning) -> Ints:
        """The frequencies within reach, `(routes, 24, levels)`, with 0 in unused slots."""
        limits = planning.min_frequency, planning.max_frequency
        low = np.clip(np.minimum(np.ceil(centre / (1 + self.radius)), centre - 1), *limits)
        high = np.clip(np.maximum(np.floor(centre * (1 + self.radius)), centre + 1), *limits)
        levels = low[..., None] + np.arange((high - low).max() + 1)
        return np.where((levels <= high[..., None]) & (centre[..., None] > 0), levels, 0).astype(np.int64)

    def resized(self, predicted_gain: float, gain: float, moves: int) -> "TrustRegion":
        """The region after a step that moved `moves` route-hours. Gains are in $."""
        if gain >= 0.7 * predicted_gain:
            return TrustRegion(min(1.5 * self.radius, max(WIDEST, self.radius)), self.toll / 2)
        if gain > 0:
            return self
        shortfall = min(predicted_gain - gain, 2 * predicted_gain)
        return TrustRegion(self.radius / 2, self.toll + 0.5 * shortfall / max(moves, 1))

    def variants(self, count: int) -> list["TrustRegion"]:
        """This region, then ever narrower ones, for proposals that are verified side by side."""
        return [replace(self, radius=self.radius / 2**k) for k in range(count)]
