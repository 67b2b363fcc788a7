"""Keeping marks from hiding each other."""

import numpy as np

from ebusdata.arrays import Floats

ROUNDS = 60


def spread_apart(centres: Floats, radii: Floats) -> Floats:
    """Push discs at `(discs, 2)` off each other. One that touches no other stays where it is."""
    reach = radii[:, None] + radii
    np.fill_diagonal(reach, 0)
    # Discs on the very same spot need a direction in which to part.
    turn = 2.4 * np.arange(len(centres))
    bias = 1e-6 * radii[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(ROUNDS):
        apart = (centres + bias)[:, None] - (centres + bias)
        distance = np.linalg.norm(apart, axis=-1) + np.eye(len(centres))
        overlap = np.maximum(reach - distance, 0)
        centres = centres + 0.4 * (apart * (overlap / distance)[..., None]).sum(axis=1)
    return centres
