from dataclasses import replace

import pytest

import ebusplan

QUICK = {"search.effort": 0.2, "search.gap": 0.02, "solve.polish": 1, "surrogate.epochs": 30}


@pytest.fixture(scope="session")
def tiny():
    """Planned with little effort."""
    return ebusplan.example("tiny", settings=QUICK)


@pytest.fixture(scope="session")
def morning():
    """Three of its hours, which are far quicker to schedule. Its buses are about as full as before."""
    city = ebusplan.example("tiny", settings=QUICK | {"calibration.boardings": 1700})
    return replace(city, frequencies=city.frequencies.query("8 <= hour <= 10"))
