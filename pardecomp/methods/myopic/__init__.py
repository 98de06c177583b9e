"""Quick bounds on a tree, from nodes that keep only their latest cut (Patterson 4.5)."""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.myopic.cycles import solve_myopic

MYOPIC = Method(
    "myopic",
    lambda problem, run: Ending(solve_myopic(problem, run)),
    options=(*DECOMPOSING, "recourse", "merge", "variant", "spill"),
)
