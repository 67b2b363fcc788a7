"""Plan electric-bus charging stations, fleets and frequencies for a city whose ridership answers its service.

The names in `__all__` are the public interface, which later releases keep. Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ebusplan import packages

if TYPE_CHECKING:
    from bilevel.evaluation.records import Evaluation
    from bilevel.methods.protocol import BilevelProblem
    from bilevel.results.folder import load_run
    from bilevel.results.run import Run
    from bilevel.results.trained import TrainedSurrogate, load_surrogate
    from bilevel.results.verification import Verification
    from bilevel.rollout.folder import load_rollout
    from bilevel.rollout.result import Rollout
    from ebusdata.city import City
    from ebusdata.errors import InputError, SimulatorError
    from ebusdata.exchange import Response, Service
    from ebusdata.importing.gtfs.day import timetable
    from ebusplan.api.cities import example, import_city, load_city, save_city
    from ebusplan.api.plans import schedule, solve
    from ebusplan.api.reporting import business_case, figure, report
    from ebusplan.api.research import compare, study
    from ebusplan.api.rollouts import rollout
    from ebusplan.api.simulations import Simulation, simulate
    from ebusplan.api.siting import site
    from ebusplan.api.surrogates import sample, train
    from ebusplan.api.verifying import verify
    from experiments.comparisons.result import Comparison, load_comparison
    from experiments.samples.result import Samples, load_samples
    from experiments.studies.result import Study, load_study
    from luti.external import CommandSimulator
    from luti.transport.road.assign import assign
    from milp import Block, InfeasibleError, PlanningError, SolverError
    from milp.scheduling.schedule import Schedule

__all__ = [
    "BilevelProblem",
    "Block",
    "City",
    "CommandSimulator",
    "Comparison",
    "Evaluation",
    "InfeasibleError",
    "InputError",
    "PlanningError",
    "Response",
    "Rollout",
    "Run",
    "Samples",
    "Schedule",
    "Service",
    "Simulation",
    "SimulatorError",
    "SolverError",
    "Study",
    "TrainedSurrogate",
    "Verification",
    "assign",
    "business_case",
    "compare",
    "example",
    "figure",
    "import_city",
    "load_city",
    "load_comparison",
    "load_rollout",
    "load_run",
    "load_samples",
    "load_study",
    "load_surrogate",
    "report",
    "rollout",
    "sample",
    "save_city",
    "schedule",
    "simulate",
    "site",
    "solve",
    "study",
    "timetable",
    "train",
    "verify",
]

_HOMES = {
    "bilevel.evaluation.records": ("Evaluation",),
    "bilevel.methods.protocol": ("BilevelProblem",),
    "bilevel.results.folder": ("load_run",),
    "bilevel.results.run": ("Run",),
    "bilevel.results.verification": ("Verification",),
    "bilevel.rollout.folder": ("load_rollout",),
    "bilevel.rollout.result": ("Rollout",),
    "bilevel.results.trained": ("TrainedSurrogate", "load_surrogate"),
    "milp.scheduling.schedule": ("Schedule",),
    "ebusplan.api.cities": ("example", "import_city", "load_city", "save_city"),
    "ebusplan.api.plans": ("schedule", "solve"),
    "ebusplan.api.siting": ("site",),
    "ebusplan.api.reporting": ("business_case", "figure", "report"),
    "ebusplan.api.research": ("compare", "study"),
    "ebusplan.api.simulations": ("Simulation", "simulate"),
    "ebusplan.api.rollouts": ("rollout",),
    "ebusplan.api.verifying": ("verify",),
    "ebusplan.api.surrogates": ("sample", "train"),
    "experiments.samples.result": ("Samples", "load_samples"),
    "experiments.comparisons.result": ("Comparison", "load_comparison"),
    "experiments.studies.result": ("Study", "load_study"),
    "ebusdata.city": ("City",),
    "ebusdata.importing.gtfs.day": ("timetable",),
    "ebusdata.errors": ("InputError", "SimulatorError"),
    "ebusdata.exchange": ("Response", "Service"),
    "luti.external": ("CommandSimulator",),
    "luti.transport.road.assign": ("assign",),
    "milp": ("Block", "InfeasibleError", "PlanningError", "SolverError"),
}


packages.uncover_from_script()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ebusplan")
    for home, names in _HOMES.items():
        if name in names:
            packages.refuse_hidden(packages.needed_by(home))
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'ebusplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
