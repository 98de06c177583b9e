"""Command-line options, made from the one declaration in `pardecomp.options`."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any, TypeVar

import click

from pardecomp.api.sources import Source
from pardecomp.errors import InputError
from pardecomp.methods.catalog import SPECS
from pardecomp.options import DEFAULTS, Spec, flag, options_of

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCE_FIELDS = [field.name for field in fields(Source)]
_EVERYDAY = ("settings", "samples", "gap", "time_limit", "threads", "output", "report", "as_json")
_GROUPS = {name: spec.group for name, spec in SPECS.items()} | {
    **dict.fromkeys([*_SOURCE_FIELDS, "decision", "aversions"], "Problem"),
    "policy": "Multistage",
    "counts": "Parallel",
    "launcher": "Parallel",
    "weak": "Parallel",
    "paths": "Multistage",
    **dict.fromkeys(_EVERYDAY, "Everyday"),
}

PROBLEM_OPTIONS = [name for name, spec in SPECS.items() if spec.group == "Problem"]


class Commands(click.Group):
    """Lists its commands as they are defined, each with its whole summary."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = [(name, own.get_short_help_str(1000)) for name, own in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(rows)


class GroupedCommand(click.Command):
    """Lists its options under headings, the everyday ones first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Everyday": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                groups.setdefault(_GROUPS.get(parameter.name or "", "Output"), []).append(row)
        for heading, rows in (pair for pair in groups.items() if pair[1]):
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=22)


def settings_option(function: _Function) -> _Function:
    return click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        callback=lambda _context, _parameter, pairs: dict(map(_setting, pairs)),
        help="A parameter of an example or a model function. Repeatable.",
    )(function)


def problem_argument(function: Callable[..., Any]) -> Callable[..., Any]:
    """PROBLEM and the options that say how to read it, which arrive together as `source`."""

    @click.argument("words", nargs=-1, required=True, metavar="PROBLEM")
    @settings_option
    @click.option(
        "--first-stage",
        multiple=True,
        metavar="PATTERN",
        help="The first-stage columns of an MPS or LP file. Repeatable.",
    )
    @click.option("--scenarios", metavar="FILE", help="A CSV table of scenarios for that file.")
    @click.option("--dec", metavar="FILE", help="The blocks of a block-angular LP.")
    @functools.wraps(function)
    def with_source(**given: Any) -> Any:
        source = Source(**{name: given.pop(name) for name in _SOURCE_FIELDS})
        return function(source=source, **given)

    return with_source


def json_option(function: _Function) -> _Function:
    return click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")(function)


def computing_options(command: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """PROBLEM, the command's options, and `--json`."""
    declare = declared_options(options_of(command))
    return lambda function: problem_argument(declare(json_option(function)))


def declared_options(names: Iterable[str]) -> Callable[[_Function], _Function]:
    """An option that is left out arrives as None."""

    def decorate(function: _Function) -> _Function:
        for name in reversed(list(names)):
            function = _option(name, SPECS[name])(function)
        return function

    return decorate


def _option(name: str, spec: Spec) -> Callable[[_Function], _Function]:
    if spec.kind is bool:
        return click.option(
            flag(name), is_flag=True, default=None, help=spec.help, hidden=not spec.is_everyday
        )

    def parse(_context: click.Context, _parameter: click.Parameter, word: str | None) -> Any:
        try:
            return spec.kind(word) if spec.kind in (int, float) and word is not None else word
        except ValueError:
            return word  # one of its words, or else `Options` says what it should have been

    choices = f" One of: {', '.join([*spec.words, *[spec.metavar] * bool(spec.kind)])}." * bool(
        spec.words
    )
    default = "" if DEFAULTS[name] is None else f" Default: {DEFAULTS[name]}."
    metavar = "CHOICE" if spec.words else spec.metavar
    return click.option(
        flag(name),
        metavar=metavar,
        callback=parse,
        help=spec.help + choices + default,
        hidden=not spec.is_everyday,
    )


def _setting(pair: str) -> tuple[str, str]:
    key, equals, value = pair.partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
    return key, value


def worker_counts(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and int(word) > 0 for word in words):
        raise InputError(f"--workers takes a list of counts such as 1,2,4, not {text!r}")
    return sorted(set(map(int, words)))


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"expected a list of numbers such as 0.5,1,2, not {text!r}") from None
