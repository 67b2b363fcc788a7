import numpy as np
import pytest

from ebusdata.demand import NO_PEAK_LOAD, NO_TRIP_MINUTES, read_demand
from ebusdata.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "demand.csv").write_text(text)
        return read_demand(tmp_path / "demand.csv")

    return read


def test_rows_land_on_their_route_and_hour(read):
    header = "route_id,hour,demand,energy_kwh,peak_load,trip_minutes\n"
    route_ids, running, response = read(header + "b,23,0,20,0,45\n007,0,90,21,40,50\nb,5,70,22,30,55\n")
    assert route_ids == ("b", "007")
    assert np.argwhere(running).tolist() == [[0, 5], [0, 23], [1, 0]]
    assert response.demand[running].tolist() == [70, 0, 90]
    assert response.energy_kwh[running].tolist() == [22, 20, 21]
    assert response.peak_load[running].tolist() == [30, 0, 40]
    assert response.trip_minutes[running].tolist() == [55, 45, 50]
    assert response.warnings == ()


def test_absent_columns_are_assumed_and_owned_up_to(read):
    _, running, response = read("route_id,hour,demand,energy_kwh\na,6,100,20\n")
    assert (response.peak_load == response.demand).all()
    assert (response.trip_minutes == 60 * running).all()
    assert response.warnings == (NO_PEAK_LOAD, NO_TRIP_MINUTES)


def test_a_blank_cell_is_assumed_alone(read):
    header = "route_id,hour,demand,energy_kwh,peak_load,trip_minutes\n"
    _, running, response = read(header + "a,6,100,20,,30\na,7,200,20,50,30\n")
    assert response.peak_load[running].tolist() == [100, 50]
    assert response.warnings == (NO_PEAK_LOAD,)


@pytest.mark.parametrize("row", ["a,6,5,20", "a,24,5,20", "a,7,-5,20", "a,7,5,", "a,7,5,20000"])
def test_a_bad_row_is_named(read, row):
    with pytest.raises(InputError, match=r"demand\.csv, row 3"):
        read(f"route_id,hour,demand,energy_kwh\na,6,100,20\n{row}\n")
