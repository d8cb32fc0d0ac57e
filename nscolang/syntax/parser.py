"""Text to syntax tree, one statement at a time, so that one fault hides no other."""

from __future__ import annotations

import functools
import io
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from importlib import resources

import lark
from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedToken

from nscolang.cache import Entry
from nscolang.diagnostics import Diagnostic, ModelError, Source, Span, error
from nscolang.limits import MAX_DEPTH, MAX_TEXT
from nscolang.syntax.complaints import complain, span_of
from nscolang.syntax.lines import STATEMENT_WORDS, split_lines, starts_statement
from nscolang.syntax.tree import Form, Script

_SIGNS = str.maketrans("٫−⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", ".-+-0123456789")
_OPERATORS = frozenset(
    {"PLUS", "MINUS", "TIMES", "DIVIDE", "AT", "EACH", "DOT", "PRIME"}
    | {"LE", "GE", "LT", "GT", "EQ", "NE"}
)
_INNER_WORDS = frozenset(
    {"symmetric", "integer", "binary", "start", "every", "first", "over", "by", "all", "with"}
    | {"within", "on", "boundary"}
)
_RELATIONS = frozenset(
    {"comparison", "membership", "exclusion", "conjunction", "disjunction", "negation"}
    | {"conditional", "complements", "boundary"}
)


@functools.cache
def _grammar() -> Lark:
    text = resources.files("nsco_grammar").joinpath("nsco.lark").read_text("utf-8")
    options = {
        "parser": "lalr",
        "lexer": "basic",
        "start": ["statement", "expr", "layout"],
        "keep_all_tokens": True,
        "maybe_placeholders": False,
    }
    # Lark's own cache would load tables that are damaged past its first line.
    entry = Entry("parser", (text, options, lark.__version__, sys.version))
    if tables := entry.load():
        return Lark.load(io.BytesIO(tables))
    grammar, saved = Lark(text, **options), io.BytesIO()
    grammar.save(saved)
    entry.save(saved.getvalue())
    return grammar


def parse(source: Source) -> Script:
    """The statements of a model. Its syntax errors are reported with the rest, by `elaborate`."""
    if len(source.text) > MAX_TEXT:
        size = f"{len(source.text):,} characters, and the limit is {MAX_TEXT:,}"
        raise error(f"`{source.name}` has {size}", hint="put its data in files")
    statements: list[Form] = []
    errors: list[Diagnostic] = []
    for tokens in _statements(source):
        try:
            statements.append(_parse(source, tokens, "statement"))
        except ModelError as fault:
            errors.extend(fault.diagnostics)
            statements.append(_broken(source, tokens))
    return Script(source, tuple(statements), tuple(errors))


def parse_expression(source: Source) -> Form:
    tokens = [token for token in tokens_of(source) if token.type != "NEWLINE"]
    if not tokens:
        raise error("expected a value", Span(source, 0, 0))
    return _parse(source, tokens, "expr")


def tokens_of(source: Source) -> list[Token]:
    return list(_grammar().parse_interactive(source.text, "layout").lexer_thread.lex(None))


def _statements(source: Source) -> list[list[Token]]:
    statements: list[list[Token]] = []
    for line in split_lines(tokens_of(source)):
        if line.may_continue and not (
            _stands_alone(source, line.tokens) and _stands_alone(source, statements[-1])
        ):
            statements[-1].extend(line.tokens)
        else:
            statements.append(line.tokens)
    return statements


def _stands_alone(source: Source, tokens: Sequence[Token]) -> bool:
    try:
        statement = _parse(source, tokens, "statement")
    except ModelError:
        return False
    return statement.kind != "constraint" or any(
        part.kind in _RELATIONS or part.is_call("any", "all", "alldifferent")
        for part in statement.parts
    )


def _parse(source: Source, tokens: Sequence[Token], start: str) -> Form:
    parser = _grammar().parse_interactive(start=start)
    fed: list[Token] = []
    try:
        for token in tokens:
            if token.type == "NAME":
                opens = start == "statement" and not fed and starts_statement(tokens)
                if opens or _is_keyword(token, parser.choices()):
                    token = token.update(token.upper())
            parser.feed_token(token)
            fed.append(token)
        tree = parser.feed_eof(tokens[-1])
    except UnexpectedToken as fault:
        raise complain(source, [*fed, *tokens[len(fed) :]], len(fed), fault.expected) from None
    try:
        return _form(source, tree, 0)
    except RecursionError:
        raise too_deep(span_of(source, tokens[0])) from None


def _is_keyword(word: Token, choices: dict[str, object]) -> bool:
    return word in _INNER_WORDS and word.upper() in choices and "NAME" not in choices


def too_deep(span: Span) -> ModelError:
    message = f"this is nested more than {MAX_DEPTH} deep"
    return error(message, span, "use arrays and `sum` in place of nesting")


def _form(source: Source, tree: Tree[Token] | Token, depth: int) -> Form:
    if isinstance(tree, Token):
        return _leaf(source, tree)
    forms = [_form(source, child, depth + 1) for child in tree.children]
    span = Span(source, forms[0].span.start, forms[-1].span.end)
    if depth > 2 * MAX_DEPTH:
        raise too_deep(span)
    if tree.data == "group":
        return Form(forms[1].kind, span, forms[1].parts, forms[1].word)
    if tree.data == "comparison":
        forms[1::2] = [Form("eq", op.span) if op.span.text == "=" else op for op in forms[1::2]]
    return Form(str(tree.data), span, tuple(form for form in forms if form.kind))


def _leaf(source: Source, token: Token) -> Form:
    """A token's form. Keywords and punctuation have no kind."""
    span = span_of(source, token)
    if token.type == "NAME":
        return Form("name", span, word=unicodedata.normalize("NFC", token.rstrip("\u200c\u200d")))
    if token.type in ("NUMBER", "SUPERSCRIPT", "INFINITY"):
        return Form("number", span, word=token.translate(_SIGNS).replace("∞", "inf"))
    if token.type == "STRING":
        return Form("string", span, word=token[1:-1])
    return Form(token.type.lower() if token.type in _OPERATORS else "", span)


def _broken(source: Source, tokens: Sequence[Token]) -> Form:
    names = tuple(_leaf(source, token) for token in _declared_names(tokens))
    return Form("broken", span_of(source, tokens[0], tokens[-1]), names)


def _declared_names(tokens: Sequence[Token]) -> Iterator[Token]:
    """The names that a statement which did not parse may have meant to declare."""
    misspelt = len(tokens) > 1 and tokens[0].type == tokens[1].type == "NAME"
    if tokens[0] in STATEMENT_WORDS or misspelt:
        yield from (token for token in tokens[1:] if token.type == "NAME")
    elif len(tokens) > 1 and tokens[0].type == "NAME" and tokens[1] == ":":
        yield tokens[0]
