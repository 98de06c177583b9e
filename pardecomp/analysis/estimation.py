"""`estimate`: a decision, and intervals on the optimum and on that decision's gap."""

from pardecomp.methods.method import Ending
from pardecomp.methods.replication import REPLICATION
from pardecomp.methods.replication.rounds import Replication
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.risk import with_cvar
from pardecomp.model.uncertainty.statistics import CONFIDENCE
from pardecomp.results.records import Estimate, Interval, Status
from pardecomp.solving.choice import require_ability
from pardecomp.solving.driver import Finding


def estimate(problem: Problem, run: Run) -> Finding:
    options = run.options
    require_ability(problem, REPLICATION, "estimate")
    if not options.cvar_weight:
        options.refuse(["cvar_level"], "an estimate without --cvar-weight")
    risky = with_cvar(run.units.restate(problem), options.cvar_weight, options.cvar_level)
    replication = Replication(risky, run, grows=options.gap is not None)
    status, bounds = replication.solve(), replication.bounds
    limits = [
        run.user_interval(bound.low, bound.high, CONFIDENCE)
        for bound in (bounds.lower, bounds.upper)
    ]
    # One-sided: the decision's gap is never negative. Noise that crosses the bounds counts as none.
    difference = bounds.upper.plus(bounds.lower, -1.0)
    most = max(difference.mean, 0.0) + difference.margin(1 - CONFIDENCE)
    is_known = bounds.size > 0 and status != Status.INFEASIBLE
    extras = {
        "samples": bounds.size,
        "replications": options.replications,
        "sample_optimum": limits[0] if is_known else None,
        "decision_value": limits[1] if is_known else None,
        "decision_gap": Interval(0.0, run.units.objective * most, CONFIDENCE) if is_known else None,
    }
    return Finding(REPLICATION.public_name, Ending(status), Estimate, extras)
