"""Has HiGHS read the LP file format."""

import tempfile
from pathlib import Path
from typing import Any

import highspy

from pardecomp.lp.solver import SMALLEST_COEFFICIENT


def read_model(lines: list[str]) -> Any:
    """A `Highs` object that holds the model, or None if the lines are no model."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    highs.setOptionValue("small_matrix_value", SMALLEST_COEFFICIENT)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.lp").write_text("\n".join(lines) + "\n", encoding="utf-8")
        status = highs.readModel(str(path))
    return None if status == highspy.HighsStatus.kError or not highs.getNumCol() else highs
