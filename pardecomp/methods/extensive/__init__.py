"""The whole problem as one LP or MIP."""

from pardecomp.methods.extensive.whole import solve_extensive
from pardecomp.methods.method import Integers, Method

EXTENSIVE = Method(
    "extensive",
    solve_extensive,
    options=("nodes",),
    integers=Integers.ANYWHERE,
    is_decomposition=False,
)
