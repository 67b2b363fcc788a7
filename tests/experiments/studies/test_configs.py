import itertools

import pytest

from bilevel.settings import Settings
from ebusdata.errors import InputError
from experiments.studies.config import read_config
from experiments.studies.names import split_city
from experiments.studies.shipped import shipped_configs

CITY = '[city]\nexample = "tiny"\n'
SPACE = "[space]\nplanning.bus_cost = [60, 90]\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, *arguments):
        (tmp_path / "mine.toml").write_text(text)
        return read_config(tmp_path / "mine.toml", *arguments)

    return from_text


def test_seven_configs_ship():
    assert set(shipped_configs()) == {
        "front",
        "tuning",
        "scaling",
        "sensitivity",
        "land-use",
        "paper",
        "technology",
    }


@pytest.mark.parametrize("name", shipped_configs())
def test_every_corner_of_a_shipped_config_is_a_valid_setting(name):
    config = read_config(name)
    assert config.design.name == name and config.design.description
    corners = [
        map(each.changes, each.cases or (each.distribution.low, each.distribution.high))
        for each in config.space
    ]
    for corner in itertools.product(*corners):
        Settings().changed(config.settings, *(split_city(changes)[1] for changes in corner))


def test_tuning_varies_only_what_the_default_surrogate_reads():
    varied = {each.name.removeprefix("surrogate.") for each in read_config("tuning").space}
    assert "hidden" in varied and not varied & {"layers", "samples", "sample_spread"}


def test_scaling_runs_from_30_to_300_routes():
    routes = [case["city.routes"] for case in read_config("scaling").space[0].cases.values()]
    assert routes == sorted(routes) and (routes[0], routes[-1]) == (30, 300)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CITY + "[space]\nsurrogate.hiden = [2, 4]", "Did you mean surrogate.hidden"),
        (CITY + "[space]\nhidden = { low = 2, high = 4 }", "Did you mean surrogate.hidden"),
        (CITY + "[space]\ncity.route = [2, 4]", "Did you mean city.routes"),
        (CITY + "[space]\ncity.routes = [0]", "routes = 0"),
        (CITY + "[space]\nplanning.bus_cost = [60, -1]", "bus_cost = -1 cannot be used"),
        (CITY + "[space]\nplanning.bus_cost = [60, nan]", "bus_cost = nan cannot be used"),
        (CITY + "[space]\nplanning.bus_cost = [true]", "cannot be true or false"),
        (CITY + "[space]\nplanning.bus_cost = [60, 60.0]", "a choice twice"),
        (CITY + "[space]\nplanning.bus_cost = 60", r"belongs under \[settings\]"),
        (CITY + "[space]\nplanning.bus_cost = { low = 1, hihg = 2 }", "Did you mean high"),
        (CITY + "[space]\nplanning.bus_cost = { low = 1 }", "both low and high"),
        (CITY + "[space]\nplanning.bus_cost = { low = 2, high = 1 }", "not a range"),
        (CITY + "[space]\nplanning.bus_cost = { low = 0, high = 1, log = true }", "not a range"),
        (CITY + "[space]\nplanning.bus_cost = { low = 0, high = 1, step = nan }", "Give a number"),
        (CITY + "[space]\nsurrogate.hidden = { low = 1, high = 4, step = 0.5 }", "whole number"),
        (CITY + "[cases.price]\ncheap = { planning.bus_cots = 1 }", "Did you mean planning.bus_cost"),
        (CITY + "[cases.cost]\ncheap = {}", "a column already"),
        (CITY + "[cases]\nprice = 3", "named sets of settings"),
        (CITY + SPACE + "[cases.price]\ncheap = { planning.bus_cost = 1 }", "varied twice"),
        (CITY + SPACE + "[settings]\nplanning.bus_cost = 1", "both fixed and varied"),
        (CITY + SPACE + "[settings]\nsolve.metod = 'fixed'", "Did you mean solve.method"),
        (CITY + SPACE + "[setings]", "Did you mean settings"),
        (CITY + SPACE + "[study]\nsamplr = 'grid'", "Did you mean study.sampler"),
        (CITY + SPACE + "[study]\nsampler = 'cmaes'", "'tpe', 'nsga-ii', 'random' or 'grid'"),
        (CITY + SPACE + "[study]\ntrials = 0", "study.trials = 0"),
        (CITY + SPACE + "[study]\nminimize = 'costs'", "Did you mean cost"),
        (CITY + SPACE + "[study]\nminimize = 'cost'\nmaximize = 'cost'", "objective twice"),
        (CITY + SPACE + "[study]\nmaximize = 'boardings'\npruner = 'median'", "only objective"),
        (CITY + SPACE + "[study]\npaper_table = true", "solve.method alone"),
        (CITY + SPACE + "[study]\nsimulator = 'python model.py'", "unknown key"),
        (
            CITY + "[study]\nsampler = 'grid'\n[space]\nplanning.bus_cost = { low = 1, high = 2 }",
            "Give it a step",
        ),
        ("[city]\nexample = 'tiny'\nseeds = 1\n" + SPACE, "Did you mean city.seed"),
        ("[city]\nexample = 'paris'\n" + SPACE, "no generated city called"),
        ("[city]\nfolder = 3\n" + SPACE, "Give a path"),
        ("[city]\nfolder = 'town'\n[space]\ncity.routes = [2]", "for a generated city"),
        ("trials = 3\n" + CITY + SPACE, r"under \[study\]"),
        ("city = 'tiny'\n" + SPACE, "must be a section"),
        ("format_version = 2\n" + CITY + SPACE, "Upgrade"),
        ("[study", "line 1|end of document"),
        (SPACE, "names no city"),
        (CITY, "varies nothing"),
    ],
)
def test_a_faulty_config_is_refused_with_its_name_and_a_cure(read, text, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*({message})"):
        read(text)


def test_an_unknown_name_lists_the_shipped_configs():
    with pytest.raises(InputError, match=r"neither a file nor.*sensitivity"):
        read_config("sensitive")


def test_names_may_be_quoted_dotted_or_sections(read):
    spellings = ('"planning.bus_cost" = { low = 1, high = 2 }', "planning.bus_cost = { low = 1, high = 2 }")
    texts = [*(f"[space]\n{line}" for line in spellings), "[space.planning.bus_cost]\nlow = 1\nhigh = 2"]
    first, second, third = (read(CITY + text).space for text in texts)
    assert first == second == third and first[0].levels is None


def test_a_list_can_be_a_choice(read):
    (tariff,) = read(CITY + f"[space]\nplanning.electricity_price = {[[0.1] * 24, [0.2] * 24]}").space
    assert tariff.changes(tariff.level(1)) == {"planning.electricity_price": [0.2] * 24}


def test_a_citys_folder_is_found_from_the_config(read, tmp_path):
    assert read("[city]\nfolder = 'town'\n" + SPACE).city == tmp_path / "town"


def test_changes_reach_the_study_the_city_and_the_settings(read):
    config = read(CITY + SPACE, {"study.sampler": "grid", "city.routes": 3, "solve.max_runs": 4})
    assert (config.trials, config.recipe["routes"], config.settings) == (2, 3, {"solve.max_runs": 4})
