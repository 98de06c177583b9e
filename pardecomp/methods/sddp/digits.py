"""Gives each bounded integer state its binary digits, on which cuts can be exact.

The digits follow the other outputs of a stage, and the other inputs of the next. No row of that one
uses them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage

_WIDEST = 2**16


class Domain(NamedTuple):
    """What a state's own columns can be."""

    lower: Floats
    upper: Floats
    integer: Bools

    @classmethod
    def of(cls, stage: Stage, outputs: Ints) -> "Domain":
        entries = stage.entries
        loose = entries[entries.are(Kind.LOWER, Kind.UPPER)]
        ends = np.where(loose.are(Kind.LOWER), -np.inf, np.inf)
        program = stage.program.with_values(loose, ends).with_whole_bounds()
        return cls(program.lower[outputs], program.upper[outputs], program.integer[outputs])

    @property
    def digits(self) -> tuple[Ints, Floats]:
        """Each digit's place in the state, and its worth."""
        ranges = self.upper - self.lower
        wide = np.flatnonzero(self.integer & (ranges > 1) & (ranges < _WIDEST))
        counts = [int(ranges[place]).bit_length() for place in wide]
        return np.repeat(wide, counts), 2.0 ** np.concatenate([[], *map(np.arange, counts)])

    @property
    def is_binary(self) -> Bools:
        """For the state with its digits."""
        own = self.integer & (self.upper - self.lower == 1)
        return np.append(own, np.ones(len(self.digits[0]), bool))

    def towards(self, states: Floats) -> Floats:
        """The signs of the binary columns' last steps to these states."""
        lower = np.append(self.lower, np.zeros(len(self.digits[0])))
        signs: Floats = np.where(states > lower, 1.0, -1.0) * self.is_binary
        return signs

    def encoded(self, state: Floats) -> Floats:
        places, worths = self.digits
        return np.append(state, np.round(state[places] - self.lower[places]) // worths % 2)

    def with_digits(self, program: LinearProgram, columns: Ints) -> LinearProgram:
        """With more columns and rows, which spell out the state that these columns hold."""
        places, worths = self.digits
        if not (count := len(places)):
            return program
        wide, rows = np.unique(places, return_inverse=True)
        wider = program.with_columns(np.zeros(count), np.zeros(count), np.ones(count))
        terms = Matrix(
            (len(wide), wider.columns),
            np.append(np.arange(len(wide)), rows),
            np.append(columns[wide], program.columns + np.arange(count)),
            np.append(np.ones(len(wide)), -worths),
        )
        wider = replace(wider, integer=np.append(program.integer, np.ones(count, bool)))
        return wider.with_rows(terms, self.lower[wide], equal=True)


def with_digits(stage: Stage, outputs: Ints, before: Domain, after: Domain) -> tuple[Stage, Ints]:
    program = after.with_digits(stage.program, outputs)
    inputs = np.append(stage.inputs, stage.inputs[before.digits[0]])
    link = replace(stage.link, shape=(program.rows, len(inputs)))
    outputs = np.append(outputs, np.arange(stage.program.columns, program.columns))
    return replace(stage, program=program, link=link, inputs=inputs), outputs
