"""One shop in every library. It orders up to 10 at 1 each, and meets the rest of demand at 3."""

import linopy
import numpy as np
import pandas
import pulp
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given, settings
from pyomo import dae
from scipy.linalg import block_diag

import pardecomp
from pardecomp import InputError, Problem
from tests.generators import seeds

DEMANDS = [2, 6]


def optimum(problem, **options):
    result = pardecomp.solve(problem, threads=1, **options)
    assert result.status == "optimal"
    return pytest.approx((result.objective, result.first_stage["order"]))


def with_demands(model, table=None):
    return Problem.from_model(model).with_stages("order").with_scenarios(table or {"need": DEMANDS})


def linopy_shop(demand, column=1, row=1, objective=1, freeze=False):
    m = linopy.Model()
    order = m.add_variables(0, 10, name="order", scaling=column)
    rush = m.add_variables(0, name="rush")
    m.add_constraints(order + rush >= demand, name="need", scaling=row, freeze=freeze)
    m.add_objective(order + 3 * rush, scaling=objective)
    return m


def pyomo_shop(demand=0, price=1):
    m = pyo.ConcreteModel()
    m.order, m.rush = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.order + m.rush >= demand)
    m.cost = pyo.Objective(expr=price * m.order + 3 * m.rush)
    return m


@pytest.mark.parametrize("freeze", [False, True])
def test_linopys_scaling_never_shows(freeze):
    assert optimum(with_demands(linopy_shop(1, 10, 0.3, 7, freeze))) == (6, 6)


def test_linopy_names_are_its_coordinates():
    m, hours = linopy.Model(), pandas.date_range("2030", periods=2, freq="h", name="hour")
    mask = pandas.DataFrame([[True, False], [True, True]], hours, pandas.Index([*"ab"], name="at"))
    m.add_objective(m.add_variables(0, coords=mask.axes, name="x", mask=mask).sum())
    assert Problem.from_model(m).names.columns == (
        "x[2030-01-01 00:00:00,a]",
        "x[2030-01-01 01:00:00,a]",
        "x[2030-01-01 01:00:00,b]",
    )


def test_what_linopy_has_beyond_linear_parts_is_refused_by_name():
    m = linopy_shop(1)
    licence = m.add_variables(binary=True, name="licence")
    m.add_indicator_constraints(licence, 0, 1 * m.variables["order"], "<=", 0, name="rule")
    with pytest.raises(InputError, match="indicator constraint 'rule'"):
        Problem.from_model(m)
    m = linopy_shop(1)
    m.variables["rush"].data.attrs["cone"] = "second-order"
    with pytest.raises(InputError, match="'rush' has 'cone'"):
        Problem.from_model(m)


def test_pyomo_kernel():
    m = pmo.block()
    m.order, m.rush = pmo.variable(lb=0, ub=10), pmo.variable(lb=0)
    m.need, m.cost = pmo.constraint(m.order + m.rush >= 1), pmo.objective(m.order + 3 * m.rush)
    assert optimum(with_demands(m)) == (6, 6)
    m.either = pmo.sos1([m.order, m.rush])
    with pytest.raises(InputError, match="either"):
        Problem.from_model(m)


def test_a_dae_model_is_taken_once_it_is_discretised():
    m = pyomo_shop(6)
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.time)
    m.change = dae.DerivativeVar(m.stock)
    with pytest.raises(InputError, match="discretise"):
        Problem.from_model(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    assert optimum(Problem.from_model(m)) == (6, 6)


def test_pyomo_variables_of_other_blocks():
    m, outside = pyomo_shop(), pyo.ConcreteModel()
    m.depot, outside.alms = pyo.Block(), pyo.Var(bounds=(0, 1))
    m.depot.gift = pyo.Var(bounds=(0, 1))
    m.depot.closed = pyo.Constraint(expr=m.depot.gift == 0)
    m.depot.deactivate()
    m.need.set_value(m.order + m.rush + m.depot.gift + outside.alms >= 1)
    assert optimum(with_demands(m)) == (4, 4)


@pytest.mark.parametrize(
    ("row", "table", "expected"),
    [
        (lambda m: m.order + m.rush >= m.wanted, {"need": DEMANDS}, (6, 6)),
        (lambda m: m.wanted <= m.order + m.rush, {"need": DEMANDS, "order:need": [2, 2]}, (3, 3)),
        (lambda m: m.wanted == m.order + m.rush - m.spare, {"need": DEMANDS}, (6, 6)),
        (lambda m: m.spare - m.order <= m.rush - 1, {"need": [-2, -6]}, (6, 6)),
        (lambda m: m.order + m.rush >= m.spare + 4, {"need": DEMANDS}, None),
        (lambda m: 2 * m.order >= m.spare, {"order:need": DEMANDS}, None),
    ],
)
def test_a_table_means_what_the_pyomo_row_says_or_is_refused(row, table, expected):
    m = pyomo_shop()
    m.spare, m.wanted = pyo.Var(bounds=(0, None)), pyo.Var()
    m.wanted.fix(4)
    m.need.set_value(row(m))
    if expected:
        assert optimum(with_demands(m, table)) == expected
    else:
        with pytest.raises(InputError, match="ambiguous"):
            with_demands(m, table)


def test_pulps_vanishing_zeros_and_clashing_names():
    def shop(share):
        m = pulp.LpProblem("shop")
        order, gift = m.add_variable("order", 0, 10), m.add_variable("gift", 0, 2)
        short, spare = m.add_variable("gap+", 0), m.add_variable("gap-", 0)
        m += (1 - share) * (order + 3 * short + spare)
        m += order + short - spare + share * gift == 6
        return m

    assert optimum(Problem.from_scenarios(shop, [1, 0], "order")) == (3, 6)


def test_first_stage_costs_keep_their_distribution_and_bounds_all_hold():
    def shop(case):
        m = pyomo_shop(6, case[0])
        m.order.setub(case[1])
        return m

    problem = Problem.from_scenarios(shop, [(1, 9), (2, 4)], "order")
    assert optimum(problem) == (12, 4)
    assert list(pardecomp.solve(problem, costs=True).costs.values) == pytest.approx([10, 14])
    assert optimum(problem, cvar_weight=1, cvar_level=0.5) == (14, 4)


@settings(max_examples=settings().max_examples // 2)
@given(seed=seeds)
def test_scenarios_with_rows_and_columns_of_their_own(seed):
    """The same scenarios as one LP, with each one's rows and columns set side by side."""
    rng = np.random.default_rng(seed)
    count, parts = 4, []
    for _ in range(count):
        rows, columns = (rng.permutation(5)[: rng.integers(1, 6)] for _ in range(2))
        matrix = rng.integers(0, 3, (len(rows), len(columns) + 1))
        cost = rng.integers(1, 4, len(columns) + 1) * np.append(0.5, np.ones(len(columns)))
        parts.append((rows, columns, matrix, cost, rng.integers(-1, 9, len(rows)), rng.integers(3)))

    def build(part):
        rows, columns, matrix, cost, need, constant = part
        names = {"rows": [f"r{i}" for i in rows], "columns": ["order", *(f"c{j}" for j in columns)]}
        return Problem.from_arrays(cost, matrix, need, upper=7, constant=constant, **names)

    link, own = (
        np.concatenate([p[2][:, 0] for p in parts]),
        block_diag(*(p[2][:, 1:] for p in parts)),
    )
    cost = np.concatenate([[sum(p[3][0] for p in parts)], *(p[3][1:] for p in parts)]) / count
    need, constant = np.concatenate([p[4] for p in parts]), np.mean([p[5] for p in parts])
    whole = Problem.from_arrays(
        cost, np.column_stack([link, own]), need, upper=7, constant=constant
    )
    expected = pardecomp.solve(whole)
    result = pardecomp.solve(Problem.from_scenarios(build, parts, "order"), method="lshaped")
    assert (result.status, result.objective) == (expected.status, pytest.approx(expected.objective))
