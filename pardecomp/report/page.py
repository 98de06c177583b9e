"""A result or a study as one HTML page that needs nothing else. Every name in it is escaped."""

import base64
import html
import io
import platform
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pardecomp.errors import InputError, InputWarning
from pardecomp.formats.files import require_folder, write_lines
from pardecomp.options import flag
from pardecomp.report import plots, text
from pardecomp.report.facts import facts, number
from pardecomp.results.records import Result
from pardecomp.version import __version__

_SHOWN_DECISIONS, _MOST_DECISIONS = 12, 5000
_CAPTIONS = {
    "values": ("What the uncertainty is worth", "EVPI lies from WS to SP, and VSS from SP to EEV."),
    "bounds": ("Bounds against time", "The optimum lies between the two lines."),
    "costs": ("Distribution of the objective", "In each scenario, under this decision."),
    "fans": (
        "Decisions by stage",
        "The median, middle half and middle 90% of those that vary most.",
    ),
    "timeline": ("Workers", "Dark is busy with subproblems. Light is idle, or the master's turn."),
    "scaling": ("Speedup and efficiency", "Against the smallest number of workers."),
    "frontier": ("Efficient frontier", "The first period's holdings, for each aversion to risk."),
}
_STYLE = """
body { margin: 0; background: #f4f6f8; color: #1d2733; font: 15px/1.5 system-ui, sans-serif }
main { max-width: 900px; margin: 32px auto; padding: 32px 44px; background: #fff }
h1 { margin: 0; font-size: 26px; overflow-wrap: anywhere }
h2 { margin: 32px 0 4px; font-size: 17px; border-bottom: 1px solid #dde2e8; padding-bottom: 4px }
p, summary { margin: 4px 0 10px; color: #5b6775 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 8px 0 }
th, td { padding: 3px 28px 3px 0; text-align: left; vertical-align: top; overflow-wrap: anywhere }
td { white-space: pre-wrap }
th { color: #5b6775; font-weight: 500 }
.grid { width: 100% } .grid td, .grid th { padding: 4px 10px; border-bottom: 1px solid #edf0f3 }
.grid td + td, .grid th + th { text-align: right }
img { width: 100% } summary { cursor: pointer }
@media print { body { background: #fff } main { margin: 0 } h2 { break-after: avoid } }
"""


def require_page(path: Path) -> None:
    """Refuse before the work is done, rather than after."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path}: a report is a file whose name ends in .html")
    require_folder(path.parent)
    if not plots.has_matplotlib():
        warnings.warn(
            "the report will have no plots; `pip install matplotlib`", InputWarning, stacklevel=2
        )


def write_page(subject: plots.Subject, path: Path, options: dict[str, Any] | None = None) -> None:
    from importlib import metadata

    name = subject.name if isinstance(subject, Result) else subject["name"]
    options = subject.options if isinstance(subject, Result) else options or {}
    given = [(flag(key), "yes" if value is True else value) for key, value in options.items()]
    versions = [("pardecomp", __version__), ("Python", platform.python_version())]
    versions += [(package, metadata.version(package)) for package in ("highspy", "numpy", "scipy")]
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_safe(name)}</title><style>{_STYLE}</style><main><h1>{_safe(name)}</h1>",
    ]
    body = _result(subject) if isinstance(subject, Result) else _study(subject)
    tail = ["<h2>Options and versions</h2>", _pairs(given + versions), "</main></html>"]
    write_lines(path, [*head, *body, *_figures(subject), *tail])


def fragment(result: Result) -> str:
    """For a notebook, in its own style."""
    return "\n".join([f"<h3>{_safe(result.name)}</h3>", *_result(result)]).replace("h2>", "h4>")


def _result(result: Result) -> Iterator[str]:
    workers = f"{text.counted(result.workers, 'worker')} ({result.backend})"
    run = f"{text.counted(result.scenarios, 'scenario')}; {result.method} on {workers}"
    yield f"<p>{_safe(run)}, in {result.seconds.total:.2f} s</p>"
    yield "<h2>Result</h2>" + _pairs(facts(result))
    if not result.first_stage:
        return
    rows = [(name, number(value)) for name, value in result.first_stage.items()]
    shown = (
        rows
        if len(rows) <= _SHOWN_DECISIONS
        else [row for row in rows if row[1] != "0"][:_SHOWN_DECISIONS]
    )
    yield "<h2>Decision</h2>" + _grid(("name", "value"), shown)
    if len(shown) < len(rows):
        more = (
            f"The first {_MOST_DECISIONS:,}"
            if len(rows) > _MOST_DECISIONS
            else f"All {len(rows):,}"
        )
        table = _grid(("name", "value"), rows[:_MOST_DECISIONS])
        yield f"<details><summary>{more} columns</summary>{table}</details>"


def _study(study: dict[str, Any]) -> Iterator[str]:
    title, header, rows, notes = text.study_table(study)
    yield f"<p>{_safe(title)}</p><h2>Result</h2>" + _grid(header, rows)
    yield from (f"<p>{_safe(note)}</p>" for note in notes)


def _figures(subject: plots.Subject) -> Iterator[str]:
    """As images, within which no name can be taken for markup."""
    for name in plots.drawings(subject) if plots.has_matplotlib() else ():
        title, caption = _CAPTIONS[name]
        if isinstance(subject, Result) and name == "bounds" and subject.interval:
            caption = "These bounds are statistical, at 95% confidence."
        if (
            isinstance(subject, Result)
            and name == "costs"
            and subject.costs
            and subject.costs.is_sample
        ):
            caption += f" From a sample of {len(subject.costs.values):,}."
        plots.figure_of(subject, name).savefig(image := io.BytesIO(), format="svg")
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        yield f'<h2>{title}</h2><p>{caption}</p><img alt="{title}" src="{source}">'


def _pairs(rows: Iterable[tuple[str, object]]) -> str:
    lines = (f"<tr><th>{_safe(key)}</th><td>{_safe(value)}</td></tr>" for key, value in rows)
    return f"<table>{''.join(lines)}</table>"


def _grid(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_safe(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f'<table class="grid">{line("th", header)}{body}</table>'


def _safe(value: object) -> str:
    return html.escape(text.printable(str(value)))
