"""What the two scenario decompositions share: their set-up, and their verdicts."""

from collections.abc import Callable

from pardecomp.errors import CutShortError
from pardecomp.methods.method import Ending, OpenError
from pardecomp.methods.pricing.candidates import Candidates, NoDecisionError
from pardecomp.methods.pricing.fan import Fan
from pardecomp.methods.pricing.oracle import EmptyBlockError
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.sense import without_costs
from pardecomp.results.records import Status

Iterate = Callable[[Problem, Fan, Candidates, Run], Status]


def solve_by_scenario(iterate: Iterate, problem: Problem, run: Run) -> Ending:
    fan = Fan(problem, run)
    try:
        return Ending(iterate(problem, fan, Candidates(problem, fan, run), run))
    except CutShortError:
        return Ending(run.reason_to_stop() or Status.TIME_LIMIT)
    except EmptyBlockError as error:
        hint = f"scenario {error.args[0] + 1} is infeasible even alone"
        return Ending(Status.INFEASIBLE, hint=hint)
    except NoDecisionError:
        status = Status.INFEASIBLE if run.decision is None else Status.STALLED
        return Ending(status, hint="no decision serves all scenarios")
    except OpenError:
        if run.decision is not None:
            return Ending(Status.UNBOUNDED)
        aside = run.aside()
        ending = solve_by_scenario(iterate, without_costs(problem), aside)
        return ending if aside.decision is None else Ending(Status.UNBOUNDED)
