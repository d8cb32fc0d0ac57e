"""How text is read: lines, names, pasted symbols and precedence."""

import pytest

import nscolang
from nscolang.diagnostics import Source
from nscolang.syntax.parser import parse


def outline(text):
    script = parse(Source(text))
    assert not script.errors
    return [[(form.kind, form.word) for form in s.walk()] for s in script.statements]


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("var x # a note; var z\n\n;var y;", "var x; var y"),
        ("var x\r\nvar y\r\n", "var x; var y"),
        ("param A = [[1, 2], # row\n [3, 4],\n]", "param A = [[1, 2], [3, 4]]"),
        ("minimize x +\n\n # note\n y", "minimize x + y"),
        ("minimize x\n + y\n - z", "minimize x + y - z"),
        ("minimize\n x + y", "minimize x + y"),
        ("param p =\n 3", "param p = 3"),
        ("c:\n x <= 1", "c: x <= 1"),
        ("var x,\n y", "var x, y"),
        ("x <= 1 or\n y <= 1 and\n z <= 1", "x <= 1 or y <= 1 and z <= 1"),
        ("let a = if c then\n 1 else\n 2", "let a = if c then 1 else 2"),
        ("let a = if c\n then 1\n else 2", "let a = if c then 1 else 2"),
        ("x[i] <= 1\n for i in S\n if i > 1", "x[i] <= 1 for i in S if i > 1"),
        ("x <= 1\n-x + y <= 2", "x <= 1; -x + y <= 2"),
        ("minimize x\n-x + y <= 2", "minimize x; -x + y <= 2"),
        ("x\n- y <= 2", "x - y <= 2"),
        ("x + y\n <= 2", "x + y <= 2"),
        ("c: x\n - y\n + z <= 2", "c: x - y + z <= 2"),
        ("minimize x\n - y\n-x <= 2", "minimize x - y; -x <= 2"),
        ("minimize x\nsubject to\n -x <= 1", "minimize x; -x <= 1"),
        ("minimise x s.t. x = 1", "minimize x; x == 1"),
        ("maximise x**2\nsubject to c: x ≥ 1", "maximize x^2; c: x >= 1"),
        ("a ≤ b − c × d; a ≠ b; a ∈ S", "a <= b - c * d; a != b; a in S"),
        ("x′ = x² + y¹⁰", "x' == x^2 + y^10"),
        ("set S = {“a”, ‘b’}", 'set S = {"a", "b"}'),
        ("\ufeffvar\u00a0x\u200f >=\u202a 0", "var x >= 0"),
    ],
)
def test_two_spellings_are_one_model(written, plain):
    assert outline(written) == outline(plain)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("-3² * 2⁻¹", -4.5),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("2 * -3 + 1", -5),
        ("sum(1 + 1..2 * 2)", 9),
        ("not 1 > 2 and 1 > 2", False),
        ("1 < 2 or 1 < 2 and 1 > 2", True),
        ("if 1 < 2 then 1 else 2 + 3", 1),
        ("if 1 > 2 then 1 else if 2 > 3 then 2 else 3", 3),
        ("۱۲٫۵ + ٣", 15.5),
        ("1e-3 + .5 + 2.", 2.501),
        ("2 · cos(π)", -2),
        ("[1, 2] · [3, 4]", 11),
    ],
)
def test_precedence_and_numbers(expression, value):
    assert nscolang.solve(f"report r = {expression}").reports["r"] == pytest.approx(value)


@pytest.mark.parametrize(
    "name",
    [
        *("S", "E", "I", "N", "T", "lambda", "θ", "سود", "beta", "gamma", "e"),
        *("time", "start", "integer", "var", "param", "set", "state", "count", "on", "all"),
    ],
)
def test_any_word_that_is_not_reserved_is_a_name(name):
    text = f"param {name}[n] = [1, 2]; var x[n] start {name}; {name}[1] <= x[1]; x == {name}"
    assert nscolang.solve(text)["x"] == pytest.approx([1, 2])
