"""Reads the LP file format, through HiGHS."""

import re
from dataclasses import replace
from pathlib import Path

from pardecomp.errors import InputError
from pardecomp.lp.files import read_model
from pardecomp.model.problem import Problem
from pardecomp.modelling.highspy import from_highs


def read_lp(lines: list[str], origin: Path) -> Problem:
    """HiGHS would take a file that is cut off, or that holds NaN, so those are caught here."""
    statements = [
        (line, text.partition("\\")[0].strip().lower()) for line, text in enumerate(lines, 1)
    ]
    statements = [pair for pair in statements if pair[1]] or [(1, "")]
    if statements[-1][1].split()[-1:] != ["end"]:
        raise InputError(
            f"{origin}:{statements[-1][0]}: the file does not close with End; is it cut off?"
        )
    for line, text in statements:
        if re.search(r"(?<![\w.])nan(?![\w:])|\x00", text):
            raise InputError(f"{origin}:{line}: NaN is not a number")
    if (highs := read_model(lines)) is None:
        raise InputError(f"{origin}: this is not a linear model in the LP format that HiGHS reads")
    problem = from_highs(highs, origin.name.partition(".")[0])
    label = re.search(
        r"^\s*(?:max|min)\w*\s+([^\s:]+)\s*:",
        "\n".join(t.partition("\\")[0] for t in lines),
        re.I | re.M,
    )
    return replace(problem, names=replace(problem.names, objective=label[1])) if label else problem
