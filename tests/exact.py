"""The optimum of a problem's extensive form in rational arithmetic, from GLPK."""

import math

import swiglpk as glpk

from pardecomp.model.extensive import ExtensiveForm

STATUSES = {glpk.GLP_OPT: "optimal", glpk.GLP_NOFEAS: "infeasible", glpk.GLP_UNBND: "unbounded"}


def exact_optimum(problem):
    """The status, and the objective if there is one."""
    program = ExtensiveForm(problem).program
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
        glpk.glp_set_obj_coef(lp, column, program.cost[column - 1])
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
    status, objective = STATUSES[glpk.glp_get_status(lp)], glpk.glp_get_obj_val(lp)
    glpk.glp_delete_prob(lp)
    return status, objective + program.constant if status == "optimal" else None


def _range(low, high):
    kinds = [[glpk.GLP_FR, glpk.GLP_UP], [glpk.GLP_LO, glpk.GLP_FX if low == high else glpk.GLP_DB]]
    return kinds[math.isfinite(low)][math.isfinite(high)], float(low), float(high)
