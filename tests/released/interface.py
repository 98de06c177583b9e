"""Lists all that a user's program can rest on, as sets of words that may grow and never shrink."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import pardecomp
from pardecomp.cli.commands import commands
from pardecomp.cli.program import run

METHODS = {
    "Problem": [
        *("from_scenarios", "from_model", "from_arrays", "with_stages", "with_scenarios"),
        *("with_distribution", "with_lattice", "with_autoregression", "with_blocks"),
    ],
    "Policy": ["decide", "save", "load"],
    "Result": ["to_dict", "to_frame"],
}
PRINTED = {
    "solve": "solve example:farmer",
    "estimate": "estimate example:farmer --samples 5 --replications 2",
    "evaluate": "evaluate example:farmer --decision {out}/result.json",
    "analyze": "analyze example:farmer --samples 5 --replications 2",
    "info": "info example:farmer --samples 5",
    "scaling": "scaling example:farmer --backend local --method lshaped",
    "frontier": "frontier --set size=P2-Small --aversions 1 --max-iterations 1",
    "doctor": "doctor",
}


def interface():
    found = {"names": pardecomp.__all__, "statuses": [f"{s.name}={s}" for s in pardecomp.Status]}
    return found | _parameters() | _attributes() | _flags() | _outputs()


def _parameters():
    """A parameter that may be given by position keeps its place, and every one its default."""
    functions = {name: getattr(pardecomp, name) for name in pardecomp.__all__ if name.islower()}
    for kind, names in METHODS.items():
        functions |= {f"{kind}.{name}": getattr(getattr(pardecomp, kind), name) for name in names}
    found = {}
    for name, function in functions.items():
        if callable(function):
            words = found[f"{name}()"] = []
            for at, own in enumerate(inspect.signature(function).parameters.values()):
                words += [own.name] + [f"{at}:{own.name}"] * (own.kind <= own.VAR_POSITIONAL)
                words += [f"{own.name}={own.default!r}"] * (own.default is not own.empty)
    return found


def _attributes():
    problem = pardecomp.read("example:farmer")
    result = pardecomp.solve(problem, nodes=True, costs=True)
    records = [result.history[0], result.nodes[0], result.costs, result.stages[0], result.seconds]
    kinds = ["Result", "Estimate", "Evaluation", "Analysis", "Interval"]
    classes = {name: getattr(pardecomp, name) for name in kinds}
    classes |= zip(["history", "nodes", "costs", "stages", "seconds"], records, strict=True)
    found = {
        "Problem.": [name for name in ("name", "stages", "scenarios") if hasattr(problem, name)]
    }
    for name, kind in classes.items():
        found[f"{name}."] = [own.name for own in dataclasses.fields(kind) if own.name[0] != "_"]
    for name in (*kinds, "InputError", "InputWarning", "SolverError"):
        found[f"{name} is"] = [base.__name__ for base in getattr(pardecomp, name).__mro__]
    return found


def _flags():
    """Each command's flags, and the words that each takes."""
    found = {}
    for name, command in commands.commands.items():
        words = found[f"pardecomp {name}"] = []
        for own in command.params:
            choices = re.search(r"One of: (.*?)\.", getattr(own, "help", None) or "")
            words += own.opts if own.opts[0].startswith("-") else []
            words += [f"{own.opts[0]} {word}" for word in choices[1].split(", ")] if choices else []
    return found


def _outputs():
    with tempfile.TemporaryDirectory() as out:
        pardecomp.solve(pardecomp.read("example:farmer"), nodes=True, output=out)
        found = {
            path.name: [f"{at}:{name}" for at, name in enumerate(_header(path))]
            for path in sorted(Path(out).glob("*.csv"))
        }
        for name, line in PRINTED.items():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                run([*(word.format(out=out) for word in line.split()), "--json"])
            found[f"{name} --json"] = sorted(set(_keys(json.loads(printed.getvalue()))))
    return found


def _header(path):
    return path.read_text().splitlines()[0].split(",")


def _keys(value, above=""):
    if isinstance(value, list):
        for part in value:
            yield from _keys(part, above)
    elif isinstance(value, dict):
        for key, part in value.items():
            yield above + key
            yield from _keys(part, f"{above}{key}.")
