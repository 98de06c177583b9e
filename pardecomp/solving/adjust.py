"""The changes to a problem that a user asks for by option, and the check of its probabilities."""

import warnings
from dataclasses import replace

from pardecomp.errors import InputError, InputWarning
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.options import SPECS, Options
from pardecomp.solving.choice import asked_method

_WARN_PAST = 1e-6
_REFUSE_PAST = 0.05
_ROUNDING = 1e-12


def adjusted(problem: Problem, options: Options, *, draws_own_samples: bool = False) -> Problem:
    """The problem that the options ask for: a sample of it, unless the method draws its own."""
    is_fresh = bool((method := asked_method(options)) and method.draws_for_each_cut)
    draws_own_samples |= is_fresh or options.sampler == "importance"
    if options.maximize:
        problem = replace(problem, maximize=True)
    if options.relax:
        problem = replace(problem, core=problem.core.relaxed)
    if options.normalize:
        problem = replace(problem, uncertainty=problem.uncertainty.normalized())
    is_drawn = options.samples is not None or is_fresh
    _check_probabilities(problem, sampled=is_drawn or problem.scenarios > 1e12)
    if options.samples is None or draws_own_samples:
        return problem
    if isinstance(problem.uncertainty, Tree):
        raise InputError(
            "--samples draws from each stage's own distribution, and this problem is an explicit "
            "multistage tree; solve it without --samples"
        )
    sampler = "monte-carlo" if options.sampler == "auto" else options.sampler
    sample = Sample(options.samples, options.seed, sampler)
    return replace(problem, uncertainty=problem.uncertainty.sampled(sample))


def with_own_risk(problem: Problem, options: Options, command: str) -> Options:
    """The risk that the model states, as options, unless they state their own."""
    if problem.risk is None:
        return options
    weight = options.cvar_weight if "cvar_weight" in options.stated else problem.risk[0]
    level = options.cvar_level if "cvar_level" in options.stated else problem.risk[1]
    if command in SPECS["cvar_weight"].commands:
        return replace(options, cvar_weight=weight, cvar_level=level) if weight else options
    warnings.warn(
        f"{command} is of the mean, and not of the model's CVaR", InputWarning, stacklevel=2
    )
    return options


def _check_probabilities(problem: Problem, *, sampled: bool) -> None:
    masses = problem.uncertainty.masses()
    off = [pair for pair in masses if abs(pair[1] - 1) > _WARN_PAST + _ROUNDING]
    if not off:
        return
    origin, mass = max(off, key=lambda pair: abs(pair[1] - 1))
    fact = f"{origin}: the probabilities sum to {mass:.9g}"
    if abs(mass - 1) > _REFUSE_PAST + _ROUNDING:
        raise InputError(f"{fact}; correct them, or rescale them to 1 with --normalize")
    others = f" ({len(off)} distributions are off)" if len(off) > 1 else ""
    use = "the sample is drawn in proportion to them" if sampled else "they are used as written"
    warnings.warn(f"{fact}{others}; {use} (--normalize rescales them)", InputWarning, stacklevel=2)
