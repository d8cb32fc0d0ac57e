"""What to say about a token that the grammar does not allow where it stands."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Sequence

from lark import Token

from nscolang.diagnostics import ModelError, Source, Span, did_you_mean, error
from nscolang.syntax.lines import CLOSERS, GOAL_WORDS, STATEMENT_WORDS, joins

_RESERVED = GOAL_WORDS | {"for", "in", "if", "then", "else", "and", "or", "not", "complements"}

_STRAY_HINTS = {
    '"': 'close the text with `"` on the same line',
    "&": "write `and`",
    "|": "write `or` between conditions, and `abs(x)` or `norm(x)` for a size",
    "‖": "write `norm(x)`",
    "!": "write `not`, or `!=`",
    "~": "write `not`, or `!=`",
    "%": "write `mod(a, b)` for a remainder; a comment starts with `#`",
    ".": "`*` on vectors, `/` and `^` already work element by element; `A.T` is the transpose",
    "√": "write `sqrt(x)`",
    "∑": "write `sum(e for i in S)`",
    "∀": "write `for i in S` after the constraint",
    "∫": "write `integral(e)`",
    "\\": "a line goes on by itself inside brackets and after an operator",
}

_FORMS = {
    "param": "param A[m, n] = value",
    "set": 'set S = {"a", "b"}',
    "let": "let name = value",
    "var": "var x[n] in [lo, hi] start guess",
    "state": "state x[n] in [lo, hi]",
    "control": "control u[n] in [lo, hi]",
    "time": "time t in [0, T]",
    "history": "history x = value",
    "report": "report name = value",
    "solve": "solve with method(option = value)",
}


def span_of(source: Source, first: Token, last: Token | None = None) -> Span:
    return Span(source, first.start_pos or 0, (last or first).end_pos or 0)


def complain(
    source: Source, tokens: Sequence[Token], at: int, expected: Collection[str]
) -> ModelError:
    """The error for `tokens[at]`, or for the statement's end if `at` is past the last."""
    opened = _open_brackets(tokens[:at])
    if at == len(tokens):
        return _ended_early(source, tokens, opened, expected)
    token = tokens[at]
    span = span_of(source, token)
    if token.type == "STRAY":
        shown = f"`{token}`" if token.isprintable() else unicodedata.name(token, ascii(str(token)))
        return error(f"unexpected character {shown}", span, _STRAY_HINTS.get(token))
    if token in CLOSERS.values() and not opened:
        return error(f"`{token}` closes no bracket", span, "remove it, or add the one that opens")
    if token in CLOSERS.values() and token != CLOSERS[opened[-1]]:
        return error(
            f"`{token}` cannot close `{opened[-1]}`", span, f"write `{CLOSERS[opened[-1]]}`"
        )
    if token in _RESERVED and "NAME" in expected and "NUMBER" not in expected:
        return error(f"`{token}` is a reserved word", span, "choose another name")
    if at == 1 and tokens[0].type == "NAME" and token.type in ("NAME", "NUMBER"):
        if tokens[0] in ("min", "max"):
            guess: str | None = f"did you mean `{tokens[0]}imize`?"
        else:
            guess = did_you_mean(tokens[0], sorted(STATEMENT_WORDS | GOAL_WORDS))
        if guess and tokens[0] not in STATEMENT_WORDS:
            return error(
                f"no statement starts with `{tokens[0]}`", span_of(source, tokens[0]), guess
            )
    wanted = "a value" if "NUMBER" in expected else "a name" if "NAME" in expected else None
    message = f"expected {wanted}, found `{token}`" if wanted else f"unexpected `{token}`"
    return error(message, span, _hint(tokens, at, opened, expected))


def _open_brackets(tokens: Sequence[Token]) -> list[Token]:
    opened = []
    for token in tokens:
        if token in CLOSERS:
            opened.append(token)
        elif token in CLOSERS.values():
            opened.pop()
    return opened


def _ended_early(
    source: Source, tokens: Sequence[Token], opened: list[Token], expected: Collection[str]
) -> ModelError:
    if opened:
        bracket = opened[-1]
        hint = f"add `{CLOSERS[bracket]}`"
        return error(f"this `{bracket}` is never closed", span_of(source, bracket), hint)
    last = tokens[-1]
    if "NUMBER" in expected:
        hint = "finish the expression" + (f", or remove `{last}`" if joins(last) else "")
        return error(f"expected a value after `{last}`", span_of(source, last), hint)
    return error("this statement is not complete", span_of(source, last), _form_hint(tokens))


def _hint(
    tokens: Sequence[Token], at: int, opened: list[Token], expected: Collection[str]
) -> str | None:
    token, before = tokens[at], tokens[max(at - 1, 0)]
    if token.type == "SEMICOLON":
        return "write a matrix row by row: `[[1, 2], [3, 4]]`"
    if token == ":" and at > 1:
        return "write a range as `a..b`, and a constraint's name as one plain word"
    if token.type == "PRIME" and "NUMBER" in expected:
        return 'text goes in double quotes: `"a"`'
    if token == "/" and before == "/":
        return "a comment starts with `#`"
    if before == "=" and token in ("<", ">"):
        return f"write `{token}=`"
    if before == "<" and token == ">":
        return "write `!=`"
    if token.type in ("NAME", "NUMBER", "STRING") and "PLUS" in expected:
        if tokens[0].type in ("VAR", "STATE", "CONTROL") and not opened:
            return did_you_mean(token, ["integer", "binary", "symmetric", "start"])
        if token in ("where", "forall", "within"):
            return "write `for i in S if c`" if token != "within" else "`within` ends an `expect`"
        comma = ", or a comma" if opened else ""
        return f"put an operator{comma} before it, as in `{before} * {token}`"
    if token.type == "NAME" and "INTEGER" in expected:
        guess = did_you_mean(token, ["integer", "binary", "symmetric", "start"])
        return guess or "put commas between names"
    if token == "," and not opened and tokens[0] not in _FORMS:
        return "part statements with `;` or a new line"
    return _form_hint(tokens)


def _form_hint(tokens: Sequence[Token]) -> str | None:
    words = list(map(str, tokens))
    if words.count("then") > words.count("else") or ("if" in words and "for" not in words):
        return "write `if c then a else b`; a filter follows `for i in S`"
    if "for" in words:
        return "write `for i in S, j in T if c`"
    return f"write it as `{_FORMS[words[0]]}`" if words[0] in _FORMS else None
