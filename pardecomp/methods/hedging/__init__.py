"""Progressive hedging."""

from functools import partial

from pardecomp.methods.hedging.loop import solve_hedging
from pardecomp.methods.method import DECOMPOSING, Integers, Method
from pardecomp.methods.pricing.start import solve_by_scenario

HEDGING = Method(
    "hedging",
    partial(solve_by_scenario, solve_hedging),
    options=DECOMPOSING,
    integers=Integers.ANYWHERE,
    follows_rays=False,
)
