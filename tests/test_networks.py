"""The networks: their rest points, their paths against closed forms, and their limits."""

import re
from pathlib import Path

import numpy as np
import pytest

import nscolang

MODELS = Path(__file__).parent.parent / "models"
NETWORKS = PROJECTION, LAGRANGIAN, AUGMENTED = [
    f"{kind}_network" for kind in ("projection", "lagrangian", "augmented")
]
# Each has its answer, a feasible start and an infeasible one.
POLYHEDRAL = {
    "nonlinear/quartic": ([0.3461002, 0.7820334], [1, 1], [-3, 5]),
    "nonlinear/cubic": ([0.256672, 0.286655, 0, 0], [1, 0, 0.6, 1], [-1, 2, -2, -1]),
    "variational/reciprocal": ([1, 0, 0, 1], [0.5, 0.5, 2, 2], [4, -2, -3, 12]),
    "variational/degenerate": ([2, 1, -6], [1, -1, 0], [-9, 8, 7]),
    "variational/lcp": ([0, 0, 1, 1], [0, 0, 3, 2.2], [-2, 3, -1, -4]),
    "variational/box": ([-20, 3.3796296, 4.2037037], [1, 1, 1], [25, -22, 21]),
}
CONIC = {
    "variational/cone_vi": (
        [0.3820421, 0.1148170, -0.3643806, 0, 0, 0, 0.5, -0.25],
        [2, 1, 1, 2, 1, 1, 2, 1],
        [-1, 2, 1, -2, 1, 3, 0, 2],
    ),
    "variational/tridiagonal_cone": ([0] * 6, [0, 0, 0, -1, 1, 0], [1, -2, 3, 4, 2, -2]),
    "variational/curved_cones": (
        [0.6286677, 0.0039166, -0.2716921, 0.1761090, 0.0587030],
        [0.63, 0.01, -0.27, 0.620025, 0],
        [0.7, 0.1, -0.35, -0.2, 0.3],
    ),
    "convex/cone_program": ([0.2324025, -0.0730793, 0.2206135], [1, 0, 0], [-1, 1, -2]),
}
EXAMPLES = POLYHEDRAL | CONIC


def solve(text, method, data=None, **options):
    return nscolang.solve(text, data, method=method, options=options)


def path_of(result, number=0):
    trace = result.traces[number]
    return trace["at"], trace["values"]["x"]


@pytest.mark.parametrize("which", [1, 2], ids=["feasible", "infeasible"])
@pytest.mark.parametrize(
    ("name", "method"),
    [(name, m) for name in EXAMPLES for m in NETWORKS if name in POLYHEDRAL or m != PROJECTION],
)
def test_examples(name, method, which):
    answer, start = EXAMPLES[name][0], EXAMPLES[name][which]
    text = (MODELS / f"{name}.nsco").read_text("utf-8")
    text = re.sub(r"^(var x.*?)( start .*)?$", rf"\1 start {start}", text, flags=re.M)
    result = solve(text, method)
    assert (result.status in ("solved", "optimal"), result.method) == (True, method)
    assert result["x"] == pytest.approx(answer, abs=1e-5)
    _, points = path_of(result, -1)
    assert points[0] == pytest.approx(start)
    assert points[-1] == pytest.approx(answer, abs=1e-5)
    assert len(points) <= 400


def test_the_projection_network_approaches_its_box_at_the_given_rate():
    at, x = path_of(solve("var x in [0, 1] start 5; equilibrium x - 9 over x", PROJECTION, rate=4))
    assert x == pytest.approx(1 + 4 * np.exp(-4 * at), abs=1e-3)


@pytest.mark.parametrize(
    ("method", "u", "rates"),
    [
        (PROJECTION, 0, lambda g, u: (u, max(u + g, 0) - u)),
        (LAGRANGIAN, 1, lambda g, u: (u**2 / 2, u * g)),
        (AUGMENTED, 0, lambda g, u: (max(u + g, 0), max(u + g, 0) - u)),
    ],
)
def test_paths_follow_the_stated_equations(method, u, rates):
    from scipy.integrate import solve_ivp

    def field(_, state):
        x, u, v = state[:3], *state[3:]
        price, change = rates(x[0] + x[1] - 1, u)
        force = x - [2, 3, 1] + price * np.array([1, 1, 0]) + v * np.array([0, 1, -1])
        return [*-force, change, x[1] - x[2]]

    model = "var x[3] start [3, -1, 0]; equilibrium x - [2, 3, 1] over x"
    at, x = path_of(solve(f"{model}; x[1] + x[2] <= 1; x[2] == x[3]", method))
    early = at[at < 20]
    peer = solve_ivp(field, (0, 20), [3, -1, 0, u, 0], t_eval=early, rtol=1e-9, atol=1e-9)
    assert x[: len(early)] == pytest.approx(peer.y[:3].T, abs=2e-3)


@pytest.mark.parametrize("method", NETWORKS)
def test_duals_have_the_signs_of_the_language(method):
    model = """var x[4] >= -9; maximize -sum((x - 3)^2)
        cap: x[1] + x[2] <= 2; floor: 2 * x[3] >= 8; tie: x[4] == 1"""
    duals = solve(model, method).duals
    assert [duals[name] for name in ("cap", "floor", "tie")] == pytest.approx([4, -1, 4])


@pytest.mark.parametrize("method", [LAGRANGIAN, AUGMENTED])
def test_the_tip_of_a_cone_and_its_dual(method):
    result = solve("var x[3]; minimize sum((x - [-5, 7, 7])^2); c: x - [3, 7, 8] in soc", method)
    assert result["x"] == pytest.approx([3, 7, 8], abs=1e-7)
    assert result.duals["c"] == pytest.approx([16, 0, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "answer"),
    [
        ("var x[3]; minimize sum((x - [1, -2, 0.1])^2) + sum(abs(x))", [0.5, -1.5, 0]),
        ("var x[2]; minimize max(x) + sum(x^2); norm(x - 1) <= 1", [1 - 0.5**0.5] * 2),
        ("var x[3]; minimize x[1] + x[2]; x in rsoc; x[3] == 2", [2**0.5, 2**0.5, 2]),
        ("var x start -3; minimize x - log(x)", 1),
        ("var x start 0; minimize (x^2 - 4)^2", 2),
        ("var x start 50; minimize 1e-9 * (x - 2)^2", 2),
        ("var x[2]; minimize sum((x - 2)^2); 1e-6 * sum(x) <= 1e-6", [0.5, 0.5]),
        ("var x >= 1 start -4; equilibrium x - 4 / x over x", 2),
        ("var x[100] >= 0; minimize sum((x - 1)^2); sum(x) == 10", [0.1] * 100),
    ],
)
def test_kinks_domains_poles_and_scales(model, answer):
    assert np.abs(solve(model, AUGMENTED)["x"]) == pytest.approx(np.abs(answer), abs=1e-6)


@pytest.mark.parametrize("method", NETWORKS)
def test_a_rotation_is_damped_and_said_to_be(method):
    result = solve("var x[2] start [1, 2]; equilibrium [x[2] - 1, -x[1]] over x", method)
    assert result["x"] == pytest.approx([0, 1], abs=1e-7)
    assert "damped" in result.message


@pytest.mark.parametrize("method", [PROJECTION, AUGMENTED])
def test_a_linear_program_with_an_equation(method):
    result = solve("var x[3] >= 0; maximize [1, 2, 3] @ x; sum(x) == 1; x[3] <= 0.5", method)
    assert result["x"] == pytest.approx([0, 0.5, 0.5], abs=1e-7)


def test_several_starts_are_seeded_and_the_best_wins():
    model = "var x start 1; minimize (x^2 - 1)^2 + x / 2"
    first, second = (solve(model, AUGMENTED, starts=6) for _ in range(2))
    starts = [[path_of(result, k)[1][0] for k in range(6)] for result in (first, second)]
    assert starts[0] == starts[1] and len(set(starts[0])) == 6
    assert first["x"] == pytest.approx(np.roots([4, 0, -4, 0.5]).min())


@pytest.mark.parametrize(
    ("model", "options", "status", "words"),
    [
        ("var x; equilibrium exp(x) over x", {}, "not_found", "drifts"),
        ("var x >= 0; maximize x", {}, "not_found", "`x` runs away"),
        ("var x; minimize (x - 5)^2", {"iterations": 3}, "not_found", "after 3 steps"),
        ("var x[2]; equilibrium x over x; sum(x) >= 2; sum(x) <= 1", {}, "infeasible", "cannot"),
    ],
)
def test_no_rest_is_reported(model, options, status, words):
    result = solve(model, AUGMENTED, **options)
    assert result.status == status
    assert words in result.message


@pytest.mark.parametrize(
    ("method", "model", "words"),
    [
        (LAGRANGIAN, "var x >= 0; minimize x", "does not settle on a linear program"),
        (PROJECTION, "var x[2]; minimize x[1]; norm(x) <= 1", "linear constraints only"),
        (PROJECTION, "var x in [-1, 1]; equilibrium -x over x", "needs a monotone map"),
        (AUGMENTED, "var x in 1..3; minimize x^2", "no integer"),
        (AUGMENTED, "var x; minimize floor(x)^2", "jumps"),
        (AUGMENTED, "var x[3]; minimize x[3]; x in expcone", "second-order cones only"),
        (AUGMENTED, "var x, y; minimize x + y; x >= 0 complements y >= 0", "`complements` only"),
        (AUGMENTED, "var x; x^2 == 2", "no objective"),
    ],
)
def test_refusals(method, model, words):
    with pytest.raises(nscolang.ModelError, match=words):
        solve(model, method)


@pytest.mark.parametrize("method", NETWORKS)
def test_mixed_complementarity(method):
    result = solve("var x[2]; pair: 0 <= x <= 1 complements x + [1, -3]", method)
    assert result["x"] == pytest.approx([0, 1], abs=1e-7)
