"""The method `ipopt`, against closed forms and published optima."""

import math
import os
import signal

import casadi
import numpy as np
import pytest
from scipy.optimize import least_squares, linprog

import nscolang
from nsco_casadi import table
from nsco_casadi.descent import Descent
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS

MINIMA = ("optimal", "locally_optimal")


def solve(text, data=None, **options):
    return nscolang.solve(text, data=data, method="ipopt", options=options)


def assert_minimum(result, expected, **tolerances):
    assert result.status in MINIMA
    assert result.objective == pytest.approx(expected, **({"rel": 1e-6, "abs": 1e-7} | tolerances))


# Problems and optima of Hock and Schittkowski, by their numbers.
STANDARD = {
    1: ("var x start -2, y >= -1.5 start 1; minimize 100*(y - x^2)^2 + (1 - x)^2", 0),
    6: ("var x[2] start [-1.2, 1]; minimize (1 - x[1])^2; 10*(x[2] - x[1]^2) == 0", 0),
    7: ("var x, y start 2; minimize log(1 + x^2) - y; (1 + x^2)^2 + y^2 == 4", -math.sqrt(3)),
    10: ("var x start -10, y start 10; minimize x - y; -3*x^2 + 2*x*y - y^2 + 1 >= 0", -1),
    15: (
        """var x <= 0.5 start -2, y start 1; minimize 100*(y - x^2)^2 + (1 - x)^2
        x*y >= 1; x + y^2 >= 0""",
        306.5,
    ),
    19: (
        """var x in [13, 100] start 20.1, y in [0, 100] start 5.84
        minimize (x - 10)^3 + (y - 20)^3
        (x - 5)^2 + (y - 5)^2 >= 100; (x - 6)^2 + (y - 5)^2 <= 82.81""",
        -6961.81388,
    ),
    26: (
        """var x[3] start [-2.6, 2, 2]; minimize (x[1] - x[2])^2 + (x[2] - x[3])^4
        (1 + x[2]^2)*x[1] + x[3]^4 == 3""",
        0,
    ),
    34: (
        """var x, y in [0, 100], z in [0, 10]; minimize -x; y >= exp(x); z >= exp(y)""",
        -math.log(math.log(10)),
    ),
    37: ("var x[3] in [0, 42] start 10; maximize prod(x); 0 <= [1, 2, 2] @ x <= 72", 3456),
    39: ("var a, b, c, d start 2; minimize -a; b == a^3 + c^2; a^2 - b == d^2", -1),
    55: (
        """var x[6] in [0, [1, inf, inf, 1, inf, inf]] start [1, 2, 0, 0, 0, 2]
        minimize x[1] + 2*x[2] + 4*x[5] + exp(x[1]*x[4])
        x[1] + 2*x[2] + 5*x[5] == 6; sum(x[1..3]) == 3; sum(x[4..6]) == 2
        x[1..3] + x[4..6] == [1, 2, 2]""",
        19 / 3,
    ),
    62: (
        """var x, y, z in [0, 1]; x + y + z == 1
        minimize -32.174*(255*log((x + y + z + 0.03)/(0.09*x + y + z + 0.03))
          + 280*log((y + z + 0.03)/(0.07*y + z + 0.03)) + 290*log((z + 0.03)/(0.13*z + 0.03)))""",
        -26272.51448,
    ),
    64: (
        """var x[3] >= 1e-5 start 1
        minimize [5, 20, 10] @ x + sum([50000, 72000, 144000] / x); sum([4, 32, 120] / x) <= 1""",
        6299.842428,
    ),
    71: (
        """var x[4] in [1, 5] start [1, 5, 5, 1]
        minimize x[1]*x[4]*sum(x[1..3]) + x[3]; prod(x) >= 25; x @ x == 40""",
        17.0140173,
    ),
    78: (
        """var x[5] start [-2, 1.5, 2, -1, -1]; minimize prod(x)
        x @ x == 10; x[2]*x[3] == 5*x[4]*x[5]; x[1]^3 + x[2]^3 == -1""",
        -2.91970041,
    ),
    100: (
        """var a, b, c, d, f, g, h
        minimize (a - 10)^2 + 5*(b - 12)^2 + c^4 + 3*(d - 11)^2 + 10*f^6 + 7*g^2 + h^4 -
          4*g*h - 10*g - 8*h
        2*a^2 + 3*b^4 + c + 4*d^2 + 5*f <= 127; 7*a + 3*b + 10*c^2 + d - f <= 282
        23*a + b^2 + 6*g^2 - 8*h <= 196; 4*a^2 + b^2 - 3*a*b + 2*c^2 + 5*g - 11*h <= 0""",
        680.6300573,
    ),
    106: (
        """var a in [100, 10000], b, c in [1000, 10000], d, f, g, h, k in [10, 1000]
        minimize a + b + c
        0.0025*(d + g) <= 1; 0.0025*(f + h - d) <= 1; 0.01*(k - f) <= 1
        a*g - 833.33252*d - 100*a + 83333.333 >= 0; b*h - 1250*f - b*d + 1250*d >= 0
        c*k - 1250000 - c*f + 2500*f >= 0""",
        7049.248021,
    ),
    110: (
        "var x[10] in [2.001, 9.999] start 9; minimize sum(log(x-2)^2 + log(10-x)^2) - prod(x)^0.2",
        -45.77846971,
    ),
    112: (
        """param c[10] = -[6.089, 17.164, 34.054, 5.914, 24.721,
            14.986, 24.1, 10.708, 26.662, 22.179]
        var x[10] >= 1e-6 start 0.1; minimize sum(x * (c + log(x / sum(x))))
        x[1] + 2*x[2] + 2*x[3] + x[6] + x[10] == 2; x[4] + 2*x[5] + x[6] + x[7] == 1
        x[3] + x[7] + x[8] + 2*x[9] + x[10] == 1""",
        -47.76109086,
    ),
}

TRAPS = [
    ("var x, y; minimize x^2 + 2*x*y + y^2; x + y == 1", 1),
    ("var x, y; minimize sqrt(x^2 + y^2); x + y == 2", math.sqrt(2)),
    ("var x >= 1.1; minimize x + 1/(x - 1)", 3),
    ("var x in [-2, 1]; minimize x^3", -8),
    # Domains
    ("var x in [-1, 1]; minimize sqrt(x)^2", 0),
    ("var x; minimize x - log(x)", 1),
    ("var x start -4; minimize x - log(x)", 1),
    ("var x; minimize (log(log(x - 50)) - 1)^2", 0),
    ("var x, y; maximize log(x - y - 100) + log(104 - x) + log(y - 1)", 0),
    ("var x, y; maximize sqrt(1 - (x - 30)^2 - (y + 20)^2) + x", 30 + math.sqrt(2)),
    ("var x; minimize (asin(x - 7) - 1)^2", 0),
    ("var x; minimize if x > 0 then x*sqrt(x) + 2 else (x + 3)^2", 0),
    ("var p[4]; maximize entropy(p); sum(p) == 1", math.log(4)),
    ("var X[3, 3] symmetric; maximize logdet(X); trace(X) <= 6", 3 * math.log(2)),
    # Stationary starts
    ("var x in [-1, 1] start 0; minimize -x^2", -1),
    ("var x[2] start 0; minimize x @ x; x @ x >= 1", 1),
    ("var x, y start 0; minimize (x - 1)^2 + (y^2 - 1)^2", 0),
    # Too many equations
    ("var x; minimize x^4 - x; x == 1; 2*x == 2", 0),
    ("var x, y; minimize x^4 + y^4; x + y == 2; 2*x + 2*y == 4", 2),
    ("var x, y; minimize x; x + y == 3; x*y == 2; x^2 + y^2 == 5; x <= y", 1),
    ("var x, y; minimize exp(x) + y^2; 0*x <= 1; x + y >= 0; x + y <= 0; x >= 0", 1),
    # Kinks
    ("var x, y; minimize abs(x - 1) + 2*abs(y + x^2)", 0),
    ("var x, y; minimize max(x^2 + y^4, (2 - x)^2 + (2 - y)^2, 2*exp(y - x))", 1.9522245),
    ("var x in [0, 1.5]; maximize min(sin(x), cos(x))", math.sqrt(0.5)),
    ("var x in [-1, 3]; maximize abs(x)", 3),
    ("var x[2]; minimize 3*norm(x - [1, 2]) + sin(x[1])", math.sin(1)),
    ("var x[2]; minimize norm(x - [1, 2])^2", 0),
    # Cones
    ("var v[3]; minimize v[1] + sin(v[2])/2; v in soc", 0),
    ("var v[3]; minimize v[1] + v[2]; v[3] == 2; v in rsoc", 2 * math.sqrt(2)),
    ("var v[3]; minimize v[3]; v[1] == 2; v[2] == 1; v in expcone", math.exp(2)),
    ("var x, y; maximize x*y; [[1, x, 0], [x, 1, y], [0, y, 1]] in psd", 0.5),
]

BADLY_SCALED = [
    ("var x >= 1e8; minimize x^2", [1e8]),
    ("var x; minimize 1e-14*(x - 3)^2", [3]),
    ("var x; minimize 1e14*cosh(x - 3)", [3]),
    ("var x >= 0; minimize (1e9*x - 2)^2", [2e-9]),
    ("var x; minimize (x/1e9 - 2)^2", [2e9]),
    ("var x start 300; minimize exp(x) - 2*x", [math.log(2)]),
    ("var x[2]; minimize (x[1] - 1e6)^2 + (x[2] - 2e-6)^2 + (x[1]*x[2] - 2)^2", [1e6, 2e-6]),
    ("var x[2]; minimize x[1] + x[2]; 1e-12*(x @ x) <= 2e-12", [-1, -1]),
    ("var x[2] >= 0; minimize 1e-6*x[1] + 1e6*x[2]; x[1]*x[2] >= 1", [1e6, 1e-6]),
]


@pytest.mark.parametrize("number", STANDARD)
def test_standard_problems(number):
    text, optimum = STANDARD[number]
    assert_minimum(solve(text), optimum)


@pytest.mark.parametrize(("text", "optimum"), TRAPS)
def test_one_start_gets_past_each_trap(text, optimum):
    is_multimodal = "x^3" in text or " if " in text
    assert_minimum(solve(text, **({} if is_multimodal else {"starts": 1})), optimum)


@pytest.mark.parametrize(("text", "point"), BADLY_SCALED)
def test_bad_scaling(text, point):
    result = solve(text, starts=1)
    assert result.status in MINIMA
    assert np.ravel(result["x"]) == pytest.approx(point, rel=1e-5, abs=0)


def test_a_step_out_of_the_domain_of_an_equation_is_taken_back():
    text = "var x start 10, y; minimize (y + 8)^2; y == log(x^2 - 4)"
    result = nscolang.solve(text, method="ipopt")
    assert abs(result["x"]) == pytest.approx((4 + np.exp(-8)) ** 0.5)


def test_a_fit_agrees_with_scipy():
    t = np.linspace(50, 800, 30)
    y = 240 * (1 - np.exp(-5.5e-4 * t)) + np.random.default_rng(0).normal(0, 0.1, 30)
    peer = least_squares(lambda p: p[0] * (1 - np.exp(-p[1] * t)) - y, [240, 5e-4], x_scale="jac")
    text = "param t[n]; param y[n]; var a, b >= 0; minimize sum((a*(1 - exp(-b*t)) - y)^2)"
    assert_minimum(solve(text, {"t": t, "y": y}), 2 * peer.cost)


def test_least_absolute_deviations_agree_with_a_linear_program():
    random = np.random.default_rng(1)
    a, b, eye = random.normal(size=(40, 3)), random.normal(size=40), np.eye(40)
    rows = np.block([[a, -eye], [-a, -eye]])
    peer = linprog(np.r_[0, 0, 0, np.ones(40)], rows, np.r_[b, -b], bounds=(None, None))
    text = "param A[m, n]; param b[m]; var x[n]; minimize sum(abs(A @ x - b))"
    assert_minimum(solve(text, {"A": a, "b": b}), peer.fun)


@pytest.mark.parametrize("goal", ["minimize", "maximize -1 *"])
@pytest.mark.parametrize(
    "relation",
    ["x + y == r", "x + y >= r", "-2*x <= -r", "3*x == r", "r <= x*y <= r + 1", "x^2 >= r - y"],
)
def test_a_dual_is_the_rate_of_the_objective(goal, relation):
    text = f"param r; var x, y >= 0; {goal} (exp(x) + 2*y^2 + y); c: {relation}"
    low, here, high = (solve(text, {"r": r}, starts=1) for r in (1.999, 2, 2.001))
    rate = (high.objective - low.objective) / 0.002
    assert here.duals["c"] == pytest.approx(-rate if "-r" in relation else rate, rel=1e-4)


def test_a_cone_gives_its_dual_vector():
    result = solve("var x, y; minimize 3*x + 4*y; c: [1, x, y] in soc")
    assert result.duals["c"] == pytest.approx([5, 3, 4], abs=1e-6)
    result = solve("var x, y; minimize x + 4*y; c: [[x, 1], [1, y]] in psd")
    assert result.duals["c"] == pytest.approx(np.array([[1, -2], [-2, 4]]), abs=1e-5)


def test_only_a_convex_model_is_optimal():
    assert solve("var x; minimize exp(x) - x").status == "optimal"
    assert solve("var x; minimize sin(x)").status == "locally_optimal"
    assert solve("var x, y; x^2 + y^2 == 1; y == x^3").status == "solved"


def test_an_answer_is_exactly_on_its_bound():
    assert solve("var x >= 0; minimize x + sin(x)/2")["x"] == 0


def test_infeasibility_is_claimed_only_when_proven():
    assert solve("var x in [-1, 0]; minimize x; 1e-9*x >= 1e-9").status == "infeasible"
    assert solve("var x, y; minimize -x - y; x >= 0; x <= -1").status == "infeasible"
    assert solve("var x, y; minimize x; sin(x) + cos(y) >= 3", starts=2).status == "not_found"


@pytest.mark.parametrize("objective", ["y^2 + x", "y^2 - log(x)"])
def test_an_unknown_that_runs_away_is_named(objective):
    result = solve(f"var y, x; minimize {objective}", starts=1)
    assert result.status == "feasible"
    assert "`x` runs away" in result.message


def test_more_starts_find_a_better_valley_and_a_given_start_wins_ties():
    tilted = "var x start 1; minimize (x^2 - 1)^2 + x/4"
    assert solve(tilted, search="local")["x"] > 0 > solve(tilted)["x"]
    for start in (-1.3, 1.3):
        assert solve(f"var x start {start}; minimize (x^2 - 1)^2")["x"] * start > 0


def test_a_start_in_a_narrow_valley_by_a_bound_is_kept():
    text = "var x in [0, 1] start 0.0011; minimize (x - 0.6)^2 - exp(-(3000*(x - 0.001))^2)"
    assert solve(text, starts=1)["x"] == pytest.approx(0.001, rel=1e-3)


def test_a_seed_repeats_the_run():
    text = "var x[3] in [-9, 9]; minimize sum(x * sin(3*x))"
    first, second = (solve(text, seed=5, starts=4)["x"] for _ in range(2))
    assert (first == second).all()


SLOW = "var x[300] start -1.2; minimize sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..299)"


def test_a_limit_gives_the_point_so_far():
    result = solve(SLOW, iterations=5)
    assert (result.status, result.stats["iterations"]) == ("feasible", 5)
    assert result.objective < 299 * (100 * 2.64**2 + 2.2**2)
    assert solve(SLOW, time_limit=1e-6).status == "feasible"


def test_ctrl_c_gives_the_point_so_far(monkeypatch):
    descend = Descent.descend

    def interrupted(*args, **kwargs):
        os.kill(os.getpid(), signal.SIGINT)
        return descend(*args, **kwargs)

    monkeypatch.setattr(Descent, "descend", interrupted)
    result = solve(SLOW)
    assert (result.status, result.message) == ("feasible", "the run was interrupted")


def test_nothing_is_printed(capfd):
    solve("var x start 30; minimize x - log(x^3 - 1); x == 2*x - 3; x^2 == 9")
    assert capfd.readouterr() == ("", "")


def test_new_data_is_solved_without_a_new_solver(monkeypatch):
    built, nlpsol = [], casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda *args: built.append(args[0]) or nlpsol(*args))
    model = nscolang.compile("""
        param a[2]; param most
        var x[2]; minimize sum(exp(x) - a * x); x[1] <= most
    """)
    for a, most in [([2, 3], 5), ([4, 5], 6), ([6, 7], 1), ([3, 9], 0.5), ([2, 3], 5)]:
        result = model.solve(data={"a": a, "most": most}, method="ipopt")
        assert result["x"] == pytest.approx(np.minimum(np.log(a), [most, np.inf]), abs=1e-6)
    assert built.count("cold") == 2


def test_new_data_that_changes_the_form_is_honoured():
    model = nscolang.compile("""
        param k; param w
        var x[2] in [-1, 2]; minimize w * abs(x[1] - 1) + (x[k] - 0.5)^2 / 10
    """)
    for k, w, optimum in [(1, 1, 0.025), (2, 2, 0), (2, 3, 0), (2, -1, -2)]:
        assert_minimum(model.solve(data={"k": k, "w": w}, method="ipopt"), optimum)


def test_integers_are_refused():
    with pytest.raises(nscolang.ModelError, match="integer"):
        solve("var x in 1..3; minimize x^2")


def test_a_function_without_a_form_is_refused_by_name(monkeypatch):
    assert {*ELEMENTWISE, *REDUCTIONS} <= table.NAMES
    monkeypatch.setattr(table, "NAMES", table.NAMES - {"tanh"})
    with pytest.raises(nscolang.ModelError, match="tanh"):
        solve("var x; minimize tanh(x)^2")
