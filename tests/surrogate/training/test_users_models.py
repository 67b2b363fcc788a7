"""A user's torch or scikit-learn model as the surrogate."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import BayesianRidge, LogisticRegression, MultiTaskLasso, PoissonRegressor, Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, StandardScaler
from sklearn.svm import SVR
from torch import nn

from ebusdata.errors import InputError
from milp import Search, SolverError, solve
from surrogate.embedding.subproblem import Subproblem, UnitValues
from surrogate.embedding.whole_milp import WholeMilp
from surrogate.models.storage import from_arrays, to_arrays
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.training.users import accept, distilling

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MODELS = {
    "lazy": lambda: nn.Sequential(nn.LazyLinear(4), nn.ReLU(), nn.Linear(4, 2)),
    "nested": lambda: nn.Sequential(
        nn.Sequential(nn.LazyLinear(5), nn.Identity(), nn.LazyLinear(4, bias=False)),
        nn.ReLU(inplace=True),
        nn.LazyLinear(2),
    ),
    "mlp": lambda: make_pipeline(
        StandardScaler(), MLPRegressor(hidden_layer_sizes=(4,), solver="lbfgs", alpha=0.1)
    ),
    "ridge": lambda: make_pipeline(MinMaxScaler(), Ridge(0.01)),
    "one output at a time": BayesianRidge,
}


@pytest.fixture(scope="module", params=MODELS)
def trained(request, town):
    city = town(3, 3)
    runs, anchor = city.random_runs(20), city.run(5)
    model = accept(MODELS[request.param]())
    return city, runs, train(runs, anchor, city.relations, SurrogateSettings(epochs=60), 0, model)


def test_it_learns_what_one_elasticity_misses(trained):
    city, runs, surrogate = trained
    plain = train(runs, surrogate.anchor, city.relations, SurrogateSettings(model="elasticity"), 0)
    unseen = city.random_runs(10)
    own, trend = (
        np.mean([abs(model.predict(run.frequency).demand - run.demand).sum() for run in unseen])
        for model in (surrogate, plain)
    )
    assert own < 0.75 * trend
    assert surrogate.predict(surrogate.anchor.frequency).measures == pytest.approx(surrogate.anchor.measures)
    stored = from_arrays(to_arrays(surrogate))
    assert (stored.predict(runs[0].frequency).measures == surrogate.predict(runs[0].frequency).measures).all()


def test_the_milp_holds_it_exactly(trained, solver):
    city, _, surrogate = trained
    problem = city.problem(surrogate.anchor)
    plan = solve(replace(problem, frequency=5 * city.running), solver="highs", prove=False).plan
    milp = WholeMilp(
        Subproblem(problem, surrogate, 0.1, UnitValues(boarding=0.4)), plan, solver, Search(), 0, None
    )
    frequency = milp.solve(0.02).plan.frequency

    assert abs(surrogate.cross_response(frequency)).max() > 0.005
    layers = surrogate.cross_effects.network.layers
    layers[-1][0][...] *= 1.5
    if solver == "highs":  # Gurobi reads the weights only as it solves
        with pytest.raises(SolverError, match="embedded network is off"):
            milp.solve(0.02)
    layers[-1][0][...] /= 1.5


@pytest.mark.parametrize("name", ["lazy", "mlp"])
def test_a_seed_repeats_and_the_users_object_is_left_alone(town, name):
    city, model = town(3, 3), MODELS[name]()
    runs, before, settings = city.random_runs(4), repr(model), SurrogateSettings(epochs=5)
    first, second = (train(runs, city.run(5), city.relations, settings, 3, accept(model)) for _ in range(2))
    assert (first.predict(runs[0].frequency).measures == second.predict(runs[0].frequency).measures).all()
    assert repr(model) == before
    assert not hasattr(model[-1], "coefs_")


def test_frozen_weights_stay(town):
    city, model = town(3, 3), nn.Sequential(nn.Linear(16, 3), nn.ReLU(), nn.Linear(3, 2))
    model[0].requires_grad_(False)
    last = model[2].weight.clone()
    fitted = train(city.random_runs(4), city.run(5), city.relations, SurrogateSettings(), 0, accept(model))
    assert (fitted.cross_effects.network.layers[0][0] == model[0].weight.numpy()).all()
    assert torch.equal(model[2].weight, last)


class Squared(nn.Sequential):
    def forward(self, inputs):
        return super().forward(inputs) ** 2


class ByHand(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Linear(16, 3), nn.Linear(3, 2)

    def forward(self, inputs):
        return self.last(torch.relu(self.first(inputs)))


SMALL = MLPRegressor(hidden_layer_sizes=(3,), max_iter=20)


@pytest.mark.parametrize(
    ("model", "widths"),
    [
        (nn.Linear(16, 2), ()),
        (nn.Sequential(nn.Linear(16, 4), nn.ReLU(), nn.Dropout(), nn.Linear(4, 2)), (4,)),
        (ByHand(), (3,)),
        (MultiTaskLasso(0.01), ()),
        (MultiOutputRegressor(SMALL), (6,)),
        (TransformedTargetRegressor(make_pipeline(PCA(5), SMALL), transformer=StandardScaler()), (3,)),
    ],
)
def test_linear_maps_and_relus_are_held_exactly_however_they_are_wrapped(model, widths):
    accepted = accept(model)
    assert (accepted.widths, accepted.error) == (widths, None)


@pytest.mark.parametrize(
    "model",
    [
        nn.Sequential(nn.Linear(16, 4), nn.Tanh(), nn.Linear(4, 2)),
        Squared(nn.Linear(16, 2)),
        MLPRegressor(hidden_layer_sizes=(4,), activation="tanh", solver="lbfgs"),
        RandomForestRegressor(10, min_samples_leaf=5),
        GaussianProcessRegressor(RBF(5.0), alpha=0.01, optimizer=None),
        SVR(),
        make_pipeline(PolynomialFeatures(), Ridge()),
    ],
)
def test_any_other_model_is_distilled_and_still_learns(town, model, monkeypatch):
    monkeypatch.setattr(distilling, "PARAMS", replace(distilling.PARAMS, points=400, iterations=100))
    city, accepted = town(3, 3), accept(model)
    runs, anchor, unseen = city.random_runs(20), city.run(5), city.random_runs(10)
    own = train(runs, anchor, city.relations, SurrogateSettings(epochs=60), 0, accepted)
    plain = train(runs, anchor, city.relations, SurrogateSettings(model="elasticity"), 0)
    errors = [
        sum(abs(each.predict(run.frequency).demand - run.demand).sum() for run in unseen)
        for each in (own, plain)
    ]
    assert errors[0] < errors[1]
    assert 0 < accepted.error < 0.7


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (nn.Sequential(nn.Linear(7, 2)), r"Begin it with Linear\(16, "),
        (nn.Sequential(nn.Linear(16, 1)), "must give 2"),
        (nn.Sequential(), "must give 2"),
        (PoissonRegressor(), "failed"),
        (Ridge(alpha=-1), "failed"),
        (LogisticRegression(), "not a regressor"),
        (Ridge, "the class Ridge"),
        ("dense", "surrogate.model"),
        (np.mean, "Give a torch module"),
    ],
)
def test_what_cannot_be_trained_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        accept(model)
