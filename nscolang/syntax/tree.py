"""The syntax tree. Its kinds of node are the rules and terminals of the grammar."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from nscolang.diagnostics import Diagnostic, Source, Span


@dataclass(eq=False, slots=True)
class Form:
    kind: str
    span: Span
    parts: tuple[Form, ...] = ()
    """The forms inside, with operators but without keywords and punctuation."""
    word: str = ""
    """A name, a string's content, or a number in ASCII signs."""

    def find(self, kind: str) -> Form | None:
        return next((part for part in self.parts if part.kind == kind), None)

    def walk(self) -> Iterator[Form]:
        """This form and all inside it, in the order of the text."""
        pending = [self]
        while pending:
            form = pending.pop()
            yield form
            pending.extend(reversed(form.parts))

    def is_name(self, *words: str) -> bool:
        return self.kind == "name" and self.word in words

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.parts[0].is_name(*functions)

    @property
    def is_pair(self) -> bool:
        """Whether it is written `[a, b]`, as an interval is."""
        return self.kind == "array" and len(self.parts) == 2


@dataclass(frozen=True, eq=False)
class Script:
    """A parsed model. A statement that did not parse is `broken`, and holds its new names."""

    source: Source
    statements: tuple[Form, ...]
    errors: tuple[Diagnostic, ...]
    tables: dict[Any, Any] = field(default_factory=dict)
    """The files that `csv` has read, kept from one solve to the next."""
