"""Takes a model from a modelling library, and writes a solution back. No library is required."""

from collections.abc import Callable, Collection
from typing import Any

from pardecomp.errors import InputError
from pardecomp.model.problem import Problem
from pardecomp.modelling import highspy, linopy, pulp, pyomo, pypsa
from pardecomp.modelling.solutions import Solution

_READERS: dict[str, Callable[[Any], Problem]] = {
    "pyomo": pyomo.from_pyomo,
    "linopy": linopy.from_linopy,
    "pulp": pulp.from_pulp,
    "highspy": highspy.from_highs,
    "pypsa": pypsa.from_pypsa,
}
_WRITERS: dict[str, Callable[[Any, Solution], None]] = {
    "pyomo": pyomo.write_pyomo,
    "linopy": linopy.write_linopy,
    "pulp": pulp.write_pulp,
}


def from_model(model: Any) -> Problem:
    if isinstance(model, Problem):
        return model
    if library := _library_of(model):
        return _READERS[library](model)
    raise InputError(f"expected a model of Pyomo, linopy, PuLP, highspy or PyPSA, not {model!r}")


def unfix(model: Any, names: Collection[str]) -> None:
    """Pyomo alone takes a fixed variable out of the rows, for the number that it is fixed at."""
    if _library_of(model) == "pyomo":
        pyomo.unfix(model, names)


def write_back(model: Any, solution_of: Callable[[object], Solution], scenario: object) -> None:
    if (library := _library_of(model)) == "pypsa":
        pypsa.write_pypsa(model, solution_of, scenario)
    elif library in _WRITERS:
        (solution := solution_of(scenario)).doubt(from_model(model))
        _WRITERS[library](model, solution)
    else:
        raise InputError(f"expected a model of Pyomo, linopy, PuLP or PyPSA, not {model!r}")


def _library_of(model: Any) -> str:
    homes = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return next((home for home in homes if home in _READERS), "")
