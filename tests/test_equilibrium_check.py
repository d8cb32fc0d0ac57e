"""The check passes known solutions of equilibria, and no point near them."""

import numpy as np
import pytest

import nscolang
from nscolang.analysis.facts import Facts
from nscolang.method import Answer, Status
from nscolang.verify.check import checked

# The model with `K` for the scale of its map, the solution, and the duals at K = 1.
SOLVED = {
    "box": ("var x[3] in [0, 1]; equilibrium K*(x - [-1, 0.5, 2]) over x", [0, 0.5, 1], []),
    "rotation": ("var x, y; equilibrium K*[y - 1, 2 - x] over x, y", [2, 1], []),
    "simplex": ("var x[2] >= 0; equilibrium K*[1, 2] over x; sum(x) == 1", [1, 0], [[1]]),
    "half-plane": ("var x[2]; equilibrium K*(x - 2) over x; sum(x) <= 2", [1, 1], [[-1]]),
    "two sides": ("var x, y; equilibrium K*[x - 3, y - 1] over x, y; x <= y", [2, 2], [[-1]]),
    "ball": ("var x[2]; equilibrium K*(x - [3, 4]) over x; norm(x) <= 1", [0.6, 0.8], [[-4]]),
    "diamond": (
        "var x[4]; equilibrium K*(x - [3, 2.5, 1, -0.5]) over x; sum(abs(x)) <= 1",
        [0.75, 0.25, 0, 0],
        [[-2.25]],
    ),
    "cube": ("var x[2]; equilibrium K*(x - [3, 2]) over x; max(abs(x)) <= 1", [1, 1], [[-3]]),
    "soc": ("var x[2]; equilibrium K*(x - [0, 2]) over x; x in soc", [1, 1], [[1, -1]]),
    "expcone": (
        "var x[3]; equilibrium K*(x - [1, 2, 0]) over x; x in expcone",
        [0, 1, 1],
        [[-1, -1, 1]],
    ),
    "pair": ("var x[2]; x >= 0 complements K*(x + [1, -1]) >= 0", [0, 1], []),
    "range pair": ("var x[3]; x in [0, 1] complements K*(x - [-1, 0.5, 2])", [0, 0.5, 1], []),
    "soc pair": ("var x[2]; x in soc complements K*(x - [0, 2]) in soc", [1, 1], []),
    "rsoc pair": ("var x[3]; x in rsoc complements K*(x + [1, -1, 0]) in rsoc", [0, 1, 0], []),
    "psd pair": (
        "var X[2, 2]; X in psd complements K*(X - [[0, 2], [2, 0]]) in psd",
        [1, 1, 1, 1],
        [],
    ),
}


@pytest.fixture
def judge(program_of):
    def run(text, point, duals=()):
        problem = program_of(text).problem
        priced = dict(zip(problem.constraints, map(np.array, duals)))
        return checked(Facts(problem), Answer(Status.SOLVED, np.array(point, float), duals=priced))

    return run


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("name", SOLVED)
def test_a_solution_passes_and_its_neighbours_fail(judge, name, scale):
    text, point, duals = SOLVED[name]
    text, duals = text.replace("K", str(scale)), [scale * np.array(dual) for dual in duals]
    answer = judge(text, point, duals)
    assert answer.status == "solved", answer.message
    assert answer.verdict.measures["residual"] <= 1e-7 * max(1, scale)
    assert answer.verdict.measures["gap"] <= 1e-7 * scale
    size = len(point)
    for step in [*np.eye(size), *-np.eye(size), np.array(point), -np.array(point)]:
        assert judge(text, point + 1e-3 * step, duals).status == "failed", step
    if duals:
        assert judge(text, point, [1.01 * dual for dual in duals]).status == "failed"


@pytest.mark.parametrize(
    ("text", "point", "duals"),
    [
        ("var x; equilibrium x over x; x <= 1", [1], [[1]]),
        ("var x; equilibrium x - 2 over x; x <= 1", [0], [[-2]]),
        ("var x; equilibrium x - 2 over x; x <= 1", [1], []),
        ("var x[2]; equilibrium x - [2, 0] over x; x in soc", [1, 1], [[-1, 1]]),
        ("var x[2]; equilibrium x - [3, 0] over x; max(abs(x)) <= 1", [1, 1], [[-3]]),
        ("var x, y; equilibrium [1e9*(x - 1), 1e-9*(y - 1)] over x, y; x + y <= 9", [1, 2], [[0]]),
        ("var x, y; equilibrium [x, y] over x, y; x == y; y == x", [1, 1], [[1e12], [1e12]]),
        ("var x >= 0; equilibrium -exp(-x) over x", [60], []),
        ("var x >= 0; equilibrium log(x) over x", [0], []),
        ("var x[2] >= 0; equilibrium [x[1] - x[2], x[2] - x[1]] - 1 over x", [1e10, 1e10], []),
        ("var x, y; x >= 0 complements y >= 0", [1e-4, 1e-4], []),
        ("var x; x in [0, 1] complements 1 / x", [0], []),
    ],
)
def test_false_claims_fail(judge, text, point, duals):
    assert judge(text, point, duals).status == "failed"


def test_a_fine_grid_does_not_hide_its_load(judge):
    text = """var u[5000]; let w = concat(0, u, 0)
    u >= -9 complements [(2*w[i + 1] - w[i] - w[i + 2]) * 5001^2 + 8 for i in 1..5000] >= 0"""
    x = np.arange(1, 5001) / 5001
    assert judge(text, -4 * x * (1 - x)).status == "solved"
    assert judge(text, -3.9 * x * (1 - x)).status == "failed"


def test_the_residual_is_the_distance_to_the_projection(judge):
    answer = judge("var x[2]; equilibrium x - [0, 2] over x; x in soc", [3, 0.5])
    assert answer.verdict.measures["residual"] == pytest.approx(2)


def test_the_gap_bounds_the_true_one(judge):
    answer = judge("var x[2] >= 0; equilibrium [1, 2] over x; sum(x) == 1", [1 - 1e-7, 1e-7], [[1]])
    assert answer.verdict.measures["gap"] == pytest.approx(1e-7)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x in [1, 1]; equilibrium x + 5 over x", "solved"),
        ("var x in [1, 1]; equilibrium x over x; x >= 2", "infeasible"),
        ("var x in [1, 1]; x >= 0 complements x - 1 >= 0", "solved"),
        ("var x in [1, 1]; x >= 0 complements x + 1 >= 0", "infeasible"),
        ("var x in [1, 1]; minimize x; x >= 0 complements x - 1 >= 0", "optimal"),
        ("param a = 1; a >= 0 complements a - 1 >= 0", "solved"),
        ("param a = 1; a >= 0 complements a >= 0", "infeasible"),
    ],
)
def test_a_model_without_a_choice_is_settled(text, status):
    assert nscolang.solve(text).status == status


@pytest.mark.parametrize(
    "method", [None, "semismooth_newton", "extragradient", "augmented_network"]
)
def test_an_empty_set_is_infeasible_whichever_method_runs(method):
    text = "var x[2]; equilibrium [x[2], -x[1]] + x over x; norm(x) <= 1; sum(x) >= 3"
    assert nscolang.solve(text, method=method).status == "infeasible"
