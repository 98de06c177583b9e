"""Sets a tree up for nested decomposition: its tiers, the depth of the split, and the shards."""

import math
import tempfile
from functools import partial

from pardecomp.errors import InputError
from pardecomp.methods.nested.layer import Layer
from pardecomp.methods.nested.memory import new_memories, pack_cuts, restore_cuts, solution_type
from pardecomp.methods.nested.subtrees import Forest, MakeLayer, Subtrees, stack
from pardecomp.methods.nested.tiers import Tier, build_tiers
from pardecomp.methods.run import Run
from pardecomp.model.extensive import stage_sizes
from pardecomp.model.problem import Problem, count_text
from pardecomp.recourse.compiled import load_kernel
from pardecomp.recourse.sizing import (
    MAX_LPS,
    MOST_SHARDS_IN_FORMAT_1,
    lp_work,
    physical_memory,
    power_of_two,
    recourse_path,
    shard_count,
)

_OVERHEAD = 32  # a shard of subtrees takes more setting up than one of scenarios
_OVERHEAD_IN_FORMAT_1 = 4
_LEAST_WORK = 1e8  # in a shard; it pays for a dozen calls to numpy in each stage of each pass


def tiers_for(
    problem: Problem,
    run: Run,
    *,
    thetas: int | None = None,
    share: bool = True,
    as_dual: bool = False,
) -> list[Tier]:
    """For a problem without lags."""
    nodes, options = problem.uncertainty.nodes(), run.options
    if sum(nodes) > MAX_LPS:
        raise InputError(
            f"{count_text(problem.scenarios)} scenarios are too many to enumerate; "
            "solve a sample of each stage with --samples N"
        )
    paths = [
        recourse_path(options.recourse, sum(nodes), size.rows) for size in stage_sizes(problem)
    ]
    paths[0] = "dual" if as_dual else "highs"
    for path in paths[1:]:
        load_kernel(path, run.listener.note)
    wanted = {"single": 1, "auto": 1, "multi": nodes[-1]}
    thetas = thetas or (wanted[options.cuts] if isinstance(options.cuts, str) else options.cuts)
    return build_tiers(problem, paths, thetas, share=share)


def protocol_layer(protocol: str) -> MakeLayer:
    return partial(Layer, protocol=protocol)


def shards_for(tiers: list[Tier], run: Run) -> int:
    work = sum(tier.size * lp_work(tier.stage) for tier in tiers)
    shards = min(shard_count(work / _OVERHEAD), power_of_two(work / _LEAST_WORK, 2, math.inf))
    if "subtrees" in run.saved:
        shards = min(shard_count(work / _OVERHEAD_IN_FORMAT_1), MOST_SHARDS_IN_FORMAT_1)
    return run.shard_count("shards", shards)


def spill_folder(tiers: list[Tier], run: Run) -> str | None:
    """Where node data goes, if it might not fit in memory or the user has named a place."""
    needed = sum(tier.size * solution_type(tier).itemsize for tier in tiers)
    if run.options.spill is None and needed > physical_memory() / 2:
        try:
            folder = tempfile.gettempdir()
        except FileNotFoundError:  # nothing can be written, and the memory may yet do
            return None
        run.listener.note(
            f"Up to {needed / 1e9:.0f} GB of node data may go to {folder}; see --spill"
        )
        return folder
    return run.options.spill


def plant(tiers: list[Tier], make: MakeLayer, run: Run) -> Layer:
    """The root's layer. The split is at the first stage that has enough nodes for the shards."""
    shards = shards_for(tiers, run)
    depth = next((t for t, tier in enumerate(tiers) if t and tier.size >= shards), len(tiers) - 1)
    forest = Forest.of([tiers[depth:]], shards, make, spill_folder(tiers, run))
    sharing = ", cuts shared within each stage" * tiers[0].shares_cuts
    run.listener.note(
        f"Tactics: {count_text(tiers[depth].size)} subtree(s) from stage {depth + 1} on, "
        f"in {forest.shards} shard(s){sharing}"
    )
    memories = new_memories(tiers[:depth], range(1), None)
    restore_cuts(memories, run.keep("top", partial(pack_cuts, memories)))
    return stack(tiers, memories, make, run.tally, Subtrees(forest, run))
