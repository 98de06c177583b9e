from dataclasses import replace

import numpy as np
import pytest

from pardecomp.master.interior import solve_qp
from pardecomp.master.qp import BundleQp
from pardecomp.master.sparse_qp import solve_sparse_qp
from pardecomp.model.matrix import Matrix

pytestmark = pytest.mark.parametrize("solve", [solve_qp, solve_sparse_qp])

# The model is |d0 - 2| + |d1 - 2|, on the line d0 == 2 * d1.
QP = BundleQp(
    cost=np.zeros(2),
    curvature=np.ones(2),
    groups=np.array([0, 0, 1, 1]),
    slopes=np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]]),
    supports=np.arange(2)[None, :],
    heights=np.array([-2.0, 2, -2, 2]),
    rows=Matrix.from_dense(np.zeros((0, 2))),
    floors=np.zeros(0),
    equations=Matrix.from_dense(np.array([[1.0, -2.0]])),
    targets=np.zeros(1),
    lower=np.full(2, -np.inf),
    upper=np.full(2, np.inf),
)


@pytest.mark.parametrize(
    ("changes", "step"),
    [
        ({}, [1.2, 0.6]),
        ({"upper": np.array([1.0, 9.0])}, [1.0, 0.5]),
        (
            {"rows": Matrix.from_dense(np.array([[0.0, 1.0]])), "floors": np.array([0.8])},
            [1.6, 0.8],
        ),
        ({"level": 2.5}, [1.0, 0.5]),
        (
            {"slopes": np.array([[1.0], [-1], [1], [-1]]), "supports": QP.groups[:, None]},
            [1.2, 0.6],
        ),
    ],
)
def test_steps(solve, changes, step):
    assert solve(replace(QP, **changes), 1e-9, 1e-10).step == pytest.approx(step, abs=1e-6)


def test_a_qp_with_far_more_columns_than_cuts(solve):
    """The step spreads the fall in the one binding cut evenly, but for the equation's column."""
    width, slopes = 400, np.outer([-1.0, 1.0], np.ones(400))
    wide = replace(
        QP,
        cost=np.zeros(width),
        curvature=np.ones(width),
        groups=np.zeros(2, int),
        slopes=slopes,
        supports=np.arange(width)[None, :],
        heights=np.array([40.0, -40.0]),
        rows=Matrix.from_dense(np.zeros((0, width))),
        equations=Matrix.from_dense(np.eye(1, width)),
        targets=np.array([0.1 + 3.99]),
        lower=np.zeros(width),
        upper=np.full(width, np.inf),
    )
    assert solve(wide, 1e-9, 1e-10).step == pytest.approx([4.09, *[0.09] * 399], abs=1e-6)


def test_an_empty_level_set_is_a_failure_and_not_an_answer(solve):
    assert solve(replace(QP, level=0.5), 1e-6, 1e-10) is None
