"""The per-user cache, and files that appear whole or not at all."""

import contextlib
import hashlib
import os
import sys
import uuid
from pathlib import Path

_CHECKSUM_LENGTH = hashlib.sha256().digest_size


class Entry:
    """One file of the cache, named for its key. A missing or damaged one loads as None."""

    def __init__(self, kind: str, key: object) -> None:
        self._name = hashlib.sha256(repr(key).encode()).hexdigest()[:40]
        folder = cache_directory(kind)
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


def cache_directory(*parts: str) -> Path | None:
    """A folder in the cache, or None where there can be none."""
    try:
        folder = _cache_root().joinpath(*parts)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _cache_root() -> Path:
    if chosen := os.environ.get("NSCOLANG_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "nscolang"


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
