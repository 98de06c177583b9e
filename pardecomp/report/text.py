"""Problems and results as lines of text."""

from collections.abc import Iterator
from typing import Any

from pardecomp.model.problem import count_text
from pardecomp.model.rewrites.history import is_rhs_name
from pardecomp.report.facts import facts, number
from pardecomp.results.records import Result

_SHOWN_DECISIONS = 40
_SHARES = ("master", "subproblems", "waiting")
_DISTANCES = "These are mean squared Mahalanobis distances, with their expectations in brackets."
_PATHS = {
    "sifted": "sifting",
    "bunched": "bunching",
    "trickled": "trickling down",
    "highs": "HiGHS",
}


def printable(text: str) -> str:
    """Names come from files, and must not reach a terminal as control codes."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def counted(count: int | float, noun: str) -> str:
    return f"{count_text(count)} {noun}{'' if count == 1 else 's'}"


def headline(summary: dict[str, Any]) -> str:
    sizes = f"{counted(summary['stages'], 'stage')}, {counted(summary['scenarios'], 'scenario')}"
    return f"{summary['name']}: {summary['sense']}, {sizes}"


def extensive_line(summary: dict[str, Any]) -> str:
    sizes = (counted(summary[key + "s"], key) for key in ("row", "column", "nonzero"))
    return f"Extensive form: {', '.join(sizes)}"


def ranges_line(summary: dict[str, Any]) -> str:
    spans = (f"{k} [{v[0]:.0e}, {v[1]:.0e}]" for k, v in summary["ranges"].items() if v)
    return f"Coefficient ranges: {', '.join(spans) or 'all zero'}"


def info_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield headline(summary)
    yield ""
    width = max(5, *(len(stage["name"]) for stage in summary["by_stage"]))
    keys = ("nodes", "rows", "columns", "aggregate", "detailed", "nonzeros")
    yield f"{'stage':<{width}}" + "".join(f"{key:>11}" for key in keys)
    for stage in summary["by_stage"]:
        yield f"{stage['name']:<{width}}" + "".join(f" {count_text(stage[k]):>10}" for k in keys)
    yield ""
    yield extensive_line(summary)
    random = ", ".join(f"{what} ({count:,})" for what, count in summary["random"].items())
    yield f"Random: {random or 'nothing'}"
    factors = summary["factors"]
    structure = ["an explicit tree" if factors is None else counted(factors, "independent factor")]
    if summary["markov_states"]:
        structure = [f"a lattice of up to {counted(summary['markov_states'], 'Markov state')}"]
    if (summary["blocks"] or 0) > 1:
        structure.append(counted(summary["blocks"], "independent block"))
    if summary["integers"]:
        structure.append(counted(summary["integers"], "integer column"))
    yield f"Structure: {', '.join(structure)}"
    yield ranges_line(summary)
    for measures in summary.get("sample_quality", ()):
        yield f"Sample of {measures['stage']}: {_distances(measures)}"
    if summary.get("sample_quality"):
        yield _DISTANCES


def work_lines(result: Result) -> Iterator[str]:
    """Where the time went, and what share of the LPs each path settled."""
    seconds, work = result.seconds, result.work
    yield (
        f"Time: {seconds.total:.2f} s (read {seconds.read:.2f}, master {seconds.master:.2f}, "
        f"subproblems {seconds.subproblems:.2f}, waiting {seconds.waiting:.2f})"
    )
    if solved := sum(work[key] for key in _PATHS):
        shares = ", ".join(f"{name} {work[key] / solved:.1%}" for key, name in _PATHS.items())
        yield f"Subproblems: {counted(solved, 'LP')} ({shares}), {counted(work['pivots'], 'pivot')}"
    if work["retries"]:
        yield f"HiGHS was retried {counted(work['retries'], 'time')}"


def result_lines(result: Result) -> Iterator[str]:
    rows = list(facts(result))
    width = max(len(label) for label, _ in rows)
    yield from (f"{label:<{width}}  {value}" for label, value in rows)
    if not result.first_stage:
        return
    shown = own = [pair for pair in result.first_stage.items() if not is_rhs_name(pair[0])]
    if len(shown) > _SHOWN_DECISIONS:
        shown = [(name, value) for name, value in shown if value][:_SHOWN_DECISIONS]
    yield ""
    yield "first stage"
    width = max((len(name) for name, _ in shown), default=0)
    yield from (f"  {name:<{width}}  {number(value)}" for name, value in shown)
    if hidden := len(own) - len(shown):
        zeros = sum(not value for _, value in own)
        yield f"  and {hidden:,} more, {zeros:,} of them zero; --json lists them all"


def study_lines(study: dict[str, Any]) -> Iterator[str]:
    title, header, rows, notes = study_table(study)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    yield from (f"{study['name']}: {title}", "")
    yield from ("  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows))
    yield from ("", *notes)


def study_table(study: dict[str, Any]) -> tuple[str, list[str], list[list[str]], list[str]]:
    """A scaling study or a frontier, as a title, a header, rows and notes."""
    if "runs" in study:
        header = ["workers", "seconds", "speedup", "efficiency", *_SHARES, "peak MB", ""]
        notes = [
            "Projections were not measured. The timing model replays the shards' measured times.",
            f"No round has more than {study['widest_round']} shards; --shards raises that.",
        ]
        if any(point.get("basis") == "critical path" for point in study["projections"]):
            latency, bandwidth = study["network"].values()
            notes[1:1] = [
                "A critical path adds up real ranks' own CPU times, with "
                f"{latency * 1e6:g} microseconds a hop and {bandwidth / 1e9:g} GB/s."
            ]
        notes += ["The sample grows in step with the workers."] * study.get("weak", False)
        rows = [_scaling_row(point) for point in (*study["runs"], *study["projections"])]
        return f"{study['method']} on the {study['backend']} back end", header, rows, notes
    header = [
        "aversion",
        "status",
        "objective",
        "net return",
        "risk",
        "daily Sharpe",
        "sample variance",
    ]
    notes = [
        "Sample variance is that of the net return in the sample, over the true one.",
        f"Sample of returns: {_distances(study['return_sample'])}",
        _DISTANCES,
    ]
    rows = [_frontier_row(point) for point in study["points"]]
    return f"the efficient frontier of the first {study['days']} days", header, rows, notes


def _scaling_row(point: dict[str, Any]) -> list[str]:
    mark = "more workers than cores" * point["oversubscribed"]
    if point["projected"]:
        mark = f"projected: {point.get('basis', 'timing model')}"
    peak = f"{max(point['peak_megabytes']):,.0f}" if "peak_megabytes" in point else ""
    figures = f"{point['seconds']:.2f}", f"{point['speedup']:.2f}", f"{point['efficiency']:.1%}"
    return [
        str(point["workers"]),
        *figures,
        *(f"{point['shares'][s]:.1%}" for s in _SHARES),
        peak,
        mark,
    ]


def _frontier_row(point: dict[str, Any]) -> list[str]:
    sample = point.get("net_return_sample")
    figures = [(point.get(key), ",.0f") for key in ("objective", "net_return", "risk")]
    figures += [(point.get("sharpe"), ".4f"), (sample and sample["draw_to_mean"]["value"], ".2f")]
    cells = ("-" if value is None else format(value, style) for value, style in figures)
    return [f"{point['aversion']:g}", str(point["status"]), *cells]


def _distances(measures: dict[str, Any]) -> str:
    return ", ".join(
        f"{key.replace('_', ' ')} {pair['value']:.4g} ({pair['expected']:.4g})"
        for key, pair in measures.items()
        if key != "stage"
    )


def doctor_lines(found: dict[str, Any]) -> Iterator[str]:
    for key, value in found.items():
        if isinstance(value, dict):
            value = ", ".join(f"{host} ({counted(ranks, 'rank')})" for host, ranks in value.items())
        elif isinstance(value, list):
            value = "; ".join(value) or "none"
        elif isinstance(value, bool | float):
            value = f"{value:.2g}" if isinstance(value, float) else "yes" if value else "no"
        yield f"{key.replace('_', ' '):<20}{'not found' if value is None else value}"
