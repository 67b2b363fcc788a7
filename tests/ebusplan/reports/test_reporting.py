"""`ebusplan.figure`, `ebusplan.report` and the command."""

import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib as mpl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ebusplan
from ebusplan.cli import main


@pytest.fixture
def folder(run_folder, tmp_path):
    return shutil.copytree(run_folder, tmp_path / "run")


def status_of(*arguments):
    with pytest.raises(SystemExit) as leaving:
        main([str(argument) for argument in arguments])
    return leaving.value.code


def test_the_map_saves_in_every_format(run, tmp_path):
    figure = ebusplan.figure(run)
    assert isinstance(figure, Figure)
    for suffix, mark in (("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")):
        figure.savefig(tmp_path / f"map.{suffix}")
        assert mark in (tmp_path / f"map.{suffix}").read_bytes()[:300]


def test_a_figure_shows_in_a_notebook(sited):
    assert ebusplan.figure(sited, "cost")._repr_png_().startswith(b"\x89PNG")


def test_names_in_figures_are_never_typeset(run, hostile, tmp_path):
    with mpl.rc_context({"text.usetex": True, "svg.fonttype": "none"}):
        ebusplan.figure(run, "frequency").savefig(tmp_path / "figure.svg")
    written = [text.text for text in ElementTree.parse(tmp_path / "figure.svg").findall(".//{*}text")]
    assert any(text.startswith(hostile[2]) for text in written if text)
    assert f"{hostile[0]} (a generated city)" in written


def test_an_unknown_figure_lists_those_there_are(sited):
    with pytest.raises(ebusplan.InputError, match=r"no figure 'map'\. Choose from: cost, frequency"):
        ebusplan.figure(sited, "map")


def test_the_command_writes_the_same_files_again_and_every_figure_with_its_data(folder, run_folder, run):
    for name in ("report.html", "plan.geojson"):
        (folder / name).unlink()
    assert status_of("report", folder, "--figures", "svg", "--width-mm", 89) == 0
    for name in ("report.html", "plan.geojson"):
        assert (folder / name).read_bytes() == (run_folder / name).read_bytes()
    page, figures = (folder / "report.html").read_text("utf-8"), list(folder.glob("figures/*.svg"))
    assert len(figures) == page.count("<figure class=") == 17
    for path in figures:
        assert f'id="{path.stem}"' in page
        assert ElementTree.parse(path).findall(".//{*}path")
    width = ElementTree.parse(folder / "figures/cost.svg").getroot().get("width")
    assert float(width.removesuffix("pt")) / 72 * 25.4 == pytest.approx(89)
    assert {path.stem for path in figures} == {path.stem for path in folder.glob("figures/*.csv")}
    cost = pd.read_csv(folder / "figures/cost.csv").query("series == 'Plan'").set_index("x_name")["y"]
    assert cost["Buses"] == pytest.approx(run.cost["buses"])
    assert pd.read_csv(folder / "figures/frequency.csv")["value"].sum() == run.service["frequency"].sum()


def test_series_can_be_told_apart_in_grey_print(run):
    assert len({bar.get_hatch() for bar in ebusplan.figure(run, "cost").axes[0].patches}) == 2


def test_an_edited_plan_is_drawn_with_a_warning(folder, run):
    warning = "have been changed since it was solved"
    assert warning not in ebusplan.report(folder).read_text("utf-8")
    run.routes.assign(fleet=99).to_csv(folder / "routes.csv", index=False)
    assert warning in ebusplan.report(folder).read_text("utf-8")


def test_bad_input_gets_one_message_and_leaves_the_page(folder, run, capsys):
    page = (folder / "report.html").read_bytes()
    assert status_of("report", folder, "--figures", "gif") == 2
    assert status_of("report", folder / "city") == 2
    assert status_of("report", folder / "report.html") == 2
    (folder / "summary.json").write_text(json.dumps(run.summary | {"boardings": "many"}))
    assert status_of("report", folder) == 2
    messages = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("Warning")]
    causes = ("png, svg, pdf", "not a finished run", "is a file", "cannot be drawn")
    assert all(cause in message for cause, message in zip(causes, messages, strict=True))
    assert (folder / "report.html").read_bytes() == page
    with pytest.raises(ebusplan.InputError, match="no folder"):
        ebusplan.report(run)


def test_importing_the_package_loads_nothing_that_draws():
    code = (
        "import sys, ebusplan.reports; sys.exit(bool({'matplotlib', 'plotly', 'jinja2'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
