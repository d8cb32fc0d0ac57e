"""Random expressions have the same values in plain Python, NumPy, CasADi, numba and CVXPY."""

import math
import random

import numpy as np
import pytest

import nscolang
from nsco_casadi.algebra import evaluate as casadi_value
from nsco_numba.kernels.kernel import evaluate as numba_value
from nscolang.ir.derivative import gradient
from nscolang.verify.jets import linearise

A = np.array([[2.0, -1, 0.5], [0.3, 1.5, -2], [1, 0.25, 3]])
HEADER = f"param A[3, 3] = {A.tolist()}\nvar x[3]\n"

# Each form is the model's text and the same in Python; {} is a smaller expression.
LEAVES = [
    ("x[1]", "x[0]"),
    ("x[3]", "x[2]"),
    ("0.7", "0.7"),
    ("(A[2] @ x)", "(A[1] @ x)"),
    ("(x @ A @ x)", "(x @ A @ x)"),
    ("sum(x[i] * x[j] for i in 1..3, j in i..3 if j != 2)", "(x[0]**2 + sum(x) * x[2])"),
    ("prod(x[2..3])", "(x[1] * x[2])"),
    ("mean(A.T @ x^2)", "np.mean(A.T @ x**2)"),
    ("det(A + diag(x))", "np.linalg.det(A + np.diag(x))"),
    ("linsolve(A + diag(x), x)[2]", "np.linalg.solve(A + np.diag(x), x)[1]"),
    ("logdet(A @ A.T + diag(x^2))", "log(np.linalg.det(A @ A.T + np.diag(x**2)))"),
]
SMOOTH = [
    *((f"({{}} {sign} {{}})",) * 2 for sign in "+-*"),
    *((f"{name}({{}})",) * 2 for name in ("sin", "cos", "atan", "tanh", "sqrt", "log", "log10")),
    *((f"{name}(tanh({{}}) / 2)",) * 2 for name in ("exp", "tan", "asin", "acos", "sinh", "cosh")),
    ("({} / (1 + {}^2))", "({} / (1 + {}**2))"),
    ("({}^3)", "({}**3)"),
    ("({}^1.5)", "pow({}, 1.5)"),
    ("atan2({}, 2 + sin({}))",) * 2,
    ("logsumexp([{}, {}])", "float(np.logaddexp({}, {}))"),
    ("norm([{}, {}, 1])", "hypot({}, {}, 1)"),
    ("xlogy(2 + sin({}), {})", "((2 + sin({})) * log({}))"),
]
ROUGH = [
    *((f"{name}({{}}, {{}})",) * 2 for name in ("min", "max")),
    *((f"{name}({{}} + 0.123)",) * 2 for name in ("abs", "floor", "ceil", "round")),
    ("sign({} + 0.123)", "copysign(1, {} + 0.123)"),
    ("mod({}, -1.3)", "({} % -1.3)"),
    ("(if {0} <= 0.123 then {1} else {2})", "({1} if {0} <= 0.123 else {2})"),
    ("max([{}, {}, 0.2])", "max({}, {}, 0.2)"),
]

AFFINE = ["x[1]", "(x[2] - 2 * x[3])", "(A[3] @ x - 1)", "mean(x)"]
CONVEX_LEAVES = [
    *("abs({})", "{}^2", "{}^4", "exp({} / 3)", "sqrt(1 + {}^2)", "1 / ({} + 20)", "-log({} + 20)"),
    *("norm([{}, {}])", "norm([{}, {}], 1)", "norm([{}, {}], 3)", "logsumexp([{}, {}])"),
    *("-sqrt({} + 20)", "-entropy([{} + 20, {} + 20]) / 50", "x @ A.T @ A @ x", "{}^2 / ({} + 20)"),
]
CONVEX = ["{} + {}", "max({}, {})", "0.5 * ({})", "exp(({}) / 100)", "logsumexp([{}, {}])"]


def draw(rng, forms, depth):
    if depth == 0:
        return rng.choice(LEAVES)
    form, parts = rng.choice(forms), [draw(rng, forms, rng.randrange(depth)) for _ in range(3)]
    return tuple(form[side].format(*(part[side] for part in parts)) for side in (0, 1))


def draw_convex(rng, depth):
    if depth == 0:
        return rng.choice(CONVEX_LEAVES).format(*rng.sample(AFFINE, 2))
    return rng.choice(CONVEX).format(*(draw_convex(rng, rng.randrange(depth)) for _ in range(2)))


def python_value(text, x):
    logarithms = {
        name: lambda v, name=name: getattr(math, name)(v) if v else -math.inf
        for name in ("log", "log10")
    }
    try:
        return eval(text, vars(math) | logarithms | {"np": np, "A": A, "x": x})
    except ValueError:
        return math.nan


def vector_of(program_of, expressions):
    """A problem, and in it the node of the vector of these expressions."""
    problem = program_of(f"{HEADER}[x[1], {', '.join(expressions)}] <= 0").problem
    return problem, problem.constraints[0].body


@pytest.mark.parametrize("seed", range(6))
def test_every_evaluator_gives_pythons_values_and_undefined_points(seed, program_of):
    rng = random.Random(seed)
    texts, pythons = zip(*(draw(rng, SMOOTH + ROUGH, 4) for _ in range(25)))
    problem, node = vector_of(program_of, texts)
    for x in np.random.default_rng(seed).uniform(-1.5, 1.5, (3, 3)):
        point = problem.layout.unpack(x)
        expected = [x[0], *(python_value(text, x) for text in pythons)]
        for values in (
            problem.data.evaluate(node, point),
            casadi_value(node, problem.data, point),
            numba_value(node, problem.data, point),
        ):
            np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(25))
def test_cvxpy_gives_a_convex_expression_its_value(seed, program_of):
    rng = random.Random(seed)
    text, x = draw_convex(rng, 3), np.random.default_rng(seed).uniform(-1, 1, 3)
    # Only the solver's own variable says what value it saw; the objective would be NumPy's.
    model = f"{HEADER}var top; minimize top; {text} <= top; x == {x.tolist()}; -2 <= x <= 2"
    result = nscolang.solve(model, method="clarabel")
    problem, node = vector_of(program_of, [text])
    expected = problem.data.evaluate(node, problem.layout.unpack(x))[1]
    assert (result.status, result["top"]) == ("optimal", pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize("seed", range(6))
def test_derivatives_match_finite_differences(seed, program_of):
    rng = random.Random(seed)
    problem, node = vector_of(program_of, [draw(rng, SMOOTH + ROUGH, 3)[0] for _ in range(25)])
    x = np.random.default_rng(seed).uniform(-1, 1, 3)

    def value(expression, at):
        return problem.data.evaluate(expression, problem.layout.unpack(at))

    differences = np.transpose([value(node, x + h) - value(node, x - h) for h in 1e-6 * np.eye(3)])
    defined = np.isfinite(differences).all(axis=1)
    assert defined.sum() > 10
    for jacobian in (
        linearise(problem, x).of(node).jacobian.toarray(),
        value(gradient(node, problem.variables[0].node), x),
    ):
        np.testing.assert_allclose(jacobian[defined], differences[defined] / 2e-6, 1e-5, 1e-6)
