"""What expressions and statements mean, against values worked out by hand."""

import math

import numpy as np
import pytest

import nscolang

DATA = """
param v = [3, -4, 0]; param A = [[1, 2], [3, 4]]
set S = {"a", "b"}; param c[S] = [10, 20]
"""


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[i^2 for i in 1..3]", [1, 4, 9]),
        ("[i * j for i in 1..2, j in 1..2]", [[1, 2], [2, 4]]),
        ("[[[1, 2]], [[3, 4]]][2, 1, 2]", 4),
        ("v[2..3]", [-4, 0]),
        ("v[[3, 1]]", [0, 3]),
        ("[A[2], A[2, :], A[:, 2], A.T[1]]", [[3, 4], [3, 4], [2, 4], [1, 3]]),
        ('c["b"] + sum(c[s] for s in S if s != "b")', 30),
        ("v * v / 2 + 1", [5.5, 9, 1]),
        ("A @ A - A .* A", [[6, 6], [6, 6]]),
        ("[1, 1] @ A @ [1, 0]", 4),
        ("sum(j for i in 1..3, j in 1..i if j != 2)", 6),
        ("sum(sum(v[1..i]) for i in 1..3)", 1),
        ("[sum(i for i in 1..0), prod(i for i in 1..0), sum([])]", [0, 1, 0]),
        ("[mean(i for i in 1..4), min(-i for i in 1..4), prod(1..4)]", [2.5, -4, 24]),
        ("any(i > 2 for i in 1..3) and not all(v >= 0)", True),
        ("sum(a * b for (a, b) in A)", 14),
        ("sum(v for v in 1..2) + v[1]", 6),
        ("sum(v[i - 1] for i in 1..3 if i > 1 and v[i - 1] > 0)", 3),
        ("[if i > 1 then v[i - 1] else 7 for i in 1..3]", [7, 3, -4]),
        ("if 1 > 2 then log(-1) else 5", 5),
        ("[max(v, 0), min(v, 1, 2), sign(v)]", [[3, 0, 0], [1, -4, 0], [1, -1, 0]]),
        ("[mod(-1, 3), mod(1, -3), round(2.5), round(-0.5)]", [2, -2, 3, -1]),
        ("[floor(-1.5), ceil(-1.5), log(e), log10(100)]", [-2, -1, 1, 2]),
        ("atan2(1, -1)", 0.75 * math.pi),
        ("[xlogy(0, 0), v[3] * log(v[3]), entropy([0.5, 0.5, 0])]", [0, 0, math.log(2)]),
        ("[sum(A), prod(A), mean(A), min(A), max(A)]", [10, 24, 2.5, 1, 4]),
        ("logsumexp([1000, 1000])", 1000 + math.log(2)),
        ("[norm(v), norm(v, 1), norm(v, inf), norm(v, 3)^3, norm(A)^2]", [5, 7, 4, 91, 30]),
        ("reshape(1..6, 2, 3)", [[1, 2, 3], [4, 5, 6]]),
        ("concat(1, v, [2])", [1, 3, -4, 0, 2]),
        ("[trace(A), det(A), logdet(2 * eye(2)), length(S)]", [5, -2, math.log(4), 2]),
        ("diag(diag(A)) + inv(A)", [[-1, 1], [1.5, 3.5]]),
        ("linsolve(A, [5, 11])", [1, 2]),
        ("kron(ones(1, 2), A) + zeros(2, 4)", [[1, 2, 1, 2], [3, 4, 3, 4]]),
        ("alldifferent(v) and not alldifferent([1, 2, 1])", True),
        ('2 in 1..3 and "c" not in S and 1.5 in [1, 2] and not 1.5 in 1..2', True),
    ],
)
def test_expression(expression, value):
    result = nscolang.solve(f"{DATA}report r = {expression}")
    np.testing.assert_allclose(result.reports["r"], value, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("var a, b >= 1, c integer; minimize a + b + c; c >= -1.5", 1),
        ("var x[2] start 1 <= [2, 3] integer; maximize sum(x)", 5),
        ("var x in 1..5, b binary; maximize x + b; 2 * x <= 7", 4),
        ("var x in {1, 4, 9}; minimize abs(x - 6)", 2),
        ("var x[i in 1..3] >= i; minimize sum(x)", 6),
        ("var x[0..2] >= 1; minimize x[0] + 2 * x[2]", 3),
        ("var x in [0, 2]; var y <= x; maximize y", 2),
        ("param D[i in 1..2, j in 1..2] = i - j; var x >= D[2, 1]; minimize x", 1),
        ("var x[2]; let r[i in 1..2] = x[i] - i; minimize r @ r + 1", 1),
        ("let f(a, b) = (a - b)^2; var a; minimize f(1, a) + f(a, 3)", 2),
        ("var x, y; maximize x - y; 1 <= x <= 2; y in [3, 4]", -1),
        ("var x[3] <= 5; maximize sum(x); x[i] <= i for i in 1..3 if i != 2", 9),
        ("var x in [0, 9]; minimize abs(x - 4); x <= 1 or x >= 6", 2),
        ("var x[2] in [0, 9]; minimize sum(x); any(x[i] >= 3 * i for i in 1..2)", 3),
        ("var x, y in 0..5; maximize x + y; x < 3; y != 5", 6),
        ("var x[3] in 1..5; minimize sum(x); alldifferent(x)", 6),
        ("param c = [5, 2, 7]; var k in 1..3; minimize c[k]", 2),
        ("var b binary, x in [0, 9]; maximize x - b; if b == 1 then x <= 5 else x <= 2", 4),
        ("var t; minimize t; [t, 3, 4] in soc", 5),
        ("var s, t; minimize s + t; [s, 3, 4, t, -2] in soc(3, 2)", 7),
        ("var t; minimize t; [t, 1, 4] in rsoc", 8),
        ("var t; minimize t; [1, 1, t] in expcone", math.e),
        ("var M[2, 2]; minimize trace(M); M in psd; M[1, 2] == 1", 2),
        ("var M[2, 2] symmetric >= 0; minimize sum(M); M[1, 2] == 1", 2),
        ("var p[2] >= 0; minimize sum(p * log(p)); sum(p) == 1", -math.log(2)),
        ("var x[2]; minimize sum(x); grad(x @ x - 2 * x[1], x) == 0", 1),
        ("param n = 3; var x[n - 1] >= 1; minimize sum(x); solve with auto(seed = n)", 2),
        ("time k in 0..2; state x; control u <= 1; maximize x(2); x(k+1) == x + u; x(0) == 0", 2),
        ("time t in [0, 1]; state x; control u; minimize integral(u^2); x'' == u\n"
         "x(0) == 0; x'(0) == 0; x(1) == 1", 3),
    ],
)  # fmt: skip
def test_statement(text, objective):
    assert nscolang.solve(text).objective == pytest.approx(objective, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("var x; minimize 2 * x; c: x >= 1; report r = dual(c) + objective", 4),
        ("var x; maximize 2 * x; c: 0 <= x <= 1; report r = dual(c)", 2),
        ("var x[2]; minimize x @ x; c: x[i] >= i for i in 1..2; report r = dual(c)", [2, 4]),
        ("var x; x == 2; report a = x + 1; report r = a^2", 9),
        ("time t in [0, 1]; state x[2]; x' == [1, 2]; x(0) == 0\n"
         "report r = [x[2](0.5), x(0.5)[2], integral(x[1] for t in [0, 0.5])]", [1, 1, 0.125]),
        ("time t in [0, 2]; state x; history x = 1; x' == -x(t - 1); report r = x(2)", -0.5),
        ("time t in [0, 2]; state x; x(0) == 0; x' == 1 - t\n"
         "report r = max(x for t in [0, 2])", 0.5),
    ],
)  # fmt: skip
def test_report(text, value):
    assert nscolang.solve(text).reports["r"] == pytest.approx(value, abs=1e-4)


def test_data_binds_sizes_and_sets():
    text = 'set S; param A[S, n]; param k = 1; report r = k * n * A["b", 2]'
    data = {"S": ["a", "b"], "A": {"b": [4, 5, 6], "a": [1, 2, 3]}, "k": 2}
    assert nscolang.solve(text, data).reports["r"] == 30


def test_a_table_beside_the_model_is_matched_by_label(tmp_path):
    (tmp_path / "t.csv").write_text("name,X,Y\nb,1,2\na,3,4\n")
    (tmp_path / "m.nsco").write_text(
        'set S = {"a", "b"}; param y[S] = csv("t.csv", "Y"); param M[S, 2] = csv("t.csv")\n'
        "report r = concat(y, M[:, 1])"
    )
    assert list(nscolang.load(tmp_path / "m.nsco").solve().reports["r"]) == [4, 2, 3, 1]


def test_a_long_sum_written_out():
    assert nscolang.solve("param a = 1; report r = a" + " + a" * 9999).reports["r"] == 10_000
