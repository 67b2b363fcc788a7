"""From known runs to a trained surrogate, with its errors on runs left out."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from bilevel.evaluation.simulators import BUILT_IN, LowerLevel, lower_level
from bilevel.job import Job
from bilevel.limits import check_network
from bilevel.results.summary import parameters, versions
from bilevel.results.trained import CUSTOM, HeldOut, TrainedSurrogate
from bilevel.settings import Settings, flatten
from ebusdata.city import fingerprint, timetable_fingerprint
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Response, Service
from ebusdata.files import digest
from experiments.training.prior import PriorKnowledge, is_noisy
from experiments.training.sources import KnownRuns
from experiments.training.validation import PARAMS, Fit, validate
from surrogate.features.observations import DEMAND, Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.training.learning import train
from surrogate.training.users.regression import UsersModel

OUR_MODELS = ("network", "linear", "elasticity", "dense")


def training_job(known: KnownRuns, settings: Settings) -> Job:
    """A job whose simulator serves only to tell which sketch model fits it."""
    _refuse_other_simulation(known, settings)
    check_network(settings, len(known.city.route_ids))
    if known.simulator == BUILT_IN:
        return Job(known.city, settings, lower_level(known.city, settings))
    return Job(known.city, settings, LowerLevel(_not_at_hand, known.simulator, known.identity))


def training_key(job: Job, known: KnownRuns) -> str:
    """A digest of all that decides the result."""
    arrays = (np.ravel(part) for run in known.runs for part in (run.frequency, run.measures, run.error))
    runs = hashlib.sha256(b"".join(part.tobytes() for part in arrays)).hexdigest()
    return digest(
        [job.lower.key, timetable_fingerprint(job.city), parameters(job.settings), versions(), runs]
    )


def train_surrogate(job: Job, known: KnownRuns, model: UsersModel | None) -> TrainedSurrogate:
    """The errors are those of models that learned from fewer runs. The one returned learns from all."""
    city, runs, seed = job.city, known.runs, job.settings.solve.seed
    prior = PriorKnowledge.of(job, runs[0])
    models = dict(_models(job, prior.relations, model))
    learning_curve, parity, left_out = validate(runs, models, prior, city.route_ids, seed)
    fitted = next(iter(models.values()))(*prior.added_to(runs))
    summary = {
        "generated": city.generated,
        "runs": len(runs),
        "left_out": left_out,
        "warnings": list(_warnings(job, runs, prior, left_out, models)),
        "key": None if model else training_key(job, known),  # a user's model may change unseen
        "users_model": model and model.description,
        "distillation_error": model and model.error,
        "parameters": parameters(job.settings),
        "versions": versions(),
    }
    return TrainedSurrogate(
        city.route_ids,
        fingerprint(city),
        known.identity,
        fitted,
        tuple(runs),
        known.version,
        _city_name=city.name,
        _held_out=HeldOut(learning_curve, parity, summary),
    )


def _models(job: Job, relations: RouteRelations, users: UsersModel | None) -> Iterator[tuple[str, Fit]]:
    """The chosen one first. A model that is too large for this city is left out."""

    def fitting(settings: Settings, model: UsersModel | None = None) -> Fit:
        def fit(runs: Sequence[Observation], anchor: Observation) -> Surrogate:
            return train(runs, anchor, relations, settings.surrogate, settings.solve.seed, model)

        return fit

    if users is not None:
        yield CUSTOM, fitting(job.settings, users)
    for name in dict.fromkeys((job.settings.surrogate.model, *OUR_MODELS)):
        settings = job.settings.changed({"surrogate": {"model": name}})
        try:
            check_network(settings, len(job.city.route_ids))
        except InputError:
            continue
        yield name, fitting(settings)


def _warnings(
    job: Job, runs: Sequence[Observation], prior: PriorKnowledge, left_out: int, models: dict[str, Fit]
) -> Iterator[str]:
    if left_out < PARAMS.least_left_out:
        yield f"With only {len(runs)} runs, the errors say little. `ebusplan sample` makes more."
    if is_noisy(runs):
        noise = max(np.ravel(run.error)[DEMAND] for run in runs)
        yield (
            f"The simulator is noisy: repeats of one service differ by {noise:.1%} in a route-hour's demand "
            "(standard error). The errors include that noise."
        )
    if job.city.bus_types is not None:
        yield "The surrogate's inputs are frequencies alone, so it holds for the buses of its anchor."
    if prior.sketch is None and job.settings.surrogate.sketch_samples:
        yield "The sketch model cannot be fitted to this city, so the models learn from the runs alone."
    for name in OUR_MODELS:
        if name not in models:
            yield f"The {name} model would be too large for this city, and is left out."


def _refuse_other_simulation(known: KnownRuns, settings: Settings) -> None:
    """The runs stay as they were made, so a setting of the simulator would reach the sketch model alone."""
    made_under = Settings().changed(known.city.settings)
    before, after = (
        dict(flatten(each.simulator.model_dump()))
        | {f"planning.{key}": getattr(each.planning, key) for key in ("value_of_waiting", "bus_capacity")}
        for each in (made_under, settings)
    )
    if changed := [name for name in after if after[name] != before[name]]:
        raise InputError(
            f"{changed[0]} changes how the city answers, and {known.name} was simulated under another value. "
            "Leave it out, or sample again with it."
        )


def _not_at_hand(service: Service) -> Response:
    raise SimulatorError("Training runs no simulator.")
