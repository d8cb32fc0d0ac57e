"""Machine code kept between runs. A missing or damaged entry only costs a compilation."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from pathlib import Path

import llvmlite
from llvmlite import binding as llvm

from nscolang.cache import cache_directory, write_atomically

_CHECKSUM_LENGTH = hashlib.sha256().digest_size


class Entry:
    """One file of the cache. Its name covers the key, our sources, LLVM and the processor."""

    def __init__(self, *key: object) -> None:
        self._name = hashlib.sha256(repr((key, _environment())).encode()).hexdigest()[:40]
        folder = cache_directory("numba")
        self._path = folder / self._name if folder else None

    def load(self) -> bytes | None:
        try:
            stored = self._path.read_bytes() if self._path else b""
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_LENGTH], stored[_CHECKSUM_LENGTH:]
        return content if checksum == self._checksum(content) else None

    def save(self, content: bytes) -> None:
        if self._path:
            with contextlib.suppress(OSError):
                write_atomically(self._path, self._checksum(content) + content)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + content).digest()


def processor() -> tuple[str, str]:
    """The name and the features of the processor, as LLVM spells them."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


@functools.cache
def _environment() -> tuple[object, ...]:
    sources = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        sources.update(path.read_bytes())
    versions = sys.version, llvmlite.__version__
    return sources.hexdigest(), versions, llvm.get_process_triple(), processor()
