import numpy as np
import pytest

from pardecomp.lp.solver import SMALLEST_COEFFICIENT
from pardecomp.master.cuts import CutPool, Cuts, representable
from pardecomp.model.matrix import Matrix


@pytest.mark.parametrize("row", [[1.0, -1e-13], [1e16, 3.0], [1e12, 1e-14], [1.0, 1e-30]])
def test_restated_rows_suit_highs_and_cut_off_nothing(row):
    row, lower, upper = np.array([row]), np.array([-1e3, -1e12]), np.array([1e3, 1e12])
    for corner in (lower, upper, np.array([lower[0], upper[1]])):
        rows, rhs, _ = representable(Matrix.from_dense(row), row @ corner, lower, upper)
        assert SMALLEST_COEFFICIENT < np.abs(rows.values).min() <= np.abs(rows.values).max() < 1e15
        assert rows @ corner >= rhs - 1e-15 * abs(rhs)


def test_slack_cuts_are_parked_and_recalled_when_violated():
    pool = CutPool(1, np.array([[0]]))
    pool.add(Cuts(np.zeros(2, int), np.zeros(2), np.array([[1.0], [-1.0]]), np.zeros(2, bool)))
    for _ in range(10):
        pool.age(np.arange(2), np.array([True, False]))
    assert pool.is_working().tolist() == [True, False]
    assert not pool.recall_violated(np.array([2.0]), thetas=np.array([2.0]))
    assert pool.recall_violated(np.array([-2.0]), thetas=np.array([-2.0]))
    assert pool.is_working().all()
