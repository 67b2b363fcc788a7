"""A long search on the true simulator, against which the surrogate method's plan is measured.

It starts from that very plan, so it can only end at least as well. It moves each route-hour by one departure
in turn, which gives every slope of the simulator by finite differences, and then descends on those slopes
with each step evaluated. Scoring and polish are those of every other method.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.simulators import lower_level
from bilevel.evaluation.store import StoredSimulator, default_store
from bilevel.job import Job
from bilevel.methods.learner import Learner
from bilevel.methods.named import NamedMethod
from bilevel.methods.proposer import Proposer
from bilevel.results.run import Run
from bilevel.results.tables import plan_of
from bilevel.settings import Settings
from bilevel.solving import solve
from bilevel.upper_input import measures_of
from ebusdata.exchange import MEASURES, Service
from surrogate.features.inputs import INPUTS, frequency_inputs
from surrogate.features.observations import EFFECTS, Observation
from surrogate.models.cross_effects import CrossEffects
from surrogate.models.surrogate import Surrogate
from surrogate.trust_region.region import TrustRegion

STEPS = 30


def reference_search(run: Run) -> tuple[Run, int]:
    """The best plan found from `run`, and the simulator runs that it took."""
    settings = Settings().changed(
        run.summary["parameters"], {"solve.max_runs": 100, "surrogate.thorough": True}
    )
    lower = lower_level(run.city, settings)
    plan = plan_of(run._input.problem(settings), run.stations, run.routes, run.service)
    store = default_store()
    simulate = StoredSimulator(lower.simulator, store and store / lower.key)

    def method(evaluator: Evaluator) -> str:
        start = evaluator.evaluate(Candidate("start", plan.frequency, plan))
        descend(evaluator, settings, finite_differences(simulate, run.city.route_ids, start))
        return "completed"

    best = solve(Job(run.city, settings, lower, method=NamedMethod("reference", method)))
    return best, best.summary["simulator_runs"] + np.count_nonzero(plan.frequency)


def finite_differences(simulate: StoredSimulator, route_ids: tuple[str, ...], at: Evaluation) -> Surrogate:
    """A model that is exact at `at` and at each service with one more departure."""
    frequency = at.frequency.astype(float)
    typical = float(frequency[frequency > 0].mean())
    slopes = np.zeros((*frequency.shape, INPUTS, len(MEASURES)))
    linear = np.zeros((frequency.size * EFFECTS, *frequency.shape, INPUTS))
    for cell in map(tuple, np.argwhere(frequency > 0)):
        moved = frequency.copy()
        moved[cell] += 1
        (result,) = simulate([Service(route_ids, moved)])
        change = (measures_of(result.response) - at.measures) / (at.measures + 1e-9)
        change /= (frequency_inputs(moved, typical) - frequency_inputs(frequency, typical))[cell].sum()
        slopes[cell], change[cell] = change[cell], 0
        linear[:, *cell] = change[..., :EFFECTS].reshape(-1, 1)
    cross_effects = CrossEffects(csr_array(linear.reshape(len(linear), -1)))
    return Surrogate(Observation(frequency, at.measures), typical, 0 * slopes, slopes, cross_effects)


def descend(evaluator: Evaluator, settings: Settings, slopes: Surrogate) -> None:
    """Step from the best plan; when that stops paying, from the last one, each time in a random region."""
    proposer = Proposer(evaluator, Learner(evaluator, None))
    random, base = np.random.default_rng(0), evaluator.best
    for _ in range(STEPS):
        anchored = replace(slopes, anchor=Observation(base.frequency.astype(float), base.measures))
        region = TrustRegion(
            random.choice([0.05, 0.15, 0.3]),
            random.choice([0, 0.01, 0.03, 0.1]),
            random.choice([0.02, 0.05, 0.15]),
        )
        proposal = proposer.propose(anchored, base.plan, region)
        evaluation = proposal and evaluator.evaluate(proposal.candidate)
        base = evaluation if evaluation and base is evaluator.best else evaluator.best
