import math

import pytest

import pardecomp
from pardecomp.options import SPECS
from tests.instances import EXPECTED_PUBLIC, assert_public_solved, needs_smps, solve_public

pytestmark = needs_smps
SLOW = {"rand/rand2_10000", "rand/rand0_10000", "felt/4node_32768"}


def instances(is_wanted, slow=SLOW):
    return [
        pytest.param(name, marks=[pytest.mark.slow] * (name in slow))
        for name, row in EXPECTED_PUBLIC.items()
        if row["objective"] and row["integers"] == "no" and is_wanted(row)
    ]


@pytest.mark.parametrize("name", instances(lambda row: row["stages"] == "2"))
@pytest.mark.parametrize(
    "stabilize",
    [
        pytest.param(word, marks=[pytest.mark.slow] * (word != "auto"))
        for word in SPECS["stabilize"].words
    ],
)
def test_lshaped(name, stabilize):
    assert_public_solved(name, solve_public(name, method="lshaped", stabilize=stabilize))


LARGE = {name for name, row in EXPECTED_PUBLIC.items() if len(row["scenarios"]) > 3}


@pytest.mark.parametrize("name", instances(lambda row: True, LARGE))
def test_dantzig_wolfe(name):
    assert_public_solved(name, solve_public(name, method="dantzig-wolfe"))


@pytest.mark.parametrize("name", instances(lambda row: int(row["scenarios"]) <= 40))
def test_extensive(name):
    assert_public_solved(name, solve_public(name, method="extensive"))


@pytest.mark.parametrize("name", instances(lambda row: row["stages"] != "2"))
@pytest.mark.parametrize(
    "protocol",
    [
        pytest.param(word, marks=[pytest.mark.slow] * (word != "fast"))
        for word in SPECS["protocol"].words
    ],
)
def test_nested(name, protocol):
    assert_public_solved(name, solve_public(name, method="nested", protocol=protocol))


@pytest.mark.parametrize("name", instances(lambda row: row["stages"] != "2"))
def test_myopic(name, capsys):
    result = solve_public(name, method="myopic", log=True)
    optimum, slack = (float(EXPECTED_PUBLIC[name][key]) for key in ("objective", "tolerance"))
    if result.objective is None:
        assert "not relatively complete" in capsys.readouterr().err
    else:
        assert -math.inf < result.lower_bound <= optimum + slack * abs(optimum)
        assert result.upper_bound >= optimum - slack * abs(optimum)


@pytest.mark.parametrize("name", ["posts/pltexpA3_6", "posts/sgpf5y3", "posts/fxm3_6"])
@pytest.mark.parametrize("method", ["lshaped", "nested"])
@pytest.mark.parametrize("aggregate", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_block_separable(name, method, aggregate):
    assert_public_solved(name, solve_public(name, method=method, aggregate=aggregate))


def test_tiny_probabilities_do_not_spoil_the_extensive_form():
    assert_public_solved("posts/sgpf5y6", solve_public("posts/sgpf5y6", method="extensive"))


@pytest.mark.parametrize(
    "name", [pytest.param("scip/4node1", marks=pytest.mark.slow), "dsp/farmer"]
)
def test_extensive_with_integers(name):
    assert_public_solved(name, solve_public(name, method="extensive"))


@pytest.mark.parametrize(
    ("name", "cause"), [("sampling/storm", "--samples"), ("textbook/dakota-cc", "chance")]
)
def test_refusals(name, cause):
    with pytest.raises(pardecomp.InputError, match=cause):
        solve_public(name, method="lshaped")
