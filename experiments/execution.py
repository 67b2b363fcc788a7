"""Where an experiment runs and is written. None of this changes its results."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import pandas as pd

from ebusdata.city import City
from experiments.folders import AddReport, LockedFolder
from experiments.tasks import SharedInput
from luti.external.checks import UsersSimulator


@dataclass(frozen=True)
class Execution:
    folder: Path
    overwrite: bool = False
    store: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    add_report: AddReport = lambda run, folder: None
    progress: Callable[[pd.Series], object] = lambda row: None
    """Hears of each run or trial that ends, as its row of the results."""

    def shared_input(self, city: City, simulator: UsersSimulator | None, locked: LockedFolder) -> SharedInput:
        """Our paths mean nothing to another machine, whose workers keep their own stores."""
        if self.scheduler is not None:
            return SharedInput(city, simulator)
        store, fresh_start = self.store and self.store.resolve(), uuid4().hex if self.overwrite else None
        return SharedInput(city, simulator, store, locked.output.scratch.resolve(), fresh_start)
