"""The fixed description of each stage, which every process has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pardecomp.errors import InputError
from pardecomp.methods.nested.tiers import typical
from pardecomp.methods.sddp.digits import Domain, with_digits
from pardecomp.methods.sddp.risk import Risk
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.history import with_rhs_columns
from pardecomp.model.rewrites.lags import original_name, without_lags
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.lattice import Step, as_lattice
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.tree import Tree

_FEW = 8
MOST_OUTCOMES = 2000
"""The most outcomes that a stage may have without being sampled."""


@dataclass(frozen=True)
class Period:
    """A node is a Markov state and an outcome of the noise, with their values in that order."""

    name: str
    stage: Stage
    step: Step
    noise: Outcomes
    outputs: Ints  # the columns that the next stage uses, in the order of its inputs
    row_names: tuple[str, ...]
    column_names: tuple[str, ...]
    input_names: tuple[str, ...]  # these three leave out what stands for an integer's digits
    domain: Domain  # of the inputs
    number: int
    risk: Risk | None  # if the problem states one for this stage's outcomes
    repeats: int | None  # the number of the period that has the same future

    @property
    def markov_states(self) -> int:
        return len(self.step.values)

    def values(self, markov: int | Ints, noise: Floats) -> Floats:
        return np.hstack([self.step.values[np.broadcast_to(markov, len(noise))], noise])

    @cached_property
    def typical(self) -> Floats:
        """A draw of a user's function may be dear, so its mean is not asked for."""
        noise = self.noise
        few = noise.take(0, min(noise.count, _FEW))[1] if noise.sample else noise.mean()[None, :]
        return np.concatenate([typical(self.step.values), typical(few)])


@dataclass(frozen=True)
class Listing:
    """A stage's outcomes, in an order that puts similar ones together and so saves pivots."""

    numbers: Ints
    chances: Floats
    values: Floats

    @classmethod
    def of(cls, noise: Outcomes) -> "Listing":
        chances, values = noise.take(0, noise.count)
        order = _tour(values) if len(values) <= MOST_OUTCOMES else np.arange(len(values))
        return cls(order, chances[order], values[order])


def obstacle(problem: Problem) -> str | None:
    """Why the future does not look the same from every node of a Markov state, if it does not."""
    if isinstance(problem.uncertainty, Tree):
        return "this problem is an explicit tree"
    for factor in as_lattice(problem.uncertainty).noise.factors:
        if (
            (problem.stage_of(factor.entries) > factor.stage) & ~factor.entries.are(Kind.RHS)
        ).any():
            return f"{factor.origin} reveals a later stage's data other than right-hand sides"
    return None


def periods_of(problem: Problem) -> list[Period]:
    if reason := obstacle(problem):
        raise InputError(f"sddp needs independent stages or a lattice; {reason}")
    problem = without_lags(_without_foresight(problem))
    assert not isinstance(problem.uncertainty, Tree)
    lattice, names = as_lattice(problem.uncertainty), problem.names
    noises = [lattice.noise.outcomes(t) for t in range(problem.stages)]
    stages = [
        Stage.of(problem, t, Entries.join([step.entries, noise.entries]))
        for t, (step, noise) in enumerate(zip(lattice.steps, noises, strict=True))
    ]
    needed = [stage.inputs for stage in stages[1:]] + [np.zeros(0, int)]
    outputs = [np.searchsorted(own.columns, at) for own, at in zip(stages, needed, strict=True)]
    if problem.repeats is not None:
        outputs[-1] = outputs[problem.repeats]
    domains = list(map(Domain.of, [stages[0], *stages], [needed[-1], *outputs]))
    periods = []
    for t, stage in enumerate(stages):
        digital, own_outputs = with_digits(stage, outputs[t], domains[t], domains[t + 1])
        period = Period(
            name=names.stages[t],
            stage=digital,
            step=lattice.steps[t],
            noise=noises[t],
            outputs=own_outputs,
            row_names=tuple(names.rows[row] for row in stage.rows),
            column_names=tuple(names.columns[column] for column in stage.columns),
            input_names=tuple(original_name(names.columns[column]) for column in stage.inputs),
            domain=domains[t],
            number=t,
            risk=Risk(*problem.stage_risks[t]) if problem.stage_risks else None,
            repeats=problem.repeats if t == problem.stages - 1 else None,
        )
        periods.append(period)
    return periods


def _without_foresight(problem: Problem) -> Problem:
    """A right-hand side that is revealed before its stage travels there as part of the state."""
    assert not isinstance(problem.uncertainty, Tree)
    rows, stages = [], []
    for factor in as_lattice(problem.uncertainty).noise.factors:
        early = factor.entries.rows[problem.stage_of(factor.entries) > factor.stage].tolist()
        rows += early
        stages += [factor.stage] * len(early)
    nothing = Matrix.identity(0)
    return with_rhs_columns(problem, np.array(rows, int), np.array(stages, int), nothing)


def _tour(values: Floats) -> Ints:
    """From the first outcome, always to the nearest one that is left."""
    points = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    distances, order = np.zeros(len(points)), [0]
    for _ in range(len(points) - 1):
        is_taken = np.isinf(distances)
        distances = np.abs(points - points[order[-1]]).sum(axis=1)
        distances[is_taken] = distances[order[-1]] = np.inf
        order.append(int(distances.argmin()))
    return np.array(order)
