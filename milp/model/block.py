"""The door through which a new rule, cost or technology joins the model, in one file.

A block is written once, against `Decisions`. While a plan is sought, those are the MILP's variables. For a
finished plan they are held at its values, which gives the block's costs, results and violations.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ebusdata.section import Section
from milp.errors import PlanningError
from milp.solvers.linear import Linear, NotPositive
from milp.solvers.model import Model

BLOCKS: dict[str, type["Block"]] = {}
"""Every block that has been defined, by its section."""


class Block(Section):
    """A rule, cost or technology of your own. Its fields are its settings, and choosing one switches it on.

    Attributes
    ----------
    section : str
        The name of its settings, as in ``--set SECTION.KEY=VALUE``.
    replaces_fleet_size : bool
        Whether it states for itself how many buses service and charging need.
    """

    section: ClassVar[str]
    replaces_fleet_size: ClassVar[bool] = False

    @classmethod
    def __pydantic_init_subclass__(cls, **arguments: Any) -> None:
        if not (hasattr(cls, "section") and cls.model_fields):
            raise PlanningError(f"{cls.__name__} needs a `section`, and a field by which to switch it on")
        BLOCKS[cls.section] = cls

    def define(self, plan: "Decisions") -> None:
        """Add the block's columns, rows, costs and results.

        Parameters
        ----------
        plan : Decisions
            The plan's decisions as arrays of linear expressions, with `add`, `require`, `pay` and `report`.
        """
        raise NotImplementedError


class Decisions(ABC):
    """What a block reads and adds to. Hours are the 24 of the clock, on the usual day.

    A *fleet* is the buses of one type that a route has or, where they are pooled, a station.
    """

    @property
    @abstractmethod
    def built(self) -> Linear:
        """1 where a station stands, `(sites,)`."""

    @property
    @abstractmethod
    def piles(self) -> Linear:
        """`(sites,)`."""

    @property
    @abstractmethod
    def assigned(self) -> Linear:
        """1 where a route charges, `(routes, sites)`."""

    @property
    @abstractmethod
    def frequency(self) -> Linear:
        """`(routes, hours)`."""

    @property
    @abstractmethod
    def boardings(self) -> Linear:
        """`(routes, hours)`."""

    @property
    @abstractmethod
    def fleet(self) -> Linear:
        """Buses, `(fleets,)`."""

    @property
    @abstractmethod
    def charging(self) -> Linear:
        """Buses on a pile, `(fleets, hours)`."""

    @property
    @abstractmethod
    def idle_buses(self) -> Linear:
        """Those neither in service nor away to charge, `(fleets, hours)`."""

    @property
    @abstractmethod
    def station_kwh(self) -> Linear:
        """Bought from the grid, `(sites, hours)`."""

    @property
    @abstractmethod
    def terminal_kwh(self) -> Linear:
        """Likewise at all terminals together, `(hours,)`."""

    def __init__(self, model: Model, site_ids: tuple[str, ...], route_ids: tuple[str, ...]) -> None:
        self.site_ids, self.route_ids = site_ids, route_ids
        self.costs: dict[str, Linear] = {}
        self.results: dict[str, Linear] = {}
        self.rules: list[str] = []
        self._model, self._section = model, ""

    def include(self, block: Block) -> None:
        self._section = block.section
        block.define(self)

    def add(self, name: str, shape: tuple[int, ...] = (), *, integer: bool = False) -> Linear:
        """New decisions, each zero or more."""
        return Linear.of_variables(self._model.add_variables(shape, integer=integer, name=self._full(name)))

    def require(self, name: str, rule: NotPositive) -> None:
        """A comparison by `<=` or `>=`, which must hold in every entry."""
        if not isinstance(rule, NotPositive):
            raise PlanningError(f"{self._full(name)} is no rule: compare decisions with <= or >=")
        matrix, limit = rule.expression.matrix, -rule.expression.constant.ravel()
        self._model.add_matrix(matrix, np.arange(matrix.shape[1]), upper=limit, name=self._full(name))
        self.rules.append(self._full(name))

    def pay(self, name: str, amount: Linear) -> None:
        """The sum of `amount` is a cost of the operator's in $ a day, listed under this name."""
        total = amount.sum()
        self._model.cost[: total.matrix.shape[1]] += total.matrix.toarray()[0]
        self._model.offset += float(total.constant)
        self.costs[name] = total + self.costs.get(name, 0.0)

    def report(self, name: str, figure: Linear) -> None:
        """The sum of `figure` goes into the run's summary."""
        self.results[name] = figure.sum()

    def _full(self, name: str) -> str:
        return f"{self._section}.{name}"
