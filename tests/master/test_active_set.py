import numpy as np
import pytest
from hypothesis import given, strategies

from pardecomp.master import active_set, compiled_qp
from pardecomp.master.interior import solve_qp
from pardecomp.master.qp import BundleQp
from pardecomp.master.sparse_qp import solve_sparse_qp
from pardecomp.model.matrix import Matrix


def random_qp(seed):
    """No step is feasible. Whole numbers make many lines dependent."""
    random = np.random.default_rng(seed)
    n, groups, rows, equations = random.integers([1, 1, 0, 0], [8, 6, 5, 2])
    owners = np.repeat(np.arange(groups), random.integers(1, 7, groups))

    def table(count):
        return random.integers(-2, 3, (count, n)).astype(float)

    return BundleQp(
        cost=table(1)[0],
        curvature=random.uniform(0.05, 2, n),
        groups=owners,
        slopes=table(len(owners)),
        supports=np.arange(n)[None, :],
        heights=-1.0 * random.integers(0, 3, len(owners)),
        rows=Matrix.from_dense(table(rows)),
        floors=-1.0 * random.integers(1, 3, rows),
        equations=Matrix.from_dense(table(equations)),
        targets=np.zeros(equations),
        lower=random.choice([-np.inf, -1, -0.1], n),
        upper=random.choice([np.inf, 2, 0.1], n),
    )


def value(qp, step):
    thetas = np.maximum.reduceat(qp.heights + qp.slopes @ step, qp.firsts)
    return qp.cost @ step + qp.curvature @ step**2 / 2 + thetas.sum()


@given(strategies.integers(0, 10**6), strategies.booleans())
def test_it_agrees_with_the_interior_point_method(seed, as_python):
    qp = random_qp(seed)
    assert compiled_qp.MINIMIZE.is_ready(waits=True)
    with pytest.MonkeyPatch.context() as patch:
        if as_python:
            interpreted = lambda *own: active_set.minimize(*(p.record for p in own))  # noqa: E731
            patch.setattr(compiled_qp, "MINIMIZE", interpreted)
        found = compiled_qp.solve_compiled_qp(qp, 1e-9, 1e-9)
    step = found.step
    assert (qp.rows @ step >= qp.floors - 1e-8).all()
    assert np.abs(step - step.clip(qp.lower, qp.upper)).max() < 1e-8
    assert np.abs(qp.equations @ step).max(initial=0.0) < 1e-8
    other = solve_qp(qp, 1e-8, 1e-9) or solve_sparse_qp(qp, 1e-8, 1e-9)
    assert value(qp, step) == pytest.approx(value(qp, other.step), abs=1e-5)
