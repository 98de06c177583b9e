"""Has the workers build a deferred problem's scenarios, each its own share."""

import threading
import time
from dataclasses import dataclass, replace
from itertools import pairwise

import cloudpickle
import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import even_split
from pardecomp.model.problem import Problem
from pardecomp.modelling.scenarios import Changes, Recipe
from pardecomp.parallel.team import Team

_SHARDS = 256
_ONE_AT_A_TIME = threading.Lock()  # modelling libraries are not thread-safe


@dataclass(frozen=True)
class _Builders:
    first: Problem
    build: bytes
    shards: int

    def create(self, shard: int) -> None:
        return None

    def answer(self, shard: int, state: None, message: bytes) -> list[Changes]:
        with _ONE_AT_A_TIME:
            scenarios, labels = cloudpickle.loads(message)
            recipe = Recipe(cloudpickle.loads(self.build), scenarios, labels, np.zeros(0), (), None)
            return [recipe.changes(at, self.first) for at in range(len(scenarios))]


def build_in_parallel(recipe: Recipe, team: Team) -> Problem:
    """The master builds the first scenario. Only each other one's changes come back to it."""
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
