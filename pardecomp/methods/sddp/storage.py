"""A policy's cuts as plain values and arrays, and back. Stored files hold these."""

import json
from typing import Any

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.sddp.future import Future
from pardecomp.methods.sddp.passes import Knowledge
from pardecomp.methods.sddp.risk import Risk
from pardecomp.model.arrays import Arrays
from pardecomp.model.uncertainty.sampling import Sample

_ARRAYS = ("variances", "points", "is_pinned", "is_selected")


def pack(knowledge: Knowledge) -> tuple[dict[str, Any], Arrays]:
    arrays: Arrays = {}
    for t, stage in enumerate(knowledge.futures):
        for markov, future in enumerate(stage):
            own = future.pool._asdict() | {name: getattr(future, name) for name in _ARRAYS}
            arrays |= {f"{t}/{markov}/{name}": array for name, array in own.items()}
    header = {
        "risk": knowledge.risk._asdict(),
        "sample": knowledge.sample and vars(knowledge.sample),
        "is_estimated": knowledge.is_estimated,
        "futures": [
            [{"thetas": future.thetas, "causes": list(future.causes)} for future in stage]
            for stage in knowledge.futures
        ],
    }
    return header, arrays


def unpack(header: dict[str, Any], arrays: Arrays) -> Knowledge:
    def future_of(folder: str, thetas: int, causes: list[str]) -> Future:
        future = Future(thetas, arrays[folder + "slopes"].shape[1])
        future.pool, future.causes = Cuts(*(arrays[folder + name] for name in Cuts._fields)), causes
        for name in _ARRAYS:
            setattr(future, name, arrays[folder + name])
        future.publish()
        return future

    futures = [
        [future_of(f"{t}/{markov}/", **own) for markov, own in enumerate(stage)]
        for t, stage in enumerate(header["futures"])
    ]
    sample = header["sample"] and Sample(**header["sample"])
    return Knowledge(futures, Risk(**header["risk"]), sample, header["is_estimated"])


def as_arrays(knowledge: Knowledge) -> Arrays:
    header, arrays = pack(knowledge)
    return {**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def from_arrays(arrays: Arrays) -> Knowledge:
    return unpack(json.loads(arrays["header"].tobytes()), arrays)
