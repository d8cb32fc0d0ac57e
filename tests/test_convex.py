"""Convex models through HiGHS and Clarabel, against closed forms and other solvers."""

from math import e, exp, log, sqrt

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import nscolang

OPTIMA = [
    ("var x, y; minimize abs(x - 1) + 2*abs(y + x); y >= 1", 2),
    ("var x; maximize min(x, 4 - x, 3)", 2),
    ("var x[3]; minimize max(x); sum(x) == 6", 2),
    ("var x[3]; minimize norm(x, 1); x @ [1, 2, 4] == 8", 2),
    ("var x[3]; minimize norm(x, inf); x @ [1, -2, 5] == 8", 1),
    ("var x[2]; maximize x @ [3, 4]; norm(x) <= 2", 10),
    ("var x[2]; maximize x @ [1, 2]; norm(x, 3) <= 1", (1 + 2**1.5) ** (2 / 3)),
    ("var x[2]; maximize x @ [1, 2]; norm(x, 1.5) <= 1", 9 ** (1 / 3)),
    ("var x, y; maximize x + y; (x^4 + y^4)^0.25 <= 1", 2**0.75),
    ("var X[2, 2]; minimize norm(X); trace(X) == 2", sqrt(2)),
    ("var x; minimize sqrt(x^2 + 2*x + 5)", 2),
    ("var x; minimize sqrt(1 + x^2) - x/2", sqrt(3) / 2),
    ("var x, y; minimize x^2 + x*y + y^2 - 3*x", -3),
    ("var x, y; maximize x + y; x^2 + x*y + y^2 <= 3", 2),
    ("var x, y; maximize x + y; (x - 1)*(x + 1) + y*y <= 1", 2),
    ("var x; maximize x*(4 - x)", 4),
    ("var x; minimize (x - 1)*(x - 3)", -1),
    ("var x, y; minimize 2*x^2 + 2*y^2 - (x - y)^2; x + y >= 1", 1),
    ("var x[2]; minimize x @ [[2, 3], [-1, 2]] @ x; sum(x) == 2", 6),
    ("var x; minimize max(x - 1, 0)^2 - x", -1.25),
    ("var x; minimize (x^2 + 1)^2", 1),
    ("var x; minimize x^4 - 4*x", -3),
    ("var x; minimize abs(x)^3 + 3*x", -2),
    ("var x >= 0; minimize x^3 - 3*x", -2),
    ("var x <= 0; maximize x^3 - 3*x", 2),
    ("var x; minimize x^1.5 - 3*x", -4),
    ("var x; minimize x^1.5 + x", 0),
    ("var x; maximize x^0.3 - 0.3*x", 0.7),
    ("var x; maximize sqrt(x) - x", 0.25),
    ("var x; maximize sqrt(1 - x^2) + x", sqrt(2)),
    ("var x >= 0; minimize x + 4/x", 4),
    ("var x <= 0; maximize x + 4/x", -4),
    ("var x <= 0; minimize 1/x^2 - 2*x", 3),
    ("var x; minimize 2/sqrt(x) + x", 3),
    ("var x, y; minimize 1/(x - y) + x - y; x - y >= 0.1; y == 3", 2),
    ("var x; var y >= 0; minimize (x^2 + 1)/y + y; x >= 1", 2 * sqrt(2)),
    ("var x; var y <= 0; maximize x^2/y + y; x >= 1", -2),
    ("var x, y >= 0; maximize sqrt(x*y); x + 4*y <= 8", 2),
    ("var x[3] >= 0; maximize prod(x)^(1/3); x @ [1, 2, 4] <= 6", 1),
    ("var x, y >= 0; maximize x^0.3 * y^0.7; x + y <= 1", 0.3**0.3 * 0.7**0.7),
    ("var x, y >= 0; maximize x^(1/3) * y^(2/3); x + y <= 3", 4 ** (1 / 3)),
    ("var x, y >= 0; maximize x^0.25 * y^0.5; x + y <= 3", sqrt(2)),
    ("var x, y >= 0; minimize 1/(x*y) + x + y", 3),
    ("var x, y >= 0; minimize x^3/y^2 + 2*y; x >= 1", 3),
    ("var x, y >= 0; maximize log(x*y^2); x + y <= 3", log(4)),
    ("var x; minimize exp(x) - 2*x", 2 - 2 * log(2)),
    ("var x; minimize 2^x + 0.5^x", 2),
    ("var x; minimize cosh(x - 1)", 1),
    ("var x; minimize exp(x^2 + 1)", e),
    ("var x; maximize log10(x); x <= 100", 2),
    ("var x; maximize log(log(x)); x <= 10", log(log(10))),
    ("var x; minimize log(1 + exp(x)) - x/2", log(2)),
    ("var x[3]; minimize logsumexp(x); sum(x) == 3", 1 + log(3)),
    ("var x, y; minimize log(2*exp(x) + 8*exp(y)); x + y == 0", log(8)),
    ("var x; minimize x*log(x)", -1 / e),
    ("var x; minimize 3*x*log(2*x)", -1.5 / e),
    ("var x; minimize x*(log(x) - 1)", -1),
    ("var p[4]; maximize entropy(p); sum(p) == 1", log(4)),
    ("var p[2]; minimize sum(p * log(p / [1, 3])); sum(p) == 1", -log(4)),
    ("var x; var y in [0, 2]; minimize x*log(x/y)", -2 / e),
    ("var t, p >= 0; maximize t*log(p/t); p <= 1", 1 / e),
    ("var X[2, 2] symmetric; maximize logdet(X); trace(X) <= 4; X[1, 2] == 1", log(3)),
    ("var t; minimize t; t*eye(2) - [[2, 1], [1, 2]] in psd", 3),
    ("var X[2, 2]; minimize X[1, 2]; X in psd; diag(X) == [1, 4]", -2),
    ("var v[3]; minimize v[1]; v in soc; v[2] == 3; v[3] == 4", 5),
    ("var v[5]; minimize v[1] + v[4]; v in soc(3, 2); v[2] == 3; v[5] == -4", 7),
    ("var u, v; minimize u + v; [u, v, 2] in rsoc", 2 * sqrt(2)),
    ("var w; minimize w; [1, 2, w] in expcone", 2 * exp(0.5)),
    ("var x[2]; minimize sum(linsolve([[2, 0], [1, 1]], x)); x >= 2", 2),
    # Domains that the objective alone would lose.
    ("var x in [-1, 1]; minimize x + 0*sqrt(x)", 0),
    ("var x; minimize x; sqrt(x - 2) >= -1", 2),
    ("var x; maximize x; sqrt(3 - x) + 1 >= 0", 3),
    ("var x; minimize x; x*log(x) <= 5", 0),
    # Sizes far from 1.
    ("var x >= 1e8; minimize x^2", 1e16),
    ("var x; minimize (x - 1e7)^2 + 3", 3),
    ("var x, y; minimize x^2 + y^2; x + y >= 2e6", 2e12),
    ("var x >= 0; minimize x + 1e12/x", 2e6),
    ("var x >= 0; minimize 1e6*x + 1e-6/x", 2),
    ("var x; maximize x; 1e-10*x <= 1", 1e10),
    ("var x, y >= 0; maximize 1e-9*x + y; x + 1e12*y <= 1e12", 1e3),
    ("var x, y in [0, 1e12]; minimize 1e12*x - 1e-8*y", -1e4),
    ("var x; minimize exp(x); x >= 30", exp(30)),
    ("var x; maximize log(x); x <= 1e12", log(1e12)),
    ("var x; maximize log(x); x <= 1e-9", log(1e-9)),
    ("var x; maximize log(x) - 1e-9*x", log(1e9) - 1),
    ("var x; maximize sqrt(x) - 1e-8*x", 2.5e7),
    ("var x; minimize 1e-12*x^2 - x", -2.5e11),
    ("var x; maximize x; x^2 <= 1e14", 1e7),
    ("var x; minimize x^4; x >= 1000", 1e12),
    ("var x[2]; minimize norm(x - [1e9, 1]); x[1] <= 0", 1e9),
    ("var x in [-1e15, 1e15]; minimize (x - 1)^2 + 1", 1),
    ("var x; minimize x; log(x) >= 40", exp(40)),
    ("var x[30]; minimize x[30]^2; x[1] >= 1; x[i + 1] >= 3*x[i] for i in 1..29", 3.0**58),
    ("var x <= 1e25; maximize x", 1e25),
]

NO_OPTIMUM = [
    ("var x; minimize x", "unbounded"),
    ("var x, y >= 0; maximize x + y; x - y <= 1", "unbounded"),
    ("var x, y; minimize x^2 + y", "unbounded"),
    ("var x, y >= 0; minimize x - 1e-11*y", "unbounded"),
    ("var v[3]; maximize v[2]; v in soc", "unbounded"),
    ("var x, y; minimize -x - y; x >= 0; x <= -1", "infeasible"),
    ("var x, y; minimize y; x^2 <= -1", "infeasible"),
    ("var x[2]; norm(x) <= 1; sum(x) >= 2", "infeasible"),
    ("var x; maximize log(x); x <= -1", "infeasible"),
    ("var x; maximize log(x); x <= 0", "infeasible"),
    ("var x in [-2, 0]; minimize x^(-0.5)", "infeasible"),
    ("var x; minimize x; exp(x) <= -1", "infeasible"),
    ("var x; minimize x; [[x, 2], [2, -x]] in psd", "infeasible"),
    ("var x in [-1, 0]; minimize x; 1e-9*x >= 1e-9", "infeasible"),
    ("var x; minimize x^2; x - x >= 1", "infeasible"),
    ("var x; minimize x; x >= inf", "infeasible"),
]

ENDLESS = [
    "var x; maximize log(x)",
    "var x; maximize sqrt(x)",
    "var x, y; minimize y; y >= -log(x)",
    "var x, y; maximize x; x^2 <= y",
]


def solve(text, **settings):
    return nscolang.solve(text.replace("; ", "\n"), **settings)


@pytest.mark.parametrize(("text", "best"), OPTIMA)
def test_optimum_is_the_closed_form(text, best):
    result = solve(text)
    assert (result.status, result.backend) == ("optimal", "cvxpy")
    assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("text", "status"), NO_OPTIMUM)
def test_no_optimum(text, status):
    assert solve(text).status == status


RATES = [
    "var x, y >= 0; GOAL(x + 2*y); c: x + y == 1 + r[1]",
    "var x[2] >= 0; GOAL(-x @ [3, 2]); c: [[2, 1], [1, 3]] @ x <= [4, 6] + r[1..2]",
    "var x[2]; GOAL(x @ [1, -2]); c: r[i] - 1 <= x[i] <= r[i] + 1 for i in 1..2",
    "var x[2]; GOAL(x @ x); c: 3 + 2*x[1] >= r[1] + 5 - x[2]",
    "var x[2]; GOAL(x @ x); c: 1 <= sum(x) + r[1]",
    "var x[2]; GOAL(x @ [1, 2]); c: x @ x + x[1]*x[2] <= 2 + r[1]",
    "var x[2]; GOAL(x @ [1e4, 2e4]); c: 1e-4*norm(x) <= 2 + r[1]",
    "var x[2]; GOAL(sum(x)); c: log(x) >= [1, 2] + r[1..2]",
    "var x[2]; GOAL(sum(x^2)); c: x >= [1, -inf] + r[1..2]",
    "var X[2, 2]; GOAL(sum(exp(X))); c: X[i, j] == j/2 + r[2*i + j - 2] for i in 1..2, j in 1..2",
    "var X[2, 2]; GOAL(sum(X .* X)); c: X >= [[1, 2], [-3, 4]] + reshape(r, 2, 2)",
    "var x; GOAL(x + 1/x); c: x >= 2 + r[1]",
]
CONE_RATES = [
    "var t; GOAL(2*t); c: [t, 3, 4] - r[1..3] in soc",
    "var u, v; GOAL(u + 3*v); c: [u, v, 2, 1] - r in rsoc",
    "var w; GOAL(w); c: [1, 2, w] - r[1..3] in expcone",
    "var w; GOAL(w); c: [20, 2, w] - r[1..3] in expcone",
    "var t; GOAL(t); c: [[t - r[1], 1 - r[2]/2 - r[3]/2], [1 - r[2]/2 - r[3]/2, 2 - r[4]]] in psd",
]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("text", RATES + CONE_RATES)
def test_dual_is_the_rate_of_the_objective(text, sense):
    goal = "minimize " if sense == 1 else "maximize -"
    model = nscolang.compile("param r[4]; " + text.replace("GOAL", goal))
    dual = np.ravel(model.solve({"r": np.zeros(4)}).duals["c"])
    step = np.zeros(4)
    step[: len(dual)] = 1e-3 * np.array([1, 0.7, -0.4, 0.2])[: len(dual)]
    more, less = (model.solve({"r": r}).objective for r in (step, -step))
    # A cone's dual lies in the dual cone, whichever way the objective goes.
    sign = sense if text in CONE_RATES else 1
    assert sign * dual @ step[: len(dual)] == pytest.approx((more - less) / 2, rel=1e-3)


@pytest.mark.parametrize("text", ENDLESS)
def test_no_optimum_is_claimed_where_the_objective_improves_along_a_curve(text):
    assert solve(text, method="clarabel").status in ("feasible", "unbounded")


RNG = np.random.default_rng(1)
A, B = RNG.normal(size=(20, 4)), RNG.normal(size=20)
X, T, M = cp.Variable(4), cp.Variable(), cp.Variable((4, 4), symmetric=True)
MARGINS = cp.multiply(np.sign(B), A @ X)
CLASSICS = {
    "lasso": (
        "minimize sum((A @ x - b)^2) + 3*norm(x, 1)",
        cp.sum_squares(A @ X - B) + 3 * cp.norm1(X),
    ),
    "logistic": (
        "minimize sum(log(1 + exp(-sign(b[i]) * (A[i] @ x))) for i in 1..20) + x @ x",
        cp.sum(cp.logistic(-MARGINS)) + cp.sum_squares(X),
    ),
    "softmax loss": (
        "minimize -sum(log(1 / (1 + exp(-sign(b) * (A @ x)))))",
        cp.sum(cp.logistic(-MARGINS)),
    ),
    "hinge": (
        "minimize mean(max(0, 1 - sign(b) * (A @ x))) + norm(x)^2",
        cp.mean(cp.pos(1 - MARGINS)) + cp.sum_squares(X),
    ),
    "minimax": ("minimize max(abs(A @ x - b))", cp.norm_inf(A @ X - B)),
    "Chebyshev centre": (
        "var t; minimize -t; A[i] @ x + t*norm(A[i]) <= 1 + b[i]^2 for i in 1..20",
        -T,
        A @ X + T * np.linalg.norm(A, axis=1) <= 1 + B**2,
    ),
    "analytic centre": ("minimize -sum(log(1 - A @ x))", -cp.sum(cp.log(1 - A @ X))),
    "entropy": (
        "minimize -entropy(x); sum(x) == 1; x @ [1, 2, 3, 4] == 3",
        -cp.sum(cp.entr(X)),
        cp.sum(X) == 1,
        X @ [1, 2, 3, 4] == 3,
    ),
    "geometric": (
        "minimize logsumexp(A @ x + b); log(sum(exp(x))) <= 1",
        cp.log_sum_exp(A @ X + B),
        cp.log_sum_exp(X) <= 1,
    ),
    "risk": (
        "minimize -b[1..4] @ x; sqrt(x @ (A.T @ A) @ x) <= 2",
        -B[:4] @ X,
        cp.norm(A @ X) <= 2,
    ),
    "cut relaxation": (
        "var M[4, 4]; minimize trace(A[1..4, :] @ M); M in psd; diag(M) == 1; x == 0",
        cp.trace(A[:4] @ M),
        M >> 0,
        cp.diag(M) == 1,
    ),
    "ellipsoid": (
        "var M[4, 4] symmetric; minimize -logdet(M); norm(M @ A[i] + x) <= 1 for i in 1..20",
        -cp.log_det(M),
        *(cp.norm(M @ row + X) <= 1 for row in A),
    ),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_model_agrees_with_cvxpy(name):
    text, cost, *constraints = CLASSICS[name]
    result = solve(f"param A[20, 4]; param b[20] = {B.tolist()}; var x[4]; {text}", data={"A": A})
    best = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))


SCALED_LP = """
param A[m, n]; param b[m]; param c[n]
var x[n] >= 0
minimize c @ x
rows: A @ x <= b
"""


@pytest.mark.parametrize("method", ["highs", "clarabel"])
@pytest.mark.parametrize("seed", range(12))
def test_units_do_not_change_a_linear_program(seed, method):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(5, 4)), rng.normal(size=5) + 0.5, rng.normal(size=4)
    rows, columns = 10 ** rng.uniform(-6, 6, 5), 10 ** rng.uniform(-6, 6, 4)
    data = {"A": rows[:, None] * a * columns, "b": rows * b, "c": c * columns}
    plain, result = linprog(c, a, b), solve(SCALED_LP, data=data, method=method)
    assert result.status == {0: "optimal", 2: "infeasible", 3: "unbounded"}[plain.status]
    if plain.success:
        assert result.objective == pytest.approx(plain.fun, abs=1e-6)
        assert result.duals["rows"] * rows == pytest.approx(plain.ineqlin.marginals, abs=1e-5)


def test_iteration_limit_is_not_an_optimum():
    result = solve("var x; minimize exp(x) - 2*x", method="clarabel", options={"iterations": 2})
    assert result.status == "feasible"
    assert "limit" in result.message
