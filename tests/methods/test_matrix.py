"""Every method, on every kind of problem and back end: right, or refused as the docs say."""

import json
import math
import re
from pathlib import Path

import highspy
import pytest

import pardecomp
from pardecomp.methods.catalog import METHODS
from tests import commands
from tests.commands import ON_RANKS
from tests.instances import case
from tests.released.runs import depot

PAGE = Path(__file__).parents[2] / "docs/methods.md"


def newsvendor(integer):
    def build(demand):
        m = highspy.Highs()
        m.silent()
        buy = m.addIntegral(ub=9, obj=1, name="buy")
        sell = (m.addIntegral if integer == "both" else m.addVariable)(obj=-3, name="sell")
        m.addConstr(sell <= buy, name="stock")
        m.addConstr(sell <= demand, name="demand")
        return m

    return pardecomp.Problem.from_scenarios(build, [1.5, 3.5, 6.5, 7.5], "buy")


KINDS = {
    "maximise": (lambda: case("farmer-max"), {}),
    "integer first stage": (lambda: newsvendor("first"), {}),
    "integer recourse": (lambda: newsvendor("both"), {}),
    "CVaR": (lambda: case("farmer-max"), {"cvar_weight": 0.5, "cvar_level": 0.6}),
    "sampled": (lambda: case("apl1p"), {"samples": 12}),
    "sampled integers": (lambda: newsvendor("first"), {"samples": 12}),
    "odd units": (lambda: depot(2), {}),
    "multistage": (lambda: case("deep-feasibility"), {}),
    "uneven tree": (lambda: case("uneven-tree"), {}),
    "infeasible": (lambda: case("infeasible"), {}),
    "unbounded": (lambda: case("unbounded"), {}),
}


def outcome(method, kind, **how):
    make, options = KINDS[kind]
    problem, limit = make(), {} if method == "extensive" else {"max_iterations": 12}
    try:
        result = pardecomp.solve(problem, method=method, **options, **limit, **how)
    except pardecomp.InputError as refusal:
        return "refused", str(refusal)
    whole = pardecomp.solve(problem, method="extensive", backend="local", **options)
    if whole.objective is None:
        if result.status != whole.status:
            assert result.status in ("stalled", "iteration_limit")
            assert result.gap == math.inf
            return "stalls", [result.status, result.objective]
    elif result.interval is None:
        slack = 1e-6 * abs(whole.objective)
        assert result.lower_bound - slack <= whole.objective <= result.upper_bound + slack
        assert result.status != "optimal" or result.gap <= 1e-6
    else:
        assert result.objective == pytest.approx(whole.objective, rel=0.2)
    return "yes", [result.status, result.objective]


def row(method, **how):
    return {kind: list(outcome(method, kind, **how)) for kind in KINDS}


def documented(method):
    (line,) = [
        line
        for line in PAGE.read_text().split("<!-- matrix -->")[1].split("<!-- end")[0].splitlines()
        if line.startswith(f"| `{method}`")
    ]
    return dict(zip(KINDS, line.strip("| ").split(" | ")[1:], strict=True))


def words(found):
    return {kind: word for kind, (word, _) in found.items()}


@pytest.mark.parametrize("method", METHODS)
def test_each_cell_is_right_or_refused_as_documented(method):
    assert words(row(method)) == documented(method)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "extensive"])
def test_each_cell_resumes(method, tmp_path):
    for kind, word in documented(method).items():
        for _ in range(2):
            assert outcome(method, kind, checkpoint=tmp_path / kind, resume=True)[0] == word


@pytest.mark.slow
@pytest.mark.parametrize("backend", [ON_RANKS, "dask"])
def test_each_cell_is_the_same_on_each_back_end(backend, tmp_path):
    methods = [method for method in METHODS if method != "extensive"]
    script = f"""
from tests.methods.test_matrix import KINDS, outcome
print(json.dumps([
    {{k: outcome(m, k, checkpoint={str(tmp_path)!r} + f"/{{m}}{{k}}", **how) for k in KINDS}}
    for m in {methods!r}
]))
"""
    assert json.loads(commands.run_on(backend, script)) == [row(method) for method in methods]


if __name__ == "__main__":  # it writes the table anew
    lines = [
        f"| | {' | '.join(KINDS)} |",
        "|---" * (len(KINDS) + 1) + "|",
        *(f"| `{own}` | {' | '.join(words(row(own)).values())} |" for own in METHODS),
    ]
    table = "\n".join(["<!-- matrix -->", *lines, "<!-- end"])
    PAGE.write_text(re.sub("<!-- matrix -->.*<!-- end", table, PAGE.read_text(), flags=re.S))
