"""LP files, and tables with bounds, remarks and comments, as text, workbooks and Parquet."""

import highspy
import numpy as np
import pandas
import pytest
from hypothesis import given, settings

import pardecomp
from pardecomp.api.convert import convert
from tests.generators import random_problem, seeds, with_integers

SHOP = "Minimize\n cost: order + 3 rush\nSubject To\n need: order + rush >= 0\nEnd\n"
TABLE = {
    "scenario": ["low", "high"],
    "probability": [0.8, 0.2],
    "need": [2, 6],
    "rush:lower": [0.5, 0],
    "Rush : Upper": [np.inf, 1.25],
    "Remarks": ["a wet week", None],
}
OPTIMUM = 4.75 + 0.8 * 1.5 + 0.2 * 3.75


@pytest.fixture
def read(tmp_path):
    def read(text=SHOP, **how):
        (tmp_path / "shop.lp").write_text(text)
        return pardecomp.read(tmp_path / "shop.lp", **how)

    return read


@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        ("x + y + 1 >= 4", 3),
        ("2 + x - 1 >= 4 \\ one in stock", 3),
        ("a: 3 <= x + y <= 5", 3),
        ("4 <= 2x", 2),
        ("x + inflow >= 9\n x + x => 3\nbounds\n inflow <= 8", 1.5),
        ("1e-13 x + 1e-13 y >= 2e-13", 2),
        ("x >= 1 y >= 1 /* two rows */\nBounds\n -inf <= x <= 1e30 y free", 3),
        ("x +\n y\n >= 1.5\nBinary\n x\nGeneral y", 3),
    ],
)
def test_lp_rows_mean_what_they_say(read, rows, optimum):
    problem = read(f"min\n x + 2 y\nsubject to\n {rows}\nend")
    assert pardecomp.solve(problem).objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x >= y", "expected a number, found 'y'"),
        ("x >= 2 + y", "the right side must be one number"),
        ("x + [ x ^ 2 ] <= 1", "products and quadratic"),
        ("x >= nan", "neither a number nor a name"),
        ("a: x >= 1 a: x >= 2", "two rows are named 'a'"),
        ("x >= 1 semi-continuous x", "semi-continuous columns are not supported"),
    ],
)
def test_an_lp_error_names_its_line(read, row, cause):
    with pytest.raises(pardecomp.InputError, match=f"shop.lp:4: .*{cause}"):
        read(f"min\n x\nst\n {row}\nend")


@settings(max_examples=settings().max_examples // 3)
@given(seed=seeds)
def test_lp_files_are_read_as_highs_reads_them(tmp_path_factory, seed):
    path = tmp_path_factory.mktemp("lp") / "whole.lp"
    convert(with_integers(random_problem(seed), seed, 1), path)
    (highs := highspy.Highs()).silent()
    highs.readModel(str(path))
    ours, theirs = pardecomp.read(path), pardecomp.Problem.from_model(highs)
    assert (ours.names.rows, ours.names.columns) == (theirs.names.rows, theirs.names.columns)
    for name in ("cost", "lower", "upper", "row_lower", "row_upper", "integer", "constant"):
        assert np.array_equal(getattr(ours.core, name), getattr(theirs.core, name)), name
    assert np.array_equal(ours.core.matrix.dense(), theirs.core.matrix.dense())


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "ods", "parquet", ""])
def test_a_table_with_bounds_and_remarks(read, tmp_path, suffix):
    frame, path = pandas.DataFrame(TABLE), tmp_path / f"table.{suffix}"
    if suffix in ("xlsx", "ods"):
        with pandas.ExcelWriter(path) as book:
            pandas.DataFrame({"About": ["made in March"]}).to_excel(book, sheet_name="notes")
            frame.to_excel(book, index=False, startrow=2, startcol=1)
    elif suffix:
        getattr(frame, f"to_{suffix}")(path, index=False)
    problem = read(scenarios=path if suffix else frame, first_stage="order")
    assert pardecomp.solve(problem).objective == pytest.approx(OPTIMUM)


def test_comments_and_misspelt_headings(read, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("# scenario;need\n#1;2\n# revised, twice, in March\n#2;6\n")
    assert read(scenarios=path, first_stage="order").scenarios == 2
    path.write_text("scenario,need\nlow,2\n# old,9\n")
    with pytest.warns(pardecomp.InputWarning, match="table.csv:3: '# old' is taken for a comment"):
        assert read(scenarios=path, first_stage="order").scenarios == 1
    for text, cause in (
        ("need,rsuh:cost\n2,\n6,4\n", "csv:1: unknown column 'rsuh'; did you mean 'rush'"),
        ("need,rush:uper\n2,4\n", "did you mean 'upper'"),
        ("need\n2\n#N/A\n", "csv:3: expected a number"),
    ):
        path.write_text(text)
        with pytest.raises(pardecomp.InputError, match=cause):
            read(scenarios=path, first_stage="order")


def test_workbooks_that_cannot_be_used(read, tmp_path):
    path = tmp_path / "table.xlsx"
    with pandas.ExcelWriter(path) as book:
        for name in ("wet", "dry"):
            pandas.DataFrame({"need": [1]}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(pardecomp.InputError, match="'wet' and 'dry' both hold scenarios"):
        read(scenarios=path, first_stage="order")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(pardecomp.InputError, match="no workbook that can be read"):
        read(scenarios=path, first_stage="order")
