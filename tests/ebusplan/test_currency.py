"""Roll-outs, comparisons and studies give money in `planning.currency`."""

from dataclasses import replace
from pathlib import Path

import pytest

import ebusplan
from ebusplan.reports import page_of
from ebusplan.reports.drawing.plotly_figures import to_plotly
from tests.ebusplan.test_rollout import TYPES

pytestmark = pytest.mark.usefixtures("no_reports")
STUDY = """
study.sampler = "grid"
settings.solve.method = "fixed"
space.planning.bus_cost = [60, 120]
"""


def text_of(result):
    page = page_of(result)
    return f"{page} {[to_plotly(chart) for chart in page.charts.values()]}"


@pytest.mark.parametrize(
    ("words", "load"),
    [
        ("rollout city --stages 1 --set planning.rules=paper", ebusplan.load_rollout),
        ("compare city --seeds 1 --methods fixed,iterative --max-runs 2", ebusplan.load_comparison),
        ("study study.toml --city city", ebusplan.load_study),
    ],
    ids=["rollout", "compare", "study"],
)
def test_screen_tables_and_page_show_no_dollars(command, morning, words, load):
    ebusplan.save_city(replace(morning, bus_types=TYPES) if "rollout" in words else morning, "city")
    Path("study.toml").write_text(STUDY)
    done = command(*words.split(), "--out", "out", "--set", "planning.currency=CHF")
    assert done.code == 0
    tables = (path.read_text(encoding="utf-8") for path in Path("out").glob("table.md"))
    for text in (done.out + done.err, text_of(load("out")), *tables):
        assert "CHF" in text and "$" not in text


def test_cities_with_different_currencies_name_both(morning, elastic_city, tmp_path):
    cities = [replace(morning, settings=morning.settings | {"planning": {"currency": each}}) for each in "€£"]
    both = ebusplan.compare(cities, out=tmp_path, seeds=1, methods="fixed", simulator=elastic_city())
    assert both.formatted["Measure"][0] == "tiny: Net welfare (€ or £ a day)"
