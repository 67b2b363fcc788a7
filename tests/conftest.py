import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
