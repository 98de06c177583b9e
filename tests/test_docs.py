"""Runs every example in the docs. As a program, it rewrites the reference page's option table."""

import re
import shlex
from pathlib import Path

import pytest

import pardecomp
from pardecomp.cli.program import run
from pardecomp.methods.catalog import METHODS, SPECS, readers
from pardecomp.options import COMMANDS, DEFAULTS, flag
from tests import commands
from tests.commands import ON_RANKS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = ROOT / "docs/reference.md"


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


def reference_with_current_options():
    rows = ["| option | meaning | default | only for |", "|---|---|---|---|"]
    for name, spec in SPECS.items():
        words = ", ".join(f"`{word}`" for word in spec.words)
        meaning = " ".join(filter(None, [spec.help.replace("|", r"\|"), words]))
        default = "" if DEFAULTS[name] is None or spec.kind is bool else f"`{DEFAULTS[name]}`"
        everything = COMMANDS, tuple(METHODS)
        limits = [own for own in (spec.commands, readers(name)) if own not in everything]
        methods = "; ".join(map(", ".join, limits))
        usage = f"{flag(name)} {spec.metavar}".strip()
        rows.append(f"| `{usage}` | {meaning} | {default} | {methods} |")
    before, rest = REFERENCE.read_text().split("<!-- options -->")
    return "\n".join([before + "<!-- options -->", *rows, rest[rest.index("<!-- end -->") :]])


def test_the_reference_is_current():
    text = REFERENCE.read_text()
    assert text == reference_with_current_options()
    assert [name for name in pardecomp.__all__ if f"`{name}" not in text] == []


def write_files(folder):
    """Those that the docs show, in a block whose language is followed by a file name."""
    for page in PAGES:
        for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", page.read_text(), re.S):
            (folder / name).write_text(text)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    write_files(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("backend", ["local", ON_RANKS, "dask"])
def test_every_farmer_earns_the_same_on_every_back_end(tmp_path, backend):
    farmers = [own.values[0] for own in blocks("python") if own.id.startswith("modelling")]
    script = f"""
for code in {farmers!r}:
    exec(code[: code.index("print(")], names := {{"__name__": "farmer"}})
    result = pardecomp.solve(names["problem"], **how)
    print(result.backend, round(result.objective))
"""
    assert commands.run_on(backend, script) == f"{backend} 108390\n" * 6


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("code", blocks("console"))
def test_command_examples(code):
    for line in code.splitlines():
        assert run(shlex.split(line.removeprefix("$ pardecomp "))) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


if __name__ == "__main__":
    REFERENCE.write_text(reference_with_current_options())
