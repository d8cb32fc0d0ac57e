"""A Pygments lexer. It asks the parser which words are keywords, so the two cannot disagree."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pygments.lexer import Lexer
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, Punctuation, String
from pygments.token import Whitespace as Blank

if TYPE_CHECKING:
    from lark import Token

    from nscolang.syntax.tree import Script

_BY_TERMINAL = {
    **dict.fromkeys(("NUMBER", "SUPERSCRIPT", "INFINITY"), Number),
    "STRING": String,
    "NEWLINE": Blank,
    "SEMICOLON": Punctuation,
    "SUBJECT_TO": Keyword,
    "TRANSPOSED": Operator,
    "STRAY": Error,
}


class NscoLexer(Lexer):
    name = "nsco"
    aliases = ["nsco"]
    filenames = ["*.nsco"]
    mimetypes = ["text/x-nsco"]

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        # Pygments loads every plug-in to find one, so the compiler waits until it is needed.
        from nscolang.diagnostics import Source
        from nscolang.syntax.lines import starts_statement
        from nscolang.syntax.parser import parse, tokens_of

        source = Source(text)
        script, tokens = parse(source), tokens_of(source)
        names = _names(script)
        broken = [statement.span for statement in script.statements if statement.kind == "broken"]
        end = 0
        for at, token in enumerate(tokens):
            start = token.start_pos or 0
            yield from _between(text, end, start)
            kind = names.get(start) or _kind(token)
            if token.type == "NAME" and kind is Keyword:
                # With no tree to go by, only the word that opens a statement is sure.
                span = next((span for span in broken if span.start <= start < span.end), None)
                if span and not (span.start == start and starts_statement(tokens, at)):
                    kind = Name
            yield start, kind, str(token)
            end = start + len(token)
        yield from _between(text, end, len(text))


def _names(script: Script) -> dict[int, Any]:
    """The kind of each word that the parser took as a name, by its offset."""
    from nscolang.semantics.builtins import BUILTINS
    from nscolang.semantics.names import declared_names
    from nscolang.semantics.values import Builtin

    kinds: dict[int, Any] = {}
    declared: set[str] = set()
    for statement in script.statements:
        declared.update(name.word for name in declared_names(statement))
        for form in statement.walk():
            if form.kind == "label":
                kinds[form.span.start] = Name.Label
            elif form.kind == "name":
                meaning = None if form.word in declared else BUILTINS.get(form.word)
                builtin = Name.Builtin if isinstance(meaning, Builtin) else Name.Constant
                kinds.setdefault(form.span.start, builtin if meaning else Name)
    return kinds


def _kind(token: Token) -> Any:
    if token.type in _BY_TERMINAL:
        return _BY_TERMINAL[token.type]
    if token.type == "NAME" or token.isalpha():
        return Keyword
    return Punctuation if token in "()[]{},:" else Operator


def _between(text: str, start: int, end: int) -> Iterator[tuple[int, Any, str]]:
    for part in re.finditer("(#.*)|[^#]+", text[start:end]):
        yield start + part.start(), Comment.Single if part[1] else Blank, part[0]
