"""Bounds an unbounded node by cuts along its ray, with no guess at the future cost."""

import numpy as np

from pardecomp.errors import CutShortError, InputError, LpError
from pardecomp.lp.certificates import descent_direction
from pardecomp.methods.method import OpenError
from pardecomp.methods.sddp.nodes import SOLVED, Solved
from pardecomp.methods.sddp.passes import Passes
from pardecomp.model.arrays import Floats, distinct

_MOST_DIRECTIONS = 1000  # in one stage
_SAME_DIGITS = 11


class UndecidedError(Exception):
    """A ray branches into too many directions to follow, and none of those tried stops it."""


def expand_bounded(
    passes: Passes, t: int, states: Floats, memory: int, *, ray: bool = False
) -> Solved:
    """As `Passes.expand`, once every node of the stage is bounded."""
    while node := passes.open_node(t, solved := passes.expand(t, states, ray=ray)):
        cut_off_ray(passes, t, *node, memory)
    return solved


def cut_off_ray(passes: Passes, t: int, markov: int, place: int, memory: int) -> None:
    """A forward and a backward pass over the recession LPs, from the node's steepest ray.

    If they find no new cut, the models are exact along the ray, and so the cost falls for ever.
    """
    period = passes.periods[t]
    if t == len(passes.periods) - 1:
        raise OpenError
    if passes.run.limit():
        raise CutShortError
    if passes.draws:
        raise InputError(
            f"stage {t + 1} is unbounded without its future; drop --sampler importance"
        )
    stage = passes.stages.lp(t, markov, passes.futures[t][markov].model).stage
    values = period.values(markov, passes.stages.listings[t].values[[place]])[0]
    ray = descent_direction(stage.program.with_values(stage.entries, values))
    if ray is None:
        raise LpError(f"a node of {period.name} is unbounded, but has no ray")
    own = ray[: period.stage.program.columns]
    directions, is_whole = {t + 1: own[None, period.outputs] / np.abs(own).max()}, True
    before = [model.version for stage in passes.knowledge.models for model in stage]
    for later in range(t + 1, len(passes.periods) - 1):
        solved = expand_bounded(passes, later, directions[later], memory, ray=True)
        outputs = solved.outputs[solved.verdicts == SOLVED]
        if not len(outputs):
            break
        outputs = outputs[distinct(outputs.round(_SAME_DIGITS))[0]]
        is_whole &= len(outputs) <= _MOST_DIRECTIONS
        directions[later + 1] = outputs[:: -(-len(outputs) // _MOST_DIRECTIONS)]
    for later, states in reversed(directions.items()):
        solved = expand_bounded(passes, later, states, memory, ray=True)
        passes.learn(later, states, solved, memory, ray=True)
    if before == [model.version for stage in passes.knowledge.models for model in stage]:
        raise OpenError if is_whole else UndecidedError
