"""Section `[surrogate]`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

DENSE_WIDTH = 4
"""The dense model's layers are this many times `surrogate.hidden` wide."""


class SurrogateSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model: Literal["network", "elasticity", "linear", "dense"] = Field(
        default="network",
        description="what stands in for the simulator: network, elasticity, linear or dense",
    )
    hidden: int = Field(
        default=6, ge=1, le=512, description="ReLUs in each hidden layer of the embedded network"
    )
    layers: int = Field(default=1, ge=1, le=4, description="hidden layers of the embedded network")
    neighbours: int = Field(
        default=10, ge=0, le=100, description="routes whose frequency in the same hour moves a route's demand"
    )
    epochs: int = Field(default=120, ge=1, description="L-BFGS iterations for each training")
    regularisation: float = Field(
        default=1.0, gt=0, description="multiplies the pull of the weights towards their priors"
    )
    samples: int = Field(
        default=2, ge=0, description="simulator runs spent on perturbations of the best plan"
    )
    sketch_samples: int = Field(
        default=8,
        ge=0,
        le=200,
        description="perturbations on the sketch model for each training; 0 leaves it out",
    )
    thorough: bool = Field(
        default=False, description="search on after the first gains, with samples and a last plain step"
    )
    sample_spread: float = Field(
        default=0.2, gt=0, le=1, description="typical relative change of a frequency in a perturbation"
    )
    radius: float = Field(
        default=2.0, gt=0, le=10, description="first trust region: relative change allowed in each frequency"
    )
    verify_every: int = Field(default=1, ge=1, description="steps on the surrogate between simulator runs")
    proposals: int = Field(
        default=1, ge=1, le=64, description="proposals evaluated side by side in each step"
    )
    nodes: int = Field(
        default=20,
        ge=0,
        description="branch-and-bound nodes for the MILP that holds the network; 0 keeps its linearisation",
    )
    free_routes: int = Field(
        default=4,
        ge=1,
        description="routes that the MILP with the network reconsiders in each proposal",
    )
    embedding: Literal["local", "whole"] = Field(
        default="local",
        description='"local", or "whole": end with every decision and the network in one MILP',
    )
    whole_gap: float = Field(
        default=0.005, ge=0, lt=1, description="share of the cost within which to prove that MILP; 0 is exact"
    )
    whole_radius: float = Field(
        default=0.25, gt=0, le=240, description="relative change that it allows in each frequency"
    )
