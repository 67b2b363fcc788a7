"""A service before its simulator run, and after it."""

from dataclasses import dataclass

import numpy as np

from bilevel.evaluation.scoring import Score
from bilevel.objective import PlanTotals
from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats, Ints
from ebusdata.exchange import Response
from milp import Plan


@dataclass(frozen=True, eq=False)
class Candidate:
    kind: str
    """`today`, `plain`, `sample`, `proposal`, `repair` and so on, for the history."""
    frequency: np.ndarray
    plan: Plan | None = None
    """Where completing it should start."""
    predicted_objective: float | None = None
    predicted_demand: Floats | None = None
    bus_type: Ints | None = None
    """By route: those that are simulated, and then scored. The evaluator chooses where there are none.
    Today's service has none, and is simulated with the standard bus."""

    @property
    def key(self) -> bytes:
        """The same for candidates that are the same service."""
        types = b"" if self.bus_type is None else self.bus_type.astype(np.int64).tobytes()
        return (self.frequency.astype(float) + 0.0).tobytes() + types  # adding zero turns -0.0 into 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A service after its simulator run, with the cheapest plan for it scored. Other attributes are internal.

    Attributes
    ----------
    frequency : numpy.ndarray
        `(routes, 24)` departures.
    response : Response
        The simulator's answer.
    objective : float
        The score that ``solve.objective`` defines. Lower is better.
    welfare : dict
        What `travellers`, `fares`, the `operator` and `co2` gain over today in $ a day, and their sum `net`.
    cost, boardings : float
        Of a day. Cost and score are infinite if no stations can serve the service.
    feasible : bool
        Whether the plan keeps every rule, standard and floor, so that it can be returned as it is.
    violations : tuple of str
        The rules that it breaks. Riders who do not fit are charged a penalty too.
    """

    run: int
    seconds: float
    """Charged to the method up to here."""
    candidate: Candidate
    response: Response
    score: Score
    replicates: tuple[Response, ...] = ()
    """The fresh runs of a noisy simulator, if `response` is their mean."""

    @property
    def frequency(self) -> np.ndarray:
        return self.candidate.frequency

    @property
    def objective(self) -> float:
        return self.score.objective

    @property
    def welfare(self) -> dict[str, float]:
        return self.score.judged_by.welfare(self.totals)

    @property
    def totals(self) -> PlanTotals:
        return self.score.totals or PlanTotals.of_travel(self.boardings, self.response.indicators)

    @property
    def boardings(self) -> float:
        return self.response.boardings

    @property
    def feasible(self) -> bool:
        return self.score.feasible

    @property
    def violations(self) -> tuple[str, ...]:
        return self.score.violations

    @property
    def measures(self) -> Floats:
        return measures_of(self.response)

    @property
    def plan(self) -> Plan | None:
        return self.candidate.plan if self.score.solution is None else self.score.solution.plan

    @property
    def demand_error(self) -> float:
        """The absolute errors of the prediction, as a share of boardings; NaN if there was none."""
        predicted, response = self.candidate.predicted_demand, self.response
        if predicted is None:
            return np.nan
        return abs(predicted - response.demand).sum() / max(response.boardings, 1)

    @property
    def cost(self) -> float:
        return np.inf if self.score.solution is None else self.score.solution.cost.total

    def __repr__(self) -> str:
        return (
            f"<Evaluation {self.run}: objective {self.objective:.6g}, {'in' * (not self.feasible)}feasible>"
        )
