"""A user's torch module, trained by the optimiser of our own models from the weights that it has."""

from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy

import torch
from torch import Tensor, nn

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from surrogate.features.observations import DEMAND, EFFECTS
from surrogate.models.surrogate import Layer
from surrogate.settings import SurrogateSettings
from surrogate.training.fitting import least_squares, repeatable
from surrogate.training.users.distilling import Layers, embeddable
from surrogate.training.users.regression import COLUMNS, Regression, composed, identity


class TorchModel:
    def __init__(self, model: object) -> None:
        if not isinstance(model, nn.Module):
            raise InputError(f"model cannot be a {type(model).__name__}. Give a torch module.")
        self._model = model
        self.error: float | None = None
        _check_sizes(model)
        layers = self.fit(Regression.rehearsal(), SurrogateSettings(epochs=1), 0)
        self.widths = tuple(len(bias) for _, bias in layers[:-1])
        sizes = "-".join(map(str, (COLUMNS, *self.widths, EFFECTS)))
        self.description = type(model).__name__ + f"({sizes})" * (self.error is None)

    def fit(self, regression: Regression, settings: SurrogateSettings, seed: int) -> Layers:
        """As for prediction, so without dropout: the optimiser needs the same loss each time."""
        with repeatable(seed):
            model = deepcopy(self._model).to("cpu", torch.float64).eval()

            def predict(inputs: Floats) -> Tensor:
                rows = torch.tensor(inputs.reshape(-1, COLUMNS))  # a copy, since a ReLU may work in place
                return model(rows).reshape(*inputs.shape[:-1], EFFECTS)

            predict(regression.anchor_inputs)  # gives lazy layers their weights
            target = torch.tensor(regression.target)
            root_weight = torch.tensor(regression.weight).sqrt()[..., None] * regression.unit[DEMAND]

            def residuals() -> Tensor:
                return root_weight * (predict(regression.inputs) - predict(regression.anchor_inputs) - target)

            if weights := [each for each in model.parameters() if each.requires_grad]:
                least_squares(residuals, weights, settings)
            readings = _readings(model)
            layers, self.error = embeddable(readings, lambda x: predict(x).detach().numpy(), regression, seed)
        return layers


def _check_sizes(model: nn.Module) -> None:
    try:
        with repeatable(0):
            trial = deepcopy(model).to("cpu", torch.float64).eval()
            outputs = trial(torch.zeros(3, COLUMNS, dtype=torch.float64))
    except (RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The model cannot take rows of {COLUMNS} columns ({error}). Begin it with Linear({COLUMNS}, "
            "...), or use LazyLinear."
        ) from error
    if getattr(outputs, "shape", None) != (3, EFFECTS):
        raise InputError(
            f"The model must give {EFFECTS} outputs for each row: the changes in demand and in energy. "
            f"End it in Linear(..., {EFFECTS})."
        )


def _readings(model: nn.Module) -> Iterator[Layers]:
    """Its parts in their order, and then its linear ones with ReLUs between, as a `forward` may apply
    them."""
    parts = [each for _, each in model.named_modules(remove_duplicate=False)]
    with suppress(ValueError):  # they do not follow each other
        layers = [identity(COLUMNS)]
        for part in parts:
            if isinstance(part, nn.ReLU):
                layers.append(identity(len(layers[-1][1])))
            elif isinstance(part, nn.Linear):
                layers[-1] = composed(layers[-1], _layer(part))
        yield tuple(layers)
    yield tuple(_layer(part) for part in parts if isinstance(part, nn.Linear))


def _layer(linear: nn.Linear) -> Layer:
    weights = linear.weight.detach().numpy()
    return weights, 0 * weights[:, 0] if linear.bias is None else linear.bias.detach().numpy()
