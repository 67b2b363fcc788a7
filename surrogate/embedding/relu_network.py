"""Any ReLU network as part of a MILP: through gurobi-machinelearning on Gurobi, by big-M on HiGHS.

It takes the layers and bounded input variables. Either way the formulation is exact: in any solution the
outputs equal the network's, to the solver's tolerance. The big-M values come from interval arithmetic on
the inputs' bounds.
"""

from functools import partial
from typing import Any

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp import Model
from surrogate.models.surrogate import Layer

Box = tuple[Floats, Floats]
"""The least and the greatest values."""


class EmbeddedNetwork:
    """It adds the variables for its `outputs`, which `define` ties to the inputs."""

    def __init__(self, model: Model, layers: tuple[Layer, ...], inputs: Ints, labels: Any = ()) -> None:
        """`inputs` are variables with finite bounds, `(rows, features)`, and `labels` name those rows.

        Every row has its own copy of the network.
        """
        self.layers, self.inputs, self.labels = layers, inputs, labels
        shape = len(inputs), len(layers[-1][1])
        self.outputs = model.add_variables(shape, lower=-np.inf, name="network_output", labels=labels)

    def define(self, model: Model, solver: str, first: Box | None = None) -> list[Ints]:
        """Gives, for each hidden layer under big-M, the binaries that say which ReLUs are on.

        `first` may narrow the range of the first layer's weighted sums, `(rows, units)`.
        """
        if solver == "gurobi":
            model.gurobi_hooks.append(partial(add_predictor, self.layers, self.inputs, self.outputs))
            return []
        signal, switches = self.inputs, []
        for depth, layer in enumerate(self.layers[:-1], 1):
            low, high = image_of_box(layer[0], model.lower[signal].T, model.upper[signal].T)
            sums = first if first and depth == 1 else (low.T, high.T)
            signal, on = _add_relus(model, layer, signal, sums, f"network_relu{depth}", self.labels)
            switches.append(on)
        weights, bias = self.layers[-1]
        terms = (1, self.outputs), (-weights[None], signal[:, None])
        name = "define_network_output"
        model.add_rows(self.outputs.shape, *terms, lower=bias, upper=bias, name=name, labels=self.labels)
        return switches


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


def add_predictor(layers: tuple[Layer, ...], inputs: Ints, outputs: Ints, built: Any, variables: Any) -> None:
    import torch
    from gurobi_ml import add_predictor_constr

    modules: list[torch.nn.Module] = []
    for weights, bias in layers:
        linear = torch.nn.utils.skip_init(torch.nn.Linear, *weights.shape[::-1], dtype=torch.float64)
        linear.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(bias)})
        modules += [linear, torch.nn.ReLU()]
    add_predictor_constr(built, torch.nn.Sequential(*modules[:-1]), variables[inputs], variables[outputs])
