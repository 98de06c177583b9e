import re
import warnings

import numpy as np
import pytest

import pardecomp
from pardecomp.model.extensive import ExtensiveForm
from tests.formats.tiny import OPTIMUM, stoch


def extensive(folder):
    return ExtensiveForm(pardecomp.read(folder)).program


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "edits",
    [
        [(" ", "\t")],
        [("\n", "\r\n\r\n")],
        [("\nROWS", "\n  ROWS"), ("\nRHS", "\n RHS"), ("\nINDEP", "\n INDEP")],
        [("\n ", "\n")],
        [("TIME tiny", "NAME other"), ("STOCH tiny", "STOCH")],
        [("ROWS", "rows"), ("INDEP DISCRETE", "indep discrete")],
        [("TWO 0.", "0.")],
        [("TWO 0.", "Stage 9 0."), ("NEED TWO", "NEED Stage 2")],
        [("X LIMIT ONE", "X COST ONE")],
        [(" N COST\n L LIMIT", " L LIMIT\n N COST")],
        [(" N COST", " N OTHER\n N COST"), ("ROWS", "OBJNAME COST\nROWS")],
        [(" X NEED 1\n Y COST 3 NEED 1", " Y COST 3 NEED 1\n X NEED 1")],
        [("RHS NEED", "RIGHT NEED")],
        [("RHS LIMIT 10", "LIMIT 1e30")],
        [("NEED 6", "NEED 0.6D1")],
        [(" RHS NEED 2 TWO 0.75", " RHS NEED 2 TWO 0.5\n RHS NEED 2 TWO 0.25")],
        [
            ("PERIODS", "PERIODS EXPLICIT"),
            (
                " X LIMIT ONE\n Y NEED TWO",
                " ONE\n TWO\nROWS\n LIMIT ONE\n NEED TWO\nCOLUMNS\n X ONE\n Y TWO",
            ),
        ],
    ],
)
def test_spellings_in_the_wild(write, edits):
    assert pardecomp.solve(pardecomp.read(write(*edits))).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
def test_encodings(write, encoding):
    folder = write(("X", "Zoë"), ("ROWS", "* déjà vu\nROWS"), encoding=encoding)
    assert pardecomp.solve(pardecomp.read(folder)).first_stage == {"Zoë": 2.0}


@pytest.mark.parametrize("sense", ["OBJSENSE MAX", "OBJSENSE\n MAXIMIZE", "OBJSENSE\nMAX"])
def test_objective_sense(write, sense):
    assert pardecomp.read(write(("ROWS", f"{sense}\nROWS"))).maximize


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("X NEED 1", "X NEDD 1", r"tiny.cor:8: unknown row 'NEDD'; did you mean 'NEED'"),
        ("X NEED 1", "X NEED nan", r"tiny.cor:8: expected a number"),
        ("X NEED 1", "X NEED 1,5", r"tiny.cor:8: expected a number, found '1,5'"),
        ("X NEED 1", "X NEED", r"tiny.cor:8: expected a column"),
        ("X NEED 1", "X LIMIT 2", r"tiny.cor:8: .* two values"),
        ("COLUMNS", "COLUMS", r"tiny.cor:6: .* did you mean 'COLUMNS'"),
        ("\nRHS\n", "\nQUADOBJ\n", r"tiny.cor:10: QUADOBJ: quadratic"),
        ("Y COST 3", "Y LIMIT 3", r"tiny.tim: row 'LIMIT' .* later period"),
        ("Y NEED TWO", "Z NEED TWO", r"tiny.tim:4: unknown column 'Z'"),
        ("0.25", "-0.25", r"tiny.sto:4: the probability -0.25 is negative"),
        ("6 TWO 0.25", "6", r"tiny.sto:4: expected two names"),
        ("RHS NEED 6", "YY NEED 6", r"tiny.sto:4: unknown column 'YY'"),
        ("RHS NEED", "RHS LIMIT", r"tiny.sto:3: .* first period"),
        ("INDEP DISCRETE", "CHANCE", r"tiny.sto:2: CHANCE: chance constraints"),
        ("INDEP", "BLOCKS", r"tiny.sto:3: expected a BL line"),
        ("0.25\n", "0.25\nBLOCKS\n BL B TWO 1\n RHS NEED 1\n", r"sto:7: .* another distribution"),
    ],
)
def test_bad_input_names_its_file_line_and_cause(write, old, new, message):
    with pytest.raises(pardecomp.InputError, match=message):
        pardecomp.read(write((old, new)))


def test_a_missing_end_is_read_with_a_warning(write):
    with pytest.warns(pardecomp.InputWarning, match="without ENDATA"):
        assert pardecomp.read(write(("ENDATA\n", ""))).scenarios == 2


@pytest.mark.parametrize(
    ("line", "vector", "expected"),
    [
        ("Y COST", "cost", [1, 1, 3.5]),
        ("UP BND Y", "upper", [np.inf, 2, 7]),
        ("LO BND Y", "lower", [0, 2, 7]),
        ("FX BND Y", "upper", [np.inf, 2, 7]),
        ("RANGES NEED", "row_upper", [10, 6, 11]),
        ("RHS COST", "cost", [1, 1.5, -1, 1.5, -3.5]),
    ],
)
def test_random_vectors(write, line, vector, expected):
    folder = write(sto=stoch("INDEP DISCRETE", f" {line} 2 0.5", f" {line} 7 0.5"))
    assert getattr(extensive(folder), vector).tolist() == expected


@pytest.mark.parametrize(("mode", "expected"), [("", 2), ("ADD", 6), ("MULTIPLY", 8)])
def test_modes_act_on_the_core(write, mode, expected):
    assert extensive(write(sto=stoch(f"INDEP DISCRETE {mode}", " RHS NEED 2 1"))).rhs[1] == expected


def test_a_random_coefficient_may_be_absent_from_the_core(write):
    text = stoch("BLOCKS DISCRETE", " BL B TWO 0.5", " X NEED 2", " BL B TWO 0.5", " Y NEED 5")
    matrix = extensive(write((" X NEED 1\n", ""), sto=text)).matrix.dense()
    assert matrix.tolist() == [[1, 0, 0], [2, 1, 0], [2, 0, 5]]


def test_only_the_first_scenario_may_overwrite_the_first_stage(write):
    lines = ["SCENARIOS", " SC A 'ROOT' 0.5 ONE", " X COST 2", " RHS NEED 9", " SC B A 0.5 TWO 1"]
    program = extensive(write(sto=stoch(*lines)))
    assert (program.cost[0], program.rhs.tolist()) == (2, [10, 9, 9])
    with pytest.raises(pardecomp.InputError, match=r"tiny.sto:7: .* before this scenario branches"):
        pardecomp.read(write(sto=stoch(*lines, " X COST 3")))


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_probabilities_are_used_as_written(write, method):
    problem = pardecomp.read(write(("0.25", "0.24")))
    with pytest.warns(pardecomp.InputWarning, match=r"tiny.sto:3: .* sum to 0.99"):
        assert pardecomp.solve(problem, method=method).objective == pytest.approx(2 + 0.24 * 12)


def test_probabilities_far_off_need_normalizing(write):
    problem = pardecomp.read(write(("0.75", "3"), ("0.25", "1")))
    with pytest.raises(pardecomp.InputError, match="--normalize"):
        pardecomp.solve(problem)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pardecomp.solve(problem, normalize=True).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    "names", [[""], ["tiny"], ["tiny.tim"], ["tiny.sto", "tiny.cor", "tiny.tim"], ["tiny.smps"]]
)
def test_ways_to_name_a_problem(write, names):
    folder = write(smps="tiny.cor\ntiny.tim\ntiny.sto\n")
    assert pardecomp.read(*(folder / name for name in names)).scenarios == 2


def test_an_ambiguous_folder_lists_the_candidates(write):
    folder = write()
    (folder / "one.sto").write_text(stoch("INDEP DISCRETE"))
    with pytest.raises(pardecomp.InputError, match=re.escape("(one.sto, tiny.sto)")):
        pardecomp.read(folder)
    assert pardecomp.read(folder / "one.sto").scenarios == 1


def test_a_file_is_known_by_its_content_if_not_by_its_suffix(write):
    folder = write()
    (folder / "tiny.sto").rename(folder / "TINY.st3")
    assert pardecomp.read(folder).scenarios == 2


def scenarios_with(sixth):
    """Ten like scenarios, whose lines are read at once from the third on."""
    lines = ["SCENARIOS"]
    for k in range(10):
        own = sixth if k == 5 else [f" RHS NEED {k}", f" Y COST {k + 2}"]
        lines += [f" SC S{k} ROOT 0.1 TWO", *own]
    return stoch(*lines)


@pytest.mark.parametrize(
    ("sixth", "values"),
    [
        ([" RHS NEED   50 ", " Y COST 7e1"], [50, 70]),
        ([" Y COST 70", " RHS NEED 50"], [50, 70]),
        ([" RHS NEED 5D1", " Y COST 70"], [50, 70]),
        ([" RHS NEED 50 * a comment", "* another", " Y COST 70"], [50, 70]),
        ([" RHS NEED 50"], [50, 3]),
        ([" RHS NEED 1", " Y COST 70", " RHS NEED 50"], [50, 70]),
    ],
)
def test_a_scenario_may_depart_from_the_form_of_the_last(write, sixth, values):
    outcomes = pardecomp.read(write(sto=scenarios_with(sixth))).uncertainty.outcomes(1)
    expected = [values if k == 5 else [k, k + 2] for k in range(10)]
    assert outcomes.take(0, 10)[1].tolist() == expected


@pytest.mark.parametrize("word", ["1_0", "nan", "1e30", "7 8", ""])
def test_a_fault_among_like_scenarios_has_its_line(write, word):
    with pytest.raises(pardecomp.InputError, match=r"tiny\.sto:20: "):
        pardecomp.read(write(sto=scenarios_with([" RHS NEED 5", f" Y COST {word}"])))
