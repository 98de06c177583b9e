"""A policy graph (Dowson), laid out as a problem with a stage for each step from its root.

A stage holds the nodes that can be reached in so many steps. If a set of them comes again, the
graph has a cycle, and the problem ends there.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pardecomp.errors import InputError, suggestion, within
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import NONE, VECTORS, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Histories, Names, Problem, Validation, deterministic
from pardecomp.model.program import LinearProgram
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.lattice import Lattice, Step
from pardecomp.modelling.differences import CONSTANT, difference, union

START = "start"
"""The stage that holds the first state, if the root's successors are random."""

_MOST_STAGES, _MOST_MARKOV_STATES = 100_000, 5000


class Node(NamedTuple):
    models: Sequence[Problem]  # one for each outcome
    chances: Floats
    states: Mapping[str, tuple[str, str]]  # the incoming and outgoing column of each
    successors: Mapping[Hashable, float]  # what these lack of 1 is a discount
    number: int | None = None  # among its stage's, if the user has one for it


@dataclass(frozen=True)
class Graph:
    name: str
    first_values: Mapping[str, float]
    successors: Mapping[Hashable, float]  # of the root
    nodes: Mapping[Hashable, Node]
    tests: Sequence[Sequence[tuple[Hashable, Problem]]] = field(default=())  # paths, with models
    checksum: str = ""


class _Layer(NamedTuple):
    """A stage, in its own numbering. Its Markov states are its nodes, or their outcomes."""

    model: Problem
    states: Mapping[str, tuple[str, str]]
    owners: Ints  # each Markov state's node
    weights: Floats  # and its chance, given that node
    numbers: Ints  # of the nodes
    step: tuple[Entries, Floats]
    noise: tuple[Entries, Floats, Floats]
    tests: tuple[Ints, Floats]


def as_problem(graph: Graph) -> Problem:
    if is_padded := _starts_at_random(graph):
        graph = _with_start(graph)
    keys, repeats = _layers(graph)
    labels = [START] * is_padded + [str(t) for t in range(len(keys) - is_padded)]
    layers = [_layer(graph, own, t, labels[t], len(keys) == 2) for t, own in enumerate(keys)]
    moves = [np.ones((1, 1))]
    for t in range(1, len(keys)):
        edges = [[graph.nodes[a].successors.get(b, 0.0) for b in keys[t]] for a in keys[t - 1]]
        moves.append(np.array(edges)[np.ix_(layers[t - 1].owners, layers[t].owners)])
        moves[-1] *= layers[t].weights
    sums = [own.sum(axis=1) for own in moves]
    if repeats is None and all(np.ptp(own) <= 1e-12 for own in sums):  # so the costs can take them
        discounts = np.cumprod([own[0] for own in sums])
        moves = [own / total[:, None] for own, total in zip(moves, sums, strict=True)]
    else:
        discounts = np.ones(len(keys))
    problem = _joined(graph, layers, labels, moves, discounts)
    if graph.tests:
        tested = [_discounted(own, at) for own, at in zip(layers, discounts, strict=True)]
        histories = Histories(*map(list, zip(*(own.tests for own in tested), strict=True)))
        lengths = [len(path) - is_padded for path in graph.tests]
        known = Validation(histories, lengths, graph.checksum, int(is_padded))
        problem = replace(problem, validation=known)
    return replace(problem, repeats=repeats, discounts=discounts)


def _starts_at_random(graph: Graph) -> bool:
    """A problem's first stage is certain, and counts in full."""
    firsts = {key: chance for key, chance in graph.successors.items() if chance}
    if not firsts:
        raise InputError(f"{graph.name}: the root leads nowhere")
    return list(firsts.values()) != [1.0] or any(len(graph.nodes[key].models) > 1 for key in firsts)


def _with_start(graph: Graph) -> Graph:
    names, nothing = list(graph.first_values), np.zeros(0, int)
    free, model = np.full(len(names), np.inf), next(iter(graph.nodes.values())).models[0]
    program = model.core.select(nothing, nothing).with_columns(np.zeros(len(names)), -free, free)
    held = deterministic(graph.name, program, [], names, maximize=model.maximize)
    start = Node([held], np.ones(1), {name: (name, name) for name in names}, graph.successors)
    tests = [[(Node, held), *path] for path in graph.tests]
    return replace(graph, successors={Node: 1.0}, nodes={**graph.nodes, Node: start}, tests=tests)


def _layers(graph: Graph) -> tuple[list[list[Hashable]], int | None]:
    """Each stage's nodes, and the stage that the last one repeats."""
    order = {key: at for at, key in enumerate(graph.nodes)}
    layers: list[list[Hashable]] = [[key for key, own in graph.successors.items() if own]]
    seen: dict[tuple[Hashable, ...], int] = {}
    while len(layers) <= _MOST_STAGES:
        onward = [[b for b, own in graph.nodes[a].successors.items() if own] for a in layers[-1]]
        if not any(onward):
            return layers, None
        if not all(onward):
            raise InputError(
                f"{graph.name}: paths end at the node {layers[-1][onward.index([])]!r} while "
                "others of the same length go on; lead it to nodes that cost nothing"
            )
        layers.append(sorted({key for own in onward for key in own}, key=order.__getitem__))
        if (first := seen.setdefault(tuple(layers[-1]), len(layers) - 1)) < len(layers) - 1:
            return layers, first
    raise InputError(f"{graph.name}: a graph may have {_MOST_STAGES:,} stages")


def _layer(graph: Graph, keys: list[Hashable], t: int, label: str, is_one_factor: bool) -> _Layer:
    nodes, where = [graph.nodes[key] for key in keys], f"{graph.name}: stage {label}"
    visits = [path[t] if t < len(path) else (keys[0], nodes[0].models[0]) for path in graph.tests]
    if any(key not in keys for key, _ in visits):
        raise InputError(f"{where}: a validation scenario visits a node that cannot be reached")
    if any(own.states != nodes[0].states for own in nodes):
        raise InputError(f"{where}: its nodes must name their states' columns alike")
    models = [model for own in nodes for model in own.models]
    wanted = {name for pair in nodes[0].states.values() for name in pair}
    for known in (model.names.columns for model in models):
        for missing in sorted(wanted.difference(known)):
            raise InputError(f"{where} has no column {missing!r}{suggestion(missing, known)}")
    with within(where):
        every = [difference(own, models[0]) for own in (*models, *(model for _, model in visits))]
        whole = union(models[0], every)
    if t == 0 and len(whole.entries):
        raise InputError(f"{where}: a validation scenario changes the first node, which is certain")
    counts, entries = [len(own.models) for own in nodes], whole.entries
    table, tried = np.vsplit(whole.values, [len(models)])
    owners, weights = np.repeat(np.arange(len(keys)), counts), np.hstack([n.chances for n in nodes])
    is_noise = np.zeros(len(entries), bool)
    noise = entries[is_noise], np.zeros((1, 0)), np.ones(1)
    if all(np.array_equal(own.chances, nodes[0].chances) for own in nodes):
        cube = table.reshape(len(keys), counts[0], len(entries))
        is_shared = (cube == cube[0]).all(axis=(0, 1))
        is_apart = (is_shared | (cube == cube[:, :1]).all(axis=(0, 1))).all()
        if len(keys) == 1 or (is_apart and not is_one_factor):
            is_noise, table = is_shared, cube[:, 0]
            noise = entries[is_noise], cube[0][:, is_noise], nodes[0].chances
            owners, weights = np.arange(len(keys)), np.ones(len(keys))
    if len(owners) > _MOST_MARKOV_STATES:
        raise InputError(f"{where}: its nodes' own outcomes may be {_MOST_MARKOV_STATES:,} in all")
    markov = np.searchsorted(owners, [keys.index(key) for key, _ in visits]) * (not is_one_factor)
    tests = markov, np.hstack([tried[:, ~is_noise], tried[:, is_noise]])
    step = entries[~is_noise], table[:, ~is_noise]
    numbers = np.array([at if own.number is None else own.number for at, own in enumerate(nodes)])
    return _Layer(
        _with_own_constant(whole.model),
        nodes[0].states,
        owners,
        weights,
        numbers,
        step,
        noise,
        tests,
    )


def _with_own_constant(model: Problem) -> Problem:
    """As a column's cost, so that it belongs to its stage."""
    core, names = model.core, model.names
    if not core.constant:
        return model
    core = replace(core, constant=0.0).with_columns(np.array([core.constant]), *np.ones((2, 1)))
    return replace(model, core=core, names=replace(names, columns=(*names.columns, CONSTANT)))


def _discounted(layer: _Layer, discount: float) -> _Layer:
    def scaled(entries: Entries, values: Floats) -> Floats:
        return values * np.where(entries.are(Kind.COST), discount, 1.0)

    (step, table), (noise, outcomes, chances), core = layer.step, layer.noise, layer.model.core
    return layer._replace(
        model=replace(layer.model, core=replace(core, cost=discount * core.cost)),
        step=(step, scaled(step, table)),
        noise=(noise, scaled(noise, outcomes), chances),
        tests=(layer.tests[0], scaled(Entries.join([step, noise]), layer.tests[1])),
    )


def _joined(
    graph: Graph, layers: list[_Layer], labels: list[str], moves: list[Floats], discounts: Floats
) -> Problem:
    """Each stage gains a row for each state, which sets its incoming column."""
    programs, blocks, rows, columns = [], [], list[str](), list[str]()
    steps, factors, outgoing = list[Step](), list[Discrete](), np.zeros(0, int)
    for t, layer in enumerate(map(_discounted, layers, discounts)):
        model, top, left, label = layer.model, len(rows), len(columns), labels[t]
        if model.maximize != layers[0].model.maximize:
            raise InputError(f"{graph.name}: stage {label} has another sense than the first")
        ins, outs = _state_columns(graph, layer, label)
        count, places = len(ins), np.arange(len(ins))
        given = np.array(list(graph.first_values.values()), float) * (t == 0)
        setting = Matrix((count, model.core.columns), places, ins, np.ones(count))
        programs.append(model.core.with_rows(setting, given, equal=True))
        link = Matrix((count, left), places[: len(outgoing)], outgoing, -np.ones(len(outgoing)))
        blocks += [(top, left, programs[-1].matrix), (top + model.core.rows, 0, link)]
        outgoing = left + outs
        rows += [f"{name}[{label}]" for name in model.names.rows]
        rows += [f"state({name})[{label}]" for name in graph.first_values]
        columns += [f"{name}[{label}]" for name in model.names.columns]

        entries, values = _shifted(layer.step[0], top, left), layer.step[1]
        steps.append(
            Step(moves[t], entries, values, moves[t].sum(axis=1), layer.numbers[layer.owners])
        )
        noise = _shifted(layer.noise[0], top, left), *layer.noise[1:]
        if len(layers) == 2 and len(values) > 1:  # no problem of two stages is a lattice
            noise, steps[-1] = (entries, values, moves[t][0]), Step.single()
        if len(noise[0]):
            factors.append(Discrete(f"{graph.name}: stage {label}", t, len(factors), *noise))
    vectors = {k.name.lower(): np.concatenate([p.vector(k) for p in programs]) for k in VECTORS}
    core = LinearProgram(
        Matrix.assemble((len(rows), len(columns)), blocks),
        integer=np.concatenate([own.integer for own in programs]),
        **vectors,  # type: ignore[arg-type]
    )
    stages = (
        np.repeat(np.arange(len(layers)), n)
        for n in np.transpose([p.matrix.shape for p in programs])
    )
    uncertainty: Independent | Lattice = Independent(len(layers), tuple(factors))
    if any(own.transitions.tolist() != [[1.0]] for own in steps):
        uncertainty = Lattice(tuple(steps), Independent(len(layers), tuple(factors)))
    names = Names(graph.name, "objective", tuple(rows), tuple(columns), tuple(labels))
    return Problem(names, core, model.maximize, next(stages), next(stages), uncertainty)


def _state_columns(graph: Graph, layer: _Layer, label: str) -> tuple[Ints, Ints]:
    numbers, where = layer.model.names.column_numbers, f"{graph.name}: stage {label}"
    for state in layer.states.keys() ^ graph.first_values.keys():
        raise InputError(
            f"{where}: the state {state!r} needs a first value, and columns in each node"
        )

    places = [[numbers[name] for name in layer.states[state]] for state in graph.first_values]
    ins, outs = np.array(places, int).reshape(-1, 2).T
    return ins, outs


def _shifted(entries: Entries, top: int, left: int) -> Entries:
    rows, columns = entries.rows, entries.columns
    return Entries(entries.kinds, rows + top * (rows != NONE), columns + left * (columns != NONE))
