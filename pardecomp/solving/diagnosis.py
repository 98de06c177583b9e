"""Names the scenarios and rows that make a problem infeasible."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pardecomp.errors import CutShortError, rows_text
from pardecomp.lp.certificates import phase_one, verified
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.extensive import ExtensiveForm, extensive_size
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.sense import without_costs
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.outcomes import Outcomes

_WHOLE = 2_000_000  # the largest extensive form that is examined at once
_SEARCHED, _ROUNDS = 1_000_000, 30
_SHOWN_NODES = 3
_PART_OF_PROOF = 1e-9


def diagnose(problem: Problem, run: Run) -> str | None:
    """None if the cause is not found in reasonable time."""
    problem = without_costs(replace(problem, core=problem.core.relaxed))
    is_named = len(problem.names.scenarios) == problem.scenarios and not problem.sample
    labels = [repr(name) for name in problem.names.scenarios] if is_named else []
    try:
        if problem.stages == 2:
            return _search(problem, labels, run)
        if extensive_size(problem).total <= _WHOLE:
            found = _examine(problem, labels, run)
            return found if isinstance(found, str) else None
    except CutShortError:
        pass
    return None


def _search(problem: Problem, labels: Sequence[str], run: Run) -> str | None:
    """Add a scenario that the decision so far fails, until these few admit no decision."""
    from pardecomp.methods.costs import scenario_costs

    everything = problem.independent.outcomes(1)
    outcomes, chosen = everything.subsample(_SEARCHED), [0]
    stage, noun = (
        Stage.of(problem, 1, outcomes.entries),
        "" if outcomes is everything else " of a sample",
    )
    stage = replace(stage, inputs=np.searchsorted(problem.columns_of(0), stage.inputs))
    for _ in range(_ROUNDS):
        names = [labels[s] if labels and not noun else f"{s + 1}{noun}" for s in chosen]
        found = _examine(_only(problem, outcomes, chosen), names, run)
        if isinstance(found, str):
            return found
        (costs,) = scenario_costs(stage, outcomes, found[stage.inputs], [outcomes.sample], run)
        if not np.isinf(costs.costs).any():
            break
        chosen.append(int(np.isinf(costs.costs).argmax()))
    return None


def _only(problem: Problem, outcomes: Outcomes, chosen: list[int]) -> Problem:
    values = np.vstack([outcomes.take(scenario, scenario + 1)[1] for scenario in chosen])
    few = Discrete("a few scenarios", 1, 0, outcomes.entries, values, np.ones(len(chosen)))
    return replace(problem, uncertainty=Independent(2, (few,)))


def _examine(problem: Problem, labels: Sequence[str], run: Run) -> str | Floats:
    """The conflict in the extensive form, or a first stage that has none."""
    form = ExtensiveForm(problem)
    program, names = form.program, problem.names
    for column in np.flatnonzero(program.lower > program.upper):
        t = int(np.searchsorted(form.column_starts, column, side="right")) - 1
        node, own = divmod(int(column - form.column_starts[t]), len(form.stages[t].columns))
        name = names.columns[form.stages[t].columns[own]]
        return f"the bounds of {name} cross {_place(form, t, node, labels)}"
    solver = Solver(program)
    solver.limit_time(run.seconds_left)
    solver.stop_when(run.is_interrupted)
    if (verdict := solver.solve()) == Verdict.STOPPED:
        raise CutShortError
    if verdict != Verdict.INFEASIBLE:
        return solver.solution().values[: form.column_starts[1]]
    proof = verified(program, solver.dual_ray())
    groups: dict[str, list[str]] = {}
    for row in np.flatnonzero(
        np.abs(proof.ray if proof else phase_one(program)[1]) > _PART_OF_PROOF
    )[::-1]:
        t = int(np.searchsorted(form.row_starts, row, side="right")) - 1
        node, own = divmod(int(row - form.row_starts[t]), len(form.stages[t].rows))
        groups.setdefault(_place(form, t, node, labels), []).insert(
            0, names.rows[form.stages[t].rows[own]]
        )
    parts = [f"{rows_text(rows)} {place}" for place, rows in groups.items()]
    more = [f"rows of {len(parts) - _SHOWN_NODES} more nodes"] * (len(parts) > _SHOWN_NODES)
    return "these cannot all be met: " + "; ".join(parts[:_SHOWN_NODES] + more)


def _place(form: ExtensiveForm, t: int, node: int, labels: Sequence[str]) -> str:
    """A node is named after the first scenario through it."""
    if not t:
        return "in the first stage"
    for later in range(t, len(form.stages) - 1):
        node = int(form.tree.first_children(later)[node])
    label = labels[node] if labels else node + 1
    return f"in scenario {label}" + f" at stage {t + 1}" * (len(form.stages) > 2)
