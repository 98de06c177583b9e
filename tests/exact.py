"""The optimum of a problem's extensive form in rational arithmetic, from GLPK."""

import math
from dataclasses import replace

import numpy as np
import swiglpk as glpk

from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.matrix import Matrix

STATUSES = {glpk.GLP_OPT: "optimal", glpk.GLP_NOFEAS: "infeasible", glpk.GLP_UNBND: "unbounded"}


WHOLE = 2.0**140  # GLPK would round any cost that is no whole number


def exact_optimum(problem):
    """The status, and the objective if there is one.

    The status is None if the cost falls along a ray only by the rounding of the probabilities.
    """
    program = ExtensiveForm(problem).program
    status, objective = _solve(program)
    if status == "unbounded":
        cone = program.recession()
        away = np.where(cone.lower == 0, 1, np.where(cone.upper == 0, -1, 0))
        dearer = replace(cone, cost=cone.cost + 1e-13 * away * np.abs(cone.cost))
        free = np.flatnonzero(away == 0)
        halves = dearer.with_columns(
            1e-13 * np.abs(cone.cost[free]) - cone.cost[free], 0.0 * free, np.inf + free
        )
        mirror = cone.matrix.select(np.arange(cone.rows), free)
        blocks = [(0, 0, cone.matrix), (0, cone.columns, replace(mirror, values=-mirror.values))]
        halves.lower[free], halves.cost[free] = 0, cone.cost[free] + 1e-13 * np.abs(cone.cost[free])
        if (
            _solve(replace(halves, matrix=Matrix.assemble(halves.matrix.shape, blocks)))[0]
            != status
        ):
            return None, None
    return status, objective


def _solve(program):
    if (program.lower > program.upper).any():
        return "infeasible", None
    lp, matrix = glpk.glp_create_prob(), program.matrix
    glpk.glp_term_out(glpk.GLP_OFF)
    glpk.glp_add_rows(lp, program.rows + 1)  # it takes no program without rows
    glpk.glp_add_cols(lp, program.columns)
    for row, ends in enumerate(zip(program.row_lower, program.row_upper, strict=True), 1):
        glpk.glp_set_row_bnds(lp, row, *_range(*ends))
    for column, ends in enumerate(zip(program.lower, program.upper, strict=True), 1):
        glpk.glp_set_col_bnds(lp, column, *_range(*ends))
        glpk.glp_set_obj_coef(lp, column, WHOLE * program.cost[column - 1])
    count = len(matrix.values)
    arrays = glpk.intArray(count + 1), glpk.intArray(count + 1), glpk.doubleArray(count + 1)
    for array, own in zip(
        arrays, (matrix.rows + 1, matrix.columns + 1, matrix.values), strict=True
    ):
        for at, value in enumerate(own.tolist(), 1):
            array[at] = value
    glpk.glp_load_matrix(lp, count, *arrays)
    glpk.glp_init_smcp(settings := glpk.glp_smcp())
    settings.it_lim = 5000
    glpk.glp_simplex(lp, settings)  # only for a start
    if glpk.glp_exact(lp, None):
        glpk.glp_std_basis(lp)
        glpk.glp_exact(lp, None)
    status, objective = STATUSES[glpk.glp_get_status(lp)], glpk.glp_get_obj_val(lp) / WHOLE
    glpk.glp_delete_prob(lp)
    return status, objective + program.constant if status == "optimal" else None


def _range(low, high):
    kinds = [[glpk.GLP_FR, glpk.GLP_UP], [glpk.GLP_LO, glpk.GLP_FX if low == high else glpk.GLP_DB]]
    return kinds[math.isfinite(low)][math.isfinite(high)], float(low), float(high)
