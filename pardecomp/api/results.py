"""The public results: their records, with what needs a report, pandas or a policy."""

from dataclasses import replace
from typing import Any

from pardecomp.api.policy import Policy
from pardecomp.errors import InputError
from pardecomp.report.page import fragment
from pardecomp.results import records
from pardecomp.results.tables import tables_of


class Result(records.Result):
    """The best decision found, and bounds on the optimum. An unknown bound is infinite."""

    policy: Policy | None

    def _repr_html_(self) -> str:
        return fragment(self)

    def to_frame(self, table: str = "first_stage") -> Any:
        """One of the tables that `--output` writes, as a pandas DataFrame."""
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


def public(record: records.Result, policy: Policy | None) -> Result:
    kinds = {kind.__bases__[0]: kind for kind in (Result, Estimate, Evaluation, Analysis)}
    return kinds[type(record)](**vars(replace(record, policy=policy)))
