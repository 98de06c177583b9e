import gc
import gzip
import io
import subprocess
import sys
import warnings

import numpy as np
import pytest

import pardecomp
from pardecomp.api.convert import convert
from pardecomp.formats import text
from pardecomp.formats.tables.decisions import read_decision
from pardecomp.model import limits
from pardecomp.model.entries import VECTORS
from pardecomp.model.uncertainty.tree import Tree
from tests.formats.tiny import CORE, OPTIMUM, STOCH, TIME, stoch
from tests.instances import CASES, EXPECTED_PUBLIC, SMPS, needs_smps


def optimum(*source, **how):
    return pardecomp.solve(pardecomp.read(*source, **how)).objective


@pytest.fixture
def table(tmp_path):
    def table(content, encoding="utf-8"):
        (tmp_path / "tiny.mps").write_text(CORE.replace("NEED", "Débit"))
        (tmp_path / "table.csv").write_bytes(content.encode(encoding))
        return optimum(tmp_path / "tiny.mps", scenarios=tmp_path / "table.csv", first_stage="X")

    return table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        "probability,Débit\n0.75,2\n0.25,6\n",
        "Prévisions 2027\r\n\r\n Scenario ; PROBABILITY ;débit;\r\n"
        "bas;0,75;2,0;\r\n;;;\r\nhaut;0,25;6;\r\n",
        'scenario\tprobability\tDébit\tY:COST\n"a, b"\t75%\t2\t3\nc\t25 %\t6\t3',
        'sep=,\nprobability,Débit\n"0,75",2\n"0,25",6\n',
        "Débit\n2,0\n2\n2\n6\n",
    ],
)
def test_tables_as_people_save_them(table, content, encoding):
    assert table(content, encoding) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("probability,Debit\n1,2\n", "csv:1: unknown row 'Debit'; did you mean 'Débit'"),
        ("scenario,Débit\na,1\nb,2\nTotal,3\n", "csv:4: the row 'Total' looks like a sum"),
        ("Debit\n1\n", "csv:1: unknown row 'Debit'"),
        ("probability,Débit\n0.5,2\n0.5,\n", "csv:3: .* found an empty cell"),
        ("probability,Débit\n0.5,2\n0.5", "csv:3: .* found an empty cell"),
        ("probability,Débit\n0.5,NaN\n", "csv:2: .* found 'NaN'"),
        ("probability,Débit\n-0.5,2\n", "csv:2: the probability -0.5 is negative"),
        ("probability,Débit\n0,5,2\n", "csv:2: cell 3"),
        ('probability,Débit\n1,"1,234"\n', "csv:2: '1,234' may be a decimal or a thousands mark"),
        ("probability;Débit\n1,0;1.234\n", "csv:2: '1.234' may be"),
        ("probability,Débit\n", "no scenarios"),
        ("Débit,débit\n1,1\n", "same heading"),
    ],
)
def test_tables_that_are_never_read_silently(table, content, cause):
    with pytest.raises(pardecomp.InputError, match=cause):
        table(content)


def test_gzip_and_files_without_telling_names(tmp_path):
    for name, content in (("a.cor.gz", CORE), ("b", TIME), ("c.txt.gz", STOCH)):
        (tmp_path / name).write_bytes(
            gzip.compress(content.encode()) if ".gz" in name else content.encode()
        )
    assert optimum(tmp_path) == pytest.approx(OPTIMUM)
    (tmp_path / "a.cor.gz").write_bytes(gzip.compress(CORE.encode())[:-20])
    with pytest.raises(pardecomp.InputError, match="cut off or damaged"):
        pardecomp.read(tmp_path)


def test_fixed_columns_with_spaces_in_names(write):
    def fixed(content):
        lines = [line.split() if line[0] == " " else line for line in content.splitlines()]
        layout = " {:<2} {:<8}  {:<8}  {:<12}   {:<8}  {:<12}"
        for at, words in enumerate(lines):
            if isinstance(words, list):
                words = [{"NEED": "THE NEED", "X": "MY X"}.get(word, word) for word in words]
                lines[at] = layout.format(*[""] * (len(words) > 2), *words, *[""] * 6)
        return "\n".join(lines)

    result = pardecomp.solve(
        pardecomp.read(write(cor=fixed(CORE), tim=fixed(TIME), sto=fixed(STOCH)))
    )
    assert (result.objective, result.first_stage) == (OPTIMUM, {"MY X": 2})


def test_nodes(write):
    lines = [
        " CP TOP ROOT 1 'CORFIL'",
        " CP A TOP 0.5",
        " RHS NEED 2",
        " CP B TOP 0.25 A",
        " CP C TOP 0.25 A",
        " RHS NEED 6",
    ]
    assert optimum(write(sto=stoch("NODES", *lines))) == pytest.approx(OPTIMUM)


def test_simple_recourse(write):
    core = CORE.replace(" Y COST 3 NEED 1\n", "").replace(" G NEED", " E NEED")
    folder = write(
        cor=core,
        tim=TIME.replace(" Y NEED TWO\n", ""),
        sto=STOCH.replace("INDEP", "SIMPLE\n S NEED 3 0\nINDEP"),
    )
    assert optimum(folder) == pytest.approx(OPTIMUM)


def test_a_named_distribution(write):
    lines = [
        "DISTRIB DISCRETE",
        " D 0 0.75",
        " D 1 0.25",
        "BLOCKS LINTR",
        " BL B TWO",
        " RHS NEED 2",
        " RV D",
        " RHS NEED 4",
    ]
    problem = pardecomp.read(write(sto=stoch(*lines)))
    assert pardecomp.solve(problem, samples=8, sampler="sobol").objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["INDEP SUB"], "user routines"),
        (["ICC"], "integrated chance"),
        (["NODES", " MK A ROOT 1"], "MK: nodes with rows"),
        (["NODES", " CP A ROOT 1"], "'A' needs a child"),
    ],
)
def test_refusals_by_name(write, lines, cause):
    with pytest.raises(pardecomp.InputError, match=cause):
        pardecomp.read(write(sto=stoch(*lines)))


def test_limits(write, monkeypatch):
    folder = write()
    (folder / "tiny.sto").write_bytes(gzip.compress(b"*" + b" " * 2 * text.MAX_LINE))
    with pytest.raises(pardecomp.InputError, match="sto:1: a line may have"):
        pardecomp.read(folder)
    (folder / "tiny.sto").write_bytes(gzip.compress((b"*" + b" " * 9999 + b"\n") * 4000))
    with pytest.raises(pardecomp.InputError, match="too large; unpack it first"):
        pardecomp.read(folder)
    monkeypatch.setattr(limits, "MAX_SCENARIOS", 100)
    with pytest.raises(pardecomp.InputError, match=r"sto:130: .* 100 scenarios"):
        pardecomp.read(
            write(sto=stoch("SCENARIOS", *(f" SC S{s} ROOT 0.1 TWO" for s in range(999))))
        )


def test_a_cut_off_lp_file(tmp_path):
    (tmp_path / "cut.lp").write_text("Minimize\n x\nSubject To\n x >= 1")
    with pytest.raises(pardecomp.InputError, match="lp:4: the file does not close with End"):
        pardecomp.read(tmp_path / "cut.lp")


def content_of(problem):
    """By name, as writing sorts the rows and columns by stage."""
    core, names, uncertainty = problem.mean_value_program(), problem.names, problem.uncertainty
    rows, columns = np.argsort(names.rows), np.argsort(names.columns)
    core = core.select(rows, columns)
    yield from (core.matrix.dense(), core.row_lower, core.row_upper, core.integer)
    yield from map(core.vector, VECTORS[:3])
    yield from (
        problem.row_stage[rows],
        problem.column_stage[columns],
        problem.core.constant,
        problem.maximize,
    )
    parts = uncertainty.levels if isinstance(uncertainty, Tree) else uncertainty.factors
    for part in parts:
        yield np.sort(part.values if hasattr(part, "values") else part.covariance(), axis=1)
        yield getattr(part, "probabilities", 0)


@needs_smps
@pytest.mark.parametrize("name", [name for name in EXPECTED_PUBLIC if name != "textbook/dakota-cc"])
def test_public_problems_survive_a_write_and_a_read(tmp_path, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pardecomp.InputWarning)
        convert(problem := pardecomp.read(SMPS / name), tmp_path)
    again = pardecomp.read(tmp_path)
    assert sorted(again.names.columns) == sorted(problem.names.columns)
    for ours, theirs in zip(content_of(problem), content_of(again), strict=True):
        np.testing.assert_allclose(1.0 * np.asarray(ours), theirs, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", ["induced", "farmer-max", "deep-feasibility", "block-inheritance"])
def test_scip_reads_what_convert_writes(tmp_path, name):
    *_, listing = convert(pardecomp.read(CASES / name), tmp_path)
    script = f"""
import pyscipopt
model = pyscipopt.Model()
model.hideOutput()
model.readProblem({str(listing)!r})
model.optimize()
print(model.getObjVal())
"""
    found = float(subprocess.check_output([sys.executable, "-c", script]))
    assert found == pytest.approx(optimum(CASES / name))


def test_a_refused_file_is_closed_at_once(write):
    folder = write(("COLUMNS", "COLUMNS\n X NOWHERE 1"))
    with pytest.raises(pardecomp.InputError) as refusal:
        pardecomp.read(folder)
    files = [own for own in gc.get_objects() if type(own) is io.BufferedReader and not own.closed]
    assert "NOWHERE" in str(refusal.value)
    assert [own for own in files if str(folder) in str(getattr(own, "name", ""))] == []


def test_a_decision_may_have_its_values_first_but_must_have_some(tmp_path):
    (path := tmp_path / "plan.csv").write_text("value,name\n2.5,X\n")
    assert read_decision(path, ["X"]) == {"X": 2.5}
    path.write_text("name,value\n")
    with pytest.raises(pardecomp.InputError, match=r"plan\.csv:1: no row holds"):
        read_decision(path, ["X"])
