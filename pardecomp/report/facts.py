"""What there is to say of a result, as labels and values."""

import math
from collections.abc import Iterator

from pardecomp.results.records import Analysis, Estimate, Evaluation, Interval, Result

Facts = Iterator[tuple[str, str]]

_MEASURES = {
    "ev": "the optimum with every random number at its mean",
    "eev": "the expected value of that problem's decision",
    "ws": "the expected optimum with perfect foresight",
    "sp": "the optimum",
    "evpi": "the expected value of perfect information",
    "vss": "the value of the stochastic solution",
    "spev": "the sum of pairs' expected values",
    "epev": "the best of the pairs' decisions",
    "evrs": "the expected value of the reference scenario's decision",
}


def number(value: float | None) -> str:
    return f"{value:.10g}" if value is not None and math.isfinite(value) else "-"


def gap_text(gap: float) -> str:
    return f"{gap:.1e}" if math.isfinite(gap) else "-"


def interval_text(interval: Interval | None) -> str:
    if interval is None or interval.low == -interval.high == -math.inf:
        return "-"
    ends = f"[{number(interval.low)}, {number(interval.high)}]"
    return f"{ends} at {interval.confidence:.0%} confidence"


def facts(result: Result) -> Facts:
    yield "status", result.status.value
    if result.cause:
        yield "cause", result.cause
    if isinstance(result, Evaluation):
        yield from _evaluation(result)
        return
    yield "objective", number(result.objective) + " (estimated)" * bool(result.interval)
    if result.interval:
        yield "optimum in", interval_text(result.interval)
    else:
        yield "lower bound", number(result.lower_bound)
        yield "upper bound", number(result.upper_bound)
    yield "gap", gap_text(result.gap) + " (statistical)" * bool(result.interval)
    yield "iterations", str(result.iterations)
    if result.is_sample:
        yield "sampled", "the bounds are on the sample's own optimum"
    if isinstance(result, Estimate) and result.samples:
        yield "samples", f"{result.replications} of {result.samples:,} scenarios"
        yield "their optimum", interval_text(result.sample_optimum)
        yield "decision's value", interval_text(result.decision_value)
        yield "decision's gap", interval_text(result.decision_gap)
    if isinstance(result, Analysis):
        yield from _analysis(result)


def _evaluation(result: Evaluation) -> Facts:
    yield "mean", number(result.mean) + " (estimated)" * bool(result.interval)
    if result.interval:
        yield "mean in", interval_text(result.interval)
    if result.infeasibility is not None:
        yield "infeasible", f"with probability {result.infeasibility:.6g}"
    if result.quantiles:
        where = " of the feasible scenarios" * bool(result.infeasibility)
        yield "deviation", number(result.deviation) + where
        yield f"CVaR at {result.cvar_level:g}", number(result.cvar)
        for share, value in result.quantiles.items():
            yield f"{float(share):.0%} quantile", number(value)


def _analysis(result: Analysis) -> Facts:
    for name, meaning in _MEASURES.items():
        if (value := getattr(result, name)) is not None:
            shown = number(value) if math.isfinite(value) else "infinite"
            interval = (result.intervals or {}).get(name)
            within = f", in {interval_text(interval)}" if interval else ""
            yield name.upper(), f"{shown:<16} {meaning}{within}"
