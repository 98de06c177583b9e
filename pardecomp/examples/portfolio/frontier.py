"""The efficient frontier and Sharpe ratios of the first period's holdings (Patterson 6.7)."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.examples.portfolio.model import Portfolio
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.sampling import mahalanobis_measures
from pardecomp.results.records import FORMAT_VERSION, Result, Status

AVERSIONS = (0.1, 0.3, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)


def sweep(
    settings: Mapping[str, Any], aversions: Iterable[float], solve: Callable[[Problem], Result]
) -> dict[str, Any]:
    """Risk is the deviation of the return under the true distribution, and not the sample's."""
    model = Portfolio(**settings)
    returns = model.tree()
    market, days = returns.market, returns.days[0]
    surprises = returns.surprises(0, np.arange(returns.outcomes[0]))
    widths, slopes = model.slippage_pieces(market)
    starts = np.vstack([0 * widths[0], np.cumsum(widths[:-1], axis=0)])
    points = []
    for aversion in aversions:
        result = solve(replace(model, aversion=aversion).problem())
        point: dict[str, Any] = {
            "aversion": aversion,
            "status": result.status,
            "objective": result.objective,
        }
        points.append(point)
        if result.first_stage:
            held = np.array([result.first_stage[f"hold_{name}_1"] for name in market.names])
            slippage = float(((np.abs(held) - starts).clip(0.0, widths) * slopes).sum())
            net = days * float(market.mean @ held) - slippage
            risk = math.sqrt(days) * float(np.linalg.norm(market.loadings @ held))
            point |= {
                "net_return": net,
                "risk": risk,
                "sharpe": net / risk / math.sqrt(days) if risk else None,
            }
            point["net_return_sample"] = (
                _measures((surprises @ held / risk)[:, None]) if risk else None
            )
        if result.status == Status.INTERRUPTED:
            break
    white = surprises @ np.linalg.pinv(math.sqrt(days) * market.loadings, rcond=1e-6)
    rank = int(np.linalg.matrix_rank(market.loadings, rtol=1e-6))
    return {
        "format_version": FORMAT_VERSION,
        "name": model.problem().name,
        "days": days,
        "return_sample": _measures(white, rank),
        "points": points,
    }


def _measures(white: Floats, rank: int = 1) -> dict[str, Any]:
    spread, shift = np.square(white).sum(axis=1).mean(), np.square(white.mean(axis=0)).sum()
    return mahalanobis_measures(float(spread), float(shift), rank, len(white))
