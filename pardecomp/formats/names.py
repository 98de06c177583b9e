"""Changes the names that a file format would take for something else."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence

from pardecomp.errors import InputWarning
from pardecomp.formats.lp import KEYWORDS

_BRACKETS = str.maketrans("[]", "()")
_NOT_IN_LP = re.compile(r'[^\w!"#$%&(),.;?@{}~]|;$', re.ASCII)
_NO_LP_START = re.compile(r"[\d.,;(]|inf|nan|$", re.IGNORECASE)  # HiGHS reads inflow as inf low
_NO_MPS_START = re.compile(r"[*$!]|'MARKER'$|$")


def lp_name(name: str) -> str:
    name = _NOT_IN_LP.sub("_", name.translate(_BRACKETS))
    return "_" + name if _NO_LP_START.match(name) or name.lower() in KEYWORDS else name


def mps_name(name: str) -> str:
    name = re.sub(r"\s", "_", name)
    return "_" + name if _NO_MPS_START.match(name) else name


def renamed(names: Sequence[str], fitted: Callable[[str], str], what: str) -> list[str]:
    """Names that fit stay as they are, and all stay distinct."""
    written, taken, copies, changed = list(names), set(names), Counter[str](), []
    for at, name in enumerate(names):
        if (stem := fitted(name)) == name:
            continue
        written[at] = stem
        while written[at] in taken:
            copies[stem] += 1
            written[at] = f"{stem}~{copies[stem]}"
        taken.add(written[at])
        changed.append(at)
    if changed:
        warnings.warn(
            f"this format cannot hold the names of {len(changed)} {what}(s); "
            f"{names[changed[0]]!r} is written as {written[changed[0]]!r}",
            InputWarning,
            stacklevel=2,
        )
    return written
