"""Finds the three files of an SMPS problem from whatever the user points at."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pardecomp.errors import InputError, suggestion
from pardecomp.formats.text import lines_of, stem_of, suffix_of

_SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}
_FIRST_SECTIONS = {
    "core": ("ROWS", "OBJSENSE", "OBJNAME"),
    "time": ("TIME", "PERIODS"),
    "stoch": ("STOCH", "INDEP", "BLOCKS", "SCENARIOS", "NODES", "SIMPLE", "DISTRIB"),
}
_SNIFFED_LINES = 2000


class Files(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def locate(paths: Sequence[Path]) -> Files:
    """Three files; or one folder, stem, list file or member of a set."""
    if len(paths) == 3:
        roles = [_role(path) for path in paths]
        if set(roles) == set(_SUFFIXES):
            return Files(*(paths[roles.index(role)] for role in _SUFFIXES))
        return Files(*paths)
    if len(paths) != 1:
        raise InputError(
            f"expected one path, or the core, time and stoch files; got {len(paths)}. "
            "An option with several values is repeated for each"
        )
    (path,) = paths
    if path.is_dir():
        return _choose(path, _files_in(path))
    if path.is_file() and suffix_of(path) == ".smps":
        return _listed(path)
    siblings = _files_in(path.parent)
    if path.is_file():
        if _role(path) is None:
            raise InputError(f"{path}: this is not a core, time or stoch file")
        others = [file for file in siblings if _role(file) != _role(path)]
        return _choose(path.parent, [path, *others], stem_of(path))
    if any(stem_of(file) == path.name for file in siblings):
        return _choose(path.parent, siblings, path.name)
    hint = suggestion(path.name, [file.name for file in siblings])
    raise InputError(f"{path}: no such file or folder{hint}")


def has_companions(core: Path) -> bool:
    """Whether an MPS file is the core of an SMPS set, rather than a problem of its own."""
    siblings = [file for file in _files_in(core.parent) if file.name != core.name]
    stochs = [file for file in siblings if suffix_of(file) in _SUFFIXES["stoch"]]
    rivals = [file for file in siblings if suffix_of(file) in _SUFFIXES["core"]]
    return any(stem_of(file) == stem_of(core) for file in stochs) or bool(stochs and not rivals)


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _listed(path: Path) -> Files:
    names = [name.replace("\\", "/") for name in _first_lines(path)]
    if len(names) != 3 or any("\0" in name or len(name) > 4096 for name in names):
        raise InputError(f"{path}: expected three lines that name the core, time and stoch files")
    return locate([path.parent / name for name in names])


def _choose(folder: Path, files: list[Path], stem: str = "") -> Files:
    """One file for each role: by its stem, then by its suffix, and only then by its content."""
    chosen = []
    for role, suffixes in _SUFFIXES.items():
        fitting = [file for file in files if suffix_of(file) in suffixes]
        fitting = fitting or [file for file in files if _role(file) == role]
        fitting = [file for file in fitting if stem_of(file) == stem] or fitting
        fitting = [file for file in fitting if suffix_of(file) != ".mps"] or fitting
        if not fitting:
            raise InputError(f"{folder}: found no {role} file ({', '.join(suffixes)})")
        if len(fitting) > 1:
            names = ", ".join(file.name for file in fitting)
            raise InputError(f"{folder}: several {role} files ({names}); name the one to use")
        chosen.append(fitting[0])
    return Files(*chosen)


def _role(path: Path) -> str | None:
    for role, suffixes in _SUFFIXES.items():
        if suffix_of(path) in suffixes:
            return role
    starts = [line.split()[0].upper() for line in _first_lines(path)[:2]]
    for role, sections in _FIRST_SECTIONS.items():
        if any(word in sections for word in starts):
            return role
    return None


def _first_lines(path: Path) -> list[str]:
    lines = (line.strip() for line in islice(lines_of(path), _SNIFFED_LINES))
    return [line for line in lines if line and not line.startswith("*")]
