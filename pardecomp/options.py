"""Every option, declared once for the API, the command line and the reference page."""

import math
import os
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from pardecomp.errors import InputError, suggestion

COMMANDS = ("solve", "estimate", "evaluate", "analyze")
_SEARCHES = ("solve", "estimate", "analyze")
_KINDS = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    tuple: "a list of positive whole numbers, such as 1,2,2",
}


@dataclass(frozen=True)
class Spec:
    """What an option accepts. It takes its `words`, and values of `kind` from `least` to `most`."""

    group: str
    help: str
    kind: type | None = None
    words: tuple[str, ...] = ()
    least: float = -math.inf
    most: float = math.inf
    metavar: str = ""
    commands: tuple[str, ...] = COMMANDS
    is_everyday: bool = True  # or else only the reference page lists it

    def expected(self) -> str:
        parts = [*self.words, *([_KINDS[self.kind]] if self.kind else [])]
        text = " or ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        if self.most < math.inf:
            return f"{text} from {self.least} to {self.most}"
        return f"{text} of at least {self.least}" if self.least > -math.inf else text

    def check(self, name: str, value: Any) -> Any:
        """The value as a plain Python one, if it is acceptable."""
        if self.kind is str and isinstance(value, os.PathLike):
            return os.fspath(value)
        if self.kind is tuple and isinstance(value, str | list | tuple):
            words = value.split(",") if isinstance(value, str) else [str(part) for part in value]
            if words and all(word.strip().isdecimal() and int(word) > 0 for word in words):
                return tuple(map(int, words))
        if isinstance(value, str) and (value in self.words or self.kind is str):
            return value
        if isinstance(value, bool):
            if self.kind is bool:
                return value
        elif self.kind in (int, float):
            is_number = isinstance(value, Integral if self.kind is int else Real)
            if is_number and self.least <= value <= self.most:
                return self.kind(value)
        raise InputError(f"{flag(name)} must be {self.expected()}, not {value!r}")


def _option(default: Any, group: str, help: str, kind: type | None = None, **spec: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(group, help, kind, **spec)})


@dataclass(frozen=True, kw_only=True)
class Options:
    samples: int | None = _option(
        None,
        "Problem",
        "The size of a sample: per stage, or per cut for the method sampling.",
        int,
        least=1,
        metavar="N",
    )
    seed: int = _option(
        0, "Problem", "The seed of the sample.", int, least=0, most=2**64 - 1, metavar="S"
    )
    sampler: str = _option(
        "auto",
        "Problem",
        "How samples are drawn.",
        words=("auto", "monte-carlo", "latin-hypercube", "sobol", "antithetic", "importance"),
    )
    relax: bool = _option(False, "Problem", "Drop integrality.", bool)
    maximize: bool = _option(False, "Problem", "Maximise, whatever the file says.", bool)
    normalize: bool = _option(False, "Problem", "Rescale probabilities to sum to 1.", bool)

    cvar_weight: float = _option(
        0.0,
        "Risk",
        "Optimise (1 - W) * mean + W * CVaR.",
        float,
        least=0,
        most=1,
        metavar="W",
        commands=("solve", "estimate"),
    )
    cvar_level: float = _option(
        0.95,
        "Risk",
        "CVaR is the mean of the worst 1 - A of the outcomes.",
        float,
        least=0,
        most=0.999999,
        metavar="A",
        commands=("solve", "estimate", "evaluate"),
    )

    gap: float | None = _option(
        None,
        "Stopping",
        "Stop when upper - lower <= G * max(1, |objective|). Default: 1e-6; 1e-2 if statistical.",
        float,
        least=0,
        metavar="G",
        commands=_SEARCHES,
    )
    time_limit: float | None = _option(
        None, "Stopping", "Stop after S seconds.", float, least=0, metavar="S"
    )
    max_iterations: int | None = _option(
        None,
        "Stopping",
        "Stop after N iterations.",
        int,
        least=1,
        metavar="N",
        commands=("solve", "estimate"),
    )

    method: str = _option(
        "auto",
        "Method",
        "The solution method.",
        str,  # the catalog of methods knows the names
        commands=("solve",),
    )
    cuts: str | int = _option(
        "auto",
        "Method",
        "For each parent: one cut for all its children, one for each, or one for each of N groups.",
        int,
        words=("auto", "single", "multi"),
        least=1,
        metavar="N",
        commands=_SEARCHES,
    )
    stabilize: str = _option(
        "auto",
        "Method",
        "How trial points are kept near the best one.",
        words=("auto", "none", "in-out", "trust-region", "level", "proximal"),
        commands=_SEARCHES,
    )
    recourse: str = _option(
        "auto",
        "Method",
        "How the scenarios' LPs are solved.",
        words=("auto", "highs", "bunching", "trickling", "sifting"),
        is_everyday=False,
    )
    subgradient: bool = _option(
        False,
        "Method",
        "Take subgradient steps, in place of a bundle of cuts.",
        bool,
        commands=("solve",),
        is_everyday=False,
    )

    start: str = _option(
        "auto",
        "Method",
        "Where the first decision comes from; a file holds one, which need not be feasible.",
        str,
        words=("auto", "myopic"),
        metavar="FILE",
        commands=("solve",),
    )

    replications: int = _option(
        20,
        "Method",
        "How many samples are solved for the lower bound.",
        int,
        least=2,
        metavar="M",
        commands=("estimate", "analyze"),
    )
    pairs: bool = _option(
        False, "Method", "Also find SPEV, EPEV and EVRS.", bool, commands=("analyze",)
    )

    protocol: str = _option(
        "fast",
        "Multistage",
        "The order in which stages are solved; fast is fast-forward-fast-back.",
        words=("fast", "forward-first", "backward-first"),
        commands=("solve",),
        is_everyday=False,
    )
    merge: tuple[int, ...] | None = _option(
        None,
        "Multistage",
        "Merge consecutive periods into stages of these lengths.",
        tuple,
        metavar="N,N,...",
        commands=("solve",),
    )
    aggregate: int | None = _option(
        None,
        "Multistage",
        "Put the aggregate part of the first N stages in the master.",
        int,
        least=1,
        metavar="N",
        commands=("solve",),
        is_everyday=False,
    )
    variant: str = _option(
        "primals-heuristic",
        "Multistage",
        "Which half of a myopic cycle leads, and whether the other half sees its findings.",
        words=("primals", "duals", "primals-heuristic", "duals-heuristic"),
        commands=("solve",),
        is_everyday=False,
    )
    keep_cuts: bool = _option(
        False,
        "Multistage",
        "Keep every cut in the stages' LPs, without selection.",
        bool,
        commands=("solve",),
        is_everyday=False,
    )
    in_sample: bool = _option(
        False,
        "Multistage",
        "Simulate the policy on the sample that it was trained on.",
        bool,
        commands=("evaluate",),
    )
    spill: str | None = _option(
        None,
        "Multistage",
        "Keep node data in memory-mapped files in this folder.",
        str,
        metavar="DIR",
        commands=("solve",),
    )

    backend: str = _option(
        "auto",
        "Parallel",
        "Where workers run. auto is mpi under a launcher, dask with --workers or --scheduler, "
        "and local otherwise.",
        words=("auto", "local", "mpi", "dask"),
    )
    workers: int | None = _option(
        None, "Parallel", "The number of processes.", int, least=1, metavar="N"
    )
    threads: int | None = _option(
        None,
        "Parallel",
        "Threads in each process: all usable cores for a local run, and 1 under MPI and Dask.",
        int,
        least=1,
        metavar="T",
    )
    scheduler: str | None = _option(
        None,
        "Parallel",
        "The address of a running Dask scheduler.",
        str,
        metavar="ADDRESS",
    )
    shards: int | None = _option(
        None,
        "Parallel",
        "Cut the work into N shards. Raise it when workers outnumber them.",
        int,
        least=1,
        metavar="N",
    )
    dedicated_master: bool = _option(
        False,
        "Parallel",
        "Under MPI, give the master's rank no shards.",
        bool,
    )
    overlap: bool = _option(
        False,
        "Parallel",
        "Plan the next trial point while the workers finish this one. That is automatic with 256 "
        "shards or more, unless the LPs are large.",
        bool,
        commands=_SEARCHES,
        is_everyday=False,
    )

    checkpoint: str | None = _option(
        None,
        "Checkpoints",
        "Save progress in this file: at intervals, on SIGUSR1, and however the run ends.",
        str,
        metavar="FILE",
        commands=("solve", "estimate"),
    )
    checkpoint_every: float = _option(
        60.0,
        "Checkpoints",
        "The seconds between checkpoints.",
        float,
        least=0,
        metavar="S",
        commands=("solve", "estimate"),
    )
    resume: bool = _option(
        False,
        "Checkpoints",
        "Go on from the checkpoint, or start afresh if there is none yet.",
        bool,
        commands=("solve", "estimate"),
    )

    output: str | None = _option(
        None, "Output", "Write the result and its tables to this folder.", str, metavar="DIR"
    )
    report: str | None = _option(
        None, "Output", "Write one self-contained page about the run.", str, metavar="FILE.html"
    )
    costs: bool = _option(
        False,
        "Output",
        "Also find each scenario's value; --output and --report do so anyway.",
        bool,
        commands=("solve", "estimate", "analyze"),
    )
    nodes: bool = _option(
        False,
        "Output",
        "Also find every node's decisions and duals; for a policy, every path's.",
        bool,
        commands=("solve", "evaluate"),
    )

    stated: frozenset[str] = field(default=frozenset(), compare=False)  # even if as their defaults

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            object.__setattr__(self, name, SPECS[name].check(name, value))
        if self.checkpoint is None:
            self.refuse(["resume", "checkpoint_every"], "a run without --checkpoint FILE")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any], command: str = "solve") -> "Options":
        for name in keywords:
            if name not in SPECS:
                raise InputError(f"unknown option {name!r}{suggestion(name, SPECS)}")
        stated = {name: value for name, value in keywords.items() if value is not None}
        options = cls(**stated, stated=frozenset(stated))
        options.refuse([name for name in SPECS if name not in options_of(command)], command)
        if command != "solve" and options.sampler == "importance":
            raise InputError("--sampler importance is for `solve`, with --method sampling or sddp")
        if command == "evaluate" and options.samples == 1:
            raise InputError("evaluate needs --samples of at least 2, to estimate a variance")
        return options

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {name: getattr(self, name) for name in SPECS}
        return {name: value for name, value in values.items() if _differs(value, DEFAULTS[name])}

    def refuse(self, names: list[str], what: str) -> None:
        """Refuse any of these options that was given."""
        for name, value in self.given().items():
            if name in names:
                words = flag(name) if value is True else f"{flag(name)} {value}"
                raise InputError(f"{words} does not apply to {what}")


_FIELDS = [option for option in fields(Options) if option.metadata]
SPECS: dict[str, Spec] = {option.name: option.metadata["spec"] for option in _FIELDS}
DEFAULTS: dict[str, Any] = {option.name: option.default for option in _FIELDS}


def _differs(value: Any, default: Any) -> bool:
    """An array cannot say so itself."""
    return getattr(value, "ndim", 0) > 0 or value != default


def options_of(command: str) -> list[str]:
    return [name for name, spec in SPECS.items() if command in spec.commands]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
