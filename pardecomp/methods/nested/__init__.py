"""Nested decomposition for trees of any depth (Patterson 4.2; course notes 7).

A `Layer` holds some nodes of one stage, and answers a `Question` about them by asking the layer
below. The master has the top layers. Below those, `Subtrees` carries the same question to the
shards, each of which has the layers of its own subtrees.
"""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.nested.loop import solve_nested

NESTED = Method(
    "nested",
    lambda problem, run: Ending(solve_nested(problem, run)),
    options=(
        *DECOMPOSING,
        *("cuts", "recourse", "start", "protocol", "merge", "aggregate", "spill", "nodes"),
    ),
    rehearses_penalties=True,
)
