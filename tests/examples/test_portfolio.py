import json

import numpy as np
import pytest

import pardecomp
from pardecomp.examples.portfolio.market import Market
from pardecomp.examples.portfolio.model import Portfolio
from pardecomp.examples.portfolio.slippage import PIECES, pieces
from pardecomp.formats.tables.returns import read_returns
from tests.generators import assert_agrees_with_extensive

TABLE_6_3 = {
    "P2-Small": (23_937, 71_912, 840_992),
    "P2-Medium": (169_137, 407_112, 7_649_792),
    "P2-Large": (1_138_137, 1_613_612, 70_498_292),
    "P3-Small": (155_037, 654_262, 2_263_142),
    "P3-Medium": (663_177, 2_601_652, 13_009_052),
    "P3-Large": (2_393_937, 7_191_912, 84_120_992),
    "P4-Small": (772_587, 3_397_437, 8_962_217),
    "P4-Medium": (3_003_657, 12_998_132, 38_398_172),
    "P4-Large": (15_363_177, 64_801_652, 224_809_052),
    "P5-Small": (868_497, 3_823_472, 10_002_632),
    "P5-Medium": (7_762_587, 34_137_437, 90_022_217),
    "P5-Large": (39_129_537, 170_372_512, 482_622_392),
}


def portfolio(**settings):
    return pardecomp.read(
        "example:portfolio", set={"securities": 6, "outcomes": "3x2x2x3"} | settings
    )


@pytest.mark.parametrize("size", TABLE_6_3)
def test_the_sizes_are_pattersons(cli, size):
    info = json.loads(cli("info", "example:portfolio", "--set", f"size={size}", "--json")[1])
    assert (info["rows"], info["columns"], info["nonzeros"]) == TABLE_6_3[size]
    assert "synthetic" in info["name"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "outcomes": "20x5",
            "deviation": "quadratic",
            "slippage": "relative",
            "least": -90,
            "most": 900,
            "discount": 0.9,
        },
    ],
)
@pytest.mark.parametrize("method", ["lshaped", "nested", "dantzig-wolfe"])
def test_small_variants_agree_with_the_extensive_form(settings, method):
    problem = portfolio(**settings)
    assert_agrees_with_extensive(problem, pardecomp.solve(problem, method=method))


@pytest.mark.parametrize("method", ["lshaped", "nested", "dantzig-wolfe"])
def test_block_separable_solves(method):
    result = pardecomp.solve(portfolio(), method=method, aggregate=3)
    assert_agrees_with_extensive(portfolio(), result)


def test_myopic_encloses_the_optimum():
    result, whole = (pardecomp.solve(portfolio(), method=m) for m in ("myopic", "extensive"))
    assert 0.9 * whole.objective < result.lower_bound <= whole.objective <= result.upper_bound


def test_a_nodes_mean_follows_its_history():
    returns = Portfolio(securities=3, outcomes="4x3x2", dependence=0.5).tree()
    prior, node = returns.market.mean, np.array([7])
    first = prior + returns.surprises(0, node // 3) / 5
    second = prior + 0.5 * (first - prior) + returns.surprises(1, node) / 10
    assert returns.means(2, node) == pytest.approx(
        15 * (prior + 0.5 * (first / 3 + 2 * second / 3 - prior))
    )
    draws, loadings = returns.surprises(1, np.arange(50_000)), returns.market.loadings
    assert np.diag(np.cov(draws.T)) == pytest.approx(10 * np.diag(loadings.T @ loadings), rel=0.03)


@pytest.mark.parametrize("is_relative", [False, True])
def test_slippage_stays_within_its_relative_error(is_relative):
    slippage = Market.synthetic(4).slippage(2e6)
    widths, slopes = pieces(slippage, 0.02, is_relative=is_relative)
    ends = np.cumsum(widths[:-1], axis=0)
    assert ends[PIECES - 1] == pytest.approx(slippage.cut)
    assert (np.diff(slopes, axis=0) > 0).all()
    for start, stop in [(slippage.cut, ends[-1]), *[(ends[0] / 1e6, ends[0])] * is_relative]:
        sizes = np.linspace(start, stop, 999)
        lines = ((sizes[:, None] - np.vstack([0 * ends[0], ends])).clip(0, widths) * slopes).sum(
            axis=1
        )
        assert (lines / slippage.total(sizes)).max(axis=0) == pytest.approx(1.02, abs=1e-4)


def test_a_users_own_returns(tmp_path):
    days = np.random.default_rng(0).normal([30, -5], 100, (400, 2))
    rows = (f"2026-01-01,{gold},{lead}" for gold, lead in days)
    (tmp_path / "own.csv").write_text("\n".join(["My returns", "Date,gold,lead", *rows]))
    result = pardecomp.solve(portfolio(returns=str(tmp_path / "own.csv"), outcomes="30x30"))
    assert result.first_stage["hold_gold_1"] > result.first_stage["hold_lead_1"] == 0
    assert result.name == "portfolio"


def test_more_aversion_means_less_risk():
    study = pardecomp.frontier([0.1, 2, 1000], set={"securities": 8, "outcomes": "200x20"})
    bold, careful, absent = study["points"]
    assert bold["risk"] > careful["risk"] > absent["risk"] == 0
    assert bold["net_return"] > careful["net_return"]
    assert bold["sharpe"] == pytest.approx(bold["net_return"] / bold["risk"] / 5**0.5)
    assert study["return_sample"]["draw_to_mean"] == {
        "value": pytest.approx(8, rel=0.1),
        "expected": 8,
    }
    assert bold["net_return_sample"]["draw_to_mean"]["value"] == pytest.approx(1, rel=0.3)


def test_returns_may_have_their_dates_last_but_no_total(tmp_path):
    (path := tmp_path / "own.csv").write_text("gold,date\n0.5,2024-01-02\n0.25,2024-01-03\n")
    assert read_returns(path)[1].tolist() == [[0.5], [0.25]]
    path.write_text("date,gold\nMon,0.5\nTue,0.25\nTotal,0.75\n")
    with pytest.raises(pardecomp.InputError, match=r"own\.csv:4: the row 'Total'"):
        read_returns(path)
