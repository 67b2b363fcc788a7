"""The day as a row of slots: each operating hour, then one slot for each night price."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.model.settings import Planning

CLOCK = np.array([f"h{hour:02}" for hour in range(HOURS)])
"""The label of each clock hour in the names of rows and columns."""


@dataclass(frozen=True, eq=False)
class Day:
    hours: Ints
    """The clock hour of each operating slot; these slots come first."""
    slot: Ints
    """The slot of each clock hour, `(24,)`."""
    length: Ints
    """Hours in each slot, `(slots,)`."""
    price: Floats
    """$ for a bus-hour of charging, `(slots,)`."""

    @classmethod
    def of(cls, planning: Planning, by_hour: bool = False) -> "Day":
        """`by_hour` gives each hour of the night a slot of its own."""
        hours, tariff = planning.operating_hours, planning.kwh_price * planning.pile_kw
        night = np.setdiff1d(np.arange(HOURS), hours)
        _, first, group = np.unique(
            night if by_hour else tariff[night], return_index=True, return_inverse=True
        )
        slot = np.empty(HOURS, dtype=np.int64)
        slot[hours], slot[night] = np.arange(len(hours)), len(hours) + group
        return cls(hours, slot, np.bincount(slot), tariff[np.append(hours, night[first])])

    @property
    def slots(self) -> int:
        return len(self.length)

    @property
    def labels(self) -> list[str]:
        """Of each slot: `h07`, or for a night slot its lowest clock hour, as in `night_h00`."""
        first = CLOCK[np.unique(self.slot, return_index=True)[1]].tolist()
        return [hour if slot < len(self.hours) else f"night_{hour}" for slot, hour in enumerate(first)]

    def by_clock(self, operating: np.ndarray, fill: int = 0) -> np.ndarray:
        """Spread `(routes, operating hours, ...)` over `(routes, 24, ...)`."""
        spread = np.full((len(operating), HOURS, *operating.shape[2:]), fill, dtype=operating.dtype)
        spread[:, self.hours] = operating
        return spread

    def merge(self, charging: Ints) -> Ints:
        """Sum `(routes, 24)` into `(routes, slots)`."""
        return charging @ np.eye(self.slots, dtype=np.int64)[self.slot]

    def unroll(self, charging: Ints, site: Ints) -> Ints:
        """Spread `(routes, slots)` over the clock.

        Each route takes up where the last one at its station left off, wrapping round the slot. So neither a
        route nor a station has more buses charging in any hour than its mean, rounded up.
        """
        hourly = np.zeros((len(site), HOURS), dtype=np.int64)
        for slot, length in enumerate(self.length):
            hours = np.flatnonzero(self.slot == slot)
            taken = np.zeros(site.max() + 1, dtype=np.int64)
            for route, amount in enumerate(charging[:, slot].tolist()):
                turn = (np.arange(length) - taken[site[route]]) % length
                hourly[route, hours] = amount // length + (turn < amount % length)
                taken[site[route]] += amount
        return hourly
