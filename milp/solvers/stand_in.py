"""What a user's constraints get in place of a gurobipy model: its linear methods, under the same names."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from ebusdata.errors import InputError
from milp.solvers.model import Model

ANOTHER_OBJECTIVE = (
    "Your constraints function changes the objective, by which plans are not scored. Add only constraints "
    "and variables without cost, and set prices in [planning] or in a block."
)


class NeedsGurobi(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f'Your constraints use {what}, which only Gurobi has. Choose solver "gurobi".')


@dataclass(frozen=True, eq=False)
class Expression:
    """A sum of multiples of columns and of other expressions, which is only added up when it makes a row."""

    parts: Sequence[tuple[float, "int | Expression"]]
    constant: float = 0.0

    __array_ufunc__ = None  # so that `number * expression` comes here for NumPy's numbers too
    __hash__ = object.__hash__

    def __add__(self, other: object) -> "Expression":
        if isinstance(other, Expression):
            return Expression(((1.0, self), (1.0, other)))
        return Expression(((1.0, self),), float(other)) if isinstance(other, Real) else NotImplemented

    def __mul__(self, factor: object) -> "Expression":
        if isinstance(factor, Expression):
            raise NeedsGurobi("a product of two decisions")
        return Expression(((float(factor), self),)) if isinstance(factor, Real) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / divisor)

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Any) -> "Expression":
        return self + -other

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __le__(self, other: Any) -> "Row":
        return Row(self - other, -np.inf, 0)

    def __ge__(self, other: Any) -> "Row":
        return Row(self - other, 0, np.inf)

    def __eq__(self, other: Any) -> "Row":  # type: ignore[override]
        return Row(self - other, 0, 0)

    def added_up(self) -> tuple[dict[int, float], float]:
        factors, constant, waiting = defaultdict[int, float](float), 0.0, [(1.0, self)]
        while waiting:
            scale, each = waiting.pop()
            constant += scale * each.constant
            for factor, part in each.parts:
                if isinstance(part, Expression):
                    waiting.append((scale * factor, part))
                else:
                    factors[part] += scale * factor
        return factors, constant


@dataclass(frozen=True, eq=False)
class Row:
    expression: Expression
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError("A constraint is neither true nor false. Write `a <= x <= b` as two, and add each.")


class Variables(dict[Any, Expression]):
    """By key. In a pattern, "*" stands for any value."""

    def select(self, *pattern: object) -> list[Expression]:
        return [each for key, each in self.items() if _matches(key, pattern)]

    def sum(self, *pattern: object) -> Expression:
        return Expression([(1.0, each) for each in self.select(*pattern)])

    def prod(self, factors: Mapping[Any, float], *pattern: object) -> Expression:
        return Expression(
            [(factors.get(key, 0), each) for key, each in self.items() if _matches(key, pattern)]
        )


def _matches(key: object, pattern: tuple[object, ...]) -> bool:
    return all(wanted in ("*", part) for part, wanted in zip(_spread(key), pattern, strict=False))


def _spread(key: object) -> tuple[object, ...]:
    return key if isinstance(key, tuple) else (key,)


class StandInModel:
    """Variables go into the model at once, and rows with `update`."""

    def __init__(self, model: Model) -> None:
        self._model, self._rows = model, list[Row]()

    def addVar(
        self, lb: float = 0.0, ub: float = np.inf, obj: float = 0.0, vtype: str = "C", name: str = ""
    ) -> Expression:
        if obj:
            raise InputError(ANOTHER_OBJECTIVE)
        if vtype not in ("B", "C", "I"):
            raise NeedsGurobi(f"variables of type {vtype!r}")
        lower, upper = (max(lb, 0), min(ub, 1)) if vtype == "B" else (lb, ub)
        column = self._model.add_variables((), lower=lower, upper=upper, integer=vtype != "C", name="yours")
        return Expression(((1.0, int(column)),))

    def addVars(self, *indices: Any, name: str = "", **terms: Any) -> Variables:
        """Each of `lb`, `ub`, `obj` and `vtype` is one value, a list in the keys' order, or a dict."""
        axes = [range(each) if isinstance(each, int | np.integer) else list(each) for each in indices]
        keys = list(axes[0]) if len(axes) == 1 else [sum(map(_spread, each), ()) for each in product(*axes)]

        def of(value: Any, position: int) -> Any:
            if isinstance(value, Mapping):
                return value[keys[position]]
            return np.ravel(value)[position] if np.ndim(value) else value

        made = (
            self.addVar(**{term: of(value, at) for term, value in terms.items()}) for at in range(len(keys))
        )
        return Variables(zip(keys, made, strict=True))

    def addConstr(self, constraint: Row | bool, name: str = "") -> None:
        """A comparison of two numbers is already true or false."""
        if isinstance(constraint, bool | np.bool_):
            constraint = Expression((), float(constraint)) >= 1
        if not isinstance(constraint, Row):
            raise NeedsGurobi(f"a constraint of type {type(constraint).__name__}")
        self._rows.append(constraint)

    def addConstrs(self, constraints: Iterable[Row | bool], name: str = "") -> None:
        for each in constraints:
            self.addConstr(each)

    def update(self) -> None:
        rows, self._rows = self._rows, []
        sums = [each.expression.added_up() for each in rows]
        entries = [(at, *term) for at, (factors, _) in enumerate(sums) for term in factors.items()]
        row, column, value = np.array(entries).reshape(-1, 3).T
        matrix = coo_array((value, (row.astype(int), column.astype(int))), (len(rows), self._model.variables))
        constant = np.array([constant for _, constant in sums])
        if not (np.isfinite(value).all() and np.isfinite(constant).all()):
            raise InputError("One of your constraints holds a number that is infinite or NaN.")
        lower, upper = [each.lower for each in rows] - constant, [each.upper for each in rows] - constant
        self._model.add_matrix(matrix, np.arange(matrix.shape[1]), lower=lower, upper=upper, name="yours")

    def setObjective(self, *objective: object) -> None:
        raise InputError(ANOTHER_OBJECTIVE)

    def __getattr__(self, name: str) -> None:
        raise NeedsGurobi(f"model.{name}")
