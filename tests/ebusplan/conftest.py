from dataclasses import replace
from typing import NamedTuple

import pytest

import ebusplan
from ebusplan.cli import main


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as leaving:
            main([str(word) for word in words])
        return Finished(leaving.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def morning():
    """Two routes for three hours, which are solved with little effort."""
    quick = {"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.02, "surrogate.epochs": 10}
    city = ebusplan.example("tiny", routes=2, sites=2, settings=quick)
    return replace(city, frequencies=city.frequencies.query("7 <= hour <= 9"))


@pytest.fixture
def saved_city(command, morning):
    """In the folder `city`, where `command` runs."""
    ebusplan.save_city(morning, "city")
