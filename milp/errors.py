"""What can go wrong in the upper level. Each message gives the cause and the cure."""


class PlanningError(ValueError):
    """The problem is malformed, or cannot be solved as it stands."""


class InfeasibleError(PlanningError):
    """No plan keeps every rule."""


class SolverError(PlanningError):
    """The solver is absent, unlicensed for this model, or failed."""
