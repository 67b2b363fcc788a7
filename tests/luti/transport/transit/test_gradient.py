from dataclasses import replace

import numpy as np
import pytest

from ebusdata.city.heights import rises_m

NAN = np.nan
LIFT = 16_000 * 9.81 / 3.6e6
"""kWh for a metre."""


@pytest.mark.parametrize(
    ("heights", "grades", "rises"),
    [
        ([0, 10, 5, 45], None, [10, -5, 40]),
        ([0, NAN, NAN, 30], None, [10, 10, 10]),
        ([NAN, 10, 30, NAN], None, [0, 20, 0]),
        (None, [2, NAN, -1], [20, 0, -10]),
        ([0, NAN, NAN, 30], [5, NAN, NAN], [50, -10, -10]),
        ([0, 10, NAN, NAN], [9, 2, NAN], [10, 20, 0]),
    ],
)
def test_a_route_climbs_by_the_heights_that_it_passes(street, heights, grades, rises):
    city = street(east=[0, 1, 2, 3])
    nodes, links = city.nodes[:4], city.links.set_index("link_id").loc[["0>1", "1>2", "2>3"]]
    nodes = nodes if heights is None else nodes.assign(z_coord=heights)
    links = links if grades is None else links.assign(grade=grades)
    assert rises_m(nodes, links, np.arange(3), np.zeros(3, int)) == pytest.approx(rises)


def test_no_climb_is_carried_over_to_the_next_route(street):
    city = street(east=[0, 1, 2])
    nodes = city.nodes[:3].assign(z_coord=[0, NAN, 80])
    links = city.links.set_index("link_id").loc[["0>1", "1>2"]]
    assert rises_m(nodes, links, np.arange(2), np.arange(2)) == pytest.approx([0, 0])


def test_a_climb_costs_its_work_and_a_descent_gives_part_of_it_back(street, simulator_of):
    flat = street(up=[0, 1, 2], down=[2, 1, 0], cliff=[4, 3])
    hilly = replace(flat, nodes=flat.nodes.assign(z_coord=[0, 10, 30, 0, 300, 0, 0, 0, 0, 0]))
    before, after = (simulator_of(city)(city.today) for city in (flat, hilly))
    up, down, _ = (after.energy_kwh - before.energy_kwh)[:, 9]
    assert up == pytest.approx(30 * LIFT / 0.85)
    assert down == pytest.approx(-(10 + 12) * LIFT / 0.85 - 8 * LIFT * 0.6)
    assert after.energy_kwh[2, 9] == pytest.approx(before.energy_kwh[2, 9] / 10)
    np.testing.assert_array_equal(after.demand, before.demand)
