"""A car's CO2 by its speed."""

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats

# After Barth and Boriboonsomsin's curve.
DEFAULT_KMH = (10.0, 20.0, 30.0, 50.0, 70.0, 100.0, 120.0)
DEFAULT_G_PER_KM = (612.0, 377.0, 277.0, 211.0, 201.0, 208.0, 232.0)


def co2_g_per_km(speed_kmh: Floats, rates: pd.DataFrame | None) -> Floats:
    """Interpolated in `rates` (`speed_kmh,g_per_km`) or the default curve, and level beyond its ends."""
    if rates is None:
        return np.interp(speed_kmh, DEFAULT_KMH, DEFAULT_G_PER_KM)
    rising = rates.sort_values("speed_kmh")
    return np.interp(speed_kmh, rising["speed_kmh"].to_numpy(float), rising["g_per_km"].to_numpy(float))
