import gc
import os
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import settings

from milp.scheduling import schedule_plan

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Or the garbage collector would go through every imported library again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of real cities and known answers."""
    folder = Path(os.environ.get("EBUSPLAN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no reference data at {folder}: set EBUSPLAN_DATA")
    return folder.resolve()


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory):
    """Tests neither read nor fill the user's store of simulator runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EBUSPLAN_STORE", str(tmp_path_factory.mktemp("store")))
        yield


@pytest.fixture(scope="session", autouse=True)
def brief_scheduling():
    """No setting reaches the scheduler's effort, and how good its schedules are is tested in `milp`."""

    def briefly(*arguments):
        *given, effort = arguments
        return schedule_plan(*given, effort / 10)

    with patch("bilevel.reconciling.scheduler.schedule_plan", briefly):
        yield


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing takes longer than these solves."""
    for module in ("api.plans", "api.siting", "api.rollouts", "reports"):
        monkeypatch.setattr(f"ebusplan.{module}.write_run_report", lambda *_: None)
    monkeypatch.setattr("ebusplan.reports.write_experiment_report", lambda *_: None)


@pytest.fixture(scope="session")
def tiny():
    import ebusplan

    return ebusplan.example("tiny")


class ElasticCity:
    """A simulator in closed form: a route's riders follow its frequency, and a rival's takes some away."""

    def __init__(self, riders=200.0, elasticity=0.5, rivalry=0.1):
        self.riders, self.elasticity, self.rivalry = riders, elasticity, rivalry
        self.asked = []

    def __call__(self, service):
        from ebusdata.exchange import Response

        self.asked.append(service.frequency.copy())
        running = service.running
        level = np.where(running, service.frequency, 6) / 6
        size = self.riders * (1 + 0.3 * np.sin(np.arange(running.size))).reshape(running.shape)
        demand = running * size * level**self.elasticity * np.roll(level, 1, axis=0) ** -self.rivalry
        return Response(demand, running * 18.0 * level**0.02, 0.6 * demand, running * 45.0)


@pytest.fixture(scope="session")
def elastic_city():
    """The class: tests make their own, to set its terms and count its runs."""
    return ElasticCity
