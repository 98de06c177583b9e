"""The kernel's entry point: settle a run of nodes, and add up their groups' cuts."""

from typing import NamedTuple

from pardecomp.lp.basis import BASIC
from pardecomp.recourse.kernel.branching import Search, branch
from pardecomp.recourse.kernel.bunching import (
    Pool,
    admit,
    first_that_fits,
    fits,
    pooled_objective,
    sifting_range,
)
from pardecomp.recourse.kernel.folds import Folding, fold, unfold_duals
from pardecomp.recourse.kernel.outcomes import (
    LINK,
    Placement,
    add_fixed_slopes,
    set_outcome,
    set_state,
)
from pardecomp.recourse.kernel.pivot import INFEASIBLE, OPTIMAL, PAUSED, UNDECIDED
from pardecomp.recourse.kernel.shelf import Shelf, shelve, unshelve
from pardecomp.recourse.kernel.simplex import NOTHING, PRICES, optimize
from pardecomp.recourse.kernel.sparse import NEGLIGIBLE, NONE, copy
from pardecomp.recourse.kernel.tableau import WORK, Lp, Tableau
from pardecomp.recourse.native.interface import Counts, Flags, Indices, Reals, kernel

# Places in `Control.words`. The caller sets the first seven. A sweep moves the first two along.
NODE, GROUP, SLOTS, FROM_OWN_BASIS, SIFTING, RECORDING, MOST_NODES = range(7)
SIFTED, BUNCHED, TRICKLED, VALID, LAST_SLOT, PAUSES = range(7, 13)
WORDS = 13

# Places in `Nodes.trials`: the work that each cold start has taken, and then its number of LPs.
_FROM_HOME, _FROM_NEIGHBOR, _WARM = 0, 2, -1

_SHELVED = 2  # in `Nodes.has_basis`
_FROM_SHELF = -1  # in `words[VALID]`
_FREE_ADMISSIONS = 6  # after these, the pool grows only as fast as it earns its keep


class Engine(NamedTuple):
    """One thread's copy of a stage. Nothing in it carries over from one sweep to the next."""

    lp: Lp
    tableau: Tableau
    folding: Folding
    placement: Placement
    pool: Pool
    search: Search  # for the integers, which count only if `MOST_NODES` is set
    valid_between_nodes: int  # how much of an optimal tableau the next outcome leaves valid
    has_random_links: int
    mass: Reals  # of the group in hand, in each slot of the pool
    dual_sum: Reals  # of the group in hand, weighted by probability
    column_scale: Reals  # these lead back to the stage's own units, and its order of rows
    row_scale: Reals
    stage_row: Indices


class Nodes(NamedTuple):
    """A batch's arrays. Node `k` has outcome `k % outcomes`."""

    groups: int
    outcomes: int
    state_stride: int  # zero if all groups share one state
    group_start: Counts
    probabilities: Reals
    values: Reals
    continues: Flags  # the outcome differs from the one before in its last right-hand side only
    states: Reals
    bases: Flags
    has_basis: Flags
    shelf: Shelf
    slot_hint: Flags
    last_basis: Flags  # of the node before the first
    home_basis: Flags
    trials: Counts
    objectives: Reals  # results by group
    slopes: Reals
    node_objectives: Reals  # results by node, if recording
    node_values: Reals
    node_duals: Reals


class Control(NamedTuple):
    words: Counts


@kernel
def sweep(engine: Engine, nodes: Nodes, control: Control) -> int:
    """Go on until the end, or until a node is not OPTIMAL: then `words[NODE]` is that node."""
    lp, words = engine.lp, control.words
    size = lp.matrix.rows + lp.matrix.columns
    copy(nodes.last_basis, 0, engine.tableau.status, 0, size)
    engine.pool.size[0] = 0
    words[VALID], words[LAST_SLOT] = NOTHING, NONE
    verdict, needs_state = OPTIMAL, True
    while words[GROUP] < nodes.groups:
        if needs_state:
            set_state(lp, engine.placement, nodes.states, words[GROUP] * nodes.state_stride)
            needs_state = nodes.state_stride != 0
        while verdict == OPTIMAL and words[NODE] < nodes.group_start[words[GROUP] + 1]:
            verdict = _settle(engine, nodes, words)
        _close_group(engine, nodes, words[GROUP])
        if verdict != OPTIMAL:
            return verdict
        words[GROUP] += 1
    if words[VALID] != NOTHING:
        copy(engine.tableau.status, 0, nodes.last_basis, 0, size)
    return OPTIMAL


@kernel
def _settle(engine: Engine, nodes: Nodes, words: Counts) -> int:
    """Settle the next node, and any after it that sifting can."""
    node, placement = words[NODE], engine.placement
    outcome = node if node < nodes.outcomes else node % nodes.outcomes
    state_at = words[GROUP] * nodes.state_stride
    set_outcome(
        engine.lp,
        placement,
        engine.folding,
        nodes.values,
        outcome * placement.entries,
        nodes.states,
        state_at,
    )
    if engine.folding.size and not fold(engine.lp, engine.folding):
        return UNDECIDED
    slot = _find_slot(engine, nodes.slot_hint[node], words[LAST_SLOT])
    if slot == NONE:
        return _trickle(engine, nodes, words, outcome)
    nodes.slot_hint[node] = words[LAST_SLOT] = slot
    _bunch(engine, nodes, words, outcome, slot)
    return OPTIMAL


@kernel
def _find_slot(engine: Engine, hint: int, last: int) -> int:
    """Try the previous node's basis, then the slot that served last time, then all the others."""
    pool, rhs = engine.pool, engine.lp.limits.rhs
    if last != NONE and fits(pool, last, rhs):
        return last
    if hint != last and hint < pool.size[0] and fits(pool, hint, rhs):
        return int(hint)
    return first_that_fits(pool, rhs)


@kernel
def _bunch(engine: Engine, nodes: Nodes, words: Counts, outcome: int, slot: int) -> None:
    pool, rows = engine.pool, engine.lp.matrix.rows
    mass = nodes.probabilities[outcome]
    objective = pooled_objective(pool, slot, rows, engine.lp.limits.rhs)
    words[BUNCHED] += 1
    words[NODE] += 1
    if words[SIFTING] and nodes.continues[outcome + 1]:
        mass += _sift(engine, nodes, words, outcome, slot)
    nodes.objectives[words[GROUP]] += mass * objective
    engine.mass[slot] += mass
    if engine.has_random_links:
        _add_random_slopes(engine, nodes, words[GROUP], outcome, mass, pool.duals, slot * rows)


@kernel
def _sift(engine: Engine, nodes: Nodes, words: Counts, outcome: int, slot: int) -> float:
    """Accept the next outcomes while their one changing right-hand side stays within range.

    Returns their probability, and adds to the objective what they cost beyond the one in hand.
    """
    entries = engine.placement.entries
    row, scale = engine.placement.target[entries - 1], engine.placement.scale[entries - 1]
    fall, rise = sifting_range(engine.pool, slot, engine.lp.limits.rhs, row)
    origin = nodes.values[(outcome + 1) * entries - 1]
    stop = outcome + 1 + nodes.group_start[words[GROUP] + 1] - words[NODE]
    mass, moment = 0.0, 0.0
    following = outcome + 1
    while following < stop and nodes.continues[following]:
        change = (nodes.values[(following + 1) * entries - 1] - origin) * scale
        if change < fall or change > rise:
            break
        mass += nodes.probabilities[following]
        moment += nodes.probabilities[following] * change
        following += 1
    dual = engine.pool.duals[slot * engine.lp.matrix.rows + row]
    nodes.objectives[words[GROUP]] += moment * dual
    words[SIFTED] += following - outcome - 1
    words[NODE] += following - outcome - 1
    return mass


@kernel
def _trickle(engine: Engine, nodes: Nodes, words: Counts, outcome: int) -> int:
    lp, tableau, node = engine.lp, engine.tableau, words[NODE]
    start, before = _start(engine, nodes, words), tableau.counters[WORK]
    as_shelved = -1  # the count of work for as long as the tableau is the shelf's
    if words[VALID] == _FROM_SHELF:
        unshelve(nodes.shelf, node, lp, tableau)
        words[VALID], as_shelved = PRICES, tableau.counters[WORK]
    verdict, objective = optimize(lp, tableau, words[VALID])
    if start != _WARM:
        nodes.trials[start] += tableau.counters[WORK] - before
        nodes.trials[start + 1] += 1
    words[PAUSES] = words[PAUSES] + 1 if verdict == PAUSED else 0
    if verdict == PAUSED or (tableau.is_large and verdict == INFEASIBLE):
        _remember(engine, nodes, node)  # so that its pivots are not lost
    if verdict != OPTIMAL:
        return verdict
    words[VALID] = engine.valid_between_nodes
    unfold_duals(lp, engine.folding, tableau)
    _remember(engine, nodes, node)
    if tableau.counters[WORK] == as_shelved or shelve(nodes.shelf, node, lp, tableau):
        nodes.has_basis[node] = _SHELVED
    if words[MOST_NODES]:
        return _branch(engine, nodes, words, objective)
    _add_solution(engine, nodes, words, outcome, objective)
    pooled = engine.pool.size[0]
    earned = _FREE_ADMISSIONS + (words[BUNCHED] + words[SIFTED]) // 2
    if pooled < min(words[SLOTS], earned) and admit(engine.pool, lp, tableau, objective):
        nodes.slot_hint[node] = words[LAST_SLOT] = pooled
    words[TRICKLED] += 1
    words[NODE] += 1
    return OPTIMAL


@kernel
def _branch(engine: Engine, nodes: Nodes, words: Counts, relaxed: float) -> int:
    """It yields the node's record, and no cut."""
    verdict, objective = branch(
        engine.lp, engine.tableau, engine.search, relaxed, words[MOST_NODES]
    )
    words[VALID] = NOTHING
    if verdict == UNDECIDED:
        return UNDECIDED
    _record(engine, nodes, words[NODE], objective, engine.search.best)
    words[TRICKLED] += 1
    words[NODE] += 1
    return OPTIMAL


@kernel
def _start(engine: Engine, nodes: Nodes, words: Counts) -> int:
    """From the node's own basis; or from its neighbour's or the home basis, whichever has paid.

    A basis that has passed from node to node is often far denser than the one they set out from.
    Each mean counts one free LP more, so a start that has seldom been tried gets another chance.
    """
    columns, node, trials = engine.lp.matrix.columns, words[NODE], nodes.trials
    start, source, at = _WARM, nodes.bases, node * (engine.placement.rows + columns)
    if not ((words[FROM_OWN_BASIS] and nodes.has_basis[node]) or words[PAUSES]):
        at_home = trials[_FROM_HOME] / (trials[_FROM_HOME + 1] + 1)
        if engine.tableau.is_large or trials[_FROM_NEIGHBOR] < at_home * (
            trials[_FROM_NEIGHBOR + 1] + 1
        ):
            return _FROM_NEIGHBOR
        start, source, at = _FROM_HOME, nodes.home_basis, 0
    if not _shares_factors(source, at, engine.tableau.status, engine.lp.matrix.rows + columns):
        copy(source, at, engine.tableau.status, 0, engine.lp.matrix.rows + columns)
        is_shelved = start == _WARM and nodes.has_basis[node] == _SHELVED
        words[VALID] = _FROM_SHELF if is_shelved else NOTHING
    return start


@kernel
def _remember(engine: Engine, nodes: Nodes, node: int) -> None:
    """A stored basis has a place for every row. Those of the folded rows are basic, and last."""
    columns = engine.lp.matrix.columns
    size, width = columns + engine.lp.matrix.rows, columns + engine.placement.rows
    copy(engine.tableau.status, 0, nodes.bases, node * width, size)
    for k in range(node * width + size, (node + 1) * width):
        nodes.bases[k] = BASIC
    nodes.has_basis[node] = 1


@kernel
def _add_solution(
    engine: Engine, nodes: Nodes, words: Counts, outcome: int, objective: float
) -> None:
    tableau, node = engine.tableau, words[NODE]
    rows = engine.placement.rows
    probability = nodes.probabilities[outcome]
    nodes.objectives[words[GROUP]] += probability * objective
    for i in range(rows):
        engine.dual_sum[i] += probability * tableau.duals[i]
    if engine.has_random_links:
        _add_random_slopes(engine, nodes, words[GROUP], outcome, probability, tableau.duals, 0)
    if words[RECORDING]:
        _record(engine, nodes, node, objective, tableau.value)
        for i in range(rows):
            dual = tableau.duals[i] * engine.row_scale[i]
            nodes.node_duals[node * rows + engine.stage_row[i]] = dual


@kernel
def _record(engine: Engine, nodes: Nodes, node: int, objective: float, values: Reals) -> None:
    columns = engine.lp.matrix.columns
    nodes.node_objectives[node] = objective
    for j in range(columns):
        value = values[j] if abs(values[j]) > NEGLIGIBLE else 0.0
        nodes.node_values[node * columns + j] = value * engine.column_scale[j]


@kernel
def _add_random_slopes(
    engine: Engine, nodes: Nodes, group: int, outcome: int, mass: float, duals: Reals, at: int
) -> None:
    placement = engine.placement
    for e in range(placement.entries):
        if placement.kind[e] == LINK:
            value = nodes.values[outcome * placement.entries + e] * placement.scale[e]
            slope = mass * duals[at + placement.target[e]] * value
            nodes.slopes[group * placement.inputs + placement.other[e]] -= slope


@kernel
def _close_group(engine: Engine, nodes: Nodes, group: int) -> None:
    rows = engine.placement.rows
    for slot in range(engine.pool.size[0]):
        mass = engine.mass[slot]
        if mass != 0.0:
            for i in range(rows):
                engine.dual_sum[i] += mass * engine.pool.duals[slot * rows + i]
            engine.mass[slot] = 0.0
    add_fixed_slopes(
        engine.placement, engine.dual_sum, nodes.slopes, group * engine.placement.inputs
    )
    for i in range(rows):
        engine.dual_sum[i] = 0.0


@kernel
def _shares_factors(bases: Flags, at: int, status: Flags, size: int) -> bool:
    differences = 0
    for j in range(size):
        differences |= bases[at + j] ^ status[j]
    return (differences & BASIC) == 0
