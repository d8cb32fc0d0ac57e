"""Tokens to lines: where a statement may end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lark import Token

STATEMENT_WORDS = frozenset(
    {"param", "set", "let", "var", "state", "control", "uncertain", "extern", "noise", "time"}
    | {"space", "epoch", "eigenvalue", "history", "count", "fixpoint", "report", "solve"}
)
GOAL_WORDS = frozenset({"minimize", "minimise", "maximize", "maximise", "equilibrium", "expect"})
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_OPERATORS = frozenset(
    {"PLUS", "MINUS", "TIMES", "DIVIDE", "AT", "EACH", "DOT", "POWER"}
    | {"LE", "GE", "LT", "GT", "EQ", "EQUALS", "NE"}
)
_JOINING_WORDS = frozenset(
    {",", ":", "..", "∈", "∉", "in", "for", "if", "then", "else", "and", "or", "complements"}
)


@dataclass
class Line:
    """The tokens up to a line's end, carried on by brackets and trailing operators."""

    tokens: list[Token]
    may_continue: bool
    """Whether it starts with an operator, and so may go on from the line before."""


def starts_statement(tokens: Sequence[Token], at: int = 0) -> bool:
    """Whether a keyword that opens a statement stands here."""
    if tokens[at] in STATEMENT_WORDS:
        return at + 1 < len(tokens) and tokens[at + 1].type == "NAME"
    return tokens[at] in GOAL_WORDS or tokens[at].type == "SUBJECT_TO"


def joins(token: Token) -> bool:
    return token.type in _OPERATORS or token in _JOINING_WORDS


def split_lines(tokens: Sequence[Token]) -> Iterator[Line]:
    closings = _closings(tokens)
    current: list[Token] = []
    bracketed_until, after_newline = -1, False
    for at, token in enumerate(tokens):
        bracketed_until = max(bracketed_until, closings.get(at, -1))
        if token.type == "NEWLINE":
            dangles = current and (joins(current[-1]) or current[-1] in GOAL_WORDS)
            if at < bracketed_until or (dangles and not _next_starts_statement(tokens, at)):
                continue
        elif token.type not in ("SEMICOLON", "SUBJECT_TO") or at < bracketed_until:
            current.append(token)
            continue
        if current:
            yield Line(current, after_newline and joins(current[0]))
        after_newline = token.type == "NEWLINE" and (after_newline or bool(current))
        current = []
    if current:
        yield Line(current, after_newline and joins(current[0]))


def _next_starts_statement(tokens: Sequence[Token], newline: int) -> bool:
    return newline + 1 < len(tokens) and starts_statement(tokens, newline + 1)


def _closings(tokens: Sequence[Token]) -> dict[int, int]:
    """Where each bracket closes. One left open must not swallow the statements after it."""
    closings: dict[int, int] = {}
    opened: list[int] = []
    for at, token in enumerate(tokens):
        if token in CLOSERS:
            opened.append(at)
        elif token in (")", "]", "}") and opened:
            closings[opened.pop()] = at
        elif token.type == "NEWLINE" and _next_starts_statement(tokens, at):
            opened.clear()
    return closings
