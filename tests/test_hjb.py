import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.optimize import brentq

import nscolang
from nscolang.diagnostics import ModelError

QUICK = {"paths": 500}


def model(end, unknowns, cost, equations, goal="minimize"):
    lines = "".join(f"  {equation}\n" for equation in equations)
    return (
        f"time t in [0, {end}]\nnoise W\n{unknowns}\n"
        f"{goal} expectation(integral({cost}))\nsubject to\n{lines}"
    )


def walk(end, cost, control="u", start=1):
    return model(end, f"state x\ncontrol {control}", cost, ["x' == u + W'", f"x(0) == {start}"])


def assert_value(result, exact, within):
    assert (result.method, result.status) == ("hjb", "locally_optimal"), result.message
    assert result.stats["grid_value"] == pytest.approx(exact, rel=within)
    assert abs(result.objective - exact) < 4 * result.check["standard_error"] + 0.015 * abs(exact)


def riccati(a, b, noise, end, rho):
    """The matrix and the constant of the value at time 0, with unit weights."""
    unit = np.eye(len(a))
    if end == "inf":
        p = solve_continuous_are(a - rho / 2 * unit, b, unit, np.eye(1))
        return p, noise @ p @ noise / rho

    def rates(_, flat):
        p = flat[:-1].reshape(a.shape)
        return [*(a.T @ p + p @ a - p @ b @ b.T @ p + unit).ravel(), noise @ p @ noise]

    flat = solve_ivp(rates, (0, end), np.zeros(a.size + 1), rtol=1e-9).y[:, -1]
    return flat[:-1].reshape(a.shape), flat[-1]


ONE = ["x' == x + u + 0.5 * W'", "x(0) == 1"], [[1.0]], [[1.0]], [0.5]
PLANE = ["v' == u + 0.5 * W'", "x(0) == 1", "v(0) == 0"]
TWO = ["x' == v", *PLANE], [[0.0, 1], [0, 0]], [[0.0], [1]], [0, 0.5]
CORRELATED = ["x' == v + 0.5 * W'", *PLANE], *TWO[1:3], [0.5, 0.5]


@pytest.mark.parametrize(
    ("plant", "end", "within"),
    [
        (ONE, 1, 0.005),
        (ONE, "inf", 1e-4),
        (TWO, 2, 0.03),
        (TWO, "inf", 0.03),
        (CORRELATED, 2, 0.03),
    ],
)
def test_linear_quadratic_control_follows_riccati(plant, end, within):
    equations, (a, b, noise) = plant[0], map(np.array, plant[1:])
    names, rho = ["x", "v"][: len(a)], 0.5 * (end == "inf")
    cost = f"exp(-{rho} * t) * (u^2 + {' + '.join(f'{name}^2' for name in names)})"
    text = model(end, f"state {', '.join(names)}\ncontrol u", cost, equations)
    result = nscolang.solve(text, options=QUICK)
    p, constant = riccati(a, b, noise, end, rho)
    assert_value(result, p[0, 0] + constant, within)
    states = np.stack(np.meshgrid(*result.feedback["states"].values(), indexing="ij"), -1)
    near = np.abs(states).max(axis=-1) < 1
    law = result.feedback["controls"]["u"][0]
    assert law[near] == pytest.approx(-(states @ p @ b)[near, 0], abs=0.06)


def test_singular_control_has_the_closed_form_boundaries(tmp_path):
    # V = x²/ρ + 1/ρ² + A cosh(kx) between the boundaries, where V' = ±1 and V'' = 0.
    rho, k = 0.5, 1.0
    edge = brentq(lambda x: 2 / rho * (x - np.tanh(k * x) / k) - 1, 0.1, 5)
    exact = 1 / rho**2 - 2 / (rho * k**2 * np.cosh(k * edge))
    text = walk("inf", f"exp(-{rho} * t) * (x^2 + abs(u))", start=0)
    result = nscolang.solve(text, options=QUICK)
    assert_value(result, exact, 1e-4)
    sides = json.loads(result.to_json())["feedback"]["boundaries"]["u"]
    assert np.ravel([sides["up"], sides["down"]]) == pytest.approx([-edge, edge], abs=0.01)
    titles = [axes.get_title() for axes in result.plot(tmp_path / "law.png").axes]
    assert titles[:2] == ["value", "push by u"]


def test_a_bounded_control_without_a_cost_switches_at_zero():
    result = nscolang.solve(walk(1, "x^2", "u in [-1, 1]"), options=QUICK)
    x, law = result.feedback["states"]["x"], result.feedback["controls"]["u"][0]
    assert (law == -np.sign(x))[np.abs(x) > 0.05].all()


def test_consumption_without_end_follows_merton():
    wealth = ["w' == (0.03 + 0.05 * share) * w - c + 0.4 * share * w * W'", "w(0) == 10"]
    unknowns = "state w in [0, inf]\ncontrol share, c in [0, inf]"
    text = model("inf", unknowns, "exp(-0.1 * t) * 2 * sqrt(c)", wealth, "maximize")
    spent = 2 * 0.1 - 0.03 - (0.05 / 0.4) ** 2
    assert_value(nscolang.solve(text, options=QUICK), 2 * np.sqrt(10 / spent), 1e-3)


def test_a_law_that_ignores_the_state_is_left_to_an_open_loop_method():
    assert nscolang.solve(walk(1, "x + u^2"), options=QUICK).method == "chebyshev_wavelet"


def test_a_cost_without_a_least_value_is_not_called_optimal():
    result = nscolang.solve(walk(1, "x + 0.1 * u"), method="hjb", options=QUICK | {"cells": 40})
    assert result.status == "feasible"
    assert "no optimum" in result.message


THREE = model(1, "state x[3]\ncontrol u", "x @ x + u^2", ["x' == u + W'", "x(0) == 1"])
ENDLESS = walk("inf", "exp(-t) * (x^2 + u^2)")


@pytest.mark.parametrize(
    ("text", "method", "words"),
    [
        (THREE, "hjb", "one or two states, and the model has 3"),
        (ENDLESS, "chebyshev_wavelet", "does not take an infinite horizon"),
        (ENDLESS.replace("u + W'", "u + t + W'"), None, "may not depend on time"),
        (walk("inf", "x^2 + u^2"), None, "steady discount"),
        (walk("inf", "exp(-t) * x^2 + exp(-2 * t) * u^2"), None, "steady discount"),
        (
            ENDLESS.replace("noise W", "").replace("+ W'", "").replace("expectation", ""),
            None,
            "finite",
        ),
    ],
)
def test_refusals(text, method, words):
    with pytest.raises(ModelError, match=words):
        nscolang.solve(text, method=method)
