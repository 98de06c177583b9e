"""Lagrangian relaxation of non-anticipativity."""

from functools import partial

from pardecomp.methods.lagrangian.loop import solve_lagrangian
from pardecomp.methods.method import DECOMPOSING, Integers, Method
from pardecomp.methods.pricing.start import solve_by_scenario

LAGRANGIAN = Method(
    "lagrangian",
    partial(solve_by_scenario, solve_lagrangian),
    options=(*DECOMPOSING, "stabilize", "subgradient"),
    integers=Integers.ANYWHERE,
)
