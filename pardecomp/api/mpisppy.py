"""The problem of a module that is written for mpi-sppy's own drivers."""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from types import ModuleType
from typing import Any

from pardecomp.api.problem import Problem
from pardecomp.errors import InputError, suggestion
from pardecomp.examples import arguments_for

_COUNT, _BRANCHES = "num_scens", "branching_factors"


def is_for_mpisppy(module: ModuleType) -> bool:
    return hasattr(module, "scenario_creator") and hasattr(module, "scenario_names_creator")


def from_module(module: ModuleType, settings: Mapping[str, object], origin: str) -> Problem:
    """The settings are the options of its `inparser_adder`, or else its creator's arguments."""
    given: Any = arguments_for(lambda **_: None, settings, origin)
    if isinstance(branches := given.get(_BRANCHES), str | int | tuple):
        given[_BRANCHES] = [int(own) for own in str(branches).strip("()").replace(",", " ").split()]
    if hasattr(module, "inparser_adder") and hasattr(module, "kw_creator"):
        given = _configured(module, given, origin)
        arguments = module.kw_creator(given)
    else:
        known = inspect.signature(module.scenario_creator).parameters
        own = {k: v for k, v in given.items() if k in known or k not in (_COUNT, _BRANCHES)}
        arguments = arguments_for(module.scenario_creator, own, f"{origin}:scenario_creator")
    if not (count := given.get(_COUNT) or math.prod(given.get(_BRANCHES) or [0])):
        raise InputError(f"{origin}: give --set {_COUNT}=N, or --set {_BRANCHES}=N,N")
    names = module.scenario_names_creator(count)
    return Problem.from_scenarios(partial(module.scenario_creator, **arguments), names)


def _configured(module: ModuleType, given: Mapping[str, Any], origin: str) -> Any:
    from mpisppy.utils.config import Config

    module.inparser_adder(config := Config())
    for key, value in given.items():
        if key in config:
            config[key] = value
        elif key in (_COUNT, _BRANCHES):
            config.quick_assign(key, None, value)
        else:
            raise InputError(f"{origin} has no option {key!r}{suggestion(key, list(config))}")
    return config
