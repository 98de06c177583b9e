import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pardecomp.recourse.kernel.sweep import Control
from pardecomp.recourse.native import cache, compiler
from pardecomp.recourse.native.interface import Packed


@pytest.fixture
def compilations(monkeypatch):
    """Stands in for the slow compiler."""
    calls = []
    monkeypatch.setattr(
        compiler, "object_code", lambda own: time.sleep(0.1) or calls.append(own) or b"code"
    )
    return calls


def fill(_=None):
    return cache.fill("sweep.bin", "pardecomp.recourse.kernel.sweep", "sweep")


def test_a_damaged_cache_is_compiled_again(compilations, monkeypatch, tmp_path):
    monkeypatch.setenv("PARDECOMP_CACHE", str(tmp_path))
    assert (fill(), fill(), len(compilations)) == (b"code", b"code", 1)
    (tmp_path / "sweep.bin").write_bytes((tmp_path / "sweep.bin").read_bytes()[:-1])
    assert (fill(), len(compilations)) == (b"code", 2)


def test_an_unwritable_cache_costs_one_compilation_for_all(compilations, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PARDECOMP_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(fill, range(8))) == {b"code"}
    assert len(compilations) == 1


@pytest.mark.parametrize("words", [np.zeros(4, np.int32), np.zeros(8, np.int64)[::2]])
def test_an_array_of_the_wrong_layout_never_reaches_compiled_code(words):
    with pytest.raises(TypeError, match="contiguous array of int64"):
        Packed(Control(words))
