"""Reading files, in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = "\ufffd"
_WORD = re.compile(rb"[A-Za-z\x80-\x9f\xa1-\xff]+")
_LETTERS = re.compile(rb"[\x81\x83\x88-\x90\x9a-\x9f\xc0-\xd6\xd8-\xf6\xf8-\xff]")
_NOT_WESTERN = re.compile(rb"^[^A-Za-z]+$|[\x80-\xff]{4}|[A-Za-z][\xa3\xa5\xb3\xb9\xbf][a-z]")


class DataError(Exception):
    """A fault in data or in a file. The caller adds the place in the model."""

    def __init__(self, message: str, hint: str | None = None) -> None:
        super().__init__(message)
        self.hint = hint


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as fault:
        reason = getattr(fault, "strerror", None) or fault
        raise DataError(f"cannot read `{path}`: {str(reason).lower()}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(content: bytes, name: str) -> str:
    """Text with plain line ends and no byte-order mark."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeError:
        text = _salvaged(content)
    if "\0" in text:
        raise DataError(f"`{name}` is not a text file")
    return plain_lines(text)


def _salvaged(content: bytes) -> str:
    """What is certain in text that is not Unicode. Any other character is marked unreadable."""
    text = content.decode(_encoding(content), errors="replace")
    damaged = text.count(_UNREADABLE)
    if _encoding(content) != "utf-8" or sum(c > "\x7f" for c in text) >= 2 * damaged:
        return text
    # Code pages agree on digits and operators, and nothing says which one a file is in. Western
    # text shows by its accents, which stand among plain letters.
    text = content.decode("cp1252", errors="replace")
    foreign = b"".join(filter(_NOT_WESTERN.search, _WORD.findall(content)))
    if 2 * len(_LETTERS.findall(foreign)) <= len(_LETTERS.findall(content)):
        return text
    return re.sub(r"[^\0-\x7f\xa0–]", _UNREADABLE, text)


def require_legible(text: str, place: str) -> None:
    if _UNREADABLE in text:
        message = f"{place} has letters in an unknown encoding, such as a legacy code page"
        raise DataError(message, 'save the file as UTF-8 (in Excel, "CSV UTF-8")')


def require_legible_model(text: str, name: str) -> None:
    """Only comments may hold what could not be decoded."""
    for number, line in enumerate(text.split("\n") if _UNREADABLE in text else (), 1):
        code = re.sub(r'("[^"]*")|#.*', r"\1", line)
        require_legible(code, f"`{name}`, line {number}")


def plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(content[:400]) // 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
