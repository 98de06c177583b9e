"""Parallel decomposition for stochastic linear programs.

The names in `__all__` are the public interface. Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING

from pardecomp.errors import InputError, InputWarning, SolverError
from pardecomp.version import __version__

if TYPE_CHECKING:
    from pardecomp.api.functions import analyze, estimate, evaluate, frontier, plot, read, solve
    from pardecomp.api.policy import Policy
    from pardecomp.api.problem import Problem
    from pardecomp.api.results import Analysis, Estimate, Evaluation, Result
    from pardecomp.results.records import Interval, Status

__all__ = [
    "Analysis",
    "Estimate",
    "Evaluation",
    "InputError",
    "InputWarning",
    "Interval",
    "Policy",
    "Problem",
    "Result",
    "SolverError",
    "Status",
    "__version__",
    "analyze",
    "estimate",
    "evaluate",
    "frontier",
    "plot",
    "read",
    "solve",
]

_HOMES = {
    "Policy": "api.policy",
    "Problem": "api.problem",
    **dict.fromkeys(("Interval", "Status"), "results.records"),
}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line can set numpy up before it loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, "api.functions" if name.islower() else "api.results")
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__
