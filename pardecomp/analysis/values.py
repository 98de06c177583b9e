"""`analyze`: what modelling the uncertainty is worth (course notes 3; Infanger 1.2)."""

import math
from typing import Any

import numpy as np

from pardecomp.analysis.evaluation import MOST_LISTED
from pardecomp.analysis.pairs import pair_values, require_pairs
from pardecomp.errors import CutShortError
from pardecomp.lp.integers import optimum
from pardecomp.methods.costs import scenario_costs
from pardecomp.methods.lagrangian import LAGRANGIAN
from pardecomp.methods.method import Ending
from pardecomp.methods.replication import REPLICATION
from pardecomp.methods.replication.rounds import Replication
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.fixing import with_first_stage
from pardecomp.model.rewrites.foresight import whole_scenarios
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.statistics import CONFIDENCE, Statistic
from pardecomp.results.records import Analysis, Interval, Status
from pardecomp.solving.arrangement import solve_by
from pardecomp.solving.choice import choose_method, require_ability
from pardecomp.solving.diagnosis import diagnose
from pardecomp.solving.driver import Finding
from pardecomp.solving.verification import checked

_BATCHES = 20
_TIGHT_GAP = 1e-9  # EVPI and VSS are differences, and can be far smaller than the objective


def analyze(problem: Problem, run: Run) -> Finding:
    require_ability(problem, LAGRANGIAN, "analyze")
    problem = run.units.restate(problem)
    is_exact = run.options.samples is None and problem.scenarios <= MOST_LISTED
    if is_exact:
        run.options.refuse(["sampler", "replications"], "an exact analysis; add --samples N")
        if run.options.pairs:
            require_pairs(problem)
        run.target = _TIGHT_GAP if run.options.gap is None else run.target
        method, _ = choose_method(problem, run.options, is_parallel=run.team.backend != "local")
        ending, replication = checked(solve_by(method, problem, run), method, problem, run), None
    else:
        require_ability(problem, REPLICATION, "analyze by sampling")
        run.options.refuse(["pairs"], "an analysis by sampling")
        replication = Replication(problem, run, grows=run.options.gap is not None)
        method, ending = REPLICATION, Ending(replication.solve())
    if ending.status not in (Status.OPTIMAL, Status.CONVERGED):
        if is_exact and ending.status == Status.INFEASIBLE and ending.cause is None:
            ending = Ending(ending.status, diagnose(problem, run) or ending.hint)
        return Finding(method.public_name, ending, Analysis, {})
    try:
        return Finding(method.public_name, ending, Analysis, _values(problem, run, replication))
    except CutShortError:
        return Finding(method.public_name, Ending(run.limit() or Status.TIME_LIMIT), Analysis, {})


def _values(problem: Problem, run: Run, replication: Replication | None) -> dict[str, Any]:
    ev, x = _mean_value_solution(problem)
    samples: list[Sample | None] = [None]
    if replication:
        samples = replication.samples(replication.bounds.size, _BATCHES)
    ws, eev = _wait_and_see(problem, samples, run), Statistic.exact(math.nan)
    if x is None:
        run.listener.note("The mean-value problem has no optimum, so there is no EEV or VSS")
    elif replication:
        eev = replication.evaluate(x, replication.bounds.size)
    else:
        eev = Statistic.exact(_cost_after(problem, x, run))
    if eev.mean == math.inf:
        run.listener.note("The mean-value decision is infeasible in some scenario: EEV is infinite")

    sp, sign, unit = run.objective, run.to_user, run.units.objective
    values = {"ev": sign * ev, "eev": sign * eev.mean, "ws": sign * ws.mean, "sp": sign * sp}
    values |= {
        "evpi": unit * max(sp - ws.mean, 0.0),
        "vss": unit * float(np.maximum(eev.mean - sp, 0.0)),
    }
    if run.options.pairs:
        values |= {name: sign * value for name, value in pair_values(problem, run).items()}
    extras: dict[str, Any] = {name: None if math.isnan(v) else v for name, v in values.items()}
    if replication:

        def gain(low: float, high: float) -> Interval:
            """With Bonferroni's bound, for a difference of two intervals."""
            return Interval(unit * max(low, 0.0), unit * max(high, 0.0), 2 * CONFIDENCE - 1)

        intervals = {
            "eev": run.user_interval(eev.low, eev.high, CONFIDENCE),
            "ws": run.user_interval(ws.low, ws.high, CONFIDENCE),
            "sp": run.user_interval(run.lower, run.upper, CONFIDENCE),
            "evpi": gain(run.lower - ws.high, run.upper - ws.low),
            "vss": gain(eev.low - run.upper, eev.high - run.lower),
        }
        extras["intervals"] = {k: v for k, v in intervals.items() if math.isfinite(values[k])}
    return extras


def _mean_value_solution(problem: Problem) -> tuple[float, Floats | None]:
    program = problem.mean_value_program()
    value, x = optimum(program)
    return value, None if x is None else x[problem.columns_of(0)]


def _cost_after(problem: Problem, x: Floats, run: Run) -> float:
    """Only the first stage is fixed: later ones still adapt."""
    fixed, aside = with_first_stage(problem, x), run.aside(gap=run.target, max_iterations=None)
    method, _ = choose_method(fixed, aside.options, is_parallel=run.team.backend != "local")
    status = solve_by(method, fixed, aside).status
    if status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        raise CutShortError
    return aside.upper


def _wait_and_see(problem: Problem, samples: list[Sample | None], run: Run) -> Statistic:
    """Each scenario's whole LP, from the first stage to the last, is one node without inputs."""
    stage, paths = whole_scenarios(problem, are_sampled=samples[0] is not None)
    batches = scenario_costs(stage, paths, np.zeros(0), samples, run)
    means = problem.core.constant + np.array([batch.mean for batch in batches])
    return Statistic.of(means) if samples[0] else Statistic.exact(float(means[0]))
