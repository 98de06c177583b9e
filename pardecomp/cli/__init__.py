"""The `pardecomp` command."""

import gc
import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    # BLAS starts a thread per core when numpy loads, and a solve would use none of them.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.disable()  # what the imports make lives to the end, so the collector need never see it
    from pardecomp.cli.program import run

    gc.freeze()
    gc.enable()
    code = run(sys.argv[1:])
    gc.freeze()  # or the interpreter would search all of it for cycles on its way out
    sys.exit(code)
