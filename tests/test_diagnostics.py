"""Mistakes in a model: each is named with its place, its cause and its fix."""

import contextlib
import random
import re
from pathlib import Path

import pytest

from nscolang.compiled import Compiled
from nscolang.diagnostics import ModelError, Source

MODELS = Path(__file__).parent.parent / "models"
NAMES = """
var x, y, v[2]; param A = [[1, 2], [3, 4]]; set S = {"oak", "elm"}; param c[S] = [1, 2]
used: x + y + sum(v) >= 0
"""
TIMED = "time t in [0, 1]; state z; "


def check(text, **data):
    return Compiled(Source(text), Path.cwd()).check(data)


def errors(text, **data):
    with pytest.raises(ModelError) as caught:
        check(text, **data)
    return caught.value.diagnostics


@pytest.mark.parametrize(
    ("text", "place", "cause", "fix"),
    [
        ("minimize 2x", "x", "unexpected", "`2 * x`"),
        ("minimize 2(x + 1)", "2", "not a function", "`2 * (…)`"),
        ("minimize (x + 1", "(", "never closed", "add `)`"),
        ("minimize v[1)", ")", "cannot close", "`]`"),
        ("minimize |x|", "|", "unexpected character", "abs(x)"),
        ("minimize cost: x", ":", "unexpected", "no name"),
        ("minimize v[i] for i in 1..2", "for", "unexpected", "sum(e for"),
        ("minimze x", "minimze", "no statement", "`minimize`"),
        ("int k", "int", "no statement", "`var x integer`"),
        ("param for = 1", "for", "reserved", "another name"),
        ("param B = [1 2; 3 4]", "2", "unexpected", "row by row"),
        ("var z > 0", ">", "unexpected", "`>=`"),
        ("var 0 <= z <= 1", "0", "unexpected", "in [lo, hi]"),
        ("var z[2][2]", "[", "unexpected", "x[m, n]"),
        ("var z integr", "integr", "unexpected", "`integer`"),
        ("v[i] >= 0, i in 1..2", ",", "unexpected", "for i in S"),
        ("for i in 1..2: v[i] >= 0", ":", "unexpected", "after the constraint"),
        ("cap[i]: v[i] >= 0 for i in 1..2", ":", "unexpected", "no index"),
        ("x + 1", "x + 1", "not a statement", "compare it"),
        ("minimize sqr(x)", "sqr", "not declared", "`sqrt`"),
        ("minimize xy", "xy", "not declared", "`x * y`"),
        ("minimize v_1", "v_1", "not declared", "`v[1]`"),
        ("minimize v[i]", "i", "not declared", "for i in"),
        ("minimize c[oak]", "oak", "not declared", '"oak"'),
        ("A^T @ v <= 1", "T", "not declared", "`A.T`"),
        ("n = 3; var z[n]", "n", "not declared", "param n"),
        ("x <= p; param p = 1", "p", "before it is declared", "move"),
        ("var x", "x", "already declared", "another name"),
        ("param p = x", "x", "an unknown", "`let`"),
        ("minimize v[0]", "v[0]", "outside 1..2", "from 1"),
        ("v[i + 1] >= 0 for i in 1..2", "v[i + 1]", "at i = 2", "never wrap"),
        ('x >= c["oka"]', '"oka"', "not in `S`", "`oak`"),
        ("x >= c[x]", "x", "whole number", "`integer`"),
        ("x >= i for i in 1..2, i in 1..3", "i", "bound twice", "another name"),
        ("x >= i for i in 3", "3", "not a scalar", "`1..3`"),
        ("A * v <= 1", "*", "2×2 matrix and a vector of 2", "`A @ v`"),
        ("A + v <= 1", "+", "2×2 matrix and a vector of 2", "must be equal"),
        ("v' @ v <= 1", "'", "derivative", "`v.T`"),
        ("minimize v", "v", "must be a scalar", "`sum`"),
        ("x > 0", ">", "continuous", "`>=`"),
        ("not x >= 3 or y <= 0", ">=", "strict", "opposite"),
        ("v <= 0 or v >= 1", "v <= 0 or v >= 1", "two readings", "all(a or b)"),
        ("minimize x; maximize y", "maximize y", "objective already", "one sum"),
        ("report r = dual(usde)", "usde", "no constraint", "`used`"),
        ("expect status == optimum", "optimum", "not declared", "`optimal`"),
        ("state z", "z", "time axis", "time t in"),
        (TIMED + "minimize z", "z", "current time", "integral"),
        (TIMED + "z[0] == 1", "z[0]", "cannot take an index", "round brackets"),
        (TIMED + "param p = integral(t)", "integral(t)", "on time", "`let`"),
        ("time k in 0..3; state z; z' == 1", "'", "discrete", "z(k + 1)"),
    ],
)
def test_error(text, place, cause, fix):
    (fault,) = errors(NAMES + text)
    assert (fault.span.line, fault.span.text) == (4, place)
    assert cause in fault.message
    assert fix in fault.hint


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("var z", "z", "neither the objective nor"),
        ("param p[n] = [1, 2]", "n", "nothing uses it"),
        ("param e = 2; minimize e^x", "e", "Euler"),
        ("var z in [2, 1]; minimize z", "z", "above its upper"),
        ("A^-1 @ v <= 1", "A^-1", "element by element"),
        ("param n = 5; x >= i for i in [1, n]", "[1, n]", "two values"),
        ('x >= c[s] for s in S if s != "oka"', "!=", "not in `S`"),
        ('set R = {"elm", "oak"}; param d[R] = c', "c", "different orders"),
        ("x >= log(c[s] - 2) for s in S", "x >= log(c[s] - 2) for s in S", "undefined"),
    ],
)
def test_warning(text, place, cause):
    (warning,) = check(NAMES + text)
    assert (warning.severity, warning.span.text) == ("warning", place)
    assert cause in warning.message


def test_guarded_terms_draw_no_warning():
    text = "x >= sqrt(c[s] - 2) for s in S if c[s] >= 2; y >= if 1 > 2 then log(-1) else 0"
    assert check(NAMES + text) == ()


def test_all_errors_come_in_one_run_and_none_follows_from_another():
    text = "var x[3] >= \nparam p = 1 +* 2\nvar y\nminimize sum(x) + p\ny <= q\ny[2] >= 0\n"
    assert [fault.span.line for fault in errors(text)] == [1, 2, 5, 6]


def test_an_unknown_as_index_of_an_empty_array():
    (fault,) = errors("param c = []; var k in 1..3; minimize c[k]")
    assert "`c` is empty" in fault.message


def test_data_that_names_nothing():
    (fault,) = errors("param load = 1", laod=2)
    assert fault.hint == "did you mean `load`?"


def test_layout_of_an_error():
    assert str(errors("var x\nminimize x + sqr(x)")[0]).splitlines() == [
        "error: `sqr` is not declared",
        "  --> <model>:2:14",
        "   |",
        " 2 | minimize x + sqr(x)",
        "   |              ^^^",
        "   = hint: did you mean `sqrt`?",
    ]


@pytest.mark.parametrize("folder", ["convex", "control"])
def test_damaged_models_raise_nothing_but_model_errors(folder):
    draw = random.Random(0)
    oddities = ["", "0", "-1", "0.5", "inf", "[]", '"a"', "[1, 2]", "(1..3)", "sum", "(", "\n"]
    for path in sorted((MODELS / folder).glob("*.nsco")):
        tokens = re.findall(r"\w+|\W", re.sub("#.*", "", path.read_text("utf-8")))
        places = [k for k, token in enumerate(tokens) if not token.isspace()]
        for at in draw.choices(places, k=20):
            text = "".join([*tokens[:at], draw.choice(oddities), *tokens[at + 1 :]])
            with contextlib.suppress(ModelError):
                warnings = Compiled(Source(text), path.parent).check({})
                assert all(warning.span for warning in warnings)
