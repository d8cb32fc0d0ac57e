"""Optimal control against closed forms, published optima and other solvers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nscolang
from nscolang.analysis.facts import Facts
from nscolang.planning import Request
from nscolang.solving import Solver
from nscolang.verify.check import checked

REGULATOR = """
    param x0 = 1
    time t in [0, 1]; state x; control u
    minimize integral(x^2 + u^2)
    x' == u; x(0) == x0
"""
FROM_REST = "x'' == u; x(0) == 0; x'(0) == 0"

OPTIMA = {
    "regulator": (REGULATOR, "optimal", math.tanh(1)),
    "Bryson-Denham": (
        """time t in [0, 1]; state x <= 1/9; control u; minimize integral(u^2) / 2
        x'' == u; x(0) == 0; x'(0) == 1; x(1) == 0; x'(1) == -1""",
        "optimal",
        4,
    ),
    "least fuel": (
        f"""time t in [0, 5]; state x; control u in [-1, 1]; minimize integral(abs(u))
        {FROM_REST}; x(5) == 1; x'(5) == 0""",
        "optimal",
        5 - math.sqrt(21),
    ),
    "least peak": (
        f"""time t in [0, 1]; state x; control u; minimize max(abs(u) for t in [0, 1])
        {FROM_REST}; x(1) == 1; x'(1) == 0""",
        "optimal",
        4,
    ),
    "inclusion": (
        "time t in [0, 2]; state x; minimize integral(x^2); x' in [-1, 1]; x(0) == 1",
        "optimal",
        1 / 3,
    ),
    "integral constraint": (
        """time t in [0, 1]; state x; control u; maximize x(1)
        integral(u^2) <= 3; x'' == u; x(0) == 0; x'(0) == 0""",
        "optimal",
        1,
    ),
    "point on the way": (
        """time t in [0, 1]; state x; control u; minimize integral(u^2)
        x' == u; x(0) == 0; x(0.31) >= 1; x(1) == 0""",
        "optimal",
        1 / 0.31 + 1 / 0.69,
    ),
    "implicit and algebraic": (
        """time t in [0, 1]; state x, z; control u; minimize integral(x^2 + z^2)
        2 * x' - z == u; z + z^3 == u + u^3; x(0) == 1""",
        "locally_optimal",
        math.tanh(1),
    ),
    "brachistochrone": (
        """var T; time t in [0, T]; state x, y, v; control a; minimize T
        x' == v * sin(a); y' == v * cos(a); v' == cos(a)
        [x(0), y(0), v(0)] == 0; x(T) == pi; y(T) == 2""",
        "locally_optimal",
        math.pi,
    ),
    "moon lander": (
        """var T; time t in [0, T]; state h; control u in [0, 3]; minimize integral(u)
        h'' == u - 1.5; h(0) == 10; h'(0) == -2; h(T) == 0; h'(T) == 0""",
        "locally_optimal",
        math.sqrt(68),
    ),
    "horizon that could go negative": (
        """var T; time t in [0, T]; state x; control u; minimize T + integral(u^2) / 2
        x' == T * u; x(0) == 0; x(T) == 1""",
        "locally_optimal",
        4 / 3 * 1.5**0.25,
    ),
    "bound at the last step": (
        """time k in 0..1; state x <= 1; control u in [-2, 2]; maximize x(1)
        x(k + 1) == x(k) + u(k); x(0) == 0""",
        "optimal",
        1,
    ),
    # The control has 1 - d to act in, and spreads itself evenly.
    "delay off the mesh": (
        """time t in [0, 1]; state x; control u; history u = 0; minimize integral(u^2)
        x' == u(t - 1 / pi); x(0) == 0; x(1) == 1""",
        "optimal",
        1 / (1 - 1 / math.pi),
    ),
    # What is done up to time 1/2 acts for twice as long.
    "varying delay": (
        """time t in [0, 1]; state x; control u; minimize integral(u^2)
        x' == u(t / 2); x(0) == 0; x(1) == 1""",
        "optimal",
        0.5,
    ),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optimum(name):
    text, status, optimum = OPTIMA[name]
    result = nscolang.solve(text)
    assert (result.status, result.message) == (status, None)
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.fixture
def solved(program_of):
    """Model text to its facts and its answer, which holds the curves."""

    def solve(text):
        facts = Facts(program_of(text).problem)
        return facts, Solver().solve(facts, Request())

    return solve


def test_regulator_and_its_costates_follow_the_riccati_equation(solved):
    plant, gain = np.array([[0, 1], [2, -0.5]]), np.array([[0], [1]])
    facts, answer = solved("""
        time t in [0, 3]; state x[2]; control u
        minimize integral(x @ x + u^2)
        x' == [[0, 1], [2, -0.5]] @ x + [0, 1] * u; x(0) == [1, -1]
    """)

    def riccati(_, flat):
        p = flat.reshape(2, 2)
        return -(plant.T @ p + p @ plant - p @ gain @ gain.T @ p + np.eye(2)).ravel()

    value = solve_ivp(riccati, (3, 0), np.zeros(4), rtol=1e-10, atol=1e-12, dense_output=True).sol
    curves, state = answer.curves, facts.problem.trajectories[0].node
    x, p = curves.sample(state, curves.grid), value(curves.grid).T.reshape(-1, 2, 2)
    assert answer.objective == pytest.approx(x[0] @ p[0] @ x[0], rel=1e-6)
    assert curves.costates[state] == pytest.approx(2 * np.einsum("tij,tj->ti", p, x), abs=1e-3)


def test_discrete_regulator_follows_the_riccati_recursion():
    result = nscolang.solve("""
        time k in 0..20; state x; control u
        minimize sum(x(j)^2 + u(j)^2 for j in 0..19)
        x(k + 1) == 1.2 * x(k) + u(k); x(0) == 1
    """)
    cost = 0
    for _ in range(20):
        cost = 1 + 1.44 * cost / (1 + cost)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost))


@pytest.mark.parametrize("grid", [7, 100])
def test_dual_is_per_unit_of_time(grid):
    text = "time t in [0, 3]; control u; minimize integral(u); c: u >= 0"
    assert nscolang.solve(text, options={"grid": grid}).duals["c"] == pytest.approx(1)


def test_refinement_finds_a_switch():
    result = nscolang.solve(f"""
        var T; time t in [0, T]; state x; control u in [-2, 1]; minimize T
        {FROM_REST}; x(T) == 3; x'(T) == 0
    """)
    t = result.axes["t"]
    away = abs(t - 2) > 5e-3
    assert result["T"] == pytest.approx(3, abs=1e-5)
    assert result["u"][away] == pytest.approx(np.where(t < 2, 1, -2)[away], abs=1e-3)


def test_two_delays_against_the_method_of_steps():
    result = nscolang.solve("""
        time t in [0, 1]; state x; history x = 1
        x' == x(t - 0.7) + x(t - sqrt(0.3))
    """)
    assert result["x"][-1] == pytest.approx(3 + 0.3**2 + (1 - math.sqrt(0.3)) ** 2, abs=1e-6)


def test_error_falls_with_the_fifth_power_of_the_grid():
    coarse, fine = (
        abs(nscolang.solve(REGULATOR, options={"grid": grid})["x"][-1] - 1 / math.cosh(1))
        for grid in (2, 4)
    )
    assert math.log2(coarse / fine) > 4.5


def test_target_out_of_reach_is_infeasible():
    result = nscolang.solve(f"""
        time t in [0, 1]; state x; control u in [-1, 1]; minimize integral(u^2)
        {FROM_REST}; x(1) == 0.6
    """)
    assert result.status == "infeasible"


@pytest.mark.parametrize("position", [0, 1], ids=["state", "control"])
def test_check_rejects_a_shifted_curve(solved, position):
    facts, answer = solved(REGULATOR)
    pieces = answer.curves.pieces[facts.problem.trajectories[position].node]
    pieces[0][0, 10:] += 0.01
    verdict = checked(facts, replace(answer, objective=None))
    assert verdict.status == "failed"
    assert "integrated again" in verdict.message


def test_check_looks_between_the_nodes():
    """The ceiling dips between the nodes of the one interval, which are at 0.16, 0.64 and 1."""
    text = """time t in [0, 1]; state x; control u; minimize integral(u^2)
        x' == u; x(0) == 0; roof: x <= 1 - 2 * exp(-200 * (t - 0.4)^2)"""
    result = nscolang.solve(text, options={"grid": 1})
    assert result.status == "failed"
    assert "`roof`" in result.message
    assert nscolang.solve(text).status == "optimal"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time t in [0, 1]; state x; x' == x(t - 1); x(0) == 1", "`history x = ...`"),
        ("time t in [0, 1]; state x; history x = 1; x' == x(t + 0.5)", "cannot be negative"),
        (
            "time k in 0..5; state x; history x = 1; x(k + 1) == x(k - (2 - k^2))",
            "the delay is -2 at step k = 2",
        ),
        ("time t in [0, 1]; state x, y; x' == y; x(0) == 1", "`y` has no equation"),
        (f"{REGULATOR}x(2) == 0", "time 2 is outside the horizon"),
    ],
)
def test_faults_name_their_cause(text, words):
    with pytest.raises(nscolang.ModelError) as raised:
        nscolang.solve(text)
    assert words in str(raised.value)
