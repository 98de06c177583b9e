"""Figures. They need matplotlib, which is the extra `plot`."""

import importlib.util
import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.files import replacing
from pardecomp.report.text import printable
from pardecomp.results.records import Analysis, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Subject = Result | dict[str, Any]
Series = list[tuple[int, dict[str, float]]]  # a variable's statistics, by stage

_SUFFIXES = (".png", ".svg", ".pdf")
_BLUE, _ORANGE, _GREY = "#1f5fa8", "#d9730d", "#9aa3ad"
_MOST_FANS, _BINS = 6, 40


def has_matplotlib() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def check_target(path: Path) -> None:
    """Refuse before the work is done, rather than after."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_SUFFIXES)}")
    _require_matplotlib()


def save(figure: "Figure", path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def drawings(subject: Subject) -> dict[str, Callable[["Figure"], None]]:
    """The plots that this subject has the data for, by name."""
    if isinstance(subject, dict):
        return (
            {"scaling": partial(_scaling, subject)}
            if "runs" in subject
            else {"frontier": partial(_frontier, subject)}
        )
    has_bounds = any(
        math.isfinite(r.lower_bound) or math.isfinite(r.upper_bound) for r in subject.history[:-1]
    )
    plots: dict[str, tuple[object, Callable[[Any, Figure], None]]] = {
        "values": (isinstance(subject, Analysis) and subject.sp is not None, _values),
        "bounds": (has_bounds, _bounds),
        "costs": (subject.costs and np.isfinite(subject.costs.values).any(), _costs),
        "fans": (_families(subject), _fans),
        "timeline": (subject._timeline is not None, _timeline),
    }
    return {name: partial(draw, subject) for name, (has_data, draw) in plots.items() if has_data}


def figure_of(subject: Subject, name: str | None = None) -> "Figure":
    _require_matplotlib()
    from matplotlib.figure import Figure

    is_study = isinstance(subject, dict) and subject.keys() & {"runs", "points"}
    if not (is_study or isinstance(subject, Result)):
        raise InputError("expected a result, or the dictionary of a frontier or a scaling study")
    known = drawings(subject)
    if (name := name or next(iter(known), "")) not in known:
        raise InputError(
            f"there is no plot {name!r} of this; there are {', '.join(known) or 'none'}"
        )
    figure = Figure((9.0, 3.3), layout="constrained")
    known[name](figure)
    for axes in (
        axes for axes in figure.axes if not axes.images and axes.get_label() != "<colorbar>"
    ):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.93")
        axes.set_axisbelow(True)
    return figure


def _require_matplotlib() -> None:
    if not has_matplotlib():
        raise InputError("plots need matplotlib; install it with `pip install matplotlib`")


def _readable(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _bounds(result: Result, figure: "Figure") -> None:
    table = np.array([(r.seconds, r.lower_bound, r.upper_bound, r.gap) for r in result.history])
    seconds, lower, upper, gap = np.where(np.isfinite(table), table, np.nan).T
    left, *rights = figure.subplots(1, 1 + int(np.isfinite(gap).sum() > 1), squeeze=False)[0]
    for bound, color, label in ((upper, _ORANGE, "upper bound"), (lower, _BLUE, "lower bound")):
        size = 3 if np.isfinite(bound).sum() > 3 else 9
        left.step(seconds, bound, ".-", where="post", color=color, label=label, markersize=size)
    late = table[len(table) // 5 :, 1:3]  # early bounds lie far off
    late = late[np.isfinite(late)]
    if len(late) and (span := np.ptp(late)) > 1e-9 * np.abs(late).max():
        left.set_ylim(late.min() - span / 8, late.max() + span / 8)
    left.set(xlabel="seconds", ylabel="objective")
    left.legend(frameon=False)
    _readable(left.yaxis)
    for right in rights:
        right.step(seconds, np.maximum(gap, 1e-9), ".-", where="post", color=_BLUE, markersize=3)
        right.set(xlabel="seconds", ylabel="relative gap", yscale="log")


def _costs(result: Result, figure: "Figure") -> None:
    assert result.costs
    left, right = figure.subplots(1, 2)
    kept = np.isfinite(result.costs.values)
    order = np.argsort(result.costs.values[kept])
    values, weights = result.costs.values[kept][order], result.costs.probabilities[kept][order]
    margin = 1e-6 * max(1.0, abs(values[0]))
    left.hist(
        values,
        _BINS,
        range=(values[0] - margin, values[-1] + margin),
        weights=weights,
        color=_BLUE,
        rwidth=0.9,
    )
    left.set(xlabel="objective in a scenario", ylabel="probability")
    every = [0, *range(0, len(values), 1 + len(values) // 500), -1]
    right.step(values[every], [0, *np.cumsum(weights)[every[1:]]], where="post", color=_BLUE)
    right.set(xlabel="objective in a scenario", ylabel="cumulative probability")
    for axes in (left, right):
        axes.axvline(weights @ values / (weights.sum() or 1.0), color=_ORANGE, label="mean")
        axes.locator_params("x", nbins=4)
        _readable(axes.xaxis)
    left.legend(frameon=False)


def _values(result: Analysis, figure: "Figure") -> None:
    axes, names = figure.subplots(), ("ev", "ws", "spev", "sp", "epev", "eev", "evrs")
    known = {
        n.upper(): v for n in names if (v := getattr(result, n)) is not None and math.isfinite(v)
    }
    axes.plot(list(known.values()), list(known), "o", color=_BLUE)
    axes.axvline(known["SP"], color=_ORANGE, linewidth=1, zorder=1)
    axes.set(xlabel="objective; the line is the optimum")
    axes.margins(y=0.2)
    axes.invert_yaxis()
    figure.set_figheight(2.4)
    _readable(axes.xaxis)


def _timeline(result: Result, figure: "Figure") -> None:
    assert result._timeline is not None
    axes, workers = figure.subplots(), len(result._timeline)
    extent = (0, result.seconds.total - result.seconds.read, workers - 0.5, -0.5)
    image = axes.imshow(
        result._timeline,
        "Blues",
        aspect="auto",
        interpolation="none",
        vmin=0,
        vmax=1,
        extent=extent,
    )
    axes.set(xlabel="seconds", ylabel="worker", yticks=range(0, workers, 1 + workers // 8))
    figure.colorbar(image, label="share busy", pad=0.015, aspect=10)
    figure.set_figheight(min(4.0, 1.4 + 0.15 * workers))


def _families(result: Result) -> dict[str, Series]:
    """The columns that vary most, of those that recur under one name but for its last number."""
    families: dict[str, Series] = defaultdict(list)
    for t, stage in enumerate(result.stages or (), 1):
        for name, statistics in stage.decisions.items():
            families[re.sub(r"\d+(?=\D*$)", "t", name)].append((t, statistics))

    def spread(series: Series) -> float:
        widths = sum(own["0.75"] - own["0.25"] for _, own in series)
        return widths / math.sqrt(sum(abs(own["0.95"]) for _, own in series) or 1.0)

    series = {n: s for n, s in families.items() if 1 < len(s) == len(dict(s)) and spread(s) > 0}
    return dict(sorted(series.items(), key=lambda pair: -spread(pair[1]))[:_MOST_FANS])


def _fans(result: Result, figure: "Figure") -> None:
    families = _families(result)
    rows = 1 + (len(families) > 3)
    figure.set_figheight(2.4 * rows)
    for number, (name, series) in enumerate(sorted(families.items()), 1):
        axes, stages = (
            figure.add_subplot(rows, min(3, len(families)), number),
            [t for t, _ in series],
        )
        levels = {key: [own[key] for _, own in series] for key in series[0][1]}
        for low, high, alpha in (("0.05", "0.95", 0.18), ("0.25", "0.75", 0.3)):
            axes.fill_between(
                stages, levels[low], levels[high], color=_BLUE, alpha=alpha, linewidth=0
            )
        axes.plot(stages, levels["0.5"], color=_BLUE)
        axes.set_title(printable(name), parse_math=False, fontsize=10)
        axes.set(xlabel="stage")
        axes.locator_params("x", integer=True)


def _frontier(study: dict[str, Any], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2)
    points = sorted(
        (point for point in study["points"] if point.get("risk")), key=lambda p: p["risk"]
    )
    for axes, key, label in (
        (left, "net_return", "expected net return"),
        (right, "sharpe", "daily Sharpe ratio"),
    ):
        axes.plot(
            [point["risk"] for point in points], [point[key] for point in points], "o-", color=_BLUE
        )
        axes.set(xlabel="standard deviation of the return", ylabel=label)
        axes.locator_params("x", nbins=4)
        _readable(axes.xaxis, axes.yaxis)


def _scaling(study: dict[str, Any], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2)
    runs, projections = study["runs"], study["projections"]
    counts = sorted(point["workers"] for point in (*runs, *projections))
    left.plot(counts, counts, color=_GREY, linewidth=1, label="ideal")
    for points, style, color, label in (
        (projections, ".--", _ORANGE, "projected"),
        ([run for run in runs if not run["oversubscribed"]], "o-", _BLUE, "measured"),
        ([run for run in runs if run["oversubscribed"]], "x", _BLUE, "more workers than cores"),
    ):
        for axes, key in ((left, "speedup"), (right, "efficiency")) if points else ():
            axes.plot(
                [p["workers"] for p in points],
                [p[key] for p in points],
                style,
                color=color,
                label=label,
            )
    left.set_yscale("log", base=2)
    for axes, label in ((left, "speedup"), (right, "efficiency")):
        axes.set_xscale("log", base=2)
        axes.set(xlabel="workers", ylabel=label)
        _readable(axes.xaxis, axes.yaxis)
    left.legend(frameon=False)
