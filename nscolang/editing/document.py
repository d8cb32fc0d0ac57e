"""One version of a text that is open in an editor."""

from __future__ import annotations

import sys
from functools import cached_property
from pathlib import Path

from nscolang.compiled import Compiled
from nscolang.data.text import plain_lines
from nscolang.diagnostics import Diagnostic, ModelError, Source, Span
from nscolang.editing.descriptions import describe, describe_builtin
from nscolang.editing.scopes import origin_of, path_to_name
from nscolang.limits import RECURSION_LIMIT
from nscolang.semantics.elaborate import survey
from nscolang.semantics.model import Model
from nscolang.syntax.parser import parse
from nscolang.syntax.tree import Script


class Document:
    """Offsets count the characters of `source.text`, whose lines and columns are the editor's."""

    def __init__(self, text: str, folder: Path) -> None:
        sys.setrecursionlimit(max(sys.getrecursionlimit(), RECURSION_LIMIT))
        # The compiler would drop a byte-order mark; a blank as wide keeps the columns.
        self.source = Source(plain_lines(text.replace("\ufeff", "\u200b")))
        self._folder = folder

    @cached_property
    def _script(self) -> Script:
        return parse(self.source)

    @cached_property
    def _model(self) -> Model:
        return survey(self._script, self._folder)

    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """What `nscoc check` says, except that a text not yet begun has no fault."""
        if not self._script.statements:
            return ()
        try:
            return Compiled(self.source, self._folder).check({})
        except ModelError as fault:
            return fault.diagnostics

    def hover(self, offset: int) -> tuple[Span, str] | None:
        if not (path := path_to_name(self._script, offset)):
            return None
        origin = origin_of(self._script, path)
        text = describe(self._model, origin) if origin else describe_builtin(path[-1].word)
        return (path[-1].span, text) if text else None

    def definition(self, offset: int) -> Span | None:
        path = path_to_name(self._script, offset)
        origin = origin_of(self._script, path) if path else None
        return origin.name.span if origin else None
