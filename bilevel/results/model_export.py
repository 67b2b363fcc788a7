"""The whole MILP around a finished run's plan, as a file for another solver."""

from pathlib import Path

from bilevel.job import Job
from bilevel.methods.whole_milp_steps import whole_subproblem
from bilevel.objective import Objective
from bilevel.results.run import Run
from bilevel.results.scheduled import problem_of
from bilevel.results.tables import plan_of
from bilevel.standards import with_standards
from milp.solvers import gurobi, highs
from surrogate.embedding.whole_milp import WholeMilp


def write_whole_milp(job: Job, run: Run, path: Path) -> None:
    """The network is written with big-M whichever solver ran, since any solver reads that."""
    assert run.surrogate is not None
    settings, problem = job.settings, problem_of(run)
    plan, surrogate = plan_of(problem, run.stations, run.routes, run.service, run.power), run.surrogate._model
    problem, objective = with_standards(problem, job.city), Objective.of(settings)
    subproblem = whole_subproblem(
        problem, objective, surrogate, plan, settings.surrogate.whole_radius, feasible=True
    )
    terms = settings.search, settings.solve.seed, job.constraints, run.summary["solver"]
    model = WholeMilp(subproblem, plan, "highs", *terms).model
    (gurobi if model.gurobi_hooks else highs).write(model, path)
