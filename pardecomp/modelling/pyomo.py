"""Takes a model from Pyomo, of `pyomo.environ` or `pyomo.kernel`."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from pardecomp.errors import InputError
from pardecomp.model.entries import NONE
from pardecomp.model.problem import Place, Problem
from pardecomp.modelling.arrays import ends_of, from_lists
from pardecomp.modelling.solutions import Solution

# What is known to be linear, or to have no bearing on the problem. Anything else is refused.
_PARTS = {
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Suffix", "Port"),
    *("Set", "RangeSet", "SetOf", "ContinuousSet", "BuildAction", "BuildCheck", "BooleanVar"),
    *("IBlock", "IVariable", "IConstraint", "IObjective", "IExpression", "IParameter", "ISuffix"),
}
_SET_SUFFIX = "sosno"  # declares special ordered sets


class Row(NamedTuple):
    """`sign` is -1 if the row is Pyomo's own one negated."""

    constraint: Any
    terms: dict[int, float]
    ends: tuple[float, float]
    sign: float = 1.0
    undirected: tuple[int, ...] = ()  # see `Problem.undirected`


def from_pyomo(model: Any) -> Problem:
    from pyomo import environ

    reading = Reading(model)
    columns = [
        (v.name, reading.cost.get(j, 0.0), *_bounds(v), v.is_integer())
        for j, v in enumerate(reading.variables)
    ]
    rows = [(row.constraint.name, row.terms, *row.ends) for row in reading.rows]
    maximize = reading.objective.sense == environ.maximize
    problem = from_lists(model.name or "unknown", columns, rows, reading.constant, maximize)
    undirected = ((i, j) for i, row in enumerate(reading.rows) for j in row.undirected)
    return replace(problem, undirected=frozenset(undirected), place=_place(model))


def _place(model: Any) -> Place | None:
    """As mpi-sppy attaches it."""
    if not (nodes := getattr(model, "_mpisppy_node_list", None)):
        return None
    shared = [
        (*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ()))
        for node in nodes
    ]
    chance = getattr(model, "_mpisppy_probability", "uniform")
    return Place(
        tuple(tuple(variable.name for variable in own) for own in shared),
        tuple(node.name for node in nodes),
        None if chance in ("uniform", None) else float(chance),
    )


def unfix(model: Any, names: Collection[str]) -> None:
    from pyomo import environ

    for variable in model.component_data_objects(environ.Var, active=True):
        if variable.fixed and variable.name in names:
            variable.fixed = False


def write_pyomo(model: Any, solution: Solution) -> None:
    """The prices go into the suffix `dual`, which is added if there is none."""
    from pyomo import environ, kernel

    reading = Reading(model)
    values = solution.values([variable.name for variable in reading.variables])
    duals = solution.duals([row.constraint.name for row in reading.rows])
    for variable, value in zip(reading.variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    if not hasattr(model, "dual"):
        make = kernel.suffix if isinstance(model, kernel.block) else environ.Suffix
        model.dual = make(direction=make.IMPORT)
    elif not model.dual.ctype.__name__.endswith("Suffix"):
        raise InputError("the values are written, but not the prices: `dual` is no suffix")
    for row, dual in zip(reading.rows, duals.tolist(), strict=True):
        if not math.isnan(dual):
            model.dual[row.constraint] = row.sign * dual


class Reading:
    """The variables are those of the active blocks, and then any others that the rows use."""

    def __init__(self, model: Any) -> None:
        from pyomo import environ

        if not getattr(model, "is_constructed", lambda: True)():
            raise InputError("this Pyomo model is abstract; pass `model.create_instance(data)`")
        self._title = "the model" if model.name in (None, "unknown") else model.name
        self._require_known_parts(model)
        self.variables = list(model.component_data_objects(environ.Var, active=True))
        self._places = {id(variable): column for column, variable in enumerate(self.variables)}
        objectives = list(model.component_data_objects(environ.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"{self._title}: expected one active objective")
        self.objective = objectives[0]
        constraints = model.component_data_objects(environ.Constraint, active=True)
        self.rows = [self._row(constraint) for constraint in constraints]
        self.cost, self.constant = self._linear(self.objective.expr, self.objective)
        for odd in (v for v in self.variables if not (v.is_continuous() or v.is_integer())):
            raise InputError(f"{self._title}: {odd.name!r} is neither continuous nor integer")

    def _row(self, constraint: Any) -> Row:
        """Pyomo keeps `a >= b` as `b - a <= 0`. A side without free variables is the right one."""
        terms, constant = self._linear(constraint.body, constraint)
        low, high = (end - constant for end in ends_of(constraint.lb, constraint.ub))
        row = Row(constraint, terms, (low, high))
        if constraint.ub != 0 or (constraint.lb is not None and not constraint.equality):
            return row
        if not hasattr(constraint, "parent_block"):  # of pyomo.kernel, which keeps no sides
            doubtful = (NONE, *(j for j, value in terms.items() if value < 0))
            return (
                row
                if constraint.equality or len(doubtful) == 1
                else row._replace(undirected=doubtful)
            )
        if len(sides := constraint.expr.args) != 2:
            return row
        left, left_constant = self._linear(sides[0], constraint)
        right, right_constant = self._linear(sides[1], constraint)
        if not all(getattr(side, "is_potentially_variable", bool)() for side in sides) or not right:
            return row
        if not left:
            return Row(constraint, right, (-high, -low), sign=-1.0)
        if constraint.equality:
            return row
        is_plain = right_constant and not left_constant
        return row._replace(undirected=(*right, *[NONE] * (not is_plain)))

    def _linear(self, expression: Any, owner: Any) -> tuple[dict[int, float], float]:
        from pyomo.repn import generate_standard_repn

        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"{self._title}: {owner.name!r} is not linear")
        for stranger in (v for v in form.linear_vars if id(v) not in self._places):
            self._places[id(stranger)] = len(self.variables)
            self.variables.append(stranger)
        pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
        return {self._places[id(v)]: value for v, value in pairs}, form.constant

    def _require_known_parts(self, model: Any) -> None:
        is_kernel = hasattr(model, "components") and not hasattr(model, "component_map")
        for part in model.components() if is_kernel else model.component_objects(active=True):
            if (kind := part.ctype.__name__) not in _PARTS:
                advice = "; discretise the model first" * (kind in ("DerivativeVar", "Integral"))
                raise InputError(
                    f"{self._title}: {part.name!r} is a {kind}, which is not supported{advice}"
                )
            if kind.endswith("Suffix") and part.local_name == _SET_SUFFIX and len(part):
                raise InputError(f"{self._title}: special ordered sets are not supported")


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    return ends_of(variable.lb, variable.ub)
