"""The pages in a real browser, with no network and no WebGL."""

import pytest

import ebusplan

RUN_CHARTS = (
    *("map", "cost", "frequency", "departures", "boardings", "charging", "piles", "ridership"),
    *("benefit", "benefit_per_resident", "bus_accessibility"),
    *("accessibility", "population", "jobs", "congestion", "convergence", "prediction", "city"),
)
INKED = """Object.fromEntries([...document.querySelectorAll("figure")].map((figure) => [figure.id,
    [...figure.querySelectorAll(".shapelayer path, .point, .js-line, .heatmaplayer image")]
    .some((mark) => mark.getBBox().width > 0 && mark.getBBox().height > 0)]))"""
HOVER = """(async () => {
    const plot = document.querySelector("#map .plot");
    Plotly.Fx.hover(plot, [{curveNumber: plot.data.length - 1, pointNumber: 0}]);
    await new Promise((resume) => setTimeout(resume, 200));
    return plot.querySelector(".hoverlayer").textContent })()"""


def assert_drawn(browser, charts):
    assert browser.errors == []
    assert browser.requests == []
    assert browser.evaluate(INKED) == dict.fromkeys(charts, True)
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert browser.evaluate("document.querySelectorAll('img, svg a, body > script').length") == 3


def test_a_runs_page_draws_offline_and_shows_names_as_text(browser, run, hostile, tmp_path):
    browser.open(ebusplan.report(run, tmp_path))
    assert_drawn(browser, RUN_CHARTS)

    labels = browser.evaluate("[...document.querySelectorAll('#frequency .ytick')].map((t) => t.textContent)")
    assert [label[:20] for label in labels[:3]] == [name[:20] for name in hostile[:3]]
    assert all(name in browser.evaluate("document.body.innerText") for name in hostile[:3])
    assert hostile[2] in browser.evaluate(HOVER)
    assert browser.evaluate("window.pwned") is None

    count = "document.querySelectorAll('#map .shapelayer path').length"
    before = browser.evaluate(count)
    browser.evaluate(
        "[...document.querySelectorAll('#map button')].find((b) => b.innerText == 'Road').click()"
    )
    assert browser.evaluate(count) == before - 1
    assert browser.errors == []


def test_a_page_without_a_city_fits_a_phone(browser, sited, tmp_path):
    browser.open(ebusplan.report(sited, tmp_path), width=360)
    assert_drawn(browser, ("cost", "frequency", "departures", "boardings", "charging", "piles"))


def test_a_comparisons_page_draws_offline(browser, comparison_folder):
    browser.open(comparison_folder / "report.html")
    assert_drawn(browser, ("runs", "time", "scores", "paired", "simulator-cost"))


def test_a_studys_page_draws_offline(browser, study_folder):
    browser.open(study_folder / "report.html")
    swept = ("objective", "boardings", "piles", "buses", "seconds")
    assert_drawn(browser, ("trials", *(f"{name}-by-planning.bus_cost" for name in swept)))


@pytest.mark.parametrize(
    ("body", "errors", "requests"),
    [
        ("<script>undefinedFunction()</script>", True, False),
        ("<script>console.error('no')</script>", True, False),
        ("<script src='library.js'></script>", False, True),
        ("<figure id='map'><svg></svg></figure>", False, False),
    ],
)
def test_the_checks_catch_a_broken_page(browser, tmp_path, body, errors, requests):
    (tmp_path / "library.js").write_text("")
    (tmp_path / "page.html").write_text(f"<link rel='icon' href='data:,'><body data-drawn>{body}")
    browser.open(tmp_path / "page.html")
    assert (bool(browser.errors), bool(browser.requests)) == (errors, requests)
    assert not any(browser.evaluate(INKED).values())
