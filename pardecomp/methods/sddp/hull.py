"""An upper bound on the future cost: the hull of known points (Philpott, de Matos and Finardi)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.matrix import Matrix
from pardecomp.model.stage import Stage


class Hull(NamedTuple):
    """It stands where a `Model` does. The next state must be a mixture of the points."""

    version: int  # negative, unlike a model's
    points: Floats
    costs: Floats

    def added_to(self, stage: Stage, outputs: Ints) -> Stage:
        (count, width), program = self.points.shape, stage.program
        wider = program.with_columns(self.costs, np.zeros(count), np.full(count, np.inf))
        shape = width + 1, wider.columns
        mixtures = Matrix.from_dense(np.vstack([self.points.T, np.ones(count)]))
        state = Matrix(shape, np.arange(width), outputs, -np.ones(width))
        rows = Matrix.assemble(shape, [(0, 0, state), (0, program.columns, mixtures)])
        wider = wider.with_rows(rows, np.append(np.zeros(width), 1.0), equal=True)
        link = replace(stage.link, shape=(wider.rows, stage.link.shape[1]))
        return replace(stage, program=wider, link=link)
