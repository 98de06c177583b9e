"""A trained policy: the decision for any stage, state and outcome."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.formats.archive import Archive, read_archive, write_archive
from pardecomp.methods.sddp.future import Model
from pardecomp.methods.sddp.horizon import Period, periods_of
from pardecomp.methods.sddp.nodes import INFEASIBLE, SOLVED, NodeLp
from pardecomp.methods.sddp.passes import Knowledge
from pardecomp.methods.sddp.storage import pack, unpack
from pardecomp.methods.sddp.units import in_units, named_units
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.fingerprint import fingerprint
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.lags import original_name
from pardecomp.model.rewrites.sense import as_minimization
from pardecomp.model.rewrites.units import Units
from pardecomp.model.sizes import natural_units
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.modelling.randomness import address_of, numbers
from pardecomp.recourse.batch import Tally

FILE_NAME = "policy.npz"


@dataclass(frozen=True, repr=False, eq=False)
class Policy:
    """What `sddp` has learned about a problem. `decide`, `save` and `load` are public."""

    _problem: Problem
    _knowledge: Knowledge
    _origin: Problem | str  # the problem that it was trained on, or the fingerprint of that

    def __repr__(self) -> str:
        return f"<Policy for {self._problem.name}: {self._problem.stages} stages>"

    def decide(
        self,
        stage: int | str,
        state: Mapping[str, float] | None = None,
        outcome: int | Mapping[str, float] = 0,
        markov_state: int = 0,
    ) -> dict[str, float]:
        """The values of a stage's columns. Stages, outcomes and Markov states count from 0.

        `state` has the earlier columns that are still needed, and may have others. `outcome` is the
        number of one of the stage's outcomes, or the value of each of its random entries by name.
        """
        names = self._problem.names.stages
        t = _index(names.index(stage) if stage in names else stage, len(names), "the stage")
        period, state = self._periods[t], state or {}
        markov = _index(markov_state, period.markov_states, "the Markov state")
        for missing in (name for name in period.input_names if name not in state):
            raise InputError(f"the state has no {missing!r}{suggestion(missing, state)}")
        inputs = numbers(
            [state[n] for n in period.input_names], "the state", len(period.input_names)
        )
        units = self._named_units
        inputs /= [units[name] for name in period.input_names]
        lp, inputs = NodeLp(period, self._models[t][markov], "highs"), period.domain.encoded(inputs)
        values = period.values(markov, self._noise(t, outcome))
        solved = lp.solve(inputs[None, :], values, Tally(), record=True)
        if solved.verdicts[0] != SOLVED:
            verdict = "infeasible" if solved.verdicts[0] == INFEASIBLE else "unbounded"
            raise InputError(f"stage {period.name!r} is {verdict} at this state and outcome")
        pairs = zip(period.column_names, (solved.values[0] + 0.0).tolist(), strict=False)
        return {name: value * units[name] for name, value in pairs if original_name(name) == name}

    def save(self, path: str | os.PathLike[str]) -> None:
        header, arrays = pack(self._knowledge)
        header |= {"fingerprint": self._fingerprint, "maximize": self._problem.maximize}
        header["states"] = _states(self._periods)
        write_archive(Path(path), "policy", Archive(header, arrays))

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem) -> "Policy":
        """The problem needs the stages and states that the policy had. Its data may differ."""
        path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
        header, arrays = read_archive(path, "policy")
        policy = cls(problem, unpack(header, arrays), header["fingerprint"])
        _require_fit(policy, header["states"], header["maximize"], str(path))
        return policy

    @cached_property
    def _fingerprint(self) -> str:
        """It takes many draws of a user's function, so it waits until it is needed."""
        return self._origin if isinstance(self._origin, str) else fingerprint(self._origin)

    @cached_property
    def _units(self) -> Units:
        return natural_units(self._problem)

    @cached_property
    def _named_units(self) -> dict[str, float]:
        return named_units(self._problem, self._units)

    @cached_property
    def _periods(self) -> list[Period]:
        problem = in_sample(self._problem, self._knowledge)
        return periods_of(self._units.restate(as_minimization(problem)))

    @cached_property
    def _models(self) -> list[list[Model]]:
        units = self._named_units, self._units.objective
        return in_units(self._knowledge, self._periods, *units).models

    def _noise(self, t: int, outcome: int | Mapping[str, float]) -> Floats:
        noise, problem = self._periods[t].noise, self._problem
        if not isinstance(outcome, Mapping):
            if noise.count > 2**62:
                raise InputError("this stage's outcomes have no numbers; give the values by name")
            number = _index(outcome, noise.count, "the outcome")
            return noise.take(number, number + 1)[1]
        assert not isinstance(problem.uncertainty, Tree)
        entries: Entries = as_lattice(problem.uncertainty).noise.outcomes(t).entries
        given = {address_of(problem, name): value for name, value in outcome.items()}
        if set(given) != set(entries.addresses()):
            raise InputError(f"name all {len(entries)} random entries of this stage, and no others")
        values = numbers([given[at] for at in entries.addresses()], "the outcome", len(entries))
        values *= self._units.factors(entries)
        return np.where(entries.are(Kind.COST) & problem.maximize, -values, values)[None, :]


def contents(policy: "Policy | str | os.PathLike[str]", problem: Problem) -> tuple[Knowledge, str]:
    """The cuts of a policy that fits this problem, and the fingerprint of its own problem."""
    if isinstance(policy, str | os.PathLike):
        policy = Policy.load(policy, problem)
    elif isinstance(policy, Policy):
        known = _states(policy._periods), policy._problem.maximize
        _require_fit(replace(policy, _problem=problem), *known, "the policy")
    else:
        raise InputError(f"expected a Policy or a file of one, not {policy!r}")
    return policy._knowledge, policy._fingerprint


def in_sample(problem: Problem, knowledge: Knowledge) -> Problem:
    if isinstance(problem.uncertainty, Tree):
        return problem
    return replace(problem, uncertainty=problem.uncertainty.sampled(knowledge.sample))


def _states(periods: list[Period]) -> list[Any]:
    return [[period.markov_states, *period.input_names] for period in periods]


def _require_fit(policy: Policy, states: list[Any], maximize: bool, origin: str) -> None:
    if (_states(policy._periods), policy._problem.maximize) != (states, maximize):
        raise InputError(f"{origin}: it was made for other stages, states or sense than these")


def _index(given: object, count: int, what: str) -> int:
    if not (isinstance(given, Integral) and 0 <= int(given) < count):
        raise InputError(f"{what} must be a number from 0 to {count - 1}, not {given!r}")
    return int(given)
