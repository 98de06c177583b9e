"""Coverage-guided fuzzing of one parser: python -m tests.fuzz PARSER [libFuzzer options].

It needs `pip install atheris`. Anything but an `InputError` is a failure.
"""

import contextlib
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["pardecomp.formats", "pardecomp.modelling"]):
    import pardecomp.api
    from pardecomp.formats.tables.decisions import read_decision
    from pardecomp.formats.tables.returns import read_returns
    from tests.formats.tiny import CORE, STOCH, TIME

SEEDS = {
    "cor": [CORE, CORE.replace("ENDATA", "RANGES\n R NEED 2\nBOUNDS\n UP B X 4\n BV B Y\nENDATA")],
    "tim": [TIME, "PERIODS EXPLICIT\n A\n B\nROWS\n LIMIT A\n NEED B\nCOLUMNS\n X A\n Y B\n"],
    "sto": [
        STOCH,
        "SCENARIOS\n SC A ROOT 0.5 TWO\n RHS NEED 1\n SC B A 0.5 TWO\n UP B Y 3\n X COST 1\n",
        "SCENARIOS\n"
        + "".join(f" SC {k} ROOT .2 TWO\n RHS NEED {k}\n Y COST 2\n" for k in range(5)),
        "NODES\n CP R ROOT 1\n CP A R 0.5\n RHS NEED 1\n CP B R 0.5 A\nSIMPLE\n S NEED 1 2\n",
        "BLOCKS ADD\n BL B TWO 0.5\n Y COST 1\n BL B TWO 0.5\nINDEP GAMMA\n RHS NEED 1 2\n",
        "DISTRIB DISCRETE\n D 1 1\nBLOCKS LINTR\n BL B\n RV D\n RHS NEED 1\n RV U BETA 1 2\n",
        "BLOCKS MVNORMAL\n BL B\n RHS NEED 5 4\n Y COST 3 1\n CR RHS NEED\n Y COST 0.6\n",
        "DISTRIB MVNORMAL\n BL P\n U 0 1\n V 0 9\n CV\n U V 2\nBLOCKS LINTRAN\n BL B\n RHS NEED\n"
        " RV U\n RHS NEED 1 * a note\nBLOCKS MVNORMAL\n BL C\n Y COST 3 A 1\n CR\n A A 1\n",
    ],
    "csv": ["title\nscenario;probability;NEED;Y:COST\na;75%;2,5;1.234,5\nb;0,25;6;3\n"],
    "dec": ["PRESOLVED 0\nNBLOCKS 1\nBLOCK 1\nNEED\nMASTERCONSS\nLIMIT\nLINKINGVARS\nX\n"],
    "lp": ["Max\n o: x + 2 y\nst\n c: x + y <= 4\nBounds\n x free\nGeneral\n y\nEnd\n"],
    "json": [
        '{"version":{"major":1,"minor":0},"root":{"state_variables":{"s":1},"successors":{"a":1}},'
        '"nodes":{"a":{"subproblem":"p","successors":{"a":0.5},"realizations":[{"probability":1,'
        '"support":{"r":2}}]}},"subproblems":{"p":{"state_variables":{"s":{"in":"i","out":"o"}},'
        '"random_variables":["r"],"subproblem":{"variables":[{"name":"i"},{"name":"o"},'
        '{"name":"r"}],"objective":{"sense":"min","function":{"type":"Variable","name":"o"}},'
        '"constraints":[{"function":{"type":"ScalarQuadraticFunction","constant":0,"affine_terms":'
        '[{"variable":"o","coefficient":1}],"quadratic_terms":[{"variable_1":"r","variable_2":"i",'
        '"coefficient":1}]},"set":{"type":"Interval","lower":0,"upper":4}}]}}},'
        '"validation_scenarios":[[{"node":"a","support":{"r":2}}]]}'
    ],
    "workbook": [
        '<worksheet><sheetData><row r="1"><c r="A1" t="inlineStr"><is><t>NEED</t></is></c></row>'
        '<row r="2"><c r="A2"><v>2</v></c><c r="B2" t="e"><v>#N/A</v></c></row>'
        '<row r="3"><c r="A3"><f>A2</f><v>2</v></c></row></sheetData></worksheet>',
        '<office:document-content><table:table table:name="a"><table:table-row><table:table-cell '
        'office:value-type="string"><text:p>NEED</text:p></table:table-cell></table:table-row>'
        '<table:table-row table:number-rows-repeated="2"><table:table-cell office:value-type='
        '"float" office:value="2"/></table:table-row></table:table></office:document-content>',
    ],
    "returns": ["title\ndate,A,B\n2020-01-02,0.01,-2%\n2020-01-03,0,0.5\n"],
    "decision": ["name,value\nX,1\n", '{"format_version": 1, "first_stage": {"X": 1}}'],
}


def _link(kind, target):
    kind = f"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}"
    return f'<Relationships><Relationship Id="b" Type="{kind}" Target="{target}"/></Relationships>'


def write_workbook(path, sheet):
    """Round a sheet's XML, as the fuzzer would never get past a zip file's checksums."""
    members = {
        "_rels/.rels": _link("officeDocument", "xl/workbook.xml"),
        "xl/workbook.xml": '<workbook><sheets><sheet name="a" r:id="b"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": _link("worksheet", "worksheets/a.xml"),
        "xl/worksheets/a.xml": sheet,
    }
    if sheet.startswith(b"<office"):
        members = {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": sheet,
        }
    with zipfile.ZipFile(path, "w") as book:
        for name, content in members.items():
            book.writestr(name, content)


def main(parser, folder):
    for suffix, text in (("cor", CORE), ("tim", TIME), ("sto", STOCH)):
        (folder / f"tiny.{suffix}").write_text(text)
    (corpus := folder / "corpus").mkdir()
    for number, text in enumerate(SEEDS[parser]):
        (corpus / str(number)).write_text(text)
    path, core = folder / f"tiny.{parser}", folder / "tiny.cor"
    read = {
        **dict.fromkeys(
            ("csv", "workbook"), lambda: pardecomp.read(core, scenarios=path, first_stage="X")
        ),
        "dec": lambda: pardecomp.read(core, dec=path),
        "lp": lambda: pardecomp.read(path),
        "json": lambda: pardecomp.read(path),
        "decision": lambda: read_decision(path, ["X"]),
        "returns": lambda: read_returns(path),
    }.get(parser, lambda: pardecomp.read(folder))

    def attempt(data):
        (write_workbook if parser == "workbook" else Path.write_bytes)(path, data)
        with contextlib.suppress(pardecomp.InputError):
            read()

    warnings.simplefilter("error")
    warnings.simplefilter("ignore", pardecomp.InputWarning)
    atheris.Setup([sys.argv[0], "-timeout=20", *sys.argv[2:], str(corpus)], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
