"""Users' names and labels as valid and distinct names of another language."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from nscolang.program import Label


class Names:
    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = set(reserved)
        self._counts: dict[str, int] = {}

    def claim(self, wish: str) -> str:
        """The wish if it is free, or else `wish_`, `wish_2` and so on."""
        name = wish
        while name in self.taken:
            count = self._counts[wish] = self._counts.get(wish, 0) + 1
            name = f"{wish}_{count if count > 1 else ''}"
        self.taken.add(name)
        return name


def ascii_word(label: Label) -> str:
    """Letters, digits, `_` and `.` alone. Greek is spelled out, and accents are dropped."""
    text = label if isinstance(label, str) else str(label).removesuffix(".0").replace("-", "m")
    if not text.isascii():
        text = "".join(map(_spelled, unicodedata.normalize("NFKD", text)))
    return re.sub(r"[^\w.]+", "_", text) or "_"


def _spelled(sign: str) -> str:
    if sign.isascii():
        return sign
    words = unicodedata.name(sign, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and sign.isalpha():
        return words[-1].capitalize() if sign.isupper() else words[-1].lower()
    return "" if unicodedata.combining(sign) else f"u{ord(sign):04x}"


def identifier(name: str) -> str:
    """In the normal form in which Python compares names."""
    text = unicodedata.normalize("NFKC", name)
    text = "".join(sign if f"a{sign}".isidentifier() else "_" for sign in text).strip("_")
    return text if text.isidentifier() else f"v{text}"


def one_line(text: str) -> str:
    """For a comment, which a line break would end."""
    return "".join(sign if sign.isprintable() else " " for sign in text)
