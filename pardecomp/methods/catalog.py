"""Every method that can be asked for. A new one is a folder, and a line here."""

from dataclasses import replace

from pardecomp import options
from pardecomp.methods.dantzig_wolfe import DANTZIG_WOLFE
from pardecomp.methods.extensive import EXTENSIVE
from pardecomp.methods.factorization import FACTORIZATION
from pardecomp.methods.hedging import HEDGING
from pardecomp.methods.lagrangian import LAGRANGIAN
from pardecomp.methods.lshaped import LSHAPED
from pardecomp.methods.myopic import MYOPIC
from pardecomp.methods.nested import NESTED
from pardecomp.methods.sampling import SAMPLING
from pardecomp.methods.sddp import SDDP
from pardecomp.methods.tenders import TENDERS

METHODS = {
    method.name: method
    for method in (
        EXTENSIVE,
        LSHAPED,
        DANTZIG_WOLFE,
        NESTED,
        MYOPIC,
        SDDP,
        SAMPLING,
        LAGRANGIAN,
        HEDGING,
        FACTORIZATION,
        TENDERS,
    )
}
SPECS = options.SPECS | {
    "method": replace(options.SPECS["method"], kind=None, words=("auto", *METHODS))
}
"""The options, with the methods' names filled in."""


def readers(option: str) -> tuple[str, ...]:
    """The methods that an option applies to."""
    return tuple(name for name, own in METHODS.items() if option in own.options) or tuple(METHODS)
