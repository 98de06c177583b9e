"""Chooses the constants of `auto` and the stabilisers on half of the public problems.

The families are listed by name, and every other one is held out, among them all but one of those
in `peers.py`. Each constant in turn takes its best value on the rest. The held-out half then says
whether the choice carries over.
"""

import math
import statistics
import time
import warnings
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from harness import header, parser, row, warm_up

import pardecomp

FAMILIES: dict[str, dict[str, int | None]] = {  # their problems, and the samples of each
    "20term": {"sampling/20term": 800},
    "4node": {"felt/4node_16": None, "felt/4node_256": None, "felt/4node_32768": 3000},
    "airl": {"felt/airl_randgen": None},
    "apl1p": {"sampling/apl1p": None},
    "assets": {"felt/assets_large": None},
    "baa99": {"sampling/baa99": None, "sampling/baa99-20": 2000},
    "env": {"felt/env_1200": None},
    "fxm": {"posts/fxm2_16": None, "posts/fxm3_6": None},
    "gbd": {"sampling/gbd": None},
    "ieee30": {"sd/ieee30_ed": None},
    "pgp2": {"sampling/pgp2": None, "sd/pgp2_W": None},
    "phone": {"felt/phone": None},
    "pltexp": {"posts/pltexpA2_16": None, "posts/pltexpA3_16": None, "posts/pltexpA4_6": None},
    "rand": {"rand/rand0_2000": None, "rand/rand2_10000": 500},
    "retail": {"sd/retail": 3000},
    "sgpf": {"posts/sgpf5y4": None, "posts/sgpf5y5": None},
    "ssn": {"sampling/ssn": 1500, "sd/ssn_rc1": 500},
    "stocfor": {"felt/stocfor2": None},
    "storm": {"sampling/storm": 1500, "posts/stormG2_125": None},
    "transship": {"sd/transship": 2000},
}
CHOICES: dict[str, tuple[float, ...]] = {
    "methods.lshaped.tactics:_QP_GROUPS": (128, 512, 1024, 2048),
    "methods.lshaped.tactics:_REHEARSAL_GROUPS": (32, 128, 512),
    "methods.lshaped.tactics:_REHEARSAL_SHARE": (5, 8, 16),
    "methods.lshaped.start:_REHEARSAL_GAP": (1e-2, 1e-3, 1e-4),
    "methods.lshaped.tactics:_WORTH_REHEARSING": (1e7, 1e8, 1e9),
    "methods.lshaped.tactics:_WORTH_A_QP": (3e5, 3e6, 3e7),
    "methods.lshaped.tactics:_FEWEST_GROUPS": (32, 128, 512),
    "master.stabilizers:Proximal._SHORTENING": (64, 256, 1024, 4096),
    "master.stabilizers:_FIRST_STEP": (0.01, 0.03, 0.1, 0.3),
    "master.stabilizers:TrustRegion._AFTER_A_MISS": (1.0, 1.3, 2.0),
    "master.cuts:_PATIENCE": (1, 3, 6),
    "solving.choice:_SMALL": (5000, 20_000, 80_000),
    "solving.choice:_SMALL_TREE": (25_000, 100_000, 400_000),
}
START_UP = 0.25  # seconds, added so that a tiny problem counts as it does for a user
WORTH_A_CHANGE = 0.98

Case = tuple[pardecomp.Problem, dict[str, Any]]
Settings = dict[str, float]


def home(constant: str) -> tuple[Any, str]:
    module, _, path = constant.partition(":")
    *owners, name = path.split(".")
    return reduce(getattr, owners, import_module(f"pardecomp.{module}")), name


def seconds(case: Case, settings: Settings) -> float:
    for constant, value in settings.items():
        setattr(*home(constant), value)
    start = time.process_time()
    result = pardecomp.solve(case[0], threads=1, time_limit=20, **case[1])
    return START_UP + time.process_time() - start if result.status == "optimal" else math.inf


def race(cases: list[Case], rivals: list[Settings], repeat: int) -> list[float]:
    """Each one's mean seconds. They take turns, so that a slow spell of the machine hits all."""
    times = []
    for case in cases:
        turns = [[seconds(case, own) for own in rivals] for _ in range(repeat)]
        times.append([statistics.median(own) for own in zip(*turns, strict=True)])
    return [statistics.geometric_mean(own) for own in zip(*times, strict=True)]


def cases_of(families: list[dict[str, int | None]], folder: Path) -> list[Case]:
    return [
        (pardecomp.read(folder / name), {"samples": samples} if samples else {})
        for family in families
        for name, samples in family.items()
    ]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", pardecomp.InputWarning)
    warm_up()
    families = list(FAMILIES.values())
    used, held_out = (cases_of(families[half::2], arguments.smps) for half in (1, 0))
    today = {constant: getattr(*home(constant)) for constant in CHOICES}
    chosen = dict(today)
    header("constant", "today", "chosen", "seconds for each value")
    for constant, values in CHOICES.items():
        times = race(used, [chosen | {constant: own} for own in values], arguments.repeat)
        if min(times) < WORTH_A_CHANGE * times[values.index(today[constant])]:
            chosen[constant] = values[times.index(min(times))]
        each = ", ".join(f"{v:g}: {t:.3f}" for v, t in zip(values, times, strict=True))
        row(constant.partition(":")[2], f"{today[constant]:g}", f"{chosen[constant]:g}", each)
    header("half", "problems", "today", "chosen")
    for name, cases in (("used", used), ("held out", held_out)):
        times = race(cases, [today, chosen], arguments.repeat)
        row(name, len(cases), *(f"{own:.3f} s" for own in times))


if __name__ == "__main__":
    main()
