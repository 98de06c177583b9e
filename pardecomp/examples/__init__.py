"""Built-in models. Each is a function whose keyword arguments `--set` can change."""

import ast
import contextlib
import inspect
import os
import re
from collections.abc import Callable, Mapping
from numbers import Integral, Real

from pardecomp.errors import InputError, suggestion
from pardecomp.examples.apl1p import apl1p
from pardecomp.examples.assets import assets
from pardecomp.examples.expansion import expansion
from pardecomp.examples.farmer import farmer
from pardecomp.examples.hydro import hydro
from pardecomp.examples.portfolio import portfolio
from pardecomp.model.problem import Problem

_WORDS = {"true": "True", "false": "False", "inf": "1e999"}
EXAMPLES: dict[str, Callable[..., Problem]] = {
    model.__name__: model for model in (apl1p, assets, expansion, farmer, hydro, portfolio)
}


def parameters(name: str) -> dict[str, tuple[object, str]]:
    """An example's parameters, with their defaults and the lines of its docstring on them."""
    model = EXAMPLES[name]
    meanings = dict(re.findall(r"^\s*(\w+): (.*)$", model.__doc__ or "", re.MULTILINE))
    known = inspect.signature(model).parameters
    return {key: (own.default, meanings.get(key, "")) for key, own in known.items()}


def build_example(name: str, settings: Mapping[str, object]) -> Problem:
    if name not in EXAMPLES:
        raise InputError(f"unknown example {name!r}; there are {', '.join(EXAMPLES)}")
    return EXAMPLES[name](**arguments_for(EXAMPLES[name], settings, f"example:{name}"))


def arguments_for(
    function: Callable[..., object], settings: Mapping[str, object], owner: str
) -> dict[str, object]:
    """A setting given as text takes the type of its parameter's default, or else its own."""
    known, arguments = inspect.signature(function).parameters, {}
    takes_any = any(own.kind == own.VAR_KEYWORD for own in known.values())
    for key, value in settings.items():
        if key not in known and not takes_any:
            hint = suggestion(key, known) or f"; it has {', '.join(known) or 'none'}"
            raise InputError(f"{owner} has no parameter {key!r}{hint}")
        arguments[key] = _converted(key, value, known[key].default if key in known else None)
    return arguments


def _converted(key: str, value: object, default: object) -> object:
    if isinstance(value, str) and not isinstance(default, str):
        with contextlib.suppress(ValueError, SyntaxError):
            value = ast.literal_eval(_WORDS.get(value.lower(), value))
    kinds = {bool: bool, int: Integral, float: Real, str: str | os.PathLike}
    if not isinstance(value, kinds.get(type(default), object)):
        raise InputError(f"{key} must be a value like {default!r}, not {value!r}")
    return value
