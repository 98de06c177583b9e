"""The public results: their records, with what needs a report, a library or a policy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from pardecomp.errors import InputError
from pardecomp.results import records
from pardecomp.results.records import StageNodes

if TYPE_CHECKING:
    from pardecomp.api.policy import Policy

FindNodes = Callable[[], Sequence[StageNodes] | None]


class Result(records.Result):
    """The best decision found, and bounds on the optimum. An unknown bound is infinite."""

    policy: "Policy | None"

    def _repr_html_(self) -> str:
        from pardecomp.report.page import fragment

        return fragment(self)

    def __getstate__(self) -> dict[str, Any]:
        """A result that is sent elsewhere leaves its problem behind."""
        return {name: own for name, own in vars(self).items() if name != "_find_nodes"}

    def apply(self, model: Any, scenario: object = None) -> None:
        """Write a scenario's values and prices into its model of Pyomo, linopy, PuLP or PyPSA.

        The scenario is a name, or a number from 0. A network that has scenarios takes them all.
        Without `nodes=True` in the solve, the first call finds them, in this process.
        """
        from pardecomp.modelling.libraries import write_back
        from pardecomp.modelling.solutions import Solution

        if self.objective is None:
            raise InputError(f"this result is {self.status}, and has no solution to apply")
        if not (nodes := self.nodes or vars(self).get("_find_nodes", lambda: None)()):
            raise InputError("this result has no nodes to apply; solve with nodes=True")
        write_back(
            model, partial(Solution.of, nodes, self._scenario_names, self.objective), scenario
        )

    def to_frame(self, table: str = "first_stage") -> Any:
        """One of the tables that `--output` writes, as a pandas DataFrame."""
        from pardecomp.results.tables import tables_of

        try:
            import pandas
        except ImportError:
            raise InputError(
                "to_frame needs pandas; install it with `pip install pandas`"
            ) from None

        if table not in (tables := tables_of(self)):
            raise InputError(f"there is no table {table!r}; there are {', '.join(tables)}")
        header, rows = tables[table]
        return pandas.DataFrame(list(rows), columns=header)


class Estimate(records.Estimate, Result):
    """What `estimate` returns."""


class Evaluation(records.Evaluation, Result):
    """What `evaluate` returns."""


class Analysis(records.Analysis, Result):
    """What `analyze` returns."""


def public(
    record: records.Result, policy: "Policy | None" = None, find_nodes: FindNodes | None = None
) -> Result:
    kinds = {kind.__bases__[0]: kind for kind in (Result, Estimate, Evaluation, Analysis)}
    result = kinds[type(record)](**vars(replace(record, policy=policy)))
    if find_nodes:
        vars(result)["_find_nodes"] = cache(find_nodes)
    return result
