"""Write the model for another solver."""

from pathlib import Path

from milp.energy.formulation import formulate
from milp.errors import PlanningError
from milp.model.problem import Problem
from milp.solvers import highs


def export(problem: Problem, path: str | Path) -> None:
    """Write the whole problem as `.mps` or `.lp`. The file's optimum is the optimal objective."""
    path = Path(path)
    if path.suffix not in (".mps", ".lp"):
        raise PlanningError(f"{path}: end the name in .mps or .lp, which sets the format")
    model = formulate(problem).model
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        raise PlanningError(f"{path} cannot be written ({error.strerror}): choose another place") from None
    highs.write(model, path)
