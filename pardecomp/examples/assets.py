"""The asset allocation model of Infanger 4.8.2. The data are made up.

Wealth starts as 100 in cash. Returns follow a factor model, and trades cost a share of their value.
"""

import numpy as np

from pardecomp.examples.sketch import Sketch, coefficient, require_within
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.distributions import Parametric

_WEALTH, _INTEREST, _FEE, _LARGEST_HOLDING = 100.0, 0.01, 0.003, 40.0
_FACTORS = (Parametric("NORMAL", 0.0, 1.0),) * 3
_UTILITY = ((90.0, 4.0), (10.0, 2.0), (10.0, 1.0), (15.0, 0.6), (np.inf, 0.3))  # length, slope


def assets(stages: int = 5, assets: int = 8) -> Problem:
    """Asset allocation with transaction costs, factor returns and a concave utility of wealth.

    stages: the periods in which to trade, and the last in which wealth counts
    assets: the risky assets beside cash
    """
    require_within("stages", stages, 2, 2000)
    require_within("assets", assets, 1, 1000)
    risk, angles = np.linspace(0.3, 1.0, assets), 2.4 * np.arange(assets)
    returns = np.column_stack(
        [1 + _INTEREST + 0.025 * risk, 0.05 * risk, 0.04 * np.cos(angles), 0.04 * np.sin(angles)]
    )
    model = Sketch("assets", maximize=True)
    held, cash, _ = _trade(model, 1, assets, [], None)
    for t in range(2, stages + 1):
        model.next_stage()
        before = held
        if t < stages:
            held, cash, rows = _trade(model, t, assets, before, cash)
        else:
            rows = [_value(model, before, cash)] * assets
        places = map(coefficient, rows, before)
        model.linear(_FACTORS, dict(zip(places, (-returns).tolist(), strict=True)))
    return model.problem()


def _trade(
    model: Sketch, t: int, count: int, before: list[int], old_cash: int | None
) -> tuple[list[int], int, list[int]]:
    """The holdings and cash after a stage's trades, and each holding's row."""
    cash = model.column(f"cash_{t}", 0.0)
    account = {cash: 1.0} if old_cash is None else {cash: 1.0, old_cash: -1 - _INTEREST}
    held, rows = [], []
    for asset in range(count):
        label = f"{asset + 1}_{t}"
        held.append(model.column(f"hold_{label}", 0.0, upper=_LARGEST_HOLDING))
        sold, bought = model.column(f"sell_{label}", 0.0), model.column(f"buy_{label}", 0.0)
        terms = {held[-1]: 1.0, sold: 1.0, bought: -1.0} | dict.fromkeys(
            before[asset : asset + 1], -1.0
        )
        rows.append(model.row(f"asset_{label}", terms, "==", 0.0))
        account |= {sold: _FEE - 1, bought: 1 + _FEE}
    model.row(f"account_{t}", account, "==", _WEALTH * (t == 1))
    return held, cash, rows


def _value(model: Sketch, held: list[int], cash: int) -> int:
    pieces = [
        model.column(f"wealth_piece{piece + 1}", slope, upper=length)
        for piece, (length, slope) in enumerate(_UTILITY)
    ]
    terms = dict.fromkeys(pieces, 1.0) | dict.fromkeys(held, -1.0) | {cash: -1 - _INTEREST}
    return model.row("wealth", terms, "==", 0.0)
