"""Uncertainty with a Markov state (course notes 2.2.2), beside independent factors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries
from pardecomp.model.uncertainty.factors import COUNTLESS
from pardecomp.model.uncertainty.generated import Edit
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.tree import Level, Tree

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Step:
    """The Markov states of one stage."""

    transitions: Floats  # from each state of the stage before, to each of these
    entries: Entries
    values: Floats  # states by entries
    discounts: Floats | float = 1.0  # what each row of the transitions is meant to sum to
    owners: Ints | None = None  # the user's Markov states, if these stand for their outcomes too

    @classmethod
    def single(cls) -> "Step":
        return cls(np.ones((1, 1)), Entries.of([]), np.zeros((1, 0)))

    def edited(self, edit: Edit) -> "Step":
        entries, values = edit(self.entries, self.values)
        return replace(self, entries=entries, values=values)

    def normalized(self) -> "Step":
        sums = self.transitions.sum(axis=1) / self.discounts
        is_off = np.abs(sums - 1) > _ROUNDING
        return replace(self, transitions=self.transitions / np.where(is_off, sums, 1.0)[:, None])


@dataclass(frozen=True)
class Lattice:
    """A node's data is its Markov state's, and an outcome of the noise. The root has one state."""

    steps: tuple[Step, ...]
    noise: Independent

    @property
    def entries(self) -> Entries:
        return Entries.join([*(step.entries for step in self.steps), self.noise.entries])

    def entries_of(self, stage: int) -> Entries:
        """Those that become known at a stage, the Markov state's first."""
        return Entries.join([self.steps[stage].entries, self.noise.outcomes(stage).entries])

    def nodes(self) -> list[int]:
        paths, counts = np.ones(1, object), []
        for step, outcomes in zip(self.steps, self.noise.nodes(), strict=True):
            paths = paths @ (step.transitions > 0).astype(int).astype(object)
            counts.append(min(int(paths.sum()) * outcomes, COUNTLESS))
        return counts

    def sampled(self, sample: Sample | None) -> "Lattice":
        return replace(self, noise=self.noise.sampled(sample))

    def masses(self) -> list[tuple[str, float]]:
        sums = (step.transitions.sum(axis=1) / step.discounts for step in self.steps)
        return self.noise.masses() + [
            (f"the transitions into stage {t}", float(own[np.abs(own - 1).argmax()]))
            for t, own in enumerate(sums, 1)
        ]

    def mean(self) -> Floats:
        reach, means = np.ones(1), []
        for step in self.steps:
            reach = reach @ step.transitions
            if abs(reach.sum() - 1) > _ROUNDING:
                reach /= reach.sum()
            means.append(reach @ step.values)
        return np.concatenate([*means, self.noise.mean()])

    def edited(self, edit: Edit) -> "Lattice":
        return Lattice(tuple(step.edited(edit) for step in self.steps), self.noise.edited(edit))

    def normalized(self) -> "Lattice":
        return Lattice(tuple(step.normalized() for step in self.steps), self.noise.normalized())

    def expanded(self, stage_of: Callable[[Entries], Ints]) -> Tree:
        """The whole tree: each node pairs a path of Markov states with a node of the noise's."""
        noise, levels = self.noise.expanded(stage_of), [Level.root()]
        states, twins, reach = np.zeros(1, int), np.zeros(1, int), np.ones(1)
        for stage, (step, level) in enumerate(zip(self.steps[1:], noise.levels[1:], strict=True)):
            branches = level.size // noise.levels[stage].size
            parents, ends = (
                np.repeat(part, branches) for part in step.transitions[states].nonzero()
            )
            reach = reach[parents] * step.transitions[states[parents], ends]
            states, twins = ends, twins[parents] * branches + np.arange(len(parents)) % branches
            entries = Entries.join([step.entries, level.entries])
            values = np.hstack([step.values[states], level.values[twins]])
            levels.append(Level(parents, reach * level.probabilities[twins], entries, values))
        return Tree("the lattice", tuple(levels))


def as_lattice(uncertainty: Independent | Lattice) -> Lattice:
    if isinstance(uncertainty, Lattice):
        return uncertainty
    return Lattice((Step.single(),) * uncertainty.stages, uncertainty)
