import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Response
from luti.external import checked


def respond(service):
    demand = 50 * service.frequency
    return Response(
        demand, 20 * service.running, demand / 2, 40 * service.running, {"share": np.float32(0.5)}
    )


def tabulate(service):
    return respond(service).to_frame(service)


@pytest.mark.parametrize(
    "function",
    [respond, tabulate, lambda s: tabulate(s)[::-1], lambda s: tabulate(s).set_index(["route_id", "hour"])],
)
def test_a_response_and_a_table_say_the_same(function, service):
    response = checked(function)(service)
    pd.testing.assert_frame_equal(response.to_frame(service), tabulate(service), check_dtype=False)
    assert response.energy_kwh.dtype == float


def test_it_pickles_and_keeps_indicators(service):
    assert pickle.loads(pickle.dumps(checked(respond)))(service).indicators == {"share": 0.5}


def test_a_function_cannot_change_the_service_or_an_earlier_answer(service):
    buffer = np.zeros((2, 24))

    def careless(given):
        given.frequency[:] *= 2
        buffer[:] += given.frequency
        return replace(respond(given), demand=buffer)

    simulator = checked(careless)
    first = simulator(service)
    simulator(service)
    assert (service.frequency[0, 6], first.demand[0, 6]) == (4, 8)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: replace(r, demand=-r.demand), "demand is -200 for route '007' in hour 6"),
        (lambda r: replace(r, energy_kwh=r.energy_kwh * np.nan), "energy_kwh is nan"),
        (lambda r: replace(r, peak_load=r.peak_load + 1), "0 where a route does not run"),
        (lambda r: replace(r, trip_minutes=0 * r.trip_minutes), "more than 0 minutes"),
        (lambda r: replace(r, demand=r.demand.T), r"shape \(24, 2\)"),
        (lambda r: replace(r, demand="many"), "not an array of numbers"),
        (lambda r: replace(r, indicators={"co2": np.inf}), "'co2' is inf"),
        (lambda r: None, "is a NoneType"),
        (lambda r: pd.DataFrame(), "Its table"),
    ],
)
def test_nonsense_is_refused(spoil, message, service):
    with pytest.raises(SimulatorError, match=message):
        checked(lambda given: spoil(respond(given)))(service)


def test_a_short_table_is_refused(service):
    with pytest.raises(SimulatorError, match="no row for route 'NA' in hour 8"):
        checked(lambda given: tabulate(given)[:-1])(service)


def test_an_exception_is_kept_as_the_cause(service):
    with pytest.raises(SimulatorError, match="ZeroDivisionError") as caught:
        checked(lambda given: 1 / 0)(service)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_text_is_pointed_to_the_command_simulator():
    with pytest.raises(InputError, match="CommandSimulator"):
        checked("python model.py")
