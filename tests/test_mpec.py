"""Objectives with `complements`, against known optima and against trying every branch."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import nscolang

BARD = """var x, y >= 0; var l[3]
minimize (x - 5)^2 + (2*y + 1)^2
2*(y - 1) - 1.5*x + l[1] - 0.5*l[2] + l[3] == 0
[3*x - y - 3, -x + 0.5*y + 4, -x - y + 7] >= 0 complements l >= 0"""
STACKELBERG = """var x in [0, 200]; var y
minimize 0.5*x^2 + 0.5*x*y - 95*x
y >= 0 complements 2*y + 0.5*x - 100 >= 0"""
SCHOLTES = """var x >= 0; var y[2]
minimize (x + 1)^2 + (y[1] - 2.5)^2 + (y[2] + 1)^2
y[2] >= 0; -exp(x) + y[1] - exp(y[2]) >= 0 complements x >= 0"""
CONVEX = {
    "bard": (BARD, 17),
    "symmetric": ("var x, y; minimize (x-1)^2 + (y-1)^2; x >= 0 complements y >= 0", 1),
    "corner": (
        "var z[3]; minimize z[1] + z[2] - z[3]; z[3] <= 4*z[1]; z[3] <= 4*z[2]\n"
        "z[1] >= 0 complements z[2] >= 0",
        0,
    ),
    "range": ("var x, y; minimize (x-1)^2 + (y+3)^2; x in [0, 3] complements y", 4),
    "upper ends": ("var x, y; maximize -(x+1)^2 - (y-1)^2; x <= 0 complements y <= 3", -1),
    "open ends": (
        "var x[2], y[2]; minimize sum((x-2)^2 + (y-1)^2)\n"
        "x in [[0, -inf], [inf, inf]] complements y",
        2,
    ),
    "loop": (
        "var x[3], y[3]; minimize sum((x-2)^2) + sum((y[i]-i)^2 for i in 1..3)\n"
        "x[i] >= 0 complements y[i] >= 0 for i in 1..3",
        9,
    ),
}
CONES = "var x[3], y[3]; minimize sum((x - {})^2) + sum((y - {})^2); x in {c} complements y in {c}"
OTHERS = {
    "stackelberg": (STACKELBERG, -9800 / 3),
    "scholtes": (SCHOLTES, 2),
    "cone's tip": (CONES.format([3, 0, 0], [1, 0, 0], c="soc"), 1),
    "cone's surface": (CONES.format([2, 1, 0], [2, -1, 0], c="soc"), 1),
    "rotated cone": (CONES.format([3, 1, 0], [1, 3, 0], c="rsoc"), 2),
}


@pytest.mark.parametrize("name", CONVEX)
def test_convex_branches_give_a_proof(name):
    text, objective = CONVEX[name]
    result = nscolang.solve(text)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, abs=1e-6))


@pytest.mark.parametrize("name", CONVEX | OTHERS)
def test_the_relaxation_reaches_known_optima(name):
    text, objective = (CONVEX | OTHERS)[name]
    result = nscolang.solve(text, method=None if name in OTHERS else "pair_relaxation")
    assert result.status in ("optimal", "locally_optimal"), result.message
    assert result.objective == pytest.approx(objective, abs=1e-6)


def test_a_corner_with_a_way_down_is_left():
    text = "var x, y; minimize (x-1)^2 + y^3 + y^2 + y*x; x >= 0 complements y >= 0; x + y <= 0.5"
    assert nscolang.solve(text, options={"search": "local"}).objective == pytest.approx(
        0.25, abs=1e-6
    )


@pytest.mark.parametrize("bound", ["in [0, 5]", ""])
@pytest.mark.parametrize("seed", range(3))
def test_linear_models_agree_with_trying_every_branch(seed, bound):
    random = np.random.default_rng(seed)
    cost, rows = random.normal(size=8), random.uniform(0.2, 1, (3, 8)) * [[1], [1], [-1]]
    rows[1] *= random.choice([-1, 1], 8)
    limits, top = np.array([6, 1, -1]), 5 if bound else None
    branches = [
        linprog(cost, rows, limits, bounds=[(0, top if on else 0) for on in (*p, *~np.array(p))])
        for p in itertools.product([False, True], repeat=4)
    ]
    text = f"""param c[8]; param A[3, 8]; param b[3]; var z[8] {bound}
    minimize c @ z; A @ z <= b; z[1..4] >= 0 complements z[5..8] >= 0"""
    result = nscolang.solve(text, {"c": cost, "A": rows, "b": limits})
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(b.fun for b in branches if b.success))


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x, y >= 1; minimize x + y; x >= 0 complements y >= 0", "infeasible"),
        ("var x, y; maximize x + y; x >= 0 complements y >= 0", "unbounded"),
        ("var x, y >= 1; minimize sin(x) + y; x >= 0 complements y^3 >= 0", "not_found"),
        (
            "var x in 0..5; var y; minimize (x-2.4)^2 + (y-1)^2; x >= 0 complements y >= 0",
            "optimal",
        ),
    ],
)
def test_statuses(text, status):
    assert nscolang.solve(text).status == status


@pytest.mark.parametrize("method", [None, "pair_relaxation"])
def test_a_constraint_has_the_dual_of_the_branch(method):
    text = "var x, y; minimize (x-1)^2 + (y-3)^2; x >= 0 complements y >= 0; cap: y <= 2"
    assert nscolang.solve(text, method=method).duals["cap"] == pytest.approx(-2, abs=1e-5)


def test_a_proof_that_is_cut_short_is_not_claimed():
    text, objective = CONVEX["loop"]
    result = nscolang.solve(text, options={"iterations": 2})
    assert result.status == "locally_optimal"
    assert result.objective == pytest.approx(objective)
