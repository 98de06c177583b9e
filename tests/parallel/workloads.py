import time
from dataclasses import dataclass


@dataclass
class Counters:
    """Each shard adds up the messages that it has had."""

    shards: int
    slow_every: int = 10**9

    def create(self, shard, share):
        return [0]

    def answer(self, shard, state, message):
        end = time.thread_time() + 0.02 * (shard % self.slow_every == 0)
        while time.thread_time() < end:  # crowded ranks count only the time that they compute
            pass
        state[0] += message
        return shard, state[0]


@dataclass
class Failing:
    shards: int
    failing: int

    def create(self, shard, share):
        return None

    def answer(self, shard, state, message):
        if shard == self.failing:
            raise ZeroDivisionError(f"shard {shard} fails")
        time.sleep(0.1)


@dataclass
class Echoes:
    shards: int

    def create(self, shard, share):
        return share

    def answer(self, shard, state, message):
        return state + message
