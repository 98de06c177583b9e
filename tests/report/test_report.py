import csv
import os
import re
import shutil
import subprocess

import pytest

import pardecomp
from tests.instances import CASES, case

HOSTILE = "=<img/src=x/onerror=console.error(1)>"


def test_the_page_opens_in_a_browser_without_errors(write, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium")
    problem = pardecomp.read(write((" X ", f" {HOSTILE} "), ("NAME tiny", f"NAME {HOSTILE}")))
    pardecomp.solve(problem, method="lshaped", report=(page := tmp_path / "page.html"))
    probe = "console.log('drawn ' + [...document.images].map(image => image.naturalWidth > 0))"
    page.write_text(page.read_text() + f"<script>onload = () => {probe}</script>")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", *(f"--disable-{what}" for what in quiet)]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'profile'}"]
    command = [browser, *flags, "--enable-logging=stderr", "--dump-dom", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert re.findall(r':CONSOLE.*?"(.*?)"', done.stderr) == ["drawn true,true,true"]
    assert "&lt;img/src=x" in done.stdout


@pytest.mark.parametrize(
    ("line", "headings"),
    [
        ("analyze example:farmer", ["What the uncertainty is worth", "Distribution"]),
        (
            "estimate example:apl1p --samples 20 --replications 3",
            ["decision&#x27;s gap", "Workers"],
        ),
        ("solve example:hydro --set stages=3 --samples 4 --method sddp", ["Decisions by stage"]),
        (
            "frontier --set outcomes=9x3 --set securities=4 --aversions 0.1,1",
            ["Efficient frontier"],
        ),
        ("scaling example:farmer --backend local", ["Speedup", "projected"]),
        (f"solve {CASES / 'infeasible'}", ["cannot all be met"]),
    ],
)
def test_every_command_that_computes_has_a_report(cli, tmp_path, line, headings):
    cli(*line.split(), "--report", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert [heading for heading in [*headings, "Options and versions"] if heading not in page] == []
    assert re.findall(r'(?:src|href)="(?!data:)', page) == []


@pytest.mark.parametrize(
    ("name", "options"), [("apl1p", {}), ("farmer-max", {}), ("uneven-tree", {"nodes": True})]
)
def test_the_scenarios_values_add_up_to_the_objective(tmp_path, name, options):
    result = pardecomp.solve(case(name), output=tmp_path, **options)
    with (tmp_path / "costs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == result.scenarios
    assert sum(float(r["probability"]) * float(r["value"]) for r in rows) == pytest.approx(
        result.objective
    )


def test_a_notebook_gets_tables_and_plots(write):
    result = pardecomp.solve(pardecomp.read(write((" X ", f" {HOSTILE} "))), costs=True)
    assert "&lt;img" in result._repr_html_()
    assert pardecomp.plot(result, "costs").axes[0].get_ylabel() == "probability"
    with pytest.raises(pardecomp.InputError, match="there are costs"):
        pardecomp.plot(result, "fans")
