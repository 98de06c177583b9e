"""The L-shaped method for two-stage problems (Wets 3; Patterson 3.1; course notes 4 to 6)."""

from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.method import DECOMPOSING, Ending, Integers, Method

LSHAPED = Method(
    "lshaped",
    lambda problem, run: Ending(solve_lshaped(problem, run)),
    options=(
        *DECOMPOSING,
        *("cuts", "stabilize", "recourse", "start", "merge", "aggregate", "overlap", "nodes"),
    ),
    integers=Integers.AFTER_A_BINARY_STATE,
    merges_later_stages=True,
    rehearses_penalties=True,
)
