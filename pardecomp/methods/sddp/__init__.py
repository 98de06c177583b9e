"""Stochastic dual dynamic programming (course notes 8; Infanger 4).

The master keeps every cut. Shards keep nothing: a message brings the cuts that it needs, and a
reply is some nodes' solutions or some sampled paths.
"""

from pardecomp.methods.method import DECOMPOSING, Integers, Method
from pardecomp.methods.sddp.start import solve_sddp, with_listable_stages

SDDP = Method(
    "sddp",
    solve_sddp,
    options=(*DECOMPOSING, "cuts", "recourse", "keep_cuts", "policy"),
    integers=Integers.ANYWHERE,
    has_own_risk=True,
    draws_samples=True,
    weighs_by_importance=True,
    prepare=with_listable_stages,
    rehearses_penalties=True,
)
