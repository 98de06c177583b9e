"""Runs a user's `model.py[:function]`, which returns a problem."""

import inspect
import platform
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

from pardecomp.api.mpisppy import from_module, is_for_mpisppy
from pardecomp.api.problem import Deferred
from pardecomp.errors import InputError, suggestion
from pardecomp.examples import arguments_for
from pardecomp.model.problem import Problem

_MODULE = "pardecomp_user_model"


def run_script(path: Path, name: str, settings: Mapping[str, object]) -> Problem:
    with _user_code(path):
        module = _module(path)
        if not (name or hasattr(module, "problem")) and is_for_mpisppy(module):
            return _guarded_problem(path, from_module(module, settings, str(path)))
        function = _function(module, name, path)
        problem = function(**arguments_for(function, settings, f"{path}:{function.__name__}"))
    if not isinstance(problem, Problem):
        raise InputError(
            f"{path}: {function.__name__} returns {type(problem).__name__}, and not a Problem; "
            "name another function as FILE.py:FUNCTION, or see Problem.from_scenarios"
        )
    return _guarded_problem(path, problem)


def _guarded_problem(path: Path, problem: Problem) -> Problem:
    if isinstance(problem, Deferred):
        recipe = vars(problem)["recipe"]
        return Deferred(replace(recipe, build=partial(_guarded, path, recipe.build)))
    return problem


def _guarded(path: Path, build: Callable[[object], object], scenario: object) -> object:
    with _user_code(path):
        try:
            return build(scenario)
        except SystemExit as end:
            error = InputError(f"it ends the program, with {end.code!r}")
            raise error.with_traceback(end.__traceback__) from None


@contextmanager
def _user_code(path: Path) -> Iterator[None]:
    """What it prints goes to standard error, and what it raises becomes bad input with a line."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SyntaxError as error:
        raise InputError(f"{error.filename}:{error.lineno}: {error.msg}") from None
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)  # code that has travelled has no file name
        lines = [line for frame, line in frames if frame.f_globals.get("__name__") == _MODULE]
        if isinstance(error, InputError) and not lines:
            raise
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        host = f" (on {platform.node()})" * isinstance(error, OSError | MemoryError)
        raise InputError(f"{path}:{lines[-1] if lines else 1}: {cause}{host}") from None


def _module(path: Path) -> ModuleType:
    """Its functions travel to the workers by value, so only the master needs the file."""
    import cloudpickle

    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    cloudpickle.register_pickle_by_value(module)
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module


def _function(module: ModuleType, name: str, path: Path) -> Callable[..., object]:
    """With no name: `problem`, or else the one function that needs no arguments."""
    functions = {
        key: own
        for key, own in vars(module).items()
        if inspect.isfunction(own) and own.__module__ == _MODULE and not key.startswith("_")
    }
    if name and not callable(getattr(module, name, None)):
        raise InputError(f"{path} has no function {name!r}{suggestion(name, functions)}")
    if name or "problem" in functions:
        function: Callable[..., object] = getattr(module, name or "problem")
        return function
    ready = [
        own
        for own in functions.values()
        if all(p.default is not p.empty for p in inspect.signature(own).parameters.values())
    ] or list(functions.values())
    if len(ready) != 1:
        raise InputError(
            f"{path}: name the function that returns the problem, as FILE.py:FUNCTION; "
            f"it has {', '.join(functions) or 'none'}"
        )
    return ready[0]
