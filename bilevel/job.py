"""One solve of one city, before it starts."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.simulators import LowerLevel
from bilevel.evaluation.store import Runner, one_by_one
from bilevel.results.trained import TrainedSurrogate
from bilevel.settings import Settings
from bilevel.upper_input import UpperInput
from ebusdata.city import City
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Response, Service
from ebusdata.output import tell
from milp import ConsistencyError, PlanningError
from milp.blocks.constraints import Constraints
from surrogate.training.users import UsersModel

SCHEDULE = "schedule"
"""The name of the job that keeps today's departures."""
GIVEN = "given"
"""The name of the job that runs the planner's own departures."""
STAGE = "stage"
"""The method of a run that is one stage of a roll-out."""
OURS = (InputError, PlanningError, SimulatorError, ConsistencyError)
"""The errors whose message says all."""
STATUSES = ("completed", "converged", "cycled", "stalled", "max_runs")


class MethodStopped(BaseException):
    """Ends a method from within. Like an interrupt, it passes the method's own `except Exception`."""

    def __init__(self, status: str) -> None:
        self.status = status


@dataclass(frozen=True)
class NamedMethod:
    name: str
    function: Callable[[Any], object]
    """Takes the evaluator."""
    check: "Callable[[Job], object] | None" = None
    """Refuses, before any simulator run, a job that the method cannot do."""
    fingerprint: str | None = None
    """Of a user's own: changes with its `version`, or if it states none with its source."""

    def __call__(self, evaluator: Any) -> str:
        """Run it, and give the status of the run."""
        try:
            status = self.function(evaluator)
        except MethodStopped as stopped:
            return stopped.status
        except (Exception, SystemExit) as error:
            if self.fingerprint is None or isinstance(error, (*OURS, OSError, MemoryError)):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            raise SimulatorError(
                f"The method {self.name} raised {error!r} in {frames[-1].filename}, line {frames[-1].lineno}."
            ) from error
        if isinstance(status, str) and status in STATUSES:
            return status
        if status is not None and status is not evaluator.best:
            tell(
                f"What the method {self.name} returned is not used: its plan is the best that it evaluated. "
                f"Return nothing, or one of: {', '.join(STATUSES)}."
            )
        return "completed"


def new_call() -> str:
    return uuid4().hex[:12]  # Windows limits a path's length


@dataclass(frozen=True, eq=False)
class Job:
    city: City
    settings: Settings
    lower: LowerLevel
    start: TrainedSurrogate | None = None
    method: NamedMethod | None = None
    """In place of `settings.solve.method`."""
    model: UsersModel | None = None
    """In place of `settings.surrogate.model`."""
    constraints: Constraints | None = None
    keep_timetable: bool = False
    """Electrify today's service as it is, and run no method."""
    service: Service | None = None
    """With `keep_timetable`: run this one as it is, and compare it with today's."""
    store: Path | None = None
    """Where simulator runs are kept. By default only the built-in simulator's outlive the job."""
    call: str = field(default_factory=new_call)
    """Jobs of one call trust each other's runs of a user's simulator. Another call's are checked first."""
    overwrite: bool = False
    """They are not even checked, but dropped."""
    notify: Callable[[str], object] = lambda message: None
    """Hears what became of such earlier runs."""
    runner: Runner = one_by_one
    on_evaluation: Callable[[Sequence[Evaluation]], object] = lambda evaluations: None
    """Called after each simulator run, with all before it. It may raise to end the job."""
    enough: Callable[[Sequence[Evaluation]], bool] = lambda evaluations: False
    """Asked after each simulator run. True spends the budget, so the job ends with its best plan so far."""

    def __post_init__(self) -> None:
        if not (self.constraints is None or callable(self.constraints)):
            raise InputError("constraints must be a function of a model and its variables.")

    @property
    def name(self) -> str:
        if self.keep_timetable:
            return SCHEDULE if self.service is None else GIVEN
        return self.method.name if self.method else self.settings.solve.method

    @property
    def users_parts(self) -> dict[str, str | None]:
        """What a run records of a user's model and constraints."""
        constraints = getattr(self.constraints, "__name__", "constraints") if self.constraints else None
        return {
            "users_model": self.model.description if self.model else None,
            "users_constraints": constraints,
        }

    @property
    def runs_users_code(self) -> bool:
        """A function can change in ways that we cannot see, so its finished run is never reused."""
        own_method = self.method is not None and self.method.fingerprint is not None
        return self.lower.kind == "function" or own_method or any(self.users_parts.values())

    def upper_input(self, response: Response, today: Response) -> UpperInput:
        return UpperInput.of_city(self.city, self.service or self.city.today, response, today)
