"""What a run and its page say of the evidence for its riders."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ebusplan
from bilevel.results.warnings import ridership_warnings
from ebusplan.reports.drawing.page import PageTable
from ebusplan.reports.plan.calibration import MARK
from ebusplan.reports.plan.outline import run_page


@pytest.fixture(scope="module")
def counted():
    """A plan for a city that passes for real, whose first two routes are counted by hour."""
    city = ebusplan.example("tiny")
    counts = city.frequencies[city.frequencies["route_id"].isin(city.route_ids[:2])]
    counts = counts[["route_id", "hour"]].assign(boardings=20.0 + counts["hour"])
    return ebusplan.solve(replace(city, ridership=counts, generated=False, settings={}), method="fixed")


def tables_of(run):
    page = run_page(run)
    blocks = (block for section in page.sections for block in section.blocks)
    return page, {block.title: block for block in blocks if isinstance(block, PageTable)}


def test_the_page_sets_the_model_against_the_counts_and_names_the_worst_route(counted):
    counts, second = counted.city.ridership, counted.city.route_ids[1]
    counts = counts.assign(boardings=counts["boardings"] * np.where(counts["route_id"] == second, 2, 1))
    page, tables = tables_of(replace(counted, city=replace(counted.city, ridership=counts)))
    points = page.charts["counts"].marks[-1]
    np.testing.assert_allclose(points.x / points.y, [2, 1], rtol=0.01)
    assert sum(page.charts["counts_by_hour"].marks[0].y) == counts["boardings"].sum()
    assert tables["The routes that fit worst"].rows[0][0].startswith(second)


def test_advice_on_a_route_without_a_count_has_a_caveat(counted):
    routes = tables_of(counted)[1]["Routes"]
    assert [MARK in row[0] for row in routes.rows] == [False, False, True, True]
    assert "not counted" in routes.caption
    assert sum("2 route(s) whose riders were not counted" in each for each in counted.warnings) == 1


def test_journeys_stand_beside_boardings_and_are_verified(counted):
    journeys = counted.summary["journeys"]
    assert 0.8 * counted.boardings < journeys < counted.boardings
    figure = tables_of(counted)[0].key_figures[2]
    assert figure.label == "Journeys by bus"
    assert f"{journeys:,.0f} against" in figure.remark
    forged = replace(counted, summary=counted.summary | {"journeys": 2 * journeys})
    assert "journeys" in ebusplan.verify(forged).faults[0]


@pytest.mark.parametrize(
    ("boardings", "journeys", "elasticity", "expected"),
    [
        (1050, 800, 0.5, ["change buses more"]),
        (1000, 840, 0.5, ["change buses less"]),
        (1050, 836, 0.5, []),
        (1002, 800, 1.3, ["elasticity to frequency is 1.30"]),
    ],
)
def test_warnings_of_transfers_and_of_an_odd_elasticity(boardings, journeys, elasticity, expected):
    def evaluation(boardings, journeys):
        indicators = {"bus_trips": journeys, "frequency_elasticity": elasticity}
        return SimpleNamespace(response=SimpleNamespace(boardings=boardings, indicators=indicators))

    found = list(ridership_warnings(evaluation(1000, 800), evaluation(boardings, journeys), False))
    assert all(words in warning for words, warning in zip(expected, found, strict=True))
