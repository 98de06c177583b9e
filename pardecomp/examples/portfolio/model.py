"""The rows and columns of (5.17), and the instances of table 6.2."""

import inspect
import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.examples.portfolio.market import Market, Returns
from pardecomp.examples.portfolio.slippage import pieces
from pardecomp.examples.sketch import Sketch, coefficient, require_within
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import NONE, Address, Entries, Kind
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.generated import generated
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.tree import Level, Tree

SIZES: dict[str, tuple[int, ...]] = {
    "P2-Small": (100, 100),
    "P2-Medium": (500, 200),
    "P2-Large": (1000, 1000),
    "P3-Small": (50, 20, 10),
    "P3-Medium": (80, 50, 25),
    "P3-Large": (100, 100, 100),
    "P4-Small": (25, 20, 10, 2),
    "P4-Medium": (40, 25, 20, 5),
    "P4-Large": (80, 50, 25, 10),
    "P5-Small": (20, 10, 5, 5, 2),
    "P5-Medium": (25, 20, 10, 10, 2),
    "P5-Large": (50, 25, 20, 10, 4),
}
_DAYS = {1: (5,), 2: (5, 25), 3: (5, 10, 15), 4: (2, 3, 10, 15), 5: (2, 3, 5, 10, 10)}
_AVERSION = {2: 0.0334, 3: 0.0784, 5: 0.2160, 10: 0.5620, 15: 0.8350, 25: 1.2520}  # by days
_DEVIATION_PIECES = 4  # of the quadratic downside deviation


@dataclass(frozen=True)
class Portfolio:
    """The parameters of `example:portfolio`."""

    size: str = "P2-Small"
    outcomes: str = ""
    securities: int = 68
    returns: str = ""
    aversion: float = 1.0
    deviation: str = "linear"
    slippage: str = "average"
    error: float = 0.1
    budget: float = 2e6
    least: float = 0.0
    most: float = math.inf
    discount: float = 1.0
    dependence: float = 0.1
    seed: int = 0

    def __post_init__(self) -> None:
        for name, words in (
            ("size", SIZES),
            ("deviation", ("linear", "quadratic")),
            ("slippage", ("average", "relative")),
        ):
            if (word := getattr(self, name)) not in words:
                raise InputError(
                    f"{name} must be one of {', '.join(words)}{suggestion(word, words)}"
                )
        for name, least, most in (
            *(
                ("securities", 1, 2000),
                ("aversion", 0, 1e6),
                ("error", 1e-6, 10),
                ("budget", 1e-6, 1e12),
            ),
            *(
                ("least", -1e12, self.most),
                ("discount", 1e-6, 1),
                ("dependence", 0, 1),
                ("seed", 0, 2**63),
            ),
        ):
            require_within(name, getattr(self, name), least, most)

    def tree(self) -> Returns:
        words = self.outcomes.replace(",", "x").split("x")
        counts = (
            tuple(int(word) if word.isdecimal() else 0 for word in words)
            if self.outcomes
            else SIZES[self.size]
        )
        if len(counts) not in _DAYS or not 0 < math.prod(counts) <= 10**8 or max(counts) > 10**4:
            raise InputError("outcomes must be one to five counts up to 10,000, such as 4x3x2")
        market = (
            Market.from_history(Path(self.returns))
            if self.returns
            else Market.synthetic(self.securities)
        )
        return Returns(market, _DAYS[len(counts)], counts, self.dependence, self.seed)

    def problem(self) -> Problem:
        returns = self.tree()
        model = Sketch("portfolio" + " (synthetic returns)" * (not self.returns), maximize=True)
        held: list[int] = []
        levels = []
        for t in range(len(returns.days)):
            if t:
                model.next_stage()
            held = self._trade(model, t, returns, held)
            entries = Entries.of(
                [(Kind.COST, NONE, column) for column in held] + self._risk(model, t, returns, held)
            )
            nodes, means = math.prod(returns.outcomes[:t]), np.zeros(len(entries))
            means[: len(held)] = self.discount**t * returns.days[t] * returns.market.mean
            values = generated(partial(returns.node_values, t, self.discount**t), nodes, means)
            parents = np.arange(nodes) // returns.outcomes[t - 1]
            levels.append(Level(parents, np.full(nodes, 1 / nodes), entries, values))
        problem, (root, *later) = model.problem(), levels
        core = problem.core.with_values(root.entries, root.values[0])
        if len(later) > 1:
            return replace(
                problem, core=core, uncertainty=Tree("the returns", (Level.root(), *later))
            )
        factors = (
            Discrete("the returns", 1, 0, lv.entries, lv.values, lv.probabilities) for lv in later
        )
        return replace(problem, core=core, uncertainty=Independent(len(levels), tuple(factors)))

    def slippage_pieces(self, market: Market) -> tuple[Floats, Floats]:
        return pieces(
            market.slippage(self.budget), self.error, is_relative=self.slippage == "relative"
        )

    def _trade(self, model: Sketch, t: int, returns: Returns, before: list[int]) -> list[int]:
        """The holdings, what it costs to change them (5.6), and the risk budget (5.14)."""
        market, root = returns.market, math.sqrt(returns.days[t])
        held = [
            model.column(f"hold_{name}_{t + 1}", 0.0, self.least, self.most)
            for name in market.names
        ]
        terms = dict(zip(held, (root * market.deviation).tolist(), strict=True))
        model.row(f"budget_{t + 1}", terms, "<=", root * self.budget)
        widths, slopes = self.slippage_pieces(market)
        for n, name in enumerate(market.names):
            traded = [
                model.column(
                    f"trade{k + 1}_{name}_{t + 1}", -(self.discount**t) * slope, upper=width
                )
                for k, (width, slope) in enumerate(zip(widths[:, n], slopes[:, n], strict=True))
            ]
            change = {held[n]: 1.0} | dict.fromkeys(before[n : n + 1], -1.0)
            model.row(f"buy_{name}_{t + 1}", change | dict.fromkeys(traded, -1.0), "<=", 0.0)
            model.row(f"sell_{name}_{t + 1}", change | dict.fromkeys(traded, 1.0), ">=", 0.0)
        return held

    def _risk(self, model: Sketch, t: int, returns: Returns, held: list[int]) -> list[Address]:
        """Each outcome's downside deviation (5.12). Returns the places of its coefficients.

        A squared deviation is divided by a tenth of the period's budget, to keep it in money.
        """
        days, count = returns.days[t], returns.outcomes[t]
        weight = self.discount**t * self.aversion * _AVERSION[days] / count
        shape = [(1.0, math.inf)]
        if self.deviation == "quadratic":
            width = self.budget * math.sqrt(days) / 10
            shape = [(2.0 * q + 1, width) for q in range(_DEVIATION_PIECES)]
            shape[-1] = shape[-1][0], math.inf
        places = []
        for outcome in range(1, count + 1):
            parts = [
                model.column(f"short{q + 1}_{outcome}_{t + 1}", -weight * slope, upper=width)
                for q, (slope, width) in enumerate(shape)
            ]
            row = model.row(f"deviation_{outcome}_{t + 1}", dict.fromkeys(parts, -1.0), "<=", 0.0)
            places += [coefficient(row, column) for column in held]
        return places


def portfolio(**settings: Any) -> Problem:
    """Patterson's investment model with slippage and downside risk, on synthetic returns.

    size: P2 to P5, for the periods, and Small, Medium or Large
    outcomes: each period's outcomes, such as 4x3x2, in place of a size
    securities: their number in the synthetic market
    returns: a CSV file of daily returns, in place of that market
    aversion: a multiple of Patterson's risk aversion
    deviation: linear, or quadratic in four pieces
    slippage: which error its pieces keep small, average or relative
    error: how small
    budget: the risk budget for one day
    least: the least holding of a security
    most: and the largest
    discount: the factor for each period
    dependence: how far past returns move the mean
    seed: of the tree
    """
    return Portfolio(**settings).problem()


portfolio.__signature__ = inspect.signature(Portfolio)  # type: ignore[attr-defined]
