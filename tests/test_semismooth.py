"""`semismooth_newton`, against closed forms, published solutions and planted ones."""

import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import nscolang
from nsco_casadi.semismooth import conditions, newton
from nsco_casadi.semismooth.directions import would_fill
from nscolang.diagnostics import ModelError

METHOD = "semismooth_newton"
MODELS = Path(__file__).parents[1] / "models" / "variational"


def solved(text, data=None, **options):
    result = nscolang.solve(text, data=data, method=METHOD, **options)
    assert result.status == "solved", result.message
    return result


# Each model has a vector `x`, whose value follows it.
CASES = {
    "a rotation": ("var x[2] in [-5, 5]; equilibrium [x[2] - 1, 2 - x[1]] over x", [2, 1]),
    "a ball": ("var x[2]; equilibrium x - [3, 4] over x; norm(x) <= 1", [0.6, 0.8]),
    "a constant map": ("var x[2]; equilibrium [3, 4] over x; sum(x^2) <= 25", [-3, -4]),
    "a linear program": ("var x[2] >= 0; equilibrium [-1, -2] over x; sum(x) <= 3", [0, 3]),
    "logarithms": (
        "var x[3] >= 0; equilibrium log(x) + [0, 1, 9] over x; sum(x) == 1",
        np.exp([0, -1, -9]) / np.exp([0, -1, -9]).sum(),
    ),
    "a root at its edge": ("var x[2]; x >= 0 complements sqrt(x) + [1, -2] >= 0", [0, 4]),
    "a large map": ("var x[2] >= 0; equilibrium 1e8 * (x - [3, 1]) over x; sum(x) <= 1", [1, 0]),
    "a small map": ("var x[2] >= 0; equilibrium 1e-9 * (x - [3, 2]) over x; sum(x) <= 3", [2, 1]),
    "a far answer": ("var x[2]; x >= 0 complements x - [1e7, -1] >= 0", [1e7, 0]),
    "a repeated equation": (
        "var x[2]; equilibrium x over x; sum(x) == 2; 2 * sum(x) == 4",
        [1, 1],
    ),
    "a rotated cone": (
        "var x[3]; equilibrium [1, 1, x[3] - 3] over x; x in rsoc",
        np.array([0.5**0.5, 0.5**0.5, 1]) * (3 - 2**0.5),
    ),
    "a range": ("var x[3]; x in [0, 1] complements x - [-1, 0.5, 2]", [0, 0.5, 1]),
    "a moving end": ("var x[2]; 0 <= x[1] <= x[2] complements x[1] - 5; x[2]^3 == 8", [2, 2]),
    "general sides": (
        "var x[2]; x[1] + x[2] >= 1 complements exp(x[1]) >= 0.5; x[1] == x[2]",
        [0.5, 0.5],
    ),
    "a side condition": ("var x[1]; x >= 0 complements 3 - x >= 0; x >= 1", [3]),
    "no slope at the start": (
        "var x[1] start 1; x >= 0 complements (x - 1)^2 - 1.01 >= 0",
        [1 + 1.01**0.5],
    ),
    "a bound picks the root": ("var x[1] <= 0.9; x^2 - x == 12", [-3]),
    "the start picks the root": ("var x[1] start 6; sin(x) == 0", [2 * np.pi]),
    "a distant root": ("var x[1] >= 0; (x / 1e3)^2 == 1e12", [1e9]),
    "a singular root": ("var x[2]; (x[1] - 1)^2 == 0; x[2] == x[1]", [1, 1]),
    "a badly scaled system": (
        "var x[2] start [0, 1]; 1e4 * x[1] * x[2] == 1; sum(exp(-x)) == 1.0001",
        [1.098159e-5, 9.1061467],
    ),
    "Josephy": (
        """var x[4]
        x >= 0 complements [3*x[1]^2 + 2*x[1]*x[2] + 2*x[2]^2 + x[3] + 3*x[4] - 6,
            2*x[1]^2 + x[1] + x[2]^2 + 3*x[3] + 2*x[4] - 2,
            3*x[1]^2 + x[1]*x[2] + 2*x[2]^2 + 2*x[3] + 3*x[4] - 1,
            x[1]^2 + 3*x[2]^2 + 2*x[3] + 3*x[4] - 3] >= 0""",
        [6**0.5 / 2, 0, 0, 0.5],
    ),
    "Walras, with one equation too many": (
        """var x[3] >= 0; var y
        let income = 5 * x[2] + 3 * x[3]
        y >= 0 complements x[2] + x[3] - x[1] >= 0
        x >= 0 complements [y, 5 - y, 3 - y] - [0.9, 0.1, 0] * income / x >= 0
        sum(x) == 1""",
        [1 / 2, 1 / 12, 5 / 12],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_known_answers(name):
    text, answer = CASES[name]
    assert_allclose(solved(text)["x"], answer, atol=1e-6)


@pytest.mark.parametrize("start", ["0", "1", "100", "[1, 0, 1, 0]", "[0, 9, 0, 9]"])
def test_kojima_shindo(start):
    x = solved(f"""var x[4] start {start}
        x >= 0 complements [3*x[1]^2 + 2*x[1]*x[2] + 2*x[2]^2 + x[3] + 3*x[4] - 6,
            2*x[1]^2 + x[1] + x[2]^2 + 10*x[3] + 2*x[4] - 2,
            3*x[1]^2 + x[1]*x[2] + 2*x[2]^2 + 2*x[3] + 9*x[4] - 9,
            x[1]^2 + 3*x[2]^2 + 2*x[3] + 3*x[4] - 3] >= 0""")["x"]
    assert np.abs(x - [[6**0.5 / 2, 0, 0, 0.5], [1, 0, 3, 0]]).max(axis=1).min() < 1e-6


def test_nash_cournot_with_a_price_that_has_a_pole():
    q = solved("""var q[5] >= 0
        let price = (5000 / sum(q))^(1 / 1.1)
        let marginal = [10, 8, 6, 4, 2] + (q / 5)^(1 / [1.2, 1.1, 1, 0.9, 0.8])
        equilibrium marginal - price + q * price / (1.1 * sum(q)) over q""")["q"]
    assert_allclose(q, [36.9325, 41.8181, 43.7066, 42.6592, 39.1790], atol=1e-3)


def test_a_start_picks_among_the_points_of_a_set_that_is_not_convex():
    x = solved((MODELS / "curved_cones.nsco").read_text())["x"]
    assert_allclose(x, [0.6286677, 0.0039166, -0.2716921, 0.1761090, 0.0587030], atol=1e-6)


def test_duals_are_those_of_the_program_with_the_same_gradient():
    rest = """
        floor: x[1] >= 2
        roof: x[2] <= -1
        slack: x[1] >= 0
        tie: x[3] == x[4] + 1
        band: 1 <= x[5] + x[6] <= 2
        moving: x[7]^2 <= x[8]
        plain: x[9..11] in soc
        turned: x[12..14] - 1 in rsoc"""
    head = "var x[14]; let c = [1, 1, 5, 0, 3, 4, 3, 1, 1, 3, 4, 0, 2, 6]\n"
    ours = solved(head + "equilibrium 2 * (x - c) over x" + rest)
    theirs = nscolang.solve(head + "minimize sum((x - c)^2)" + rest, method="ipopt")
    for name, dual in theirs.duals.items():
        assert_allclose(ours.duals[name], dual, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("seed", range(12))
def test_planted_solutions_over_cones_and_orthants(seed):
    random, n = np.random.default_rng(seed), 8
    ray = random.normal(size=(n, 3))
    ray[:, 0] = np.linalg.norm(ray[:, 1:], axis=1)
    # Both on the edge, or either at the tip, or both there.
    x = np.append(ray * random.integers(2, size=(n, 1)), random.integers(2, size=n))
    force = ray * [1, -1, -1] * random.integers(2, size=(n, 1))
    force = np.append(force, (x[3 * n :] == 0) * random.integers(2, size=n))
    skew = random.normal(size=(4 * n, 4 * n))
    matrix = (skew - skew.T + 0.05 * np.eye(4 * n)) * 10.0 ** random.integers(-2, 3)
    text = """param M[32, 32]; param q[32]; var x[32]
        equilibrium M @ x + q over x
        x[3*i - 2..3*i] in soc for i in 1..8
        x[25..32] >= 0"""
    assert_allclose(solved(text, {"M": matrix, "q": force - matrix @ x})["x"], x, atol=1e-6)


def test_the_steps_on_an_obstacle_do_not_grow_with_its_size():
    result = solved((MODELS / "obstacle.nsco").read_text(), {"n": 9999})
    assert result.stats["iterations"] < 60
    at = np.arange(1, 10000) / 10000
    exact = -0.25 + 4 * np.maximum(0.25 - np.minimum(at, 1 - at), 0) ** 2
    assert_allclose(result["u"], exact, atol=1e-7)


def test_long_sums_in_the_map_and_in_the_set():
    c = np.random.default_rng(0).uniform(1, 2, 3000)
    head = "param c[n]; var x[n]\n"
    ball = solved(head + "equilibrium x - c over x; edge: norm(x) <= 1", {"c": c})
    assert_allclose(ball["x"], c / np.linalg.norm(c), atol=1e-8)
    assert ball.duals["edge"] == pytest.approx(1 - np.linalg.norm(c))
    for form in ("equilibrium x + sum(x) - c over x", "x >= -9 complements x + sum(x) >= c"):
        assert_allclose(solved(head + form, {"c": c})["x"], c - c.sum() / 3001, atol=1e-8)


def test_a_matrix_whose_factors_would_fill():
    random = np.random.default_rng(0)
    skew = sp.random_array((1500, 1500), density=0.003, rng=random)
    matrix, x = sp.csr_array(skew - skew.T + sp.eye_array(1500)), random.integers(2, size=1500)
    assert would_fill(matrix)
    text = "param M[n, n]; param q[n]; var x[n]; x >= 0 complements M @ x + q >= 0"
    assert_allclose(solved(text, {"M": matrix, "q": 1 - x - matrix @ x})["x"], x, atol=1e-8)


NO_SOLUTION = [
    "var x; x in [0, inf] complements -1 - x",
    "var x >= 0; equilibrium -1 over x",
    "var x >= 1; equilibrium -1 / x over x",
    "var x; 1 / (1 + x^2) == 0",
    "var x; x^2 + 1 == 0",
    "var x; equilibrium sqrt(-1 - x^2) over x",
]


@pytest.mark.parametrize("text", NO_SOLUTION)
def test_no_solution_is_not_found(text):
    assert nscolang.solve(text, method=METHOD, options={"starts": 4}).status == "not_found"


def test_limits_and_ctrl_c_end_an_endless_search(monkeypatch):
    def message(**options):
        options["starts"] = 10**6
        return nscolang.solve(NO_SOLUTION[0], method=METHOD, options=options).message

    def pressing(*args, error_of=newton.error_of):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return error_of(*args)

    assert "time limit" in message(time_limit=0.2)
    assert "iterations" in message(iterations=5)
    monkeypatch.setattr(newton, "error_of", pressing)
    assert "interrupted" in message()


def test_it_is_the_default_for_square_nonlinear_systems_alone():
    assert nscolang.solve("var x, y; x^2 + y^2 == 2; x == y^3").method == METHOD
    assert nscolang.solve("var x, y; x^2 + y^2 == 2").method != METHOD
    assert nscolang.solve("var x, y; x + y == 2; x == y").method != METHOD
    with pytest.raises(ModelError, match="no objective"):
        nscolang.solve("var x; minimize x^2", method=METHOD)


@pytest.mark.parametrize("pairing", [conditions.fischer_burmeister, conditions.minimum])
def test_slopes_of_the_conditions_match_differences(pairing):
    at = np.arange(21)
    groups = [
        conditions.Cones(at[:7], at[7:14], np.array([4, 1, 2])),
        conditions.Ranges(at[14:16], at[16:18], at[18:], np.array([0, 1]), np.array([1, 2])),
    ]

    def residuals(v):
        return [group.residual(v, 0.3, pairing) for group in groups]

    v = np.random.default_rng(0).normal(size=21)
    ahead, behind = (
        np.array([conditions.values_of(residuals(v + step)) for step in size * np.eye(21)])
        for size in (1e-6, -1e-6)
    )
    slopes = sp.csr_array(conditions.slopes_of(residuals(v), 21)).toarray()
    assert_allclose(slopes, (ahead - behind).T / 2e-6, atol=1e-7)
