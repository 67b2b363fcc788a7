import numpy as np
import pytest

from ebusdata.exchange import Service


@pytest.fixture
def service():
    """Two routes whose ids a careless reader would turn into a number and a blank."""
    frequency = np.zeros((2, 24))
    frequency[0, 6:9] = 4, 6, 5
    frequency[1, 7:9] = 3, 8
    return Service(("007", "NA"), frequency)
