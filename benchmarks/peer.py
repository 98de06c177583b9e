"""Runs one peer on one thread, and prints its optimum as JSON: peer.py NAME PATH [GAP]."""

import json
import sys
from pathlib import Path


def highs(path: Path, solver: str, gap: float) -> float:
    """On the extensive form, which is already written: building it is not charged to HiGHS."""
    import highspy

    model = highspy.Highs()
    model.silent()
    model.setOptionValue("threads", 1)
    model.setOptionValue("solver", solver)
    model.setOptionValue("mip_rel_gap", gap)
    model.readModel(str(path))
    model.run()
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        sys.exit(1)
    return model.getObjectiveValue()


def scip_benders(folder: Path, gap: float) -> float:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("reading/storeader/usebenders", True)
    model.setParam("limits/gap", gap)
    model.readProblem(str(next(folder.glob("*.smps"))))
    model.optimize()
    if model.getStatus() not in ("optimal", "gaplimit"):
        sys.exit(1)
    return model.getObjVal()


if __name__ == "__main__":
    name, path = sys.argv[1], Path(sys.argv[2])
    gap = float(sys.argv[3]) if sys.argv[3:] else 1e-6
    optimum = scip_benders(path, gap) if name == "scip" else highs(path, name, gap)
    print(json.dumps({"objective": optimum}), flush=True)
