"""Where an experiment runs and is written. None of this changes its results."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ebusdata.city import City
from experiments.folders import Decorate, Held
from experiments.tasks import Subject
from luti.external.checks import UsersSimulator


@dataclass(frozen=True)
class Venue:
    folder: Path
    overwrite: bool = False
    store: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    decorate: Decorate = lambda run, folder: None
    progress: Callable[[pd.Series], object] = lambda row: None
    """Hears of each run or trial that ends, as its row of the results."""

    def subject(self, city: City, simulator: UsersSimulator | None, held: Held) -> Subject:
        """Our paths mean nothing to another machine, whose workers keep their own stores."""
        if self.scheduler is not None:
            return Subject(city, simulator)
        return Subject(city, simulator, self.store and self.store.resolve(), held.output.scratch.resolve())
