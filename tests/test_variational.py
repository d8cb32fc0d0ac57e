import re

import numpy as np
import pytest

import nscolang

OURS = ["conic_newton", "extragradient"]
N = 6
SETS = {
    "box": "-1 <= x <= 1",
    "polyhedron": "rows: A @ x >= b",
    "cones": "x in soc(3, 3)",
    "ball": "norm(x) <= 1",
}


def planted(kind, seed):
    """A model, its data and its one solution. Odd seeds have tight rows with no multiplier."""
    random = np.random.default_rng(seed)
    x, push = random.uniform(-0.9, 0.9, N), random.uniform(0.5, 2, N)
    push[0] *= seed % 2 == 0
    A, b = random.normal(size=(N, N)), np.zeros(N)
    if kind == "box":
        x[:3] = [1, -1, 1]
        value = -push * np.trunc(x)
    elif kind == "polyhedron":
        b = A @ x - [0, 0, 0, 1, 1, 1]
        value = A[:3].T @ push[:3]
    elif kind == "cones":
        x[0], x[3:] = np.linalg.norm(x[1:3]), 0
        value = np.r_[push[0] * x[:3] * [1, -1, -1], push[1] * np.array([1, 0.6, 0.8])]
    else:
        x /= np.linalg.norm(x)
        value = -push[0] * x
    root, spin = random.normal(size=(2, N, N))
    M = root @ root.T / N + 0.3 * np.eye(N) + (seed % 3 > 0) * (spin - spin.T) / 2
    bend = 1 * (seed % 4 > 1)
    data = {"M": M, "q": value - M @ x - bend * x**3, "A": A, "b": b}
    model = f"""param M[{N}, {N}]; param q[{N}]; param A[{N}, {N}]; param b[{N}]; var x[{N}]
        equilibrium M @ x + q {"+ x^3" * bend} over x
        {SETS[kind]}"""
    return model, data, x


@pytest.mark.parametrize("method", [None, *OURS])
@pytest.mark.parametrize("kind", SETS)
def test_planted_solutions_are_recovered(kind, method):
    is_slow = method == "extragradient" and kind in ("polyhedron", "ball")
    for seed in [7] if is_slow else range(6):
        model, data, x = planted(kind, seed)
        result = nscolang.solve(model, data, method=method)
        assert result.status == "solved", (seed, result.message)
        assert result["x"] == pytest.approx(x, abs=1e-6), seed


KNOWN = {
    "rotation": ("var x[2] in [-5, 5]; equilibrium [x[2] - 2, 1 - x[1]] over x", [1, 2]),
    "free rotation": ("var x[2]; equilibrium [x[2] - 2, 1 - x[1]] over x", [1, 2]),
    "flat tails": ("var x[2] start 30; equilibrium atan(x - [1, 2]) over x", [1, 2]),
    "logarithm": (
        "var x[2] >= 0; equilibrium log(x) + [0, log(3)] over x; sum(x) == 1",
        [0.75, 0.25],
    ),
    "root": ("var x[2] >= 0; equilibrium sqrt(x) + [1, -2] over x", [0, 4]),
    "one norm": ("var x[2]; equilibrium x - [2, 1] over x; sum(abs(x)) <= 1", [1, 0]),
    "exponential cone": (
        "var x[2]; equilibrium [x[1] + x[2] - 2, x[2] - x[1]] over x; exp(x[1]) <= x[2]",
        [0, 1],
    ),
    "power cone": (
        "var x[2] >= 0; equilibrium [x[1] + x[2] - 4.5, x[2] - x[1] + 1] over x; x[1]^2.5 <= x[2]",
        [1, 1],
    ),
    "semidefinite cone": (
        "var x[2]; equilibrium [x[1] + x[2] - 1, x[2] - x[1] + 1] over x\n"
        "[[x[1], 1], [1, x[2]]] in psd",
        [1, 1],
    ),
    "complementarity": ("var x[2]; x >= 0 complements [x[2] + 1, x[2] - x[1] - 2] >= 0", [0, 2]),
}


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("name", KNOWN)
def test_known_equilibria(name, method):
    model, x = KNOWN[name]
    result = nscolang.solve(model, method=method)
    assert result.status == "solved", result.message
    assert result["x"] == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("method", OURS)
def test_multipliers_come_back_by_name(method):
    model = "var x[2]; equilibrium [x[1] + x[2] - 5, x[2] - x[1] - 3] over x; cap: sum(x) <= 2"
    result = nscolang.solve(model, method=method)
    assert result["x"] == pytest.approx([1, 1], abs=1e-6)
    assert result.duals["cap"] == pytest.approx(-3, abs=1e-6)


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("operator", ["x", "[x[2], -x[1]]", "exp(x)"])
def test_an_empty_set_is_infeasible(operator, method):
    model = f"var x[2]; equilibrium {operator} over x; norm(x) <= 1; sum(x) >= 2"
    assert nscolang.solve(model, method=method).status == "infeasible"


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("operator", ["0 * x - 1", "-1 / x", "-exp(-x)", "-x"])
def test_no_equilibrium_is_not_found(operator, method):
    model = f"var x >= 1; equilibrium {operator} over x"
    assert nscolang.solve(model, method=method).status == "not_found"


def test_a_set_that_is_not_convex_is_refused():
    with pytest.raises(nscolang.ModelError, match="not shown to be convex"):
        nscolang.solve("var x; equilibrium x over x; x^2 >= 1", method="conic_newton")


@pytest.mark.parametrize(
    ("operator", "words"),
    [
        ("2 * x - 1", "yes.*gradient of a convex"),
        ("[x[2], -x[1]]", "yes.*not a gradient"),
        ("[x[2], x[1]]", "no:"),
        ("exp(x) + x^3", "yes.*gradient of a convex"),
        ("[x[2], -x[1]] + [1, -1] * atan(x[1] - x[2])", "yes.*not a gradient"),
        *((f, "not shown") for f in ("sin(x)", "x^2", "-1 / x", "-exp(x)", "x * exp(x)")),
        *((f, "not shown") for f in ("exp([x[2], x[1]])", "x^3 - x", "exp(x) - abs(x)")),
    ],
)
def test_explain_says_whether_the_map_is_monotone(operator, words):
    text = nscolang.compile(f"var x[2]; equilibrium {operator} over x").explain()
    assert re.search(f"monotone +{words}", text)
