"""The sketch model of a job's city, which the city's tables supply whoever's the simulator is."""

from functools import lru_cache

import numpy as np

from bilevel.evaluation.simulators import BUILT_IN, lower_level
from bilevel.job import Job
from bilevel.methods.bus_size import SeatedSketch
from ebusdata.arrays import HOURS, Floats
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Sketched

REMEMBERED = 256
"""Services whose result is kept. Each training asks again for those of all true runs."""


def sketch_of(job: Job, slopes: bool = False) -> SeatedSketch | None:
    """None if it is not wanted, or if our model cannot be fitted to a city made for another simulator."""
    if not job.settings.surrogate.sketch_samples:
        return None
    from luti.simulator import LutiSimulator  # numba takes a while to import

    try:
        ours = (job.lower if job.lower.kind == BUILT_IN else lower_level(job.city, job.settings)).simulator
        assert isinstance(ours, LutiSimulator)
        model = ours.sketch()
    except (InputError, SimulatorError):
        if job.lower.kind == BUILT_IN:
            raise
        return None

    @lru_cache(REMEMBERED)
    def remembered(frequency: bytes, seats: bytes) -> Sketched:
        return model(
            np.frombuffer(frequency).reshape(-1, HOURS), np.frombuffer(seats) if seats else None, slopes
        )

    def sketch(frequency: Floats, seats: Floats | None = None) -> Sketched:
        return remembered(
            frequency.astype(float).tobytes(), b"" if seats is None else seats.astype(float).tobytes()
        )

    return sketch
