"""One solve of one city, before it starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bilevel.evaluation.evaluator import Evaluation
from bilevel.evaluation.simulators import LowerLevel
from bilevel.evaluation.store import Runner, one_by_one
from bilevel.methods.named import NamedMethod
from bilevel.results.trained import TrainedSurrogate
from bilevel.settings import Settings
from bilevel.upper_input import UpperInput
from ebusdata.city import City
from ebusdata.exchange import Response

SCHEDULE = "schedule"
"""The name of the job that keeps today's departures."""
STAGE = "stage"
"""The method of a run that is one stage of a roll-out."""


@dataclass(frozen=True, eq=False)
class Job:
    city: City
    settings: Settings
    lower: LowerLevel
    start: TrainedSurrogate | None = None
    method: NamedMethod | None = None
    """In place of `settings.solve.method`."""
    keep_timetable: bool = False
    """Electrify today's service as it is, and run no method."""
    store: Path | None = None
    """Where simulator runs are kept. By default only the built-in simulator's outlive the job."""
    fresh_start: str | None = None
    """Names a call that must reuse none of a user's simulator's runs from before it."""
    notify: Callable[[str], object] = lambda message: None
    """Hears what became of such earlier runs."""
    runner: Runner = one_by_one
    on_evaluation: Callable[[Sequence[Evaluation]], object] = lambda evaluations: None
    """Called after each simulator run, with all before it. It may raise to end the job."""
    enough: Callable[[Sequence[Evaluation]], bool] = lambda evaluations: False
    """Asked after each simulator run. True spends the budget, so the job ends with its best plan so far."""

    @property
    def name(self) -> str:
        if self.keep_timetable:
            return SCHEDULE
        return self.method.name if self.method else self.settings.solve.method

    def upper_input(self, response: Response, today: Response) -> UpperInput:
        return UpperInput.of_city(self.city, self.city.today, response, today)
