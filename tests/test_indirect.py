"""The necessary conditions, the methods that solve them, and multiple shooting."""

import math
from pathlib import Path

import numpy as np
import pytest

import nscolang
from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Source
from nscolang.ir.printing import Printer

GALLERY = Path(__file__).parent.parent / "models" / "control"
REGULATOR = "time t in [0, 2]; state x; control u; minimize integral(x^2 + u^2); x' == u; x(0) == 1"
BANG = """time t in [0, 2]; state x; control u; 0 <= u <= 2
    maximize integral(2*x - 3*u); x' == x + u; x(0) == 5"""
STEPS = "time k in 0..4; state x; control u; x(k + 1) == x(k) + u(k); x(0) == 1; "


def gallery(name):
    return (GALLERY / f"{name}.nsco").read_text()


def conditions(text):
    return nscolang.compile(text).explain(conditions=True)


def printed_objective(text):
    program, _ = Compiled(Source(text, "model"), Path()).prepare(Call({}, None, {}))
    problem = program.problem
    point = problem.layout.unpack(np.random.default_rng(0).uniform(0.5, 2, problem.layout.size))
    node = problem.objective.node
    return Printer(problem, program.names)(node), float(problem.data.evaluate(node, point))


@pytest.mark.parametrize(
    "expression",
    [
        "a - (x[1] - x[2]) / (a * x[3]) - -a",
        "-a^2 + (-a)^2 + a^-x[1] + (a^x[1])^x[2] + a^x[1]^x[2] + 1e-7",
        "x @ (M @ x) + sum(M .* M.T) + trace(M @ M) + norm(x - 1) + det(M + 3 * eye(3))",
        "2 * (if a < 1 and not (x[1] >= 1 or a > 3) then a else -x[2]) + max(a, x[1], 1)",
        "sum(x[i] * M[i, j] for i in 1..3, j in i..3 if i + j != 4) + prod(x) + mean(x[2..3])",
        "[1, a, 3] @ linsolve(M, x) + sum([[a, 1], [2, a]] @ x[1..2]) + sum(concat(x, a)^2)",
        "sum(sum(x[i] * i for i in 1..j) for j in 1..3) + M[:, 2] @ M[1] + norm(x, 3)",
    ],
)
def test_a_printed_expression_reads_back_with_the_same_value(expression):
    head = "var a, x[3], M[3, 3]; minimize "
    text, value = printed_objective(head + expression)
    assert printed_objective(head + text)[1] == pytest.approx(value, rel=1e-12)


def test_the_conditions_use_the_models_names_and_keep_matrices_whole():
    text = conditions("""
        param A[2, 2] = [[0, 1], [-1, 0]]; param R[2, 2] = [[2, 1], [1, 2]]
        time t in [0, 1]; state x[2]; control u[2]
        minimize x(1) @ x(1) + integral(u @ R @ u / 2); x' == A @ x + u; x(0) == [1, 0]""")
    assert {
        "lambda_x' == -A.T @ lambda_x",
        "lambda_x(1) == 2 * x(1)",
        "u == linsolve(R, -lambda_x)",
    } <= set(text.splitlines())
    law = "u[1] == min(max((lambda_E - lambda_S) * lambda * S / effort[1], 0), 1)"
    assert law in conditions(gallery("epidemic"))


def test_the_conditions_show_switches_free_ends_and_delays():
    fastest = conditions(gallery("minimum_time"))
    assert "u == if lambda_dx < 0 then 1 else -1" in fastest
    assert "T in [0.1, 10] complements H(T) + 1" in fastest
    assert "if t + 1 <= 3 then lambda_x(t + 1) * u(t - 1) else 0" in conditions(gallery("delayed"))


@pytest.mark.parametrize(
    ("head", "goal", "rules"),
    [
        (
            "param m = 2; time t in [0, 1]; state x; control u",
            "minimize 5 * (x(1) - 1)^2 + integral(u^2)",
            "m * x'' + x' + sin(x) == u; x(0) == 0; x'(0) == 0",
        ),
        (
            "time t in [0, 1]; state x[2]; control u; let share = x[1] / (2 + x[2]^2)",
            "maximize x[2](1) - integral(sum(x[i]^2 / i for i in 1..2) + u^2)",
            "x[1]' == u - share; x[2]' == share * x[1]; x(0) == [1, 0.5]",
        ),
        (
            "time k in 0..8; state x; control u; history x = 1; history u = 0",
            "minimize sum(x(j)^2 + u(j)^2 for j in 0..7) + 3 * x(8)^2",
            "x(k + 1) == sin(x(k)) + x(k - 1 - mod(k, 3)) / 2 + u(k) + u(k - 2) / 3",
        ),
    ],
)
def test_the_printed_conditions_solved_as_a_model_give_the_optimum(head, goal, rules):
    model = f"{head}\n{goal}\n{rules}"
    written = f"{head}\n{conditions(model)}\nreport cost = {goal.partition(' ')[2]}"
    assert nscolang.solve(written)["cost"] == pytest.approx(nscolang.solve(model).objective, 1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("var x; minimize x^2", "no time axis"),
        (f"{REGULATOR}; x(1) == 0", "inside the horizon"),
        (REGULATOR.replace("integral(x^2 + u^2)", "sqrt(integral(u^2))"), "not a plain sum"),
    ],
)
def test_conditions_that_cannot_be_derived_are_an_error(text, cause):
    with pytest.raises(nscolang.ModelError, match=cause):
        conditions(text)


def test_explain_shows_the_discretised_problem():
    text = nscolang.compile(REGULATOR).explain(options={"grid": 10})
    rows = dict(row.split("  ", 1) for row in text.split("\n\n")[-1].splitlines())
    assert [rows[key].strip() for key in ("class", "unknowns", "convex")] == ["qp", "61", "yes"]
    assert "chosen" in rows["inner method"]


@pytest.mark.parametrize("method", ["sweep", "multiple_shooting"])
def test_a_regulator_and_its_costate_match_the_closed_form(method):
    result = nscolang.solve(REGULATOR, method=method)
    assert result.status == {"sweep": "locally_optimal", "multiple_shooting": "optimal"}[method]
    assert result.objective == pytest.approx(math.tanh(2), rel=1e-6)
    costate = 2 * np.sinh(2 - result.axes["t"]) / math.cosh(2)
    assert result.costates["x"] == pytest.approx(costate, abs=1e-3)


@pytest.mark.parametrize("method", ["sweep", "multiple_shooting"])
def test_a_switch_is_found_in_a_maximum(method):
    result, switch = nscolang.solve(BANG, method=method), 2 - math.log(2.5)
    exact = 14 * math.e**2 - 10 * switch - 20
    assert result.objective == pytest.approx(exact, rel=2e-6)
    assert result.at([switch - 0.02, switch + 0.02])["u"] == pytest.approx([2, 0], abs=1e-3)
    assert result.costates["x"][0] == pytest.approx(2 * (math.e**2 - 1), rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        gallery("epidemic"),
        """time t in [0, 10]; state k; control c in [0.05, 2]; k(0) == 1
        maximize integral(exp(-0.05*t) * log(c)) + 2 * log(k(10)); k' == k^0.4 - 0.1*k - c""",
        """param R[2, 2] = [[1, 0.3], [0.3, 2]]; time t in [0, 2]; state x[2]
        control u[2] in [-0.3, 0.3]; x'' == u - x; x(0) == [1, -1]; x'(0) == 0
        minimize integral(x @ x + u @ R @ u) + x'(2) @ x'(2)""",
        """time t in [0, 1]; state x; control u; x' == u^2; x(0) == -3
        minimize integral((u^2 - 1)^2) + x(1)^2""",
    ],
    ids=["epidemic", "growth", "coupled", "stationary start"],
)
def test_sweep_agrees_with_collocation(text):
    result = nscolang.solve(text, method="sweep")
    assert result.status == "locally_optimal"
    assert result.objective == pytest.approx(nscolang.solve(text).objective, rel=3e-6)


def test_a_sweep_that_is_cut_short_claims_no_optimum():
    result = nscolang.solve(gallery("van_der_pol"), method="sweep", options={"iterations": 2})
    assert result.status != "locally_optimal" and not result.costates


@pytest.mark.parametrize(
    ("method", "text"),
    [
        ("sweep", "time t in [0, 2]; state x; control u; minimize x(2); x' == u; x(0) == 1"),
        ("euler_lagrange", STEPS + "minimize x(4)"),
    ],
)
def test_an_unbounded_model_has_no_answer(method, text):
    result = nscolang.solve(text, method=method)
    assert result.status == "not_found" and "unbounded" in result.message


@pytest.mark.parametrize(("delay", "exact"), [("2", 3.7433535), ("1 + mod(j, 3)", 3.7164835)])
def test_euler_lagrange_gives_the_exact_optimum_under_delays(delay, exact):
    text = gallery("discrete_delay").replace("1 + mod(j, 3)", delay)
    result = nscolang.solve(text, method="euler_lagrange")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(exact, abs=1e-7)
    assert result.costates["x"][1:] == pytest.approx(-2 * result["u"][:-1], abs=1e-8)


def test_euler_lagrange_takes_nonlinear_dynamics_bounds_and_a_target():
    model = nscolang.compile("""param a0 = 0; time k in 0..30; state a, w; control u in [-12, 12]
        minimize sum(u(j)^2 for j in 0..29); a(0) == a0; w(0) == 0; goal: a(30) == 2
        a(k + 1) == a(k) + 0.05 * w(k); w(k + 1) == w(k) + 0.05 * (u(k) - 9.8 * sin(a(k)))""")
    result, direct = model.solve(method="euler_lagrange"), model.solve()
    assert result.objective == pytest.approx(direct.objective, rel=1e-7)
    assert result.duals["goal"] == pytest.approx(direct.duals["goal"], rel=1e-5)
    less, more = (model.solve({"a0": a0}).objective for a0 in (-1e-3, 1e-3))
    assert result.costates["a"][0] == pytest.approx((more - less) / 2e-3, rel=1e-3)


def test_euler_lagrange_does_not_stay_on_a_maximum():
    text = STEPS + "minimize sum((u(j)^2 - 1)^2 for j in 0..3)"
    assert nscolang.solve(text, method="euler_lagrange").objective == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        (gallery("minimum_time"), 2),
        (gallery("delayed"), 2.761594),
        (
            """time t in [0, 1]; state x; control u; minimize integral(u^2) / 2; x <= 1/9
            x'' == u; x(0) == 0; x'(0) == 1; x(1) == 0; x'(1) == -1""",
            4,
        ),
        (
            """var p; time t in [0, 1]; state x; control u; minimize integral(u^2) + (p - 1)^2
            x' == u + p; x(0) == 0; x(1) == 0; integral(x) == 1""",
            12.5,
        ),
    ],
    ids=["free time", "delays", "path", "integral"],
)
def test_multiple_shooting_matches_closed_forms(text, exact):
    assert nscolang.solve(text, method="multiple_shooting").objective == pytest.approx(exact, 1e-5)


@pytest.mark.parametrize("method", ["sweep", "multiple_shooting"])
def test_the_steps_are_of_fourth_order(method):
    text = "time t in [0, 1]; state x; control u; minimize integral(u^2); x' == -x; x(0) == 1"
    results = (nscolang.solve(text, method=method, options={"grid": n}) for n in (4, 8))
    coarse, fine = (abs(result["x"][-1] - math.exp(-1)) for result in results)
    assert math.log2(coarse / fine) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("method", "text", "reason"),
    [
        ("sweep", gallery("minimum_time"), "`T` is a static unknown"),
        ("sweep", gallery("delayed"), "not read at the current time"),
        ("sweep", f"{REGULATOR}; end: x(2) == 0", "constraint `end`"),
        ("sweep", REGULATOR.replace("state x", "state x >= 0.5"), "has bounds"),
        ("sweep", REGULATOR.replace("u^2", "abs(u)"), "not smooth"),
        ("sweep", REGULATOR.removesuffix("; x(0) == 1"), "initial values"),
        ("euler_lagrange", REGULATOR, "time is continuous"),
        ("euler_lagrange", STEPS + "minimize x(4)^2; x(k) + u(k) <= 1", "not an equation"),
        ("multiple_shooting", STEPS + "minimize x(4)^2", "time is discrete"),
        ("multiple_shooting", REGULATOR.replace("x' ==", "x' + x'^3 =="), "closed form"),
    ],
)
def test_a_method_refuses_what_it_cannot_honour(method, text, reason):
    with pytest.raises(nscolang.ModelError, match=reason):
        nscolang.solve(text, method=method)
