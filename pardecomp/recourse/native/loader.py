"""Keeps a kernel's object code in a cache folder, and loads it into this process."""

import contextlib
import ctypes
import fcntl
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pardecomp.errors import SolverError
from pardecomp.recourse.native.interface import Packed
from pardecomp.recourse.native.target import SYMBOL, processor, target_machine

_PACKAGE = Path(__file__).parents[2]
_OWN_SOURCES = "recourse/native/*.py"
_DIGEST_BYTES = 32


def cache_folder() -> Path:
    if chosen := os.environ.get("PARDECOMP_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "pardecomp"


class NativeFunction:
    """An entry point that takes three packed records, and is loaded or compiled on first use.

    `sources` are the patterns of the package's files that its code depends on.
    """

    def __init__(self, entry: Callable[..., int], *sources: str) -> None:
        self._entry, self._sources = entry, (_OWN_SOURCES, *sources)
        self._lock = threading.Lock()
        self._engine: Any = None  # owns the loaded code
        self._call: Callable[..., int] | None = None

    def __call__(self, first: Packed, second: Packed, third: Packed) -> int:
        call = self._call or self.load()
        return call(first.address, second.address, third.address)

    def load(self, on_compile: Callable[[], None] = lambda: None) -> Callable[..., int]:
        import llvmlite.binding as llvm

        with self._lock:
            if self._call is None:
                code = self._code(on_compile)
                self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
                self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
                self._engine.finalize_object()
                prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)
                self._call = prototype(self._engine.get_function_address(SYMBOL))
            return self._call

    def _code(self, on_compile: Callable[[], None]) -> bytes:
        """Of the processes that share a folder, one compiles and the others wait for it."""
        if code := _read(self.cached()):
            return code
        path = _writable(cache_folder()) / self.cached().name
        with _locked(path.parent):
            if not (code := _read(path)):
                on_compile()
                _write(path, code := _compile(self._entry))
        return code

    def cached(self) -> Path:
        return cache_folder() / f"{self._entry.__name__}-{_fingerprint(self._sources)}.bin"


def _writable(folder: Path) -> Path:
    """The folder, or else a temporary one that no other user can put code in."""
    spare = Path(tempfile.gettempdir()) / f"pardecomp-{os.getuid()}"
    for candidate in (folder, spare):
        with contextlib.suppress(OSError):
            candidate.mkdir(0o700 if candidate is spare else 0o777, parents=True, exist_ok=True)
            status = candidate.lstat()
            is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
            if os.access(candidate, os.W_OK) and (candidate is folder or is_private):
                return candidate
    return folder


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Where the file system has no locks, several processes compile, which does no harm."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _fingerprint(sources: tuple[str, ...]) -> str:
    """Of everything that the object code depends on."""
    import llvmlite

    digest = hashlib.sha256(repr((llvmlite.__version__, sys.platform, processor())).encode())
    for pattern in sources:
        for source in sorted(_PACKAGE.glob(pattern)):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _compile(entry: Callable[..., int]) -> bytes:
    """In a process of its own, so that Numba's settings and memory stay out of the user's."""
    command = [sys.executable, "-m", f"{__package__}.compiler", entry.__module__, entry.__name__]
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")
    }
    environment["NUMBA_OPT"] = "0"  # the whole program is optimised once, instead of every function
    environment["PYTHONPATH"] = os.pathsep.join([str(_PACKAGE.parent), *sys.path])
    done = subprocess.run(command, env=environment, capture_output=True, start_new_session=True)
    if done.returncode:
        raise SolverError(
            "the kernel could not be compiled; --recourse highs does without it\n"
            + done.stderr.decode(errors="replace").strip()
        )
    return done.stdout


def _read(path: Path) -> bytes | None:
    """The cached code, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    """Atomically, as many ranks may compile at once. An unwritable cache only costs time."""
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
