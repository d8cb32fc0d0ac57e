"""Errors and warnings that point at a model's text."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_EXCERPT_WIDTH = 110


@dataclass(frozen=True)
class Source:
    text: str
    name: str = "<model>"


@dataclass(frozen=True)
class Span:
    """A stretch of a source, by character offsets."""

    source: Source = field(repr=False)
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return " ".join(self.source.text[self.start : self.end].split())

    def excerpt(self) -> tuple[str, str]:
        """The span's first line, cut to fit a screen, and the carets that go under it."""
        offset = self.column - 1
        line = self.source.text[self.start - offset :].partition("\n")[0]
        cut = max(0, offset - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
        line, offset = line[cut : cut + _EXCERPT_WIDTH], offset - cut
        line = "".join(c if c.isprintable() or c == "\u200c" else " " for c in line)
        marked = line[offset : offset + self.end - self.start]
        return line.rstrip(), " " * _width(line[:offset]) + "^" * max(1, _width(marked))


def _width(text: str) -> int:
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


@dataclass(frozen=True)
class Diagnostic:
    message: str
    span: Span | None = None
    hint: str | None = None
    severity: str = "error"

    def __str__(self) -> str:
        lines = [f"{self.severity}: {self.message}"]
        margin = "  "
        if self.span is not None:
            span = self.span
            margin = " " * (len(str(span.line)) + 1)
            text, carets = span.excerpt()
            lines += [
                f"{margin}--> {span.source.name}:{span.line}:{span.column}",
                f"{margin} |",
                f" {span.line} | {text}",
                f"{margin} | {carets}",
            ]
        if self.hint:
            lines.append(f"{margin} = hint: {self.hint}")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        return {
            "message": self.message,
            "line": self.span.line if self.span else None,
            "column": self.span.column if self.span else None,
            "hint": self.hint,
        }


class ModelError(Exception):
    """A fault in a model, its data or the call. Its text is what the command prints."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


def error(message: str, span: Span | None = None, hint: str | None = None) -> ModelError:
    return ModelError(Diagnostic(message, span, hint))


def did_you_mean(word: str, candidates: Iterable[str]) -> str | None:
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f"did you mean `{by_folded[close[0]]}`?" if close else None


def describe_shape(shape: tuple[int, ...]) -> str:
    if not shape:
        return "a scalar"
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return f"a {'×'.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"
