"""Loads a kernel's object code into this process, once it has been compiled in the background."""

import ctypes
import hashlib
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from pardecomp.errors import InputWarning
from pardecomp.recourse.native import cache
from pardecomp.recourse.native.interface import Packed
from pardecomp.recourse.native.target import SYMBOL, processor, target_machine

_PACKAGE = Path(__file__).parents[2]
_OWN_SOURCES = "recourse/native/*.py"
_POLL_SECONDS = 0.2


class NativeFunction:
    """An entry point that takes three packed records. It may be called once it `is_ready`.

    `sources` are the patterns of the package's files that its code depends on.
    """

    failure = ""  # why no kernel can be had in this process

    def __init__(self, entry: Callable[..., int], *sources: str) -> None:
        self._entry, self._sources = entry, (_OWN_SOURCES, *sources)
        self._lock = threading.Lock()
        self._engine: Any = None  # owns the loaded code
        self._call: Callable[..., int] | None = None
        self._compiler: threading.Thread | None = None
        self._compiled, self._next_look = b"", 0.0

    def __call__(self, first: Packed, second: Packed, third: Packed) -> int:
        assert self._call
        return self._call(first.address, second.address, third.address)

    def is_ready(self, *, waits: bool = False, may_compile: bool = True) -> bool:
        """The first call has it compiled, if it is not in the cache."""
        while not (self._call or self.failure):
            with self._lock:
                if not self._call and time.monotonic() >= self._next_look:
                    self._look(may_compile)
            if self._call or not waits:
                break
            time.sleep(_POLL_SECONDS)
        return self._call is not None

    @cached_property
    def file_name(self) -> str:
        """It covers everything that the object code depends on."""
        import llvmlite

        digest = hashlib.sha256(repr((llvmlite.__version__, sys.platform, processor())).encode())
        for pattern in self._sources:
            for source in sorted(_PACKAGE.glob(pattern)):
                digest.update(source.read_bytes())
        return f"{self._entry.__name__}-{digest.hexdigest()[:24]}.bin"

    def _look(self, may_compile: bool) -> None:
        try:
            if code := self._compiled or cache.read(self.file_name):
                self._load(code)
            elif may_compile:
                self._next_look = time.monotonic() + _POLL_SECONDS
                if not self._compiler:
                    self._compiler = threading.Thread(target=self._compile, daemon=True)
                    self._compiler.start()
        except (ImportError, OSError, RuntimeError) as error:
            _give_up(str(error))

    def _load(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)
        self._call = prototype(self._engine.get_function_address(SYMBOL))

    def _compile(self) -> None:
        """In a process of its own, which outlives a short run and keeps Numba out of the user's."""
        import subprocess

        entry = self._entry.__module__, self._entry.__name__
        environment = {
            name: own for name, own in os.environ.items() if not name.startswith("NUMBA_")
        }
        environment["NUMBA_OPT"] = "0"  # the whole program is optimised once, not every function
        environment["PYTHONPATH"] = os.pathsep.join([str(_PACKAGE.parent), *sys.path])
        try:
            done = subprocess.run(
                [sys.executable, "-m", cache.__name__, self.file_name, *entry],
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                start_new_session=True,
            )
        except OSError as error:
            return _give_up(str(error))
        if done.returncode:
            lines = done.stderr.decode(errors="replace").strip().splitlines()
            return _give_up(lines[-1] if lines else f"the compiler ended with {done.returncode}")
        self._compiled = done.stdout
        return None


def _give_up(cause: str) -> None:
    if not NativeFunction.failure:
        NativeFunction.failure = cause or "unknown"
        message = f"the compiled kernel cannot be had, so HiGHS does its work, more slowly: {cause}"
        warnings.warn(message, InputWarning, stacklevel=2)
