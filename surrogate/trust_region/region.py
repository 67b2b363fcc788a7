"""The trust region: a box around the best plan, with a proximal penalty inside it.

It follows the usual ratio test of trust-region methods, on the simulated gain over the predicted gain. The
box always holds the frequencies one departure away, within the planning limits, so it is never a point.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp import Planning


@dataclass(frozen=True)
class RegionParams:
    first_proximal_weight: float = 0.03
    """Above 0. The weight starts here, and a step that loses raises it to at least this."""
    first_margin: float = 0.15
    """From 0 to 1."""
    good_ratio: float = 0.7
    """From 0 to 1. A step that realises this share of its predicted gain lowers the proximal weight."""
    radius_factor: float = 2.0
    """Above 1. Divides the radius after a loss."""
    weight_factor: float = 3.0
    """Above 1. Multiplies the proximal weight after a loss, and divides it after a good step."""
    margin_factor: float = 2.0
    """Above 1. Multiplies the margin after an overflow, up to 1."""
    sampled_factor: float = 3.0
    """At least 1. Divides the proximal weight and the margin once the samples have been simulated."""


PARAMS = RegionParams()


@dataclass(frozen=True)
class TrustRegion:
    radius: float
    """A frequency may grow by this share, or shrink by the same factor, and always move by one departure."""
    proximal_weight: float = PARAMS.first_proximal_weight
    """A move by a factor e^x is charged this times x squared of the route-hour's cost.

    Frequencies are whole, so the box cannot shrink below one departure. The penalty can still shorten a step,
    and keeps the plan out of directions in which only the surrogate's errors promise a gain.
    """
    margin: float = PARAMS.first_margin
    """Capacity is reserved for this share of each predicted change in load: an overflowing plan is lost."""

    def levels(self, centre: Ints, planning: Planning) -> Ints:
        """The frequencies in the box, `(routes, 24, levels)`, with 0 in unused slots."""
        limits = planning.min_frequency, planning.max_frequency
        low = np.clip(np.minimum(np.ceil(centre / (1 + self.radius)), centre - 1), *limits)
        high = np.clip(np.maximum(np.floor(centre * (1 + self.radius)), centre + 1), *limits)
        levels = low[..., None] + np.arange((high - low).max() + 1)
        return np.where((levels <= high[..., None]) & (centre[..., None] > 0), levels, 0).astype(np.int64)

    def proximal_penalty(self, centre: Ints, levels: Ints, cost: Floats) -> Floats:
        """$ for each level, given each route-hour's share of the day's `cost`."""
        moves = np.log(np.maximum(levels, 1) / np.maximum(centre, 1)[..., None])
        return self.proximal_weight * cost[..., None] * moves**2

    def resized(self, predicted_gain: float, gain: float) -> Self:
        """The region after a step. One that promised no gain was a repair, and tells nothing of the fit."""
        if predicted_gain <= 0 or 0 < gain < PARAMS.good_ratio * predicted_gain:
            return self
        if gain > 0:
            return replace(self, proximal_weight=self.proximal_weight / PARAMS.weight_factor)
        weight = max(PARAMS.weight_factor * self.proximal_weight, PARAMS.first_proximal_weight)
        return replace(self, radius=self.radius / PARAMS.radius_factor, proximal_weight=weight)

    def after_samples(self) -> Self:
        """The region once samples have shown the cross effects."""
        factor = PARAMS.sampled_factor
        return replace(self, margin=self.margin / factor, proximal_weight=self.proximal_weight / factor)

    def with_wider_margin(self) -> Self:
        """The region after a step that overflowed, or for one that must not."""
        return replace(self, margin=min(PARAMS.margin_factor * self.margin, 1.0))

    def nested(self, count: int) -> list[Self]:
        """This region, then ever narrower ones, for proposals that are evaluated side by side."""
        factors = [(PARAMS.radius_factor**k, PARAMS.weight_factor**k) for k in range(count)]
        return [
            replace(self, radius=self.radius / narrower, proximal_weight=self.proximal_weight * heavier)
            for narrower, heavier in factors
        ]
