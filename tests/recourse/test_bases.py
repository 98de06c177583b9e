from unittest.mock import Mock

import highspy
import numpy as np

import pardecomp
from pardecomp.lp.solver import Solver


def test_a_list_of_basic_variables_that_repeats_one_gives_way_to_the_statuses():
    program = pardecomp.Problem.from_arrays([1, 2], [[1, 1], [1, -1]], [2, -5]).core
    solver = Solver(program)
    solver.solve()
    solution = solver.solution()
    expected = solver.basis(program, solution)
    solver._highs = Mock(wraps=solver._highs)
    solver._highs.getBasicVariables.return_value = highspy.HighsStatus.kOk, np.zeros(2, int)
    assert solver.basis(program, solution).tolist() == expected.tolist()
