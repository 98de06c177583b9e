"""Input that could pass for another model or table is read as meant, or refused."""

import csv
import gzip
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas
import pytest

import pardecomp
from pardecomp import InputError, InputWarning, Problem
from pardecomp.formats.tables.decisions import read_decision
from pardecomp.formats.tables.results import write_result
from pardecomp.formats.text import lines_of
from pardecomp.model import limits
from pardecomp.modelling.table_files import read_table

SHOP = Problem.from_arrays([1, 3], [[1, 1], [0, 1]], [1, 0], [np.inf, np.inf]).with_stages("c0")


@pytest.fixture
def lp(tmp_path):
    def lp(rows):
        (tmp_path / "a.lp").write_text(f"max\n x\nst\n{rows}\nend\n", encoding="utf-8")
        return pardecomp.read(tmp_path / "a.lp")

    return lp


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "a.csv", SHOP).values.tolist()

    return table


@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        ("c: 1 <= 2 + x <= 5", 3),
        ("x <= 5 /* old; \\ */ x <= 2 /* a;\n b */", 2),
        ("; x <= 1\nx <= 5; at most", 5),
        ("x <= 9\nbounds\n x <= 5\nbinary\n x", 1),
        ("-1e19 <= x <= 5", 5),
        ("-1e15 <= x + 0.3 <= 5", 4.7),
    ],
)
def test_lp_rows(lp, rows, optimum):
    assert pardecomp.solve(lp(rows)).objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("x \u2212 y <= 1", "4: .* write a minus"),
        ("\u2212x <= 1", "4: .* write a minus"),
        ("1,5x <= 3", "4: .* without commas"),
        ("1 000 x <= 3", r"4: expected \+ or - before '000'"),
        ("2 (x + y) <= 4", "4: .* brackets"),
        ("x <= 9\nLazy Constraints\n x <= 2", "6: lazy constraints are not"),
        ("x <= 5 /* open", "4: .* never closed"),
        ("x + y <= 9\nBinary\n y\nGenerls\n x", "7: .* did you mean 'generals'"),
    ],
)
def test_lp_refusals(lp, rows, cause):
    with pytest.raises(InputError, match=f"a.lp:{cause}"):
        lp(rows)


@pytest.mark.parametrize(
    ("rows", "doubt", "optimum"),
    [("c: x <= 5; d: x <= 2;", "4: a semicolon", 5), ("x 2 x <= 6", "4: '2' has no sign", 2)],
)
def test_lp_doubts_are_read_as_highs_reads_them(lp, rows, doubt, optimum):
    with pytest.warns(InputWarning, match=f"a.lp:{doubt}"):
        problem = lp(rows)
    assert pardecomp.solve(problem).objective == pytest.approx(optimum)


def test_only_a_far_lower_end_gives_way():
    core = Problem.from_arrays([1], [[1]] * 3, [-1e19, -1e9, -7.1], [5.3, 5, 0.3]).core
    assert core.rhs.tolist() == [5.3, -1e9, -7.1]
    assert (core.row_lower[0], core.row_upper[0]) == (-1e19, 5.3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('r0,note\n1,ok\n2,"wet\n3,dry\n', "3: a quote"),
        ('r0,note\n1,"wet\n2,dry\n3,"dry\n', "2: a quote"),
        pytest.param('r0,note\n1,"wet\n' + "2,dry\n" * 30_000, "2: a quote", id="long"),
        ("r0\n1\n#N/D\n3\n", "3: expected a number"),
        ("r0\n1\n#¡VALOR!\n3\n", "3: expected a number"),
        ('r0,r1\n1.234,"2,5"\n', "2: '1.234' may be"),
    ],
)
def test_table_refusals(table, text, cause):
    with pytest.raises(InputError, match=f"a.csv:{cause}"):
        table(text)


def test_quotes_may_span_lines(table):
    assert table('r0,note\n1.234,"wet\nweek" \n#why?\n2,dry\n') == [[1.234], [2]]


def test_missing_rows_do_not_vanish(table, tmp_path):
    frame = pandas.DataFrame({"r0": [1, None, 3], "r1": [1, None, 3]})
    with pytest.warns(InputWarning, match="row 3 above has no values"):
        table(frame.to_csv(index=False))
    frame.to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="parquet:3: expected a number"):
        read_table(tmp_path / "a.parquet", SHOP)


@pytest.mark.parametrize("cell", ["#N/A", "=A2"])
def test_a_workbook_cell_without_a_value(tmp_path, cell):
    book = openpyxl.Workbook()
    for own in ("r0", 1, cell):
        book.active.append([own])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=f":3: expected a number under 'r0', found '{cell}'"):
        read_table(tmp_path / "a.xlsx", SHOP)


def test_percentages_are_no_remarks():
    with pytest.raises(InputError, match="unknown row 'rr1'"):
        SHOP.with_scenarios({"r0": [1, 2], "rr1": ["5%", "7%"]})


def test_a_filtered_frame_as_parquet(tmp_path, monkeypatch):
    frame = pandas.DataFrame({"scenario": list("abcd"), "r0": [1, 2, 3, 4]})
    frame.iloc[[0, 1, 3]].to_parquet(path := tmp_path / "a.parquet")
    assert read_table(path, SHOP).labels == ["a", "b", "d"]
    monkeypatch.setattr(limits, "MAX_SCENARIOS", 2)
    frame.rename(columns={"r0": "unread"}).to_parquet(path)
    with pytest.raises(InputError, match="may list 2 scenarios"):
        read_table(path, SHOP)


@pytest.mark.parametrize("name", ["name", "value", "007", "NA", 'a,"b'])
def test_a_written_decision_keeps_its_names(tmp_path, name):
    write_result(replace(pardecomp.solve(SHOP), first_stage={name: 2.0}), tmp_path)
    text = (path := tmp_path / "first_stage.csv").read_text()
    assert read_decision(path, [name]) == {name: 2}
    assert list(csv.reader(text.splitlines()))[1] == [name, "2.0"]
    assert ('"' in text) == (name not in ("name", "value"))
    frame = pandas.read_csv(path, dtype={"name": str}, keep_default_na=False, na_values="")
    assert frame["name"][0] == name


def test_costs_given_later_are_discounted():
    def stage(t, outcome):
        return Problem.from_arrays([10, 0, 0], [[1, 0, 0]], [1], [np.inf], upper=100)

    problem = Problem.from_stages(stage, stages=2, states=[("c1", "c2", 0)], discount=0.5)
    cost = "c0[1]:objective"
    for own, how in (
        (problem.with_scenarios({cost: [10, 30]}), {}),
        (problem.with_lattice({cost: [10, 30]}, [[[0.5, 0.5]]]), {}),
        (problem.with_distribution(cost, lambda _: 20.0), {"samples": 2}),
    ):
        assert pardecomp.solve(own, method="extensive", **how).objective == pytest.approx(20)


def test_limits_are_met_before_parsing(tmp_path):
    (path := tmp_path / "a.sof.json").write_bytes(gzip.compress((b" " * 9999 + b"\n") * 4000))
    with pytest.raises(InputError, match="too large"):
        next(lines_of(path))
    with pytest.raises(InputError) as refusal:
        pardecomp.read(path)
    assert str(refusal.value).count(path.name) == 1
    path.write_text("{" + ",".join(f'"k{k}":1' for k in [*range(40_000), 39_999]) + "}")
    with pytest.raises(InputError, match="'k39999' comes twice"):
        pardecomp.read(path)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as book:
        book.writestr("xl/worksheets/a.xml", '<c r="BBBBBB4" t="e"><v>#N/A</v></c>')
    with pytest.raises(InputError, match="may have 18,278 columns"):
        read_table(tmp_path / "a.xlsx", SHOP)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr(
            "content.xml",
            '<table:table><table:table-row table:number-rows-repeated="300000">'
            '<table:table-cell table:number-columns-repeated="1000" office:value-type="float"/>',
        )
    with pytest.raises(InputError, match="may span 100,000,000 cells"):
        read_table(tmp_path / "a.ods", SHOP)
