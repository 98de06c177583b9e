"""Builds a deferred problem's scenarios: here, or on the workers, each its own share."""

import threading
import time
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pardecomp.errors import CutShortError, InputError
from pardecomp.lp.stopping import should_stop
from pardecomp.methods.run import Listener
from pardecomp.model.arrays import even_split
from pardecomp.model.problem import Problem
from pardecomp.modelling.differences import Difference
from pardecomp.modelling.scenarios import Recipe
from pardecomp.parallel.team import Team

_SHARDS = 256
_NOTE_SECONDS = 2.0
_ONE_AT_A_TIME = threading.Lock()  # modelling libraries are not thread-safe


@dataclass(frozen=True)
class _Builders:
    first: Problem
    build: bytes
    shards: int

    def create(self, shard: int) -> None:
        return None

    def answer(self, shard: int, state: None, message: bytes) -> list[Difference]:
        import cloudpickle

        with _ONE_AT_A_TIME:
            scenarios, labels = cloudpickle.loads(message)
            recipe = Recipe(cloudpickle.loads(self.build), scenarios, labels, np.zeros(0), (), None)
            found = []
            for at in range(len(scenarios)):
                if should_stop():
                    raise CutShortError
                found.append(recipe.difference(at, self.first))
            return found


def build_here(recipe: Recipe, team: Team, listener: Listener) -> Problem:
    due = time.perf_counter() + _NOTE_SECONDS

    def tell(built: int) -> None:
        nonlocal due
        if team.should_stop() or (now := time.perf_counter()) > team.deadline:
            raise CutShortError
        if now > due:
            listener.note(f"Built {built:,} of {len(recipe.scenarios):,} scenarios")
            due = now + _NOTE_SECONDS

    return recipe.problem(tell)


def build_in_parallel(recipe: Recipe, team: Team) -> Problem:
    """The master builds the first scenario. Only each other one's difference comes back to it."""
    import cloudpickle

    start = time.perf_counter()
    first, others = recipe.model(0), len(recipe.scenarios) - 1
    parts = [slice(*ends) for ends in pairwise(1 + even_split(others, min(others, _SHARDS) or 1))]
    try:
        build = cloudpickle.dumps(recipe.build)
        messages = [
            cloudpickle.dumps((recipe.scenarios[part], recipe.labels[part])) for part in parts
        ]
    except Exception as error:
        raise InputError(
            f"the function or its scenarios cannot be sent to workers: {error}"
        ) from None
    team.load(_Builders(first, build, len(parts)))
    changes = [own for reply in team.ask_each(dict(enumerate(messages))) for own in reply]
    team.forget_times()
    return replace(recipe.assemble(first, changes), read_seconds=time.perf_counter() - start)
