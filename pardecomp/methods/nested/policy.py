"""Every node's decisions and duals, for a first-stage decision that some method has found."""

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.methods.nested.loop import NO_STATE, ROOT, iterate
from pardecomp.methods.nested.messages import Mode, Question
from pardecomp.methods.nested.start import plant, protocol_layer, tiers_for
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.fixing import with_first_stage
from pardecomp.model.rewrites.lags import without_lags
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

_ATTEMPTS = 50


def complete_policy(problem: Problem, run: Run) -> list[Records]:
    """Fix the first stage, solve the rest as exactly as possible, and record one pass down it.

    The run's upper bound becomes that policy's cost. If none is found, there are no records.
    """
    assert run.decision is not None
    columns = problem.columns_of(0)
    decision = run.decision[: len(columns)]
    fixed = without_lags(with_first_stage(problem, decision))
    aside = run.aside(gap=0.0, max_iterations=None, cuts="auto")
    root = plant(tiers_for(fixed, aside), protocol_layer("fast"), aside)
    try:
        for _ in range(_ATTEMPTS):
            if iterate(root, fixed, aside) not in (Status.OPTIMAL, Status.STALLED):
                return []
            reply = root.ask(Question(Mode.RECORD, ROOT, NO_STATE, 0.0))
            cost = fixed.core.constant + float(reply.costs[0])
            if cost <= max(run.upper, aside.upper) + aside.tolerance:
                break
        else:
            return []
    except CutShortError:
        return []
    rows = len(problem.rows_of(0))
    duals = np.full(rows, np.nan) if run.duals is None else run.duals[:rows]
    run.upper = min(cost, run.upper)
    return [reply.records[0]._replace(duals=duals[None, :]), *reply.records[1:]]
