"""Sets SDDP up: the sample of each stage, and the cuts that it starts from."""

import warnings
from dataclasses import dataclass, replace

from pardecomp.errors import CutShortError, InputError, InputWarning, LpError
from pardecomp.methods.method import Ending, OpenError, stalled_by
from pardecomp.methods.nested.loop import unbounded_if_feasible
from pardecomp.methods.run import Run
from pardecomp.methods.sddp.future import Future
from pardecomp.methods.sddp.horizon import MOST_OUTCOMES, Period, periods_of
from pardecomp.methods.sddp.loop import Training
from pardecomp.methods.sddp.passes import Knowledge, Passes
from pardecomp.methods.sddp.rays import UndecidedError
from pardecomp.methods.sddp.risk import Risk
from pardecomp.methods.sddp.storage import as_arrays, from_arrays
from pardecomp.methods.sddp.units import in_units, in_users_units, named_units
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.options import Options
from pardecomp.recourse import sizing
from pardecomp.results.records import Status

_DEFAULT_SAMPLE = 50


def with_listable_stages(problem: Problem, options: Options) -> Problem:
    """The problem, or a sample of it if a stage has too many outcomes to solve them all."""
    uncertainty = problem.uncertainty
    if isinstance(uncertainty, Tree) or problem.sample or options.sampler == "importance":
        return problem
    noise = as_lattice(uncertainty).noise
    if all(noise.outcomes(t).count <= MOST_OUTCOMES for t in range(problem.stages)):
        options.refuse(["sampler"], "a solve without --samples")
        return problem
    warnings.warn(
        f"each stage's outcomes are replaced by a sample of {_DEFAULT_SAMPLE}, and the bounds are "
        "on that problem's optimum; --samples N sets the size, and `evaluate --policy` tests the "
        "policy out of sample",
        InputWarning,
        stacklevel=2,
    )
    sampler = "latin-hypercube" if options.sampler == "auto" else options.sampler
    sample = Sample(_DEFAULT_SAMPLE, options.seed, sampler)
    return replace(problem, uncertainty=uncertainty.sampled(sample))


@dataclass(frozen=True, kw_only=True)
class Trained(Ending):
    knowledge: Knowledge


def solve_sddp(problem: Problem, run: Run, start: Knowledge | None = None) -> Trained:
    options, periods = run.options, periods_of(problem)
    units = periods, named_units(problem, run.units), run.units.objective
    run.become_statistical()
    draws = (options.samples or _DEFAULT_SAMPLE) if options.sampler == "importance" else 0
    if draws == 1:
        raise InputError(
            "--sampler importance needs --samples of at least 2, to estimate variances"
        )
    if problem.stage_risks:
        options.refuse(["cvar_weight"], "a problem that states each stage's risk")
    if draws and (problem.core.integer.any() or problem.repeats is not None):
        options.refuse(["sampler"], "sddp with integers or a cycle")
    if options.cvar_weight or problem.stage_risks:
        options.refuse(["cuts", *["sampler"] * bool(draws)], "sddp with --cvar-weight")
    risk = Risk(options.cvar_weight, options.cvar_level)
    knowledge = Knowledge(_no_cuts(periods, options, draws), risk, problem.sample, bool(draws))
    if start:
        if (start.risk, start.is_estimated) != (risk, bool(draws)):
            raise InputError("train a policy further with the risk and sampler that it began with")
        options.refuse(["cuts"] * (_thetas(start) != _thetas(knowledge)), "this policy")
        knowledge = in_units(start, *units)
    if saved := run.keep("policy", lambda: as_arrays(knowledge)):
        knowledge = from_arrays(saved)
    passes = Passes(periods, knowledge, run, draws)
    passes.skip_samples(
        sum(len(future.variances) for stage in knowledge.futures for future in stage)
    )
    ending = _train(problem, passes, run)
    return Trained(**vars(ending), knowledge=in_users_units(knowledge, *units))


def _train(problem: Problem, passes: Passes, run: Run) -> Ending:
    try:
        return Training(passes, problem.core.constant).iterate()
    except CutShortError:
        return Ending(run.limit() or Status.TIME_LIMIT)
    except LpError as error:
        return stalled_by(error, run)
    except OpenError:
        if any(passes.risk(t).weight == 1 for t in range(1, len(passes.periods))):
            return Ending(Status.STALLED, "an outcome is unbounded, though CVaR may ignore it")
        is_plain = problem.repeats is None and not problem.core.integer.any()
        if is_plain and sum(problem.uncertainty.nodes()) <= sizing.MAX_LPS // 100:
            run.decision = None
            return Ending(unbounded_if_feasible(problem, run))
        run.listener.note("The cost falls for ever along a ray: unbounded, unless it is infeasible")
    except UndecidedError:
        run.listener.note("No cut was found that stops a stage's ray; the problem may be unbounded")
    return Ending(Status.STALLED)


def _thetas(knowledge: Knowledge) -> list[int]:
    return [stage[0].thetas for stage in knowledge.futures[:-1]]


def _no_cuts(periods: list[Period], options: Options, draws: int) -> list[list[Future]]:
    cuts = options.cuts
    wanted = (
        {"auto": 1, "single": 1, "multi": sizing.MAX_LPS}[cuts] if isinstance(cuts, str) else cuts
    )
    branches = [p.markov_states * (1 if draws else p.noise.count) for p in periods[1:]] + [0]
    if options.cuts not in ("auto", "single") and periods[-1].repeats is not None:
        options.refuse(["cuts"], "a cycle")
    return [
        [Future(min(wanted, most), len(period.outputs)) for _ in range(period.markov_states)]
        for period, most in zip(periods, branches, strict=True)
    ]
