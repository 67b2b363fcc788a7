"""A user's torch `Sequential`, trained by the optimiser of our own models from the weights that it has."""

from collections.abc import Iterator
from copy import deepcopy

import torch
from torch import Tensor, nn

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from surrogate.features.observations import DEMAND, EFFECTS
from surrogate.models.cross_effects import Layer
from surrogate.settings import SurrogateSettings
from surrogate.training.fitting import least_squares, repeatable
from surrogate.training.users.regression import (
    COLUMNS,
    Regression,
    cannot_embed,
    composed,
    faithful,
    identity,
)


class TorchModel:
    def __init__(self, model: object) -> None:
        self._name = f"this {type(model).__name__}"
        if not isinstance(model, nn.Sequential):
            raise cannot_embed(self._name, "it is not a Sequential")
        for module in _modules(model):
            if not isinstance(module, nn.Linear | nn.ReLU | nn.Identity):
                raise cannot_embed(self._name, f"it has a {type(module).__name__}")
        _check_sizes(model)
        self._model = model
        layers = self.fit(Regression.rehearsal(), SurrogateSettings(epochs=1), 0)
        self.widths = tuple(len(bias) for _, bias in layers[:-1])
        self.description = f"Sequential({'-'.join(map(str, (COLUMNS, *self.widths, EFFECTS)))})"

    def fit(self, regression: Regression, settings: SurrogateSettings, seed: int) -> tuple[Layer, ...]:
        with repeatable(seed):
            model = deepcopy(self._model).to("cpu", torch.float64)

            def predict(inputs: Floats) -> Tensor:
                return model(torch.tensor(inputs))  # a copy each time, since a ReLU may work in place

            predict(regression.anchor_inputs)  # gives lazy layers their weights
            target = torch.tensor(regression.target)
            root_weight = torch.tensor(regression.weight).sqrt()[..., None] * regression.unit[DEMAND]
            if weights := [each for each in model.parameters() if each.requires_grad]:
                least_squares(
                    lambda: (
                        root_weight
                        * (predict(regression.inputs) - predict(regression.anchor_inputs) - target)
                    ),
                    weights,
                    settings,
                )
            return faithful(_layers(model), lambda x: predict(x).detach().numpy(), regression, self._name)


def _modules(model: nn.Module) -> Iterator[nn.Module]:
    """In running order, through nested ones."""
    if isinstance(model, nn.Sequential):
        for module in model:
            yield from _modules(module)
    else:
        yield model


def _check_sizes(model: nn.Sequential) -> None:
    size = COLUMNS
    for place, layer in enumerate((each for each in _modules(model) if isinstance(each, nn.Linear)), 1):
        if layer.in_features not in (0, size):  # 0 until a lazy layer has run
            raise InputError(
                f"The model's Linear number {place} takes {layer.in_features} inputs, and would get {size}. "
                f"Write Linear({size}, {layer.out_features}), or use LazyLinear."
            )
        size = layer.out_features
    if size != EFFECTS:
        raise InputError(
            f"The model gives {size} outputs, and must give {EFFECTS}: the changes in demand and in energy. "
            f"End it in Linear(..., {EFFECTS})."
        )


def _layers(model: nn.Sequential) -> tuple[Layer, ...]:
    layers = [identity(COLUMNS)]
    for module in _modules(model):
        if isinstance(module, nn.ReLU):
            layers.append(identity(len(layers[-1][1])))
        elif isinstance(module, nn.Linear):
            weights = module.weight.detach().numpy()
            bias = 0 * weights[:, 0] if module.bias is None else module.bias.detach().numpy()
            layers[-1] = composed(layers[-1], (weights, bias))
    return tuple(layers)
