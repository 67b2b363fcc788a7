"""What can go wrong in the upper level. Each message gives the cause and the cure."""


class PlanningError(ValueError):
    """The problem is malformed, or cannot be solved as it stands."""


class InfeasibleError(PlanningError):
    """No plan keeps every rule."""


class SolverError(PlanningError):
    """The solver is absent, unlicensed for this model, or failed."""


class ConsistencyError(RuntimeError):
    """Two parts of the upper level contradict each other.

    It is no `PlanningError`, so that callers who recover from bad input or a failed solver do not hide it.
    """

    def __str__(self) -> str:
        return f"{super().__str__()}: this is a defect in ebusplan; please report it with the input"
