"""PIQP's sparse interior-point method, for the QPs with too many columns for a dense system."""

from typing import Any

import numpy as np

from pardecomp.master.qp import BundleQp, QpSolution, binds
from pardecomp.model.matrix import Matrix

_ITERATIONS = 60


def solve_sparse_qp(qp: BundleQp, accuracy: float, tolerance: float) -> QpSolution | None:
    """As `interior.solve_qp`."""
    import piqp

    size, groups, cuts = len(qp.cost), len(qp.firsts), len(qp.groups)
    model, width = np.append(qp.cost, np.ones(groups)), size + groups
    slopes, rows = qp.slope_matrix(), slice(cuts, cuts + len(qp.floors))
    blocks = [
        (0, 0, Matrix(slopes.shape, slopes.rows, slopes.columns, -slopes.values)),
        (0, size, Matrix((cuts, groups), np.arange(cuts), qp.groups, np.ones(cuts))),
        (cuts, 0, qp.rows),
    ]
    floors = np.append(qp.heights, qp.floors)
    if qp.level is not None:
        blocks.append((len(floors), 0, Matrix.from_dense(-model[None, :])))
        floors = np.append(floors, -qp.level)

    solver, free = piqp.SparseSolver(), np.full(groups, np.inf)
    settings = solver.settings
    settings.max_iter, settings.eps_abs, settings.eps_rel = _ITERATIONS, accuracy / 1000, 0.0
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = accuracy, 0.0
    solver.setup(
        P=_compressed(Matrix((width, width), np.arange(size), np.arange(size), qp.curvature)),
        c=model * (qp.level is None),
        A=_compressed(Matrix.assemble((len(qp.targets), width), [(0, 0, qp.equations)])),
        b=qp.targets,
        G=_compressed(Matrix.assemble((len(floors), width), blocks)),
        h_l=floors,
        h_u=np.full(len(floors), np.inf),
        x_l=np.append(qp.lower, -free),
        x_u=np.append(qp.upper, free),
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    found = solver.result
    step = np.array(found.x)[:size]
    at_lower = binds(step - qp.lower, found.z_bl[:size])
    at_upper = binds(qp.upper - step, found.z_bu[:size]) & ~at_lower
    binding = binds(qp.rows @ step - qp.floors - tolerance, found.z_l[rows])
    return QpSolution(step, qp.shares(found.z_l[:cuts]), binding, 1 * at_upper - at_lower)


def _compressed(matrix: Matrix) -> Any:
    from scipy.sparse import csc_matrix

    return csc_matrix((matrix.values, (matrix.rows, matrix.columns)), matrix.shape)
