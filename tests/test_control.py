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
    # The angle is free to jump by whole turns from node to node.
    "Dido": (
        """time t in [0, pi]; state x, y; control a; maximize integral(y * x')
        x' == cos(a); y' == sin(a); x(0) == 0; y(0) == 0; y(pi) == 0""",
        "locally_optimal",
        math.pi / 2,
    ),
    # A cliff in the first interval fools the sums. The optimum is the catenary 2 cosh(t / 2).
    "hanging chain": (
        """time t in [-3, 3]; state x; minimize integral(x * sqrt(1 + x'^2))
        integral(sqrt(1 + x'^2)) == 4 * sinh(1.5); [x(-3), x(3)] == 2 * cosh(1.5)""",
        "locally_optimal",
        6 + 2 * math.sinh(3),
    ),
    # Each end is a layer 1/2000 of the horizon thick, and costs what the Hamiltonian says.
    "hypersensitive": (
        """time t in [0, 10000]; state x; control u; minimize integral(x^2 + u^2) / 2
        x' == u - x^3; x(0) == 1; x(10000) == 1.5""",
        "locally_optimal",
        sum(x * x * math.sqrt(1 + x**4) + math.asinh(x * x) for x in (1, 1.5)) / 4
        + (1.5**4 - 1) / 4,
    ),
    # A descent from the middle ends at 0.2444; the published global optimum needs another start.
    "stirred tank": (
        """time t in [0, 0.78]; state x, y; control u; let r = (y + 0.5) * exp(25 * x / (x + 2))
        minimize integral(x^2 + y^2 + 0.1 * u^2)
        x' == r - (2 + u) * (x + 0.25); y' == 0.5 - y - r; x(0) == 0.09; y(0) == 0.09""",
        "locally_optimal",
        0.133096,
    ),
    # Any way to buy 5 at one price and sell it at the other is as good as the next.
    "degenerate store": (
        """time t in [0, 8]; state e in [0, 5]; control u in [-3, 3]
        minimize integral(u * (if t < 4 then 1 else 3)); e' == u; e(0) == 0""",
        "optimal",
        -10,
    ),
    "stiff lag": (
        """time t in [0, 1]; state x, y; control u; minimize integral(x^2 + u^2)
        x' == y; y' == 1e6 * (u - y); x(0) == 1; y(0) == 0""",
        "optimal",
        math.tanh(1),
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
    "control at two delays": (
        """time t in [0, 1]; state x; control u; history u = 0; minimize integral(u^2)
        x' == u(t - 0.21) + u(t - sqrt(0.3)); x(0) == 0; x(1) == 1""",
        "optimal",
        1 / (4 * (1 - math.sqrt(0.3)) + math.sqrt(0.3) - 0.21),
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
    result = nscolang.solve(
        """
        time t in [0, 1]; state x; history x = 1
        x' == x(t - 0.7) + x(t - sqrt(0.3))
    """,
        method="collocation",
    )
    assert result["x"][-1] == pytest.approx(3 + 0.3**2 + (1 - math.sqrt(0.3)) ** 2, abs=1e-6)


def test_delayed_state_keeps_the_order_of_the_scheme():
    text = """time t in [0, 4]; state x; control u; history x = 1 + t
        minimize integral(x^2 + u^2); x' == x(t - 1 - sin(t) / 2) + u"""
    coarse, fine = (nscolang.solve(text, options={"grid": n}).objective for n in (40, 200))
    assert coarse == pytest.approx(fine, rel=1e-8)


def test_fit_starts_on_its_data():
    result = nscolang.solve("""
        param T[i in 1..30] = 0.173 * i
        param y[i in 1..30] = 10 / (1 + 9 * exp(-1.3 * T[i]))
        var r, K; time t in [0, 5.5]; state x
        minimize norm([x(T[i]) for i in 1..30] - y + [0.001 * (-1)^i for i in 1..30])
        x' == r * x * (1 - x / K); x(0) == 1
    """)
    assert (result["r"], result["K"]) == pytest.approx((1.3, 10), abs=1e-3)


def test_new_data_starts_warm_and_gives_the_cold_answer():
    text = """param x0[2]; param T = 5; time t in [0, T]; state x[2]; control u in [-1, 1]
        minimize integral(x @ x + u^2)
        x[1]' == (1 - x[2]^2) * x[1] - x[2] + u; x[2]' == x[1]; x(0) == x0"""
    model = nscolang.compile(text)
    model.solve({"x0": [0, 1]})
    for data in ({"x0": [-0.05, 0.95]}, {"x0": [0.1, 0.9], "T": 6}):
        warm, cold = model.solve(data), nscolang.solve(text, data)
        assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
        assert warm.stats["iterations"] < cold.stats["iterations"]


def test_a_new_start_wins_over_the_last_solution():
    model = nscolang.compile("""param side; time t in [0, 1]; state x; control u start side
        minimize integral((u^2 - 1)^2); x' == u; x(0) == 0""")
    ends = [model.solve({"side": side})["x"][-1] for side in (1, -1)]
    assert ends == pytest.approx([1, -1], abs=1e-5)


def test_limit_that_stops_refinement_is_not_called_optimal():
    text = """time t in [0, 10]; state x; control u in [-1, 1]; minimize integral(x^2 + u^2)
        x'' == (1 - x^2) * x' - x + u; x(0) == 1; x'(0) == 0"""
    result = nscolang.solve(text, options={"iterations": 25, "tolerance": 1e-9})
    assert result.status in ("feasible", "failed")


def test_boundary_problem_in_steps():
    text = "time k in 0..20; state x; x(k + 1) - 2 * x + x(k - 1) == 0; x(0) == 0; x(20) == 1"
    assert nscolang.solve(text)["x"] == pytest.approx(np.linspace(0, 1, 21), abs=1e-9)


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


def test_stretches_that_meet_do_not_clash_where_a_rate_or_a_control_jumps():
    result = nscolang.solve("""
        time t in [0, 2]; state x; control u in [-1, 1]
        x' == u for t in [0, 1]; x' == u - x for t in [1, 2]
        u == 1 for t in [0, 1]; u <= 0 for t in [1, 2]
        x(0) == 0; maximize x(2)""")
    assert result.objective == pytest.approx(np.exp(-1), abs=1e-6)
