"""A surrogate as named plain arrays, so that it can be saved without pickle."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from surrogate.features.observations import Observation
from surrogate.models.benefit import BenefitNetwork
from surrogate.models.surrogate import CrossEffects, PooledNetwork, Surrogate

_MAPS = ("pool", "gather", "scatter")
_OF_BENEFIT = [each.name for each in fields(BenefitNetwork) if each.name != "corridors"]


def to_arrays(surrogate: Surrogate) -> dict[str, np.ndarray]:
    arrays = {
        "anchor.frequency": surrogate.anchor.frequency,
        "anchor.measures": surrogate.anchor.measures,
        "typical_frequency": np.array(surrogate.typical_frequency),
        "elasticities": surrogate.elasticities,
        "slopes": surrogate.slopes,
        **_flatten("direct", surrogate.cross_effects.linear),
    }
    if (network := surrogate.cross_effects.network) is not None:
        arrays["static"] = network.static
        for name in _MAPS:
            arrays |= _flatten(name, getattr(network, name))
        for k, (weights, bias) in enumerate(network.layers):
            arrays |= {f"weights.{k}": weights, f"bias.{k}": bias}
    if (benefit := surrogate.benefit) is not None:
        arrays |= {f"benefit.{name}": np.asarray(getattr(benefit, name)) for name in _OF_BENEFIT}
        arrays |= _flatten("benefit.corridors", benefit.corridors)
        arrays["anchor.totals"] = np.array([surrogate.anchor.benefit, surrogate.anchor.journeys])
    return arrays


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Surrogate:
    network = None
    if "static" in arrays:
        depth = sum(name.startswith("weights.") for name in arrays)
        layers = tuple((arrays[f"weights.{k}"], arrays[f"bias.{k}"]) for k in range(depth))
        maps = {name: _rebuild(name, arrays) for name in _MAPS}
        network = PooledNetwork(static=arrays["static"], layers=layers, **maps)
    anchor = Observation(arrays["anchor.frequency"], arrays["anchor.measures"])
    benefit = None
    if "anchor.totals" in arrays:
        parts: dict[str, Any] = {name: arrays[f"benefit.{name}"][()] for name in _OF_BENEFIT}
        benefit = BenefitNetwork(corridors=_rebuild("benefit.corridors", arrays), **parts)
        anchor = replace(anchor, benefit=arrays["anchor.totals"][0], journeys=arrays["anchor.totals"][1])
    own = float(arrays["typical_frequency"]), arrays["elasticities"], arrays["slopes"]
    return Surrogate(anchor, *own, CrossEffects(_rebuild("direct", arrays), network), benefit)


def _flatten(name: str, matrix: csr_array) -> dict[str, np.ndarray]:
    parts = ("data", "indices", "indptr", "shape")
    return {f"{name}.{part}": np.asarray(getattr(matrix, part)) for part in parts}


def _rebuild(name: str, arrays: Mapping[str, np.ndarray]) -> csr_array:
    parts = tuple(arrays[f"{name}.{part}"] for part in ("data", "indices", "indptr"))
    matrix = csr_array(parts, shape=tuple(arrays[f"{name}.shape"]))
    matrix.check_format(full_check=True)  # scipy would read out of bounds on a damaged index
    return matrix
