"""Section `[surrogate]`."""

from typing import Literal

from pydantic import Field

from ebusdata.section import Section

DENSE_WIDTH = 24
"""The dense model's layers are this many times `surrogate.hidden` wide."""


class SurrogateSettings(Section):
    model: Literal["network", "elasticity", "linear", "dense"] = Field(
        default="network",
        description="what stands in for the simulator: network, elasticity, linear or dense",
    )
    hidden: int = Field(
        default=1, ge=0, le=512, description="units of eight ReLUs for each line and hour; 0 leaves them out"
    )
    layers: int = Field(default=1, ge=1, le=4, description="hidden layers of the dense model")
    neighbours: int = Field(
        default=10, ge=0, le=100, description="other routes, or lines, that act on one in the same hour"
    )
    epochs: int = Field(default=120, ge=1, description="steps of the optimiser in each training")
    regularisation: float = Field(
        default=1.0, gt=0, description="multiplies the pull of the weights towards their priors"
    )
    sketch_samples: int = Field(
        default=8,
        ge=0,
        le=200,
        description="services run on the sketch model for each training; 0 leaves it out",
    )
    samples: int = Field(
        default=2,
        ge=0,
        description="simulator runs spent on services around the first plan, without the sketch",
    )
    sample_spread: float = Field(
        default=0.2, gt=0, le=1, description="relative change allowed in each frequency of those services"
    )
    radius: float = Field(
        default=1.0, gt=0, le=10, description="first trust region: relative change allowed in each frequency"
    )
    refinements: int = Field(
        default=1,
        ge=0,
        le=20,
        description="times that the network is trained again where the MILP is heading",
    )
    proposals: int = Field(
        default=1, ge=1, le=64, description="proposals evaluated side by side in each step"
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
