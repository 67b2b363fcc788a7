"""What a method hands to the evaluator, checked and made into arrays."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats, Ints
from ebusdata.city.schema import SERVICE_COLUMNS
from ebusdata.demand import read_answer
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Response, Service
from ebusdata.files import source_of
from ebusdata.tables import Id, read_table
from milp import Problem

Frequencies: TypeAlias = np.ndarray | pd.DataFrame | Service


def frequency_of(service: Frequencies, problem: Problem) -> Floats:
    """A copy, which the method cannot change afterwards."""
    if isinstance(service, Service):
        same_order = tuple(service.route_ids) == tuple(problem.route_ids)
        service = service.frequency if same_order else service.to_frame()
    if isinstance(service, pd.DataFrame):
        return _from_table(service, problem)
    return _array(service, "a service", problem)


def refuse_unless_same(frequency: Floats, allowed: Ints, problem: Problem) -> None:
    for route, hour in np.argwhere(frequency != allowed)[:1]:
        low, high = (each[route, hour] for each in problem.frequency_limits)
        steps = "" if problem.standards is None else "within the service standards, "
        raise InputError(
            f"The method gave route {problem.route_ids[route]!r} {frequency[route, hour]:g} departures in "
            f"hour {hour}, where the nearest plan has {allowed[route, hour]}. Frequencies are whole, from "
            f"{low} to {high} there, {steps}even along a line, and 0 just where today's are. Pass the "
            "service through problem.nearest."
        )


def forecast_of(response: Response | pd.DataFrame, today: Service, problem: Problem) -> Floats:
    if isinstance(response, pd.DataFrame):
        response = read_answer(source_of(response, "the method's forecast"), today)
    if not isinstance(response, Response):
        raise InputError(
            f"best_response cannot plan for a value of type {type(response).__name__}. Give a Response, "
            "such as problem.best.response, or the rows of demand.csv."
        )
    for name in MEASURES:
        if (_array(getattr(response, name), f"a response's {name}", problem) < 0).any():
            raise InputError(f"The method gave a response's {name} a negative value. Clip it at 0.")
    return measures_of(response) * problem.running[..., None]


def _array(values: object, what: str, problem: Problem) -> Floats:
    shape = problem.running.shape
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape != shape:
        found = f"of shape {array.shape}" if array is not None and array.ndim else type(values).__name__
        raise InputError(f"The method gave {what} that is {found}. Give an array of shape {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"The method gave {what} with a value that is not finite. Give numbers throughout.")
    return array


def _from_table(table: pd.DataFrame, problem: Problem) -> Floats:
    columns = [Id("route_id", known=problem.route_ids, known_in="the city"), *SERVICE_COLUMNS]
    rows = read_table(source_of(table, "the method's service"), columns, key=("route_id", "hour"))
    frequency = np.where(problem.running, np.nan, 0.0)
    frequency[pd.Index(problem.route_ids).get_indexer(rows["route_id"]), rows["hour"]] = rows["frequency"]
    for route, hour in np.argwhere(np.isnan(frequency))[:1]:
        raise InputError(
            f"The method's service has no row for route {problem.route_ids[route]!r} in hour {hour}. "
            "Give one for every hour in which a route runs today."
        )
    return frequency
