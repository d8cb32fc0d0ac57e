"""Uncertain data, against closed forms, every corner of the box, and samples from it."""

import csv
import itertools
import json

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, milp

import nscolang
from nscolang import ModelError
from nscolang.analysis.facts import Facts
from nscolang.cli.run import run
from nscolang.method import Answer, Status
from nscolang.verify.check import checked


def lines(text):
    return text.replace("; ", "\n")


def solve(text, data=None, method=None, **options):
    return nscolang.solve(lines(text), data, method=method, options=options)


def corners(lower, upper):
    return np.array(list(itertools.product(*zip(lower, upper))))


LINEAR = """
param lo[m, n], hi[m, n], least[n], most[n]
uncertain A[m, n] in [lo, hi], c[n] in [least, most]
var x[n] {kind} in [-3, 3]
maximize c @ x
cap: {rows}
report load = A @ x
"""


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["robust_counterpart", "robust_exchange"])
def test_linear_models_match_the_program_of_all_corners(seed, method):
    rng = np.random.default_rng(seed)
    lo, least = rng.normal(size=(4, 3)), 2 * rng.normal(size=3)
    hi, most = lo + rng.uniform(0, 0.5, lo.shape), least + rng.uniform(0, 0.5, 3)
    is_whole = seed % 3 == 2
    rows = "A @ x <= 2" if seed % 2 else "sum(A[i, j] * x[j] for j in 1..n) <= 2 for i in 1..m"
    text = LINEAR.format(kind="integer" * is_whole, rows=rows)
    result = solve(text, {"lo": lo, "hi": hi, "least": least, "most": most}, method=method)

    caps = np.vstack([corners(*ends) for ends in zip(lo, hi)])
    matrix = np.block([[caps, np.zeros((32, 1))], [-corners(least, most), np.ones((8, 1))]])
    limits = LinearConstraint(matrix, ub=[2] * 32 + [0] * 8)
    bounds = [-3, -3, -3, -np.inf], [3, 3, 3, np.inf]
    best = milp([0, 0, 0, -1], constraints=limits, bounds=bounds, integrality=[is_whole] * 3 + [0])
    assert (result.status, result.problem_class) == ("optimal", "milp" if is_whole else "lp")
    assert result.objective == pytest.approx(-best.fun, abs=1e-6)
    loads = (caps @ result["x"]).reshape(4, 8)
    assert result["load"] == pytest.approx(np.stack([loads.min(1), loads.max(1)], -1))
    if not is_whole:
        peer = linprog([0, 0, 0, -1], matrix, limits.ub, bounds=np.transpose(bounds))
        duals = -peer.ineqlin.marginals[:32].reshape(4, 8).sum(1)
        assert result.duals["cap"] == pytest.approx(duals, abs=1e-6)


@pytest.mark.parametrize("rows", ["A @ x <= 1", "abs(A @ x) <= 1"])
def test_a_dense_matrix_of_intervals(rows):
    centre = np.random.default_rng(0).uniform(size=(200, 200))
    text = "param M[n, n]; uncertain A[n, n] in [M - 0.1, M + 0.1]; var x[n] >= 0"
    result = solve(f"{text}; maximize sum(x); {rows}; report load = A @ x", {"M": centre})
    best = linprog(-np.ones(200), centre + 0.1, np.ones(200))
    assert (result.status, result.method) == ("optimal", "robust_counterpart")
    assert result.objective == pytest.approx(-best.fun)
    assert result["load"][:, 0] == pytest.approx((centre - 0.1) @ result["x"])


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("var x; minimize (x - a)^2", 0.25),
        ("var x; minimize abs(a * x - 3)", 1),
        ("var x; minimize max(x - a, 2 * (a - x))", 2 / 3),
        ("var x; minimize a * x^2 - 4 * x", -2),
        ("var x; minimize a * x * x - 4 * x", -2),
        ("var x in [0.1, 5]; maximize a * log(x) - x / 2", np.log(2) - 1),
        ("var x; minimize (2.5 - a) * exp(x) - 3 * x", 3 - 3 * np.log(2)),
        ("var x; maximize x; -1 <= a * x + a <= 3", 0.5),
        ("var x; minimize x; -1 <= a * x + a <= 3", -1.5),
        ("var x, y; minimize x + y; a * x + y == 1", 1),
        ("var x; maximize x; a * (3 - a) * x <= 9", 4),
        ("var x; maximize x; x * (0.01 - (a - 1.3)^2) <= 1", 100),
        ("var x[2]; maximize sum(x); [1, a * x[1], x[2] / a] in soc", None),
        ("var x in [-5, 5]; maximize x; a * x <= -3 or abs(a * x) <= 1", 0.5),
        ("var x; minimize x; [[x, a], [a, x]] in psd", 2),
        ("var x[3]; minimize sum(x); x[i] >= a^i for i in 1..3", 14),
        ("minimize a * (3 - a)", 2.25),
    ],
)
def test_closed_forms(text, objective):
    result = solve(f"uncertain a in [1, 2]; {text}")
    # The two ends of `a` give the ellipses x^2 + y^2 = 1 and 4 x^2 + y^2 / 4 = 1.
    objective = 3 / np.sqrt(5) if objective is None else objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, abs=1e-6))


def test_best_line_through_an_exponential():
    result = solve("uncertain t in [0, 1]; var a, b; minimize abs(exp(t) - a - b * t)")
    slope = np.e - 1
    assert result.objective == pytest.approx((1 - slope + slope * np.log(slope)) / 2, abs=1e-7)
    assert (result.status, result["b"]) == ("optimal", pytest.approx(slope))


@pytest.mark.parametrize("seed", range(4))
def test_no_sample_breaks_an_answer_or_leaves_a_range(seed):
    rng = np.random.default_rng(seed)
    k, lower = rng.uniform(0.5, 3, 4), rng.uniform(-1, 1, 2)
    upper = lower + rng.uniform(0.3, 1.5, 2)
    text = """
    param k[4], lo[2], hi[2]
    uncertain u[2] in [lo, hi]
    var x[2] in [-4, 4]
    let load = sin(k[1] * u[1]) * x[1] + exp(u[1] * u[2] / 2) * x[2]
    minimize (x[1] - k[2] - u[1]^2)^2 - k[3] * x[2] * cosh(u[2])
    load <= 1
    u @ x >= -k[4]
    report carried = load
    """
    result = solve(text, {"k": k, "lo": lower, "hi": upper})
    u = np.vstack([rng.uniform(lower, upper, (20_000, 2)), corners(lower, upper)]).T
    x, (least, most) = result["x"], result["carried"]
    load = np.sin(k[0] * u[0]) * x[0] + np.exp(u[0] * u[1] / 2) * x[1]
    cost = (x[0] - k[1] - u[0] ** 2) ** 2 - k[2] * x[1] * np.cosh(u[1])
    assert result.status == "optimal"
    assert load.max() <= 1 + 1e-6 and (x @ u).min() >= -k[3] - 1e-6
    assert result.objective - 0.1 <= cost.max() <= result.objective + 1e-6
    assert least <= load.min() <= least + 0.05 and most - 0.05 <= load.max() <= most


def test_a_model_that_is_not_convex_is_never_optimal():
    result = solve(
        "uncertain a in [1, 2]; var x in [0, 2] start 1; minimize x^4 - a^2 * x^2", search="local"
    )
    assert (result.status, result["x"]) == ("locally_optimal", pytest.approx(0.5**0.5, abs=1e-5))


def test_a_run_that_is_cut_short_says_so():
    result = solve(
        "uncertain t in [0, 1]; var a, b; minimize abs(exp(t) - a - b * t)", iterations=1
    )
    t = np.linspace(0, 1, 10_001)
    assert result.status == "feasible" and "iterations" in result.message
    assert result.objective == pytest.approx(
        np.abs(np.exp(t) - result["a"] - result["b"] * t).max()
    )


def test_infeasible_only_for_some_data():
    assert solve("uncertain a in [1, 2]; var x; a^2 * x >= 1; a * x <= 1.9").status == "infeasible"


def test_a_named_method_solves_the_counterpart():
    result = solve("uncertain a in [1, 2]; var x; maximize x; a * x <= 1; solve with clarabel")
    assert (result.stats["inner_method"], result["x"]) == ("clarabel", pytest.approx(0.5))


@pytest.mark.parametrize(
    ("constraint", "safe", "unsafe"),
    [
        ("a * x <= 2", 1, 1.001),
        ("a * x >= 2", 2, 1.999),
        ("abs(a * x - 1) <= 1", 1, 1.001),
        ("x * exp(-1e4 * (a - 1.37)^2) <= 1", 1, 1.001),
        ("a * x == 0", 0, 0.001),
        ("[[2, a * x], [a * x, 2]] in psd", 1, 1.001),
        ("[2, a * x] in soc", 1, 1.001),
        ("log(x - a) >= -9", 2.5, 1.9),
    ],
)
def test_the_check_finds_the_data_that_breaks_a_point(program_of, constraint, safe, unsafe):
    facts = Facts(program_of(lines(f"uncertain a in [1, 2]; var x; {constraint}")).problem)
    good, bad = (checked(facts, Answer(Status.SOLVED, np.array([1.0 * x]))) for x in (safe, unsafe))
    assert (good.status, bad.status) == (Status.SOLVED, Status.FAILED)
    assert "when a = " in bad.message


def test_the_check_does_not_take_a_best_case_for_the_worst(program_of):
    facts = Facts(program_of(lines("uncertain a in [1, 2]; var x >= 1; minimize a * x")).problem)
    answer = checked(facts, Answer(Status.OPTIMAL, np.ones(1), 1.0))
    assert (answer.status, answer.objective) == (Status.FEASIBLE, 2)


REPORTS = """
uncertain a in [1, 2], b in [1, 1]
report hump = a * (3 - a)
report none = hump - hump
report above = a >= [0, 1.5]
report close = [a >= 0, sin(b)^2 + cos(b)^2 <= 1]
"""


def test_reports_in_each_format(tmp_path, capfd):
    (model := tmp_path / "model.nsco").write_text(REPORTS)
    result = nscolang.load(model).solve()
    assert result.status == "solved"
    assert result["hump"] == pytest.approx([2, 2.25]) and result["none"] == pytest.approx(
        [0, 0], abs=1e-6
    )
    assert "above = [true, false]\nclose = [true, undecided]" in str(result)
    assert json.loads(result.to_json())["reports"]["close"] == [True, "undecided"]
    assert run(["solve", str(model), "--out", str(tmp_path / "out.csv")]) == 0
    assert ["close", "2", "undecided"] in csv.reader(
        (tmp_path / "out.csv").read_text().splitlines()
    )


@pytest.mark.parametrize(
    ("expectation", "passes"),
    [
        ("hump == [2, 2.25]", True),
        ("hump[2] <= 2.2", False),
        ("a * (3 - a) <= 2.25", True),
        ("a <= 1.9", False),
        ("low", False),
        ("not low", True),
    ],
)
def test_an_expectation_passes_only_when_true(tmp_path, capfd, expectation, passes):
    text = f"{REPORTS}report low = a <= 1.5; expect {expectation}"
    (model := tmp_path / "model.nsco").write_text(lines(text))
    assert (run(["test", str(model)]) == 0) is passes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("uncertain a[2] in [[1, 3], 2]", r"`a\[2\]` has its ends reversed"),
        ("uncertain a in [0, inf]", "finite ends"),
        ("uncertain a", "takes one interval"),
        ("uncertain a integer in [0, 1]", "takes one interval"),
        ("var x; uncertain a in [0, x]", "cannot depend"),
        ("uncertain a in [1, 2]; var x; a * x == 1", "equation cannot hold"),
        ("uncertain a in [1, 2]; var x; x == exp(a)", "equation cannot hold"),
        ("uncertain a in [1, 2]; time t in [0, 1]; state x; x' == a; x(0) == 0", "time axis"),
        ("uncertain a in [1, 2]; var x in 0..3; x <= a; count all", "both `count`"),
        ("uncertain a in [1, 2]; extern f; var x in [0, 1]; minimize f(a * x)", "`extern`"),
    ],
)
def test_bad_input(text, words):
    with pytest.raises(ModelError, match=words):
        solve(text)
