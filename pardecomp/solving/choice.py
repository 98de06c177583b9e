"""Which method solves a problem: the one asked for if it can, or the one that suits it best."""

from dataclasses import replace

from pardecomp.errors import InputError
from pardecomp.methods.catalog import METHODS, SPECS, readers
from pardecomp.methods.dantzig_wolfe import DANTZIG_WOLFE
from pardecomp.methods.extensive import EXTENSIVE
from pardecomp.methods.lagrangian import LAGRANGIAN
from pardecomp.methods.lshaped import LSHAPED
from pardecomp.methods.method import Integers, Method
from pardecomp.methods.myopic import MYOPIC
from pardecomp.methods.nested import NESTED
from pardecomp.methods.replication import REPLICATION
from pardecomp.methods.sampling import SAMPLING
from pardecomp.methods.sddp import SDDP
from pardecomp.model.blocks import recourse_blocks
from pardecomp.model.extensive import extensive_size
from pardecomp.model.problem import Problem
from pardecomp.options import Options
from pardecomp.recourse.sizing import MAX_LPS

# Sizes of extensive forms, in rows, columns and non-zeros, that HiGHS solves at once.
_SMALL = 20_000
_SMALL_TREE = 100_000
_TINY_MIP, _SMALL_MIP = 2000, 500_000
_FEW_MIPS, _BINARIES_PER_SCENARIO = 50, 10
_FEW_SCENARIOS, _LINKS_PER_LP = 20, 100
_LARGE_TREE = 10_000_000  # nodes
_TOO_MANY = (
    "too many scenarios to enumerate, so many samples are solved and the bounds are statistical; "
    "--samples N solves one sample"
)


def asked_method(options: Options) -> Method | None:
    """The method that the options name, if they fit it. None for `auto`."""
    if method := METHODS.get(SPECS["method"].check("method", options.method)):
        _require_fit(method, options)
    return method


def for_training(options: Options) -> Options:
    """The options of a solve that starts from a policy."""
    trainers = readers("policy")
    if options.method not in ("auto", *trainers):
        raise InputError(f"--policy does not apply to the method {options.method}")
    return replace(options, method=trainers[0]) if options.method == "auto" else options


def choose_method(
    problem: Problem, options: Options, *, is_parallel: bool, resumed: str = ""
) -> tuple[Method, str]:
    """The method, and the reason for it if it was not asked for. `resumed` is a checkpoint's."""
    method, reason = asked_method(options), ""
    if method is None and resumed in METHODS and not _misfits(METHODS[resumed], options):
        method, reason = METHODS[resumed], "the checkpoint is its own"
    if method is None:
        method, reason = _best_method(problem, options, is_parallel)
        is_alone = method is EXTENSIVE and problem.core.integer.any()  # the workers then idle
        _require_fit(method, _without_workers(options) if is_alone else options)
    if method.variant_of:
        options.refuse(["nodes", "start", "merge", "aggregate"], "a problem that must be sampled")
    if options.sampler == "importance" and not method.weighs_by_importance:
        options.refuse(["sampler"], f"the method {method.public_name}")
    require_ability(problem, method)
    return method, reason


def _best_method(problem: Problem, options: Options, is_parallel: bool) -> tuple[Method, str]:
    is_whole = not (is_parallel or _misfits(EXTENSIVE, options))
    if problem.row_block is not None:
        return DANTZIG_WOLFE, "the problem comes with its blocks"
    if problem.needs_a_policy:
        return SDDP, "it is the one with cycles and nested risk"
    if problem.stages == 1:
        return EXTENSIVE, "the problem has one stage"
    is_long = problem.stages > 2 and _suits_sddp(problem)
    if is_long and problem.core.integer.any():
        is_large = (
            Integers.of(problem) > Integers.IN_FIRST_STAGE
            and extensive_size(problem).total > _SMALL_MIP
        )
        is_large = is_large or sum(problem.uncertainty.nodes()) > _LARGE_TREE
        if options.cvar_weight or (is_large and not _misfits(SDDP, options)):
            return SDDP, "there are integers, and too many scenarios to solve whole"
    if Integers.of(problem) > Integers.IN_FIRST_STAGE:
        return _for_integer_recourse(problem, options)
    if options.sampler == "importance":
        return SAMPLING if problem.stages == 2 else SDDP, "it is the one with this sampler"
    if problem.stages > 2 and options.cvar_weight:
        return SDDP, "it is the one with nested risk"
    if is_long and sum(problem.uncertainty.nodes()) > _LARGE_TREE:
        return SDDP, "too many scenarios to enumerate, so the upper bound is statistical"
    if problem.stages == 2 and sum(b.outcomes.count for b in recourse_blocks(problem)) > MAX_LPS:
        return REPLICATION, _TOO_MANY
    natural = LSHAPED if problem.stages == 2 or problem.core.integer.any() else NESTED
    if not is_whole:
        order = (natural, LSHAPED, NESTED, MYOPIC, SDDP, LAGRANGIAN)
        fitting = [method for method in order if not _misfits(method, options)]
        reason = "there are workers to use" if is_parallel else "the options call for it"
        return (fitting or [natural])[0], reason
    if extensive_size(problem).total <= (_SMALL if problem.stages == 2 else _SMALL_TREE):
        return EXTENSIVE, "the whole problem is small enough"
    if problem.stages == 2 and _is_mostly_first_stage(problem):
        return EXTENSIVE, "too many columns link too few subproblems"
    return natural, f"{problem.stages} stages, and too large to solve whole"


def _for_integer_recourse(problem: Problem, options: Options) -> tuple[Method, str]:
    """The choice is the same with workers as without, so that the answer is as good."""
    size, scenarios = extensive_size(problem).total, problem.scenarios
    is_binary = Integers.of(problem) == Integers.AFTER_A_BINARY_STATE
    if problem.stages == 2 and scenarios > MAX_LPS:
        return REPLICATION, _TOO_MANY
    may_be_whole = size <= _SMALL_MIP and not _misfits(EXTENSIVE, _without_workers(options))
    if may_be_whole and (size <= _TINY_MIP or problem.stages > 2):
        return EXTENSIVE, "the recourse has integers, and the whole problem is small enough"
    if is_binary and problem.stages == 2 and not _misfits(LSHAPED, options):
        state = max(len(block.stage.inputs) for block in recourse_blocks(problem))
        if not may_be_whole or state <= _BINARIES_PER_SCENARIO * scenarios:
            return LSHAPED, "the recourse has integers, and depends on binary decisions alone"
    if may_be_whole and (scenarios <= _FEW_MIPS or _misfits(LAGRANGIAN, options)):
        return EXTENSIVE, "the recourse has integers, and the scenarios are few"
    return LAGRANGIAN, "the recourse has integers, in many scenarios"


def _suits_sddp(problem: Problem) -> bool:
    from pardecomp.methods.sddp.horizon import obstacle

    return not obstacle(problem)


def _without_workers(options: Options) -> Options:
    return replace(options, workers=None, backend="auto", scheduler=None, dedicated_master=False)


def _is_mostly_first_stage(problem: Problem) -> bool:
    """Cutting planes need a few iterations for each linking column, and each solves every LP."""
    if problem.scenarios > _FEW_SCENARIOS:
        return False
    blocks = recourse_blocks(problem)
    lps = sum(block.outcomes.count for block in blocks)
    return max(len(block.stage.inputs) for block in blocks) > _LINKS_PER_LP * lps


def _misfits(method: Method, options: Options) -> list[str]:
    """The given options that mean nothing to a method."""
    names = [name for name in options.given() if method.public_name not in readers(name)]
    if not method.is_decomposition:
        names += ["workers"] * ((options.workers or 1) > 1)
        names += ["backend"] * (options.backend == "dask")
    return names


def _require_fit(method: Method, options: Options) -> None:
    options.refuse(_misfits(method, options), f"the method {method.public_name}")


def require_ability(problem: Problem, method: Method, name: str = "") -> None:
    """`name` is what to call the method in a message."""
    if method.takes_blocks and problem.row_block is not None:
        return
    name, integers = name or f"the method {method.public_name}", Integers.of(problem)
    if problem.stages == 1 and method.is_decomposition:
        able = " or ".join(own.name for own in METHODS.values() if own.takes_blocks)
        raise InputError(
            f"{name} needs stages, from --first-stage; {able} also takes blocks, from --dec"
        )
    if problem.needs_a_policy and not method.has_own_risk:
        raise InputError(
            f"the problem has a cycle or a risk for each stage, so it needs sddp, and not {name}"
        )
    if integers > method.integers:
        able = " or ".join(own.name for own in METHODS.values() if own.integers >= integers)
        when = " unless later rows use only binary first-stage columns"
        when *= method.integers == Integers.AFTER_A_BINARY_STATE
        raise InputError(
            f"the problem has {problem.core.integer.sum()} integer column(s), which {name} cannot "
            f"honour{when}; solve it with --method {able}, or drop integrality with --relax"
        )
    if problem.stages > method.most_stages:
        raise InputError(f"{name} is for two stages, and this problem has {problem.stages}")
