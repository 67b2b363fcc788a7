"""A ReLU network as part of a MILP: through gurobi-machinelearning on Gurobi, by big-M on HiGHS.

It takes the layers and bounded input variables. Either way the formulation is exact: in any solution the
outputs equal the network's, to the solver's tolerance, which `EmbeddedNetwork.error` measures. The big-M
values come from interval arithmetic on the inputs' bounds.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp import Model
from surrogate.models.cross_effects import Layer, activations

Box = tuple[Floats, Floats]
"""The least and the greatest values."""


@dataclass(frozen=True, eq=False)
class EmbeddedNetwork:
    layers: tuple[Layer, ...]
    inputs: Ints
    """Variables, `(rows, features)`. Every row has its own copy of the network."""
    outputs: Ints
    switches: tuple[Ints, ...] = ()
    """For each hidden layer under big-M, the binaries that say which ReLUs are on."""

    def set_start(self, values: Floats, inputs: Floats) -> None:
        """Set the binaries in the starting solution `values` to suit these inputs."""
        for switches, before in zip(self.switches, activations(self.layers, inputs), strict=False):
            values[switches[switches >= 0]] = before[switches >= 0] > 0

    def error(self, values: Floats) -> float:
        """The largest difference, in a solution, between the output variables and the network itself."""
        return float(np.abs(activations(self.layers, values[self.inputs])[-1] - values[self.outputs]).max())


def embed(
    model: Model,
    layers: tuple[Layer, ...],
    inputs: Ints,
    solver: str,
    labels: Any = (),
    first: Box | None = None,
) -> EmbeddedNetwork:
    """Add variables that equal the network's outputs. The `inputs` must have finite bounds.

    `labels` are those of the rows of `inputs`, for the names of what is added. `first` may give a
    narrower range of the first layer's weighted sums than the inputs' bounds do, `(rows, units)`.
    """
    shape = len(inputs), len(layers[-1][1])
    outputs = model.add_variables(shape, lower=-np.inf, name="network_output", labels=labels)
    if solver == "gurobi":
        model.gurobi_hooks.append(partial(_add_predictor, layers, inputs, outputs))
        return EmbeddedNetwork(layers, inputs, outputs)
    signal, switches = inputs, []
    for depth, layer in enumerate(layers[:-1], 1):
        low, high = image_of_box(layer[0], model.lower[signal].T, model.upper[signal].T)
        sums = first if first and depth == 1 else (low.T, high.T)
        signal, on = _add_relus(model, layer, signal, sums, f"network_relu{depth}", labels)
        switches.append(on)
    weights, bias = layers[-1]
    terms = (1, outputs), (-weights[None], signal[:, None])
    model.add_rows(shape, *terms, lower=bias, upper=bias, name="define_network_output", labels=labels)
    return EmbeddedNetwork(layers, inputs, outputs, tuple(switches))


def image_of_box(matrix: Any, low: Floats, high: Floats) -> Box:
    """The least and greatest `matrix @ x` for `x` between `low` and `high`."""
    centre, reach = matrix @ ((low + high) / 2), abs(matrix) @ ((high - low) / 2)
    return centre - reach, centre + reach


def _add_relus(
    model: Model, layer: Layer, signal: Ints, sums: Box, name: str, labels: Any
) -> tuple[Ints, Ints]:
    """Each big-M is the ReLU's own range, so one that cannot change sign needs no binary."""
    weights, bias = layer
    low, high = (edge + bias for edge in sums)
    shape, undecided = low.shape, (low < 0) & (high > 0)
    columns = partial(model.add_variables, shape, labels=labels)
    rows = partial(model.add_rows, shape, labels=labels)
    after = columns(lower=np.maximum(low, 0), upper=np.maximum(high, 0), name=name)
    on = columns(upper=1, integer=True, where=undecided, name=f"{name}_on")
    excess = (1, after), (-weights[None], signal[:, None])
    rows(*excess, lower=bias, upper=np.where(undecided, np.inf, bias), where=high > 0, name=f"{name}_above")
    rows(*excess, (-low, on), upper=bias - low, where=undecided, name=f"{name}_if_on")
    rows((1, after), (-high, on), upper=0, where=undecided, name=f"{name}_if_off")
    return after, on


def _add_predictor(
    layers: tuple[Layer, ...], inputs: Ints, outputs: Ints, built: Any, variables: Any
) -> None:
    import torch
    from gurobi_ml import add_predictor_constr

    modules: list[torch.nn.Module] = []
    for weights, bias in layers:
        linear = torch.nn.utils.skip_init(torch.nn.Linear, *weights.shape[::-1], dtype=torch.float64)
        linear.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(bias)})
        modules += [linear, torch.nn.ReLU()]
    add_predictor_constr(built, torch.nn.Sequential(*modules[:-1]), variables[inputs], variables[outputs])
