"""A user's Python function as a simulator."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.demand import read_answer
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import MEASURES, Response, Service, Simulator
from ebusdata.tables import Source
from luti.external.command import CommandSimulator

UsersSimulator = Callable[[Service], Response | pd.DataFrame]


def checked(simulator: UsersSimulator) -> Simulator:
    """`simulator`, raising `SimulatorError` when it fails or its answer does not fit the service.

    It may return a `Response`, or a DataFrame with the columns of `demand.csv`.
    """
    if isinstance(simulator, CheckedSimulator | CommandSimulator):
        return simulator
    if not callable(simulator):
        raise InputError(
            f"The simulator is a {type(simulator).__name__}, which cannot be called. "
            "Give a function of a Service, or a CommandSimulator to run a command."
        )
    return CheckedSimulator(simulator)


@dataclass(frozen=True)
class CheckedSimulator:
    """A class rather than a closure, so that it pickles whenever `function` does."""

    function: UsersSimulator

    def __call__(self, service: Service) -> Response:
        try:
            # A copy, so that a function that writes to its argument cannot change the plan.
            answer = self.function(deepcopy(service))
        except SimulatorError:
            raise
        except Exception as error:
            raise SimulatorError(f"The simulator raised {type(error).__name__}: {error}") from error
        try:
            return _response(answer, service)
        except InputError as error:
            raise SimulatorError(f"The simulator's answer cannot be used. {error}") from None


def _response(answer: object, service: Service) -> Response:
    if isinstance(answer, pd.DataFrame):
        table = answer.reset_index() if {"route_id", "hour"} & set(answer.index.names) else answer
        return read_answer(Source.of_frame("Its table", table), service)
    if not isinstance(answer, Response):
        raise InputError(
            f"It is a {type(answer).__name__}. "
            "Return a Response, or a DataFrame with the columns of demand.csv."
        )
    for name, value in answer.indicators.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"Its indicator {name!r} is {value!r}. Give a finite number, or leave it out.")
    measures: dict[str, Any] = {name: _measure(name, getattr(answer, name), service) for name in MEASURES}
    return replace(
        answer,
        **measures,
        indicators={name: float(value) for name, value in answer.indicators.items()},
        converged=bool(answer.converged),
    )


def _measure(name: str, given: object, service: Service) -> Floats:
    """A checked copy, which the function cannot overwrite on its next call."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Its {name} is not an array of numbers. Give one of shape (routes, 24).") from None
    if values.shape != service.frequency.shape:
        raise InputError(
            f"Its {name} has shape {values.shape}. Give {service.frequency.shape}: routes by hours."
        )
    violations = {
        "Give a finite number, not negative.": ~np.isfinite(values) | (values < 0),
        "Give 0 where a route does not run.": ~service.running & (values != 0),
        "A trip takes more than 0 minutes.": service.running & (values == 0) & (name == "trip_minutes"),
    }
    for cure, bad in violations.items():
        if bad.any():
            route, hour = np.argwhere(bad)[0]
            place = f"route {service.route_ids[route]!r} in hour {hour}"
            raise InputError(f"Its {name} is {values[route, hour]:g} for {place}. {cure}")
    return values
