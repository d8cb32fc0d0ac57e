"""What to say about a token that the grammar does not allow where it stands."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Sequence

from lark import Token

from nscolang.diagnostics import ModelError, Source, Span, did_you_mean, error
from nscolang.syntax.lines import CLOSERS, GOAL_WORDS, STATEMENT_WORDS, joins

_RESERVED = GOAL_WORDS | {"for", "in", "if", "then", "else", "and", "or", "not", "complements"}

_IMPLICATION = "write an implication as `not a or b`"
_GENERATOR = "write `sum(e for i in S)`"
_FOR_CLAUSE = "write `for i in S` after the constraint"
_MATRIX = "write a matrix row by row: `[[1, 2], [3, 4]]`"
_LIMITS = "bounds follow the name: `var x in [lo, hi]`"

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
    "∑": _GENERATOR,
    "∀": _FOR_CLAUSE,
    "∫": "write `integral(e)`",
    "?": "write `if c then a else b`",
    "⇒": _IMPLICATION,
    "→": _IMPLICATION,
    "\\": "a line goes on by itself inside brackets and after an operator",
}

_OTHER_OPENINGS = {
    word: hint
    for words, hint in {
        "min": "did you mean `minimize`?",
        "max": "did you mean `maximize`?",
        "variable variables real float": "write `var x`",
        "int integer": "write `var x integer`",
        "bool binary": "write `var x binary`",
        "const constant parameter data": "write `param name = value`",
        "def function": "write `let f(a, b) = value`",
        "subject st such": "write `subject to`, or leave it out",
        "constraint con": "a constraint needs no keyword: `name: a <= b`",
        "objective": "write `minimize` or `maximize`",
        "print display output": "write `report name = value`",
    }.items()
    for word in words.split()
}
"""How other modelling languages start a statement."""

_MISPLACED_WORDS = {
    "where": "write `for i in S if c`",
    "forall": _FOR_CLAUSE,
    "within": "`within` ends an `expect`",
    "such": "write `subject to`",
    "implies": _IMPLICATION,
    "mod": "write `mod(a, b)`",
}

_PAIR_HINTS = {
    ("/", "/"): "a comment starts with `#`",
    ("=", "<"): "write `<=`",
    ("=", ">"): "write `>=`; or, to say that one relation implies another, `not a or b`",
    ("-", ">"): _IMPLICATION,
    ("<", ">"): "write `!=`",
    ("]", "["): "list the sizes in one bracket: `x[m, n]`",
    ("sum", "{"): _GENERATOR,
}
"""For an unexpected token, by the one before it and itself."""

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
    if len(tokens) > 1 and tokens[0] in STATEMENT_WORDS and tokens[1] in _RESERVED:
        return _reserved(source, tokens[1])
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
        return _reserved(source, token)
    if at == 1 and tokens[0].type == "NAME" and token.type in ("NAME", "NUMBER"):
        words = sorted(STATEMENT_WORDS | GOAL_WORDS)
        guess = _OTHER_OPENINGS.get(tokens[0].lower()) or did_you_mean(tokens[0], words)
        if guess and tokens[0] not in STATEMENT_WORDS:
            return error(
                f"no statement starts with `{tokens[0]}`", span_of(source, tokens[0]), guess
            )
    wanted = "a value" if "NUMBER" in expected else "a name" if "NAME" in expected else None
    message = f"expected {wanted}, found `{token}`" if wanted else f"unexpected `{token}`"
    return error(message, span, _hint(tokens, at, opened, expected))


def _reserved(source: Source, word: Token) -> ModelError:
    return error(f"`{word}` is a reserved word", span_of(source, word), "choose another name")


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
    rest = tokens[at + 1 :]
    if hint := _PAIR_HINTS.get((str(before), str(token))):
        return hint
    if token.type == "SEMICOLON":
        return _MATRIX
    if token == "for" and tokens[0] in GOAL_WORDS and not opened:
        return _GENERATOR
    if token == "for" and not opened and (at == 0 or ":" in rest):
        return _FOR_CLAUSE
    if token == ":":
        return _colon_hint(tokens, at, opened)
    if token.type == "PRIME" and "NUMBER" in expected:
        return 'text goes in double quotes: `"a"`'
    if tokens[0] in ("var", "state", "control") and (hint := _modifier_hint(token, at, opened)):
        return hint
    if token.type in ("NAME", "NUMBER", "STRING") and "PLUS" in expected:
        return _adjacency_hint(tokens, at, opened)
    if token == "," and not opened and tokens[0] not in _FORMS:
        has_domain = len(rest) > 1 and rest[1] in ("in", "∈", "=") and rest[0].type == "NAME"
        return _FOR_CLAUSE if has_domain else "part statements with `;` or a new line"
    if token == "," and opened and opened[-1] == "(" and "for" not in tokens:
        return "an interval or a vector goes in square brackets: `[a, b]`"
    if token == "if" and not opened and "for" not in tokens and "else" not in rest:
        return "write `if c then a <= b else true`, or `not c or a <= b`"
    return _form_hint(tokens)


def _colon_hint(tokens: Sequence[Token], at: int, opened: list[Token]) -> str | None:
    if opened and opened[-1] == "{":
        return "list the values in the order of the set: `param c[S] = [1, 2]`"
    if tokens[0] == "solve" or "=" in tokens[at + 1 : at + 2]:
        return "write `=`"
    if not opened and tokens[1:2] == ["["] and tokens[at - 1] == "]":
        return f"a constraint's name takes no index: `{tokens[0]}: a <= b for i in S`"
    if tokens[0] in GOAL_WORDS and not opened:
        return f"`{tokens[0]}` takes an expression, with no name or colon before it"
    if "for" in tokens[:at] and not opened and tokens[at - 2] not in ("in", "∈"):
        return _FOR_CLAUSE
    return "write a range as `a..b`, and a constraint's name as one plain word"


def _modifier_hint(token: Token, at: int, opened: list[Token]) -> str | None:
    if opened:
        return None
    if token.type == "NAME":
        guess = did_you_mean(token, ["integer", "binary", "symmetric", "start"])
        return guess or "put commas between names; a type is `integer` or `binary`"
    if token.type in ("LT", "GT"):
        return f"write `{token}=`"
    if token.type in ("LE", "GE"):
        return "a modifier takes no comma before it"
    if token == "=":
        return "write `start` before a guess, or use `param` or `let` for a known value"
    return _LIMITS if at == 1 else None


def _adjacency_hint(tokens: Sequence[Token], at: int, opened: list[Token]) -> str:
    """For two values with nothing between them."""
    token, before = tokens[at], tokens[at - 1]
    if token in _MISPLACED_WORDS:
        return _MISPLACED_WORDS[token]
    if before == ")" and "sum" in tokens[:at] and "for" not in tokens and "in" in tokens[:at]:
        return _GENERATOR
    if opened and opened[-1] == "[":
        return _MATRIX if ";" in tokens else "put a comma or an operator before it"
    example = "2 * x" if before in CLOSERS.values() else f"{before} * {token}"
    return f"put an operator{', or a comma,' if opened else ''} before it, as in `{example}`"


def _form_hint(tokens: Sequence[Token]) -> str | None:
    words = list(map(str, tokens))
    if words.count("then") > words.count("else") or ("if" in words and "for" not in words):
        return "write `if c then a else b`; a filter follows `for i in S`"
    if "for" in words:
        return "write `for i in S, j in T if c`"
    return f"write it as `{_FORMS[words[0]]}`" if words[0] in _FORMS else None
