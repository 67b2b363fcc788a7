"""Charging in few, long sessions: an exchange argument, applied minute by minute.

A flow scatters a bus's minutes over its stay. Sweeping through time, a bus that would be unplugged brings
its last minute forward instead, onto a free pile or in exchange with a bus that has yet to be plugged in.
Each stay keeps its minutes, and neither a station's peak nor its bill rises.
"""

from typing import Any

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel
from milp.scheduling.charging import ChargeFlow
from milp.scheduling.problem import DAY


def sessions_of(stays: Any, flow: ChargeFlow, peaks: Ints, price: Floats) -> Ints:
    """The stay, first minute and end of each session, `(sessions, 3)`, by stay and then by time."""
    stay, cell = flow.by_minute()
    minute = stays["open"][stay] + (cell - stays["open"][stay]) % DAY
    found = [np.empty((0, 3), np.int64)]
    for station in np.unique(cell // DAY):
        here = cell // DAY == station
        own, row = np.unique(stay[here], return_inverse=True)
        # Column 0 is a midnight before every stay, and the last column is after them all.
        zero = (stays["open"][own].min() - 1) // DAY * DAY
        charging = np.zeros((len(own), stays["close"][own].max() - zero + 1), bool)
        charging[row, minute[here] - zero] = True
        free = peaks[station] - np.bincount(cell[here] % DAY, minlength=DAY)
        _join(charging, stays["close"][own] - zero, free, np.repeat(price, 60))
        row, column = np.nonzero(np.diff(charging, axis=1))
        found.append(np.column_stack([own[row[::2]], (column + zero + 1).reshape(-1, 2)]))
    sessions = np.concatenate(found)
    return sessions[np.lexsort((sessions[:, 1], sessions[:, 0]))]


@kernel
def _join(charging: Bools, closes: Ints, free: Ints, price: Floats) -> None:
    for now in range(1, charging.shape[1]):
        for stay in range(len(charging)):
            if charging[stay, now] or not charging[stay, now - 1]:
                continue
            for later in range(closes[stay] - 1, now, -1):
                if not charging[stay, later]:
                    continue
                if free[now % DAY] > 0 and price[now % DAY] <= price[later % DAY]:
                    free[now % DAY] -= 1
                    free[later % DAY] += 1
                    charging[stay, now] = True
                for other in range(len(charging)):
                    if charging[stay, now]:
                        break
                    newcomer = charging[other, now] and not charging[other, now - 1]
                    if newcomer and later < closes[other] and not charging[other, later]:
                        charging[other, now], charging[other, later], charging[stay, now] = False, True, True
                if charging[stay, now]:
                    charging[stay, later] = False
                    break
