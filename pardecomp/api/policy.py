"""A trained policy: the decision for any stage, state and outcome."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pardecomp.errors import InputError, InputWarning, listing
from pardecomp.formats.archive import Archive, read_archive, write_archive
from pardecomp.methods.sddp.future import Model
from pardecomp.methods.sddp.horizon import Period, periods_of
from pardecomp.methods.sddp.nodes import INFEASIBLE, SOLVED, NodeLp
from pardecomp.methods.sddp.passes import Knowledge
from pardecomp.methods.sddp.storage import pack, unpack
from pardecomp.methods.sddp.units import in_units, named_units
from pardecomp.model.arrays import Floats
from pardecomp.model.entries import Kind
from pardecomp.model.fingerprint import fingerprint
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.lags import original_name
from pardecomp.model.rewrites.sense import as_minimization
from pardecomp.model.rewrites.units import Units
from pardecomp.model.sizes import natural_units
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.modelling.randomness import address_of, name_of, numbers
from pardecomp.recourse.batch import Tally

FILE_NAME = "policy.npz"
_NO_FIRST_STATE = (
    "the first stage takes no state, so it is ignored; to start from another, "
    "load the policy with a problem that starts there"
)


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
        if isinstance(stage, str) and stage not in names:
            raise InputError(f"the stages are {names[0]!r} to {names[-1]!r}, and not {stage!r}")
        t = _index(names.index(stage) if stage in names else stage, len(names), "the stage")
        period, state = self._periods[t], state or {}
        if state and not t:
            warnings.warn(_NO_FIRST_STATE, InputWarning, stacklevel=2)
        markov, values = self._node(t, markov_state, outcome)
        for missing in (name for name in period.input_names if name not in state):
            needed = listing(period.input_names)
            raise InputError(f"the state has no {missing!r}; stage {period.name!r} needs {needed}")
        inputs = numbers(
            [state[n] for n in period.input_names], "the state", len(period.input_names)
        )
        units = self._named_units
        inputs /= [units[name] for name in period.input_names]
        path = "highs" if t else "auto"  # so that a tie falls as for the decision that was assessed
        lp, inputs = NodeLp(period, self._models[t][markov], path), period.domain.encoded(inputs)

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

    def _node(self, t: int, state: int, outcome: int | Mapping[str, float]) -> tuple[int, Floats]:
        """Its Markov state in the lattice, where the user's may have one for each outcome."""
        period, problem = self._periods[t], self._problem
        owners = (
            np.arange(period.markov_states) if period.step.owners is None else period.step.owners
        )
        if not len(
            own := np.flatnonzero(owners == _index(state, owners.max() + 1, "the Markov state"))
        ):
            raise InputError(f"stage {period.name!r} is never in the Markov state {state}")
        if not isinstance(outcome, Mapping):
            if period.noise.count > 2**62:
                raise InputError("this stage's outcomes have no numbers; give the values by name")
            number, at = divmod(
                _index(outcome, period.noise.count * len(own), "the outcome"), len(own)
            )
            return int(own[at]), period.values(own[at], period.noise.take(number, number + 1)[1])
        assert not isinstance(problem.uncertainty, Tree)
        entries, table = as_lattice(problem.uncertainty).entries_of(t), period.step.values[own]
        values = period.values(own[0], np.full((1, len(period.noise.entries)), np.nan))[0]
        values[: table.shape[1]][(table != table[0]).any(axis=0)] = np.nan
        given = {address_of(problem, name): value for name, value in outcome.items()}
        is_given = np.array([at in given for at in entries.addresses()], bool)
        if is_given.sum() < len(given) or np.isnan(values[~is_given]).any():
            wanted = [name_of(problem, at) for at in entries[np.isnan(values)].addresses()]
            raise InputError(
                f"name all {len(wanted)} random entries of stage {period.name!r}, and no others: "
                + listing(wanted)
            )
        entries = entries[is_given]
        found = numbers([given[at] for at in entries.addresses()], "the outcome", len(entries))
        found *= self._units.factors(entries) * problem.discounts_of(entries)
        values[is_given] = np.where(entries.are(Kind.COST) & problem.maximize, -found, found)
        return int(own[0]), values[None, :]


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


def _states(periods: list[Period], *, with_digits: bool = True) -> list[Any]:
    """What each stage's cuts are over."""
    found: list[list[Any]] = [[period.markov_states, *period.input_names] for period in periods]
    for own, period in zip(found, periods, strict=True):
        if with_digits and len(places := period.domain.digits[0]):
            own.append({"digits": places.tolist(), "from": period.domain.lower[places].tolist()})
        if period.repeats is not None:
            own.append({"repeats": period.repeats})
    return found


def _require_fit(policy: Policy, states: list[Any], maximize: bool, origin: str) -> None:
    """A policy for the relaxation fits too."""
    fitting = _states(policy._periods), _states(policy._periods, with_digits=False)
    if states not in fitting or policy._problem.maximize != maximize:
        raise InputError(f"{origin}: it was made for other stages, states or sense than these")


def _index(given: object, count: int, what: str) -> int:
    if not (isinstance(given, Integral) and 0 <= int(given) < count):
        raise InputError(f"{what} must be a number from 0 to {count - 1}, not {given!r}")
    return int(given)


PolicySource = Policy | str | os.PathLike[str]
