"""Share a station's pooled buses and charging among its lines, so that a plan can be read line by line.

Both are Hamilton's method of largest remainders, with preferences that yield when they cannot all be met:
each unit goes to the line with the highest claim to one more. The shares add up to the stations' own figures.
They are bookkeeping: no rule and no cost depends on them, beyond each line's daily charge.
"""

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.costs import whole_charge
from milp.model.settings import TOLERANCE


def share_fleets(station: Ints, fleet: Ints, need: Floats, trips: Ints) -> Ints:
    """Each line's buses, in proportion to its `need`: at least one, and no more than it has `trips`.

    `station` is each line's index into `fleet`; the other arrays are `(lines,)`.
    """
    weight = need + TOLERANCE
    quota = fleet[station] * weight / np.bincount(station, weight)[station]
    held = np.arange(fleet.max())
    objection = (held > 0) + 2 * (held >= trips[:, None])
    return _share(station, fleet, objection, quota[:, None] - held)


def share_charging(station: Ints, charging: Ints, used: Floats, fleet: Ints, busy: Floats) -> Ints:
    """Each line's buses on a pile, from its station's `charging`. Arrays are by hour, from the day's first.

    A line gets its daily charge, and prefers hours by which it has `used` the energy and has a bus that is
    not `busy`. Among equals, the line with the most left to charge for each of its buses goes first.
    """
    owed, deficit = whole_charge(used.sum(axis=1))[:, None], np.zeros((len(station), 1))
    fleet, shares = fleet[:, None], np.zeros(used.shape, dtype=np.int64)
    for hour, amount in enumerate(charging.T):
        deficit += used[:, hour, None]
        held = np.arange(amount.max())
        objection = (
            (held + 1 > fleet - busy[:, hour, None] + TOLERANCE)
            + 2 * (held >= fleet)
            + 4 * (held >= deficit - TOLERANCE)
            + 8 * (held >= owed)
        )
        shares[:, hour] = _share(station, amount, objection, (owed - held) / np.maximum(fleet, 1))
        owed, deficit = owed - shares[:, hour, None], deficit - shares[:, hour, None]
    return shares


def _share(station: Ints, amount: Ints, objection: Ints, claim: Floats) -> Ints:
    """Give out each station's `amount` by least `objection`, then highest `claim`, both `(lines, held)`."""
    line, held = np.nonzero(np.arange(claim.shape[1]) < amount[station, None])
    line = line[np.lexsort((-claim[line, held], objection[line, held], station[line]))]
    turn = np.arange(len(line)) - np.searchsorted(station[line], station[line])
    return np.bincount(line[turn < amount[station[line]]], minlength=len(station))
