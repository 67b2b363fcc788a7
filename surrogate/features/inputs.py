"""The surrogate's two inputs for each route-hour, both increasing functions of its frequency.

This transform is part of the stored format: a saved surrogate's weights mean nothing under another one. So
the half headway below is a feature definition. It is deliberately not `milp.model.costs.wait_minutes`, and
must stay as it is when the price of waiting changes.
"""

import numpy as np

from ebusdata.arrays import Floats

INPUTS = 2
LOG_FREQUENCY, LOG_JOURNEY = range(INPUTS)
REST_OF_JOURNEY = 7.5
"""Minutes of waiting at which ridership is half as elastic to frequency as it is for very rare buses."""


def frequency_inputs(frequency: Floats, typical: float) -> Floats:
    """The inputs in a new last axis; zero where nothing runs.

    A route's share of a common corridor goes with `LOG_FREQUENCY`. New riders go with `LOG_JOURNEY`, the fall
    in the log of a journey's time, of which waiting is a part that matters less with each bus added. Both are
    scaled so that their coefficients are elasticities at the `typical` frequency.
    """
    safe = np.where(frequency > 0, frequency, typical)
    journey, typical_journey = (REST_OF_JOURNEY + 30 / each for each in (safe, typical))
    waiting_share = 1 - REST_OF_JOURNEY / typical_journey
    return np.stack([np.log(safe / typical), np.log(typical_journey / journey) / waiting_share], axis=-1)
