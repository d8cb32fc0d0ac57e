"""Simulations against closed forms, invariants and SciPy's own integrators."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import nscolang
from nsco_scipy import adaptive, schemes
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import Call, Gather, Unknown

RICCATI = "time t in [0, 1]; state y; y' == 1 + 2*y - y^2; y(0) == 0"
PAIR = "time t in [0, 1]; state x[2]; x' == [3*x[1]^(2/3), -x[2]]; x(0) == 0.1"
HEAT = """param n; time t in [0, 0.1]; state u[n]; u[1] == 0; u[n] == 0
u[i]' == (n - 1)^2 * (u[i-1] - 2*u[i] + u[i+1]) for i in 2..n-1
u[i](0) == sin(pi * (i - 1) / (n - 1)) for i in 2..n-1"""


def riccati(t):
    root = math.sqrt(2)
    return 1 + root * np.tanh(root * t + math.log((root - 1) / (root + 1)) / 2)


def pair(t):
    return np.stack([(t + 0.1 ** (1 / 3)) ** 3, 0.1 * np.exp(-t)], axis=-1)


# Each is a model, the method that should take it, an expression, and its exact value.
CASES = {
    "implicit": (
        "time t in [0, 50]; state x; 2*x'' + 8*x == 0; x(0) == 1; x'(0) == 0",
        "lsoda", "x'(50)", -2 * math.sin(100),
    ),
    "a mass that varies": (
        """time t in [0, 5]; state a, b; a(0) == 2; b(0) == 1; a'(0) == 0; b'(0) == 0
        2*a'' + b''*cos(a - b) + b'^2*sin(a - b) + 2*sin(a) == 0
        b'' + a''*cos(a - b) - a'^2*sin(a - b) + sin(b) == 0
        let energy = a'^2 + b'^2/2 + a'*b'*cos(a - b) - 2*cos(a) - cos(b)""",
        "lsoda", "energy(5)", -2 * math.cos(2) - math.cos(1),
    ),
    "algebraic": (
        "time t in [0, 5]; state x, y; x' == -y; y^3 + y == x; x(0) == 2",
        "lsoda", "log(y(5)) + 1.5*y(5)^2", -3.5,
    ),
    "seventeen decades": (
        """time t in [0, 1e11]; state a, b, c; a(0) == 1; b(0) == 0; a + b + c == 1
        a' == -0.04*a + 1e4*b*c; b' == 0.04*a - 1e4*b*c - 3e7*b^2""",
        "lsoda", "a(40)", 0.7158270687,
    ),
    "tiny units": (
        "time t in [0, 5e-6]; state q; 1e3*q' + q/1e-9 == 1e-3; q(0) == 0",
        "lsoda", "1e12 * q(1e-6)", 1 - math.exp(-1),
    ),
    "a brief pulse": (
        "time t in [0, 99]; state x, u; u == (if 50 <= t < 50.5 then 1 else 0); x' == u; x(0) == 0",
        "lsoda", "x(99)", 0.5,
    ),
    "a relay": (
        "time t in [0, 9]; state x, u; u == -sign(x); x'' == u; x(0) == 1; x'(0) == 0",
        "lsoda", "abs(x(9)) + x'(9)^2/2", 1,
    ),
    "data by the hour": (
        "param d[3] = [1, 5, 2]; time t in [0, 3]; state x; x' == d[floor(t) + 1]; x(0) == 0",
        "lsoda", "x(3)", 8,
    ),
    "a tank that runs dry": (
        "time t in [0, 3]; state h >= 0; h' == -sqrt(h); h(0) == 1", "lsoda", "h(1) + h(3)", 0.25,
    ),
    "a start at rest": (
        "time t in [0, 5]; state x; x' == 2 - x + t; x'(0) == 0", "lsoda", "x(1)", 2 + math.exp(-1),
    ),
    "a delay": (
        "time t in [0, 3]; state x; x' == -x(t - 1); history x = 1", "lsoda", "x(3)", -1 / 6,
    ),
    "a vanishing delay": (
        "time t in [0, 2]; state x; x' == x/2 + exp(t/2)*x(t/2)/2; x(0) == 1",
        "lsoda", "x(2)", math.exp(2),
    ),
    "a delayed rate": (
        "time t in [0, 3]; state x; x' == x/2 + e*x'(t - 1)/2; history x = exp(t)",
        "lsoda", "x(3)", math.exp(3),
    ),
    "a delay for each element": (
        """param d[2] = [1, 0.5]; time t in [0, 2]; state x[2]; history x = exp(t)
        x[i]' == exp(d[i]) * x[3 - i](t - d[i]) for i in 1..2""",
        "lsoda", "x[1](2)", math.exp(2),
    ),
    "Fibonacci": (
        "time k in 0..30; state x; x(k + 2) == x(k + 1) + x(k); x(0) == 0; x(1) == 1",
        "recurrence", "x(30)", 832040,
    ),
    "steps under a for": (
        "time k in 0..10; state x, y; x(k + 1) == 2*x(k) for k in 0..9; y == x + k; x(0) == 1",
        "recurrence", "y(10)", 1034,
    ),
    "a varying delay in steps": (
        "time k in 0..5; state x; x(k + 1) == x + x(k - 2*mod(k, 2)); history x = 1 - k",
        "recurrence", "x(5)", 20,
    ),
    "implicit steps": (
        "time k in 0..9; state x; x(k + 1)^3 == 8*x^3; x(0) == 1", "recurrence", "x(9)", 512,
    ),
    "a boundary layer": (
        "time t in [0, 1]; state y; 1e-4*y'' + y' == 0; y(0) == 0; y(1) == 1",
        "bvp", "y(1e-4)", 1 - math.exp(-1),
    ),
    "an eigenvalue": (
        "var a start 8; time t in [0, 1]; state y; y'' == -a*y; y(0) == 0; y(1) == 0; y'(0) == 1",
        "bvp", "a", math.pi**2,
    ),
    "a time of flight": (
        "var T start 1; time t in [0, T]; state h; h'' == -10; h(0) == 20; h'(0) == 0; h(T) == 0",
        "bvp", "T", 2,
    ),
    "a condition in the middle": (
        "time t in [0, 2]; state x; x' == -x; x(1) == 1", "collocation", "x(0)", math.e,
    ),
}  # fmt: skip


@pytest.mark.parametrize(("model", "method", "expression", "exact"), CASES.values(), ids=CASES)
def test_a_simulation_has_its_known_value(model, method, expression, exact):
    result = nscolang.solve(f"{model}\nreport value = {expression}")
    assert (result.status, result.method) == ("solved", method)
    assert result.problem_class == ("difference" if method == "recurrence" else "ode")
    assert result.reports["value"] == pytest.approx(exact, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("method", ["lsoda", "bdf"])
def test_a_relaxation_oscillation_agrees_with_radau(method):
    model = "time t in [0, 1000]; state x; x'' == 1000*(1 - x^2)*x' - x; x(0) == 2; x'(0) == 0"

    def rates(t, y):
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    peer = solve_ivp(rates, (0, 1000), [2, 0], "Radau", rtol=1e-7, atol=1e-9)
    assert nscolang.solve(model, method=method)["x"][-1] == pytest.approx(peer.y[0, -1], rel=1e-6)


@pytest.mark.parametrize(("n", "method"), [(200, "lsoda"), (500, "bdf")])
def test_the_heat_equation_decays_at_its_discrete_rate(n, method):
    result = nscolang.solve(HEAT, data={"n": n})
    rate = (2 * (n - 1) * math.sin(math.pi / (2 * (n - 1)))) ** 2
    exact = math.exp(-0.1 * rate) * np.sin(np.linspace(0, math.pi, n))
    assert result.method == method
    assert result["u"][-1] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(("model", "data"), [(RICCATI, {}), (HEAT, {"n": 30})])
def test_the_check_catches_an_integrator_that_is_slightly_wrong(model, data, monkeypatch):
    honest = adaptive.System.rates_within

    def hasty(*args):
        rates = honest(*args)
        return lambda t, x: 1.001 * np.array(rates(t, x))

    monkeypatch.setattr(adaptive.System, "rates_within", hasty)
    assert nscolang.solve(model, data=data, method="lsoda").status == "failed"


def error_of(method, grid, **options):
    result = nscolang.solve(PAIR, method=method, options={"grid": grid, **options})
    assert result.status == "solved"
    return np.abs(result["x"] - pair(result.axes["t"])).max()


@pytest.mark.parametrize(
    ("method", "options", "grid", "order"),
    [
        ("gps", {}, 100, 1),
        ("dso", {}, 50, 2),
        ("rk4", {}, 40, 4),
        ("genocchi", {"terms": 2}, 20, 2),
        ("genocchi", {"terms": 3}, 20, 4),
    ],
)
def test_order_of_convergence(method, options, grid, order):
    ratio = error_of(method, grid, **options) / error_of(method, 2 * grid, **options)
    assert math.log2(ratio) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("method", "options"),
    [("gps", {"grid": 20}), ("dso", {"grid": 10}), ("genocchi", {"grid": 1, "terms": 4})],
)
def test_a_coarse_grid_gives_an_answer_and_its_true_error(method, options):
    result = nscolang.solve(RICCATI, method=method, options=options)
    times = np.linspace(0, 1, 101)
    error = np.abs(result.at(times)["y"] - riccati(times)).max() / riccati(1)
    assert result.status == "solved" and "the error on" in result.message
    assert error / 2 < result.stats["error_estimate"] < 2 * error
    strict = nscolang.solve(RICCATI, method=method, options=options | {"tolerance": 1e-6})
    assert strict.status == "not_found"


@pytest.mark.parametrize("method", ["rk4", "genocchi"])
def test_without_a_grid_the_steps_shrink_to_the_tolerance(method):
    result = nscolang.solve(RICCATI, method=method, options={"tolerance": 1e-9})
    assert result["y"] == pytest.approx(riccati(result.axes["t"]), abs=2e-9)


def test_the_first_genocchi_polynomials():
    assert (
        pytest.approx(np.array([[1, 0, 0], [-1, 2, 0], [0, -3, 3]])) == schemes.genocchi_basis(3).T
    )


def test_a_dso_step_is_the_exponential_at_its_midpoint():
    def f(t, x):
        return np.array([x[1] * x[2], -x[0], np.sin(x[0]) + t])

    x, h = np.array([1.0, -2, 0.5]), 0.1
    after = schemes.dso(f, 0, x, h, f(0, x))
    m = (x + after) / 2
    rate = f(h / 2, m)
    generator = (rate @ m * np.eye(3) + np.outer(rate, m) - np.outer(m, rate)) / (m @ m)
    assert after == pytest.approx(expm(h * generator) @ x, abs=1e-12)


def test_gps_is_exact_on_exponential_growth():
    x = np.array([1.0, 2])
    assert schemes.gps(None, 0, x, 0.25, 2 * x) == pytest.approx(math.exp(0.5) * x, rel=1e-14)


@pytest.mark.parametrize(
    ("model", "exact", "within"),
    [
        ("time t in [0, 200]; state x; x'' + 3*x' + 2*x == 0; x(0) == 1; x'(0) == 0", -1, 1e-6),
        ("time t in [0, 1e6]; state x, y; x' == -y; y^3 + 2*y == x; x(0) == 1", -0.5, 1e-6),
        ("time t in [0, 500]; state x; x'' == (1 - x^2)*x' - x; x(0) == 2; x'(0) == 0", 0, 5e-3),
        ("time k in 0..20000; state x; x(k + 1) == 4*x*(1 - x); x(0) == 0.3", math.log(2), 1e-3),
        ("time k in 0..99; state x; x(k+2) == x(k+1) + x; x(0) == 0; x(1) == 1", 0.481212, 1e-4),
        ("time k in 0..9999; state x; x(k+1) == 1 - 1.4*x^2 + .3*x(k-1); history x=0", 0.419, 0.01),
    ],
)  # fmt: skip
def test_lyapunov_exponents(model, exact, within):
    result = nscolang.solve(f"{model}; report growth = lyapunov_exponent")
    assert result.reports["growth"] == pytest.approx(exact, abs=within)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("time t in [0, 2]; state x; x' == x^2; x(0) == 1", "blows up at t = 1: `x` grows"),
        ("time t in [0, 2]; state x; x' == -0.5/x; x(0) == 1", "blows up at t = 1: `x'` grows"),
        ("time t in [0, 2]; state x; x' == sqrt(1 - t); x(0) == 1", "no value past t = 1"),
        ("time k in 0..99; state x; x(k + 1) == x^2; x(0) == 2", "blows up at step k = 10"),
        ("time t in [0, 2]; state x, y; x' == y; y' == -x; x(0) == 1", "initial"),
        ("time t in [0, 2]; state x, y; x' == y; y' == x; x(0) == 1; 2*x(0) == 2", "initial"),
        ("time k in 0..9; state x; x(k + 2) == x(k + 1) + x; x(0) == 1", r"nothing sets `x\(1\)`"),
        ("time t in [0, 2]; state x, y; x' == y; x(0) == 1", "`y` has no equation"),
        ("time t in [0, 2]; state x; x' == x(t - 1); history x = 1; solve with rk4", "has delays"),
        ("var x; minimize x^2; report r = lyapunov_exponent", "not a simulation"),
    ],
)
def test_bad_simulations_are_errors(model, message):
    with pytest.raises(nscolang.ModelError, match=message):
        nscolang.solve(model)


def test_a_simulation_that_breaks_a_bound_is_no_answer():
    assert nscolang.solve("time t in [0, 5]; state x <= 2; x' == 1; x(0) == 1").status != "solved"


@pytest.mark.parametrize("name", ["div", "pow", "mod", "min", "xlogy", "atan2", "le", "eq"])
def test_an_evaluator_agrees_with_lowering_at_awkward_points(name):
    x = Unknown("x", (2,))
    node = Call(name, Gather(x, Call("add", 0, 1)), Gather(x, Call("add", 1, 1)))
    points = np.array([[a, b] for a in (-2.5, 0, 3) for b in (-1, 0, 0.5, 2)])
    evaluator = Evaluator(Dataset(), [x], node)
    with np.errstate(all="ignore"):
        exact = [Dataset().evaluate(node, {x: point}) for point in points]
        np.testing.assert_allclose([evaluator.one(point)[0] for point in points], exact)
    np.testing.assert_allclose(evaluator.many(points)[:, 0], exact)
