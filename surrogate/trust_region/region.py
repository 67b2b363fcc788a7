"""How far from a plan the surrogate is trusted."""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp import Planning


@dataclass(frozen=True)
class TrustRegion:
    radius: float
    """A frequency may grow by this share, or shrink by the same factor, and always move by one departure."""
    caution: float = 0.03
    """A move by a factor e^x must be predicted to gain this times x squared of the route-hour's cost.

    Frequencies are whole, so a radius cannot shrink below one departure. Caution goes on where it ends, and
    keeps the plan out of directions in which only the surrogate's errors promise a gain.
    """
    margin: float = 0.15
    """Seats are kept free for this share of each predicted change in load: an overflowing plan is lost."""

    def levels(self, centre: Ints, planning: Planning) -> Ints:
        """The frequencies within reach, `(routes, 24, levels)`, with 0 in unused slots."""
        limits = planning.min_frequency, planning.max_frequency
        low = np.clip(np.minimum(np.ceil(centre / (1 + self.radius)), centre - 1), *limits)
        high = np.clip(np.maximum(np.floor(centre * (1 + self.radius)), centre + 1), *limits)
        levels = low[..., None] + np.arange((high - low).max() + 1)
        return np.where((levels <= high[..., None]) & (centre[..., None] > 0), levels, 0).astype(np.int64)

    def tolls(self, centre: Ints, levels: Ints, cost: Floats) -> Floats:
        """What caution charges each level, given each route-hour's share of the day's `cost`."""
        moves = np.log(np.maximum(levels, 1) / np.maximum(centre, 1)[..., None])
        return self.caution * cost[..., None] * moves**2

    def resized(self, predicted_gain: float, gain: float) -> "TrustRegion":
        """The region after a step, by how much of its gain was real."""
        if predicted_gain <= 0 or 0 < gain < 0.7 * predicted_gain:
            return self
        if gain > 0:
            return replace(self, caution=self.caution / 3)
        return replace(self, radius=self.radius / 2, caution=max(3 * self.caution, TrustRegion.caution))

    def bolder(self) -> "TrustRegion":
        """The region once samples have shown what routes do to each other."""
        return replace(self, margin=self.margin / 3, caution=self.caution / 3)

    def safer(self) -> "TrustRegion":
        """The region after a step that overflowed, or for one that must not."""
        return replace(self, margin=min(2 * self.margin, 1.0))

    def variants(self, count: int) -> list["TrustRegion"]:
        """This region, then ever narrower ones, for proposals that are verified side by side."""
        return [replace(self, radius=self.radius / 2**k, caution=self.caution * 3**k) for k in range(count)]
