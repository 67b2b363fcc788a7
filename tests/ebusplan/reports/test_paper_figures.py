"""Figures at a journal's width, with their data."""

import re

import pandas as pd
import pytest

import ebusplan


def test_a_vector_figure_has_its_width_and_its_data(tiny, elastic_city, tmp_path):
    run = ebusplan.solve(tiny, method="fixed", simulator=elastic_city())
    ebusplan.report(run, tmp_path, figures="svg", width_mm=89)
    points = re.search(r'width="([\d.]+)pt"', (tmp_path / "figures/cost.svg").read_text(encoding="utf-8"))
    assert float(points[1]) / 72 * 25.4 == pytest.approx(89)
    assert {each.stem for each in tmp_path.glob("figures/*.svg")} == {
        each.stem for each in tmp_path.glob("figures/*.csv")
    }
    cost = pd.read_csv(tmp_path / "figures/cost.csv").query("series == 'Plan'").set_index("x_name")["y"]
    assert cost["Buses"] == pytest.approx(run.cost["buses"])
    assert pd.read_csv(tmp_path / "figures/frequency.csv")["value"].sum() == run.service["frequency"].sum()
    hatches = {bar.get_hatch() for bar in ebusplan.figure(run, "cost").axes[0].patches}
    assert len(hatches) == 2
