import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pardecomp.recourse.compiled import SWEEP
from pardecomp.recourse.kernel.sweep import Control, sweep
from pardecomp.recourse.native import loader
from pardecomp.recourse.native.interface import Packed


@pytest.fixture
def compilations(monkeypatch):
    """Stands in for the slow compiler with the code that it made earlier."""
    SWEEP.load()
    code = loader._read(SWEEP.cached())
    calls = []
    monkeypatch.setattr(loader, "_compile", lambda entry: calls.append(entry) or code)
    return calls


def test_a_damaged_cache_is_compiled_again(compilations, monkeypatch, tmp_path):
    monkeypatch.setenv("PARDECOMP_CACHE", str(tmp_path))
    for _ in range(2):
        loader.NativeFunction(sweep).load()
    assert len(compilations) == 1
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:-100])
    loader.NativeFunction(sweep).load()
    assert len(compilations) == 2


def test_an_unwritable_cache_costs_one_compilation_for_all(compilations, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PARDECOMP_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    announced = []
    with ThreadPoolExecutor(8) as pool:
        list(
            pool.map(
                lambda _: loader.NativeFunction(sweep).load(lambda: announced.append(1)), range(8)
            )
        )
    assert len(compilations) == len(announced) == 1


@pytest.mark.parametrize("words", [np.zeros(4, np.int32), np.zeros(8, np.int64)[::2]])
def test_an_array_of_the_wrong_layout_never_reaches_compiled_code(words):
    with pytest.raises(TypeError, match="contiguous array of int64"):
        Packed(Control(words))
