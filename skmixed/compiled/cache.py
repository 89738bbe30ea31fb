"""Keeps numba's cache on disk true to the source, and free of what older source left there."""

import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent.parent
# Parsing every file would double the time of a first import, so patterns find the statements.
_FROM_IMPORT = re.compile(r"^[ \t]*from +(skmixed|\.+)([\w.]*) +import *(\([^)]*\)|.*)", re.M)
_PLAIN_IMPORT = re.compile(r"^[ \t]*import +(.*)", re.M)


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _imports(path: Path) -> frozenset[Path]:
    """The files of this package that a file imports."""
    source, modules = _source(path).replace("\\\n", " "), []
    for root, dotted, names in _FROM_IMPORT.findall(source):
        folder = _PACKAGE if root == "skmixed" else path.parents[len(root) - 1]
        module = folder.joinpath(*dotted.split("."))
        modules += [module, *(module / name for name in re.findall(r"\w+", names))]
    for dotted in re.findall(r"\bskmixed([\w.]*)", " ".join(_PLAIN_IMPORT.findall(source))):
        modules.append(_PACKAGE.joinpath(*dotted.split(".")))
    candidates = (file for m in modules for file in (m.with_suffix(".py"), m / "__init__.py"))
    # The package's own __init__ names every module, and defines nothing that a kernel uses.
    return frozenset(f for f in candidates if f != _PACKAGE / "__init__.py" and f.is_file())


@cache
def _checksum(path: Path) -> str:
    reached, waiting = {path}, [path]
    while waiting:
        waiting += (found := _imports(waiting.pop()) - reached)
        reached |= found
    sources = "\0".join(sorted(map(_source, reached)))
    return hashlib.sha256(sources.encode()).hexdigest()[:12]


def checksum(function: Callable[..., Any]) -> str:
    """Of the function's file, and of every file of the package that it imports at any remove."""
    return _checksum(Path(inspect.getfile(function)))


def remove_outdated(function: Callable[..., Any], folder: str) -> None:
    """Delete what was compiled from other versions of the function's file."""
    _remove_outdated(Path(inspect.getfile(function)), Path(folder))


@cache
def _remove_outdated(path: Path, folder: Path) -> None:
    for file in folder.glob("*.nb[ic]"):
        module = file.name.partition(".")[0]
        replaced = module == path.stem and _checksum(path) not in file.name
        if replaced or not (path.parent / f"{module}.py").exists():
            with suppress(OSError):  # another process may have been first
                file.unlink()
