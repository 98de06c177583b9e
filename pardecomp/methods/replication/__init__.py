"""The L-shaped method on many samples. `auto` takes it, and it cannot be asked for by name."""

from pardecomp.methods.lshaped import LSHAPED
from pardecomp.methods.method import Integers, Method
from pardecomp.methods.replication.rounds import solve_by_replication

REPLICATION = Method(
    "replication",
    solve_by_replication,
    options=LSHAPED.options,
    integers=Integers.ANYWHERE,
    most_stages=2,
    draws_samples=True,
    variant_of=LSHAPED,
)
