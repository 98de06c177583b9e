"""The folder of compiled kernels.

As a program, given a file's name, a module and an entry point, it compiles that unless another
process has, and writes the code to standard output too.
"""

import contextlib
import getpass
import hashlib
import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

_DIGEST_BYTES = 32


def folders() -> Iterator[Path]:
    """The user's, and a temporary one in which no other user can put code."""
    if chosen := os.environ.get("PARDECOMP_CACHE"):
        yield Path(chosen)
    else:
        import platformdirs

        with contextlib.suppress(RuntimeError, KeyError):  # there may be no home
            if (own := platformdirs.user_cache_path("pardecomp")).is_absolute():
                yield own
    with contextlib.suppress(OSError, KeyError, ImportError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        (spare := Path(tempfile.gettempdir()) / f"pardecomp-{user}").mkdir(0o700, exist_ok=True)
        status = spare.lstat()  # on Windows the temporary folder is the user's own
        if os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o077):
            yield spare


def read(name: str) -> bytes | None:
    """The cached code, unless it is missing or damaged."""
    for folder in folders():
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(code := content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                return code
        if os.access(folder, os.W_OK):
            break
    return None


def fill(name: str, module: str, entry: str) -> bytes:
    """Of the processes that share a folder, one compiles and the others wait, if it has locks."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        if folder := next(filter(_is_writable, folders()), None):
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder / f"{entry}.lock"))
        if not (code := read(name)):
            from pardecomp.recourse.native.compiler import object_code

            code = object_code(getattr(importlib.import_module(module), entry))
            if folder:
                write(folder / name, code)
    return code


def write(path: Path, code: bytes) -> None:
    """Atomically, as many ranks may be reading. A full disk only costs time."""
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


if __name__ == "__main__":
    sys.stdout.buffer.write(fill(*sys.argv[1:]))
