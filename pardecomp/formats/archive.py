"""The container of policies and checkpoints: a zip file of a JSON header and numpy arrays.

It holds no pickle, and the zip format's checksums reveal damage.
"""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardecomp.errors import InputError
from pardecomp.formats.files import replacing

FORMAT_VERSIONS = {"policy": 1, "checkpoint": 2}
_HEADER = "header.json"


class Archive(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def write_archive(path: Path, kind: str, archive: Archive) -> None:
    """The old file stays whole until the new one is on the disk."""
    header = {"kind": kind, "format_version": FORMAT_VERSIONS[kind], **archive.header}
    with replacing(path) as draft, draft.open("wb") as file:
        with zipfile.ZipFile(file, "w") as zipped:
            zipped.writestr(_HEADER, json.dumps(header, indent=1))
            for name, array in archive.arrays.items():
                with zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())


def read_archive(path: Path, kind: str) -> Archive:
    try:
        with zipfile.ZipFile(path) as zipped:
            if zipped.testzip() is not None:
                raise zipfile.BadZipFile
            header, arrays = json.loads(zipped.read(_HEADER)), {}
            if header["kind"] != kind:
                raise InputError(f"{path}: this is a {header['kind']}, and not a {kind}")
            if header["format_version"] > FORMAT_VERSIONS[kind]:
                raise InputError(f"{path}: this {kind} is from a later version of pardecomp")
            for name in set(zipped.namelist()) - {_HEADER}:
                with zipped.open(name) as member:
                    arrays[name[:-4]] = np.lib.format.read_array(member, allow_pickle=False)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        KeyError,
        TypeError,
        ValueError,
        EOFError,
        RuntimeError,
    ):
        raise InputError(f"{path}: this is no {kind} of pardecomp, or it is damaged") from None
    return Archive(header, arrays)
