"""The method `bonmin`, against enumeration and published optima."""

import itertools

import numpy as np
import pytest

import nscolang

LATTICE = "param A[m, n]; param b[m]; var x[n] in -3..3; minimize sum((A @ x - b)^2)"


def solve(text, data=None, **options):
    return nscolang.solve(text, data=data, method="bonmin", options=options)


def lattice(seed, n):
    random = np.random.default_rng(seed)
    return {"A": random.normal(size=(n + 2, n)), "b": 3 * random.normal(size=n + 2)}


@pytest.mark.parametrize("scale", [1, 1e-5, 1e4])
def test_integer_least_squares_agree_with_enumeration(scale):
    data = {name: scale * value for name, value in lattice(0, 4).items()}
    points = np.array(list(itertools.product(range(-3, 4), repeat=4)))
    costs = ((points @ data["A"].T - data["b"]) ** 2).sum(axis=1)
    result = solve(LATTICE, data)
    assert result.status == "optimal"
    assert (result["x"] == points[costs.argmin()]).all()


def test_a_sparse_fit_agrees_with_enumeration():
    data = lattice(1, 6)
    text = """
        param A[m, n]; param b[m]
        var x[n] in [-20, 20]
        var on[n] binary
        minimize norm(A @ x - b)
        -20*on <= x <= 20*on; sum(on) <= 2
    """
    pairs = itertools.combinations(range(6), 2)
    best = min(np.linalg.lstsq(data["A"][:, pair], data["b"])[1][0] for pair in pairs)
    result = solve(text, data)
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.sqrt(best)))


def test_the_process_synthesis_of_duran_and_grossmann():
    result = solve("""
        var a, b in [0, 2], c in [0, 1], y[3] binary
        minimize [5, 6, 8] @ y + 10*a - 7*c - 18*log(b + 1) - 19.2*log(a - b + 1) + 10
        0.8*log(b + 1) + 0.96*log(a - b + 1) >= 0.8*c
        log(b + 1) + 1.2*log(a - b + 1) - c - 2*y[3] >= -2
        b <= a; b <= 2*y[1]; a - b <= 2*y[2]; y[1] + y[2] <= 1
    """)
    assert (result.status, result.objective) == ("optimal", pytest.approx(6.009759))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("var x in -100..100; minimize (3*x - 2)^2", 1),
        ("var x integer; maximize -(x - 1000.4)^2", 1000),
        ("var x integer; minimize abs(x - 2.6) + exp(x - 9)", 3),
        ("var x integer, y; minimize x^2 + y^4; x + y == 3.2; 2*x + 2*y == 6.4", 2),
        ("var x integer; minimize x^2; 2*x >= 3", 2),
    ],
)
def test_integrality_holds(text, value):
    result = solve(text)
    assert (result.status, result["x"]) == ("optimal", value)


def test_a_model_that_is_not_convex_is_not_called_optimal():
    result = solve("""
        var x, y >= 0, z[3] binary
        minimize 2*x + 3*y + [1.5, 2, -0.5] @ z
        x^2 + z[1] == 1.25; y^1.5 + 1.5*z[2] == 3
        x + z[1] <= 1.6; 1.333*y + z[2] <= 3; z[3] <= z[1] + z[2]
    """)
    assert (result.status, result.objective) == ("locally_optimal", pytest.approx(7.667180))


def test_infeasibility_is_claimed_only_for_a_convex_model():
    assert solve("var x, y in 0..1; (x - 0.5)^2 + (y - 0.5)^2 <= 0.3").status == "infeasible"
    assert solve("var x in 0..3, y in [0, 1]; minimize x; x*exp(y) == 9").status == "not_found"


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        ("var x, y in [-5, 5]; minimize (x - 1)^2 + (y - 1)^2; x + y <= -1 or x - y >= 2", 2),
        ("var i in 1..4, x in [0, 9]; minimize (x - [7, 3, 9, 5][i])^2 + (x - 4.5)^2", 0.125),
    ],
)
def test_logic_beside_a_convex_objective_is_solved_exactly(text, optimum):
    result = solve(text)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


def test_a_model_without_a_goal_is_solved():
    result = solve("var x, y in 0..9; (x - 3.4)^2 + (y - 6.8)^2 <= 0.25")
    assert (result.status, result["x"], result["y"]) == ("solved", 3, 7)


@pytest.mark.parametrize("limit", [{"iterations": 2}, {"time_limit": 0.05}])
def test_a_limit_proves_nothing(limit):
    result = solve(LATTICE, lattice(2, 40), **limit)
    assert result.status == "feasible"
    assert (result["x"] == np.rint(result["x"])).all()


def test_nothing_is_printed(capfd):
    solve(LATTICE, lattice(3, 5))
    assert capfd.readouterr() == ("", "")
