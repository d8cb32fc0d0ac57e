"""Machine code kept between runs. A missing or damaged entry only costs a compilation."""

from __future__ import annotations

import functools
import hashlib
import re
import sys
import time
from pathlib import Path

import llvmlite
from llvmlite import binding as llvm

from nscolang import cache

_IMPORTED = time.time()
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^ *from (nsco_numba[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class Entry(cache.Entry):
    """One file of the cache. Its name covers the key, LLVM, the processor, and the sources.

    Those are `origin`, which writes the code, and all that it imports from this package.
    """

    def __init__(self, *key: object, origin: Path = _PACKAGE / "kernels" / "machine.py") -> None:
        sources = _digest_of_sources(origin)
        super().__init__("numba", (key, sources, _environment()))
        if sources is None:
            self._path = None


def processor() -> tuple[str, str]:
    """The name and the features of the processor, as LLVM spells them."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


@functools.cache
def _digest_of_sources(origin: Path) -> str | None:
    """None if a source has changed under this process, whose code is then not that source's."""
    digest, paths = hashlib.sha256(), [origin]
    for path in paths:
        source = path.read_bytes() if path.is_file() else b""
        if source and _IMPORTED < path.stat().st_mtime <= time.time():
            return None
        digest.update(source)
        for module, names in _IMPORT.findall(source.decode()):
            folder = _PACKAGE.parent.joinpath(*module.split("."))
            for stem in (folder, *(folder / name for name in re.findall(r"\w+", names))):
                if (imported := stem.with_suffix(".py")) not in paths and imported.is_file():
                    paths.append(imported)
    return digest.hexdigest()


@functools.cache
def _environment() -> tuple[object, ...]:
    versions = sys.version, llvmlite.__version__
    return versions, llvm.get_process_triple(), processor()
