import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import nscolang
from nscolang.analysis.facts import Facts
from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import ModelError, Source
from nscolang.method import Answer, Status
from nscolang.noise.ito import ito
from nscolang.noise.paths import Policy, simulate
from nscolang.verify.check import checked

HEAD = "time t in [0, 1]\nnoise W\nstate x\nx(0) == 1\n"
GBM = HEAD + "x' == 0.5 * x + 0.4 * x * W'\n"
STEERED = HEAD + "control u\nx' == u + 0.5 * W'\n"
MEAN_SQUARE = STEERED + "minimize expectation(x(1)^2)\n"


def solve(text, **options):
    return nscolang.solve(text, options={"grid": 200} | options)


def assert_reports(result, **exact):
    for name, value in exact.items():
        error = result.noise["standard_errors"]["reports"][name]
        assert np.all(error < 0.05 * np.maximum(np.abs(value), 1)), name
        assert np.all(np.abs(result[name] - value) < 4 * error + 5e-3 * np.abs(value) + 1e-9), name


def problem_of(text):
    return Compiled(Source(text), Path()).prepare(Call({}, None, {}))[0].problem


def check(text, law):
    policy = Policy(np.linspace(0, 1, 201), law)
    return checked(Facts(problem_of(text)), Answer(Status.FEASIBLE, objective=-1, policy=policy))


def test_moments_and_quantiles_of_geometric_brownian_motion():
    result = solve(
        GBM + "report m[k in 1..3] = expectation(x(1)^k)\n"
        "report spread = expectation((x(1) - expectation(x(1)))^2)\n"
        "report area = expectation(integral(x))\nreport gain = expectation(x(1) > 1)",
        paths=20000,
    )
    assert (result.status, result.method, result.problem_class) == (
        "solved",
        "euler_maruyama",
        "sde",
    )
    k = np.arange(1, 4)
    m = np.exp(0.5 * k + 0.08 * k * (k - 1))
    assert_reports(result, m=m, spread=m[1] - m[0] ** 2, area=2 * (m[0] - 1), gain=norm.cdf(1.05))
    assert result["x"] == pytest.approx(np.exp(0.5 * result.axes["t"]), rel=0.01)
    for percent, band in result.noise["bands"]["x"].items():
        exact = np.exp(0.42 + 0.4 * norm.ppf(int(percent) / 100))
        assert band[-1] == pytest.approx(exact, rel=0.025)


def test_the_strong_order_is_one_half():
    text = HEAD + "x' == x * W'\nreport miss = expectation(abs(x(1) - exp(W(1) - 0.5)))"
    grids = [16, 64, 256, 1024]
    misses = [solve(text, grid=grid, paths=2000)["miss"] for grid in grids]
    assert -np.polyfit(np.log(grids), np.log(misses), 1)[0] == pytest.approx(0.5, abs=0.05)


def test_ornstein_uhlenbeck_on_the_default_grid():
    result = nscolang.solve(
        HEAD + "x' == -20 * x + 2 * W'\nreport square = expectation(x(1)^2)\n"
        "report lagged = expectation(x(1) * x(0.9))"
    )
    assert result.stats["iterations"] > 500
    assert result["x"] == pytest.approx(np.exp(-20 * result.axes["t"]), abs=2e-3)
    assert_reports(result, square=0.1, lagged=0.1 * np.exp(-2))


def test_standard_errors_match_the_scatter_among_seeds():
    text = GBM + "report square = expectation(x(1)^2)"
    runs = [solve(text, grid=10, paths=400, seed=seed) for seed in range(40)]
    claimed = np.mean([run.noise["standard_errors"]["reports"]["square"] for run in runs])
    assert np.std([run["square"] for run in runs]) == pytest.approx(claimed, rel=0.3)
    assert solve(text, grid=10, paths=400, seed=3)["square"] == runs[3]["square"]


def test_vector_noise_has_the_covariance_of_its_matrix():
    result = solve(
        "param S = [[1, 0, 0.5], [0.6, 0.8, 0]]\ntime t in [0, 1]\nnoise W[3]\nstate x[2]\n"
        "x' == S @ W'\nx(0) == 0\n"
        "report C[i in 1..2, j in 1..2] = expectation(x[i](1) * x[j](1))"
    )
    assert_reports(result, C=np.array([[1.25, 0.6], [0.6, 1]]))


def test_second_order_algebraic_states_and_the_motion_itself():
    result = solve(
        "time t in [0, 1]\nnoise A, B\nstate q, y, z\n2 * q'' == 2 * A'\ny == q'^2\nz' == B * B'\n"
        "q(0) == 0\nq'(0) == 0\nz(0) == 0\nreport qq = expectation(q(1)^2)\nreport speed = y(1)\n"
        "report zz = expectation(z(1)^2)\nreport same = expectation(abs(z(1) - integral(B * B')))"
    )
    assert_reports(result, qq=1 / 3, speed=1, zz=0.5, same=0)


def test_the_check_measures_a_feedback_law_itself():
    answer = check(MEAN_SQUARE, lambda t, x: -x)
    exact = np.exp(-2) + 0.125 * (1 - np.exp(-2))
    assert abs(answer.objective - exact) < 4 * answer.verdict.measures["standard_error"] < 0.02


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("expectation(x(1)^2) <= 0.25", True),
        ("expectation(x(1)^2) <= 0.2", False),
        ("expectation(x) >= 0", True),
        ("expectation(x) >= 0.1", False),
        ("x >= 0", False),
        ("x >= -9", True),
        ("integral(u^2) <= 0.9", False),
    ],
)
def test_the_check_holds_a_policy_to_its_constraints(constraint, holds):
    assert check(MEAN_SQUARE + constraint, lambda t, x: -np.ones(1)).status.is_answer == holds


def test_the_check_rejects_paths_of_another_model():
    policy = Policy(np.linspace(0, 1, 11), paths=10)
    paths = simulate(ito(problem_of(GBM.replace("0.4", "0.41"))), policy, np.empty(0))
    problem = problem_of(GBM)
    claim = Answer(Status.SOLVED, policy=policy, paths=replace(paths, ito=ito(problem)))
    assert "do not follow" in checked(Facts(problem), claim).message


def test_undefined_paths_fail_and_a_coarse_grid_is_noted():
    result = solve(HEAD + "x' == -1 + 2 * sqrt(x) * W'\nreport m = expectation(x(1))")
    assert result.status == "failed" and "no finite value" in result.message
    assert solve(HEAD + "x' == -500 * x + W'").status == "failed"
    assert "raise `grid`" in solve(GBM, grid=2).message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "x' == W'^2", "non-linearly"),
        (HEAD + "x' == sign(W')", "non-linearly"),
        (HEAD + "state y\ny == W'\nx' == y^2", "non-linearly"),
        (STEERED + "minimize expectation(integral(x'^2))", "non-linearly"),
        (HEAD + "x' == W''", "has no derivative"),
        (STEERED + "minimize x(1)^2", "objective is random"),
        (MEAN_SQUARE + "u == W(1)", "future noise"),
        (MEAN_SQUARE + "u(0.2) <= x(0.7)", "future noise"),
        (MEAN_SQUARE + "x(1) == 0", "no equation can fix it"),
        (GBM.replace("x(0) == 1\n", ""), "initial"),
        (HEAD + "history x = 1\nx' == x(t - 1) + W'", "another time"),
        (GBM + "report late = x(2)", "outside the horizon"),
        ("noise W", "needs a time axis"),
        ("time k in 0..3\nnoise W", "continuous time"),
        ("var x\nminimize expectation(x^2)", "needs noise"),
    ],
)
def test_bad_models_get_an_error(text, words):
    with pytest.raises(ModelError, match=words):
        nscolang.solve(text)


def test_json_and_plot_hold_the_bands(tmp_path):
    result = solve(GBM, grid=20, paths=100)
    noise = json.loads(result.to_json())["noise"]
    assert (noise["paths"], noise["control"], len(noise["bands"]["x"]["95"])) == (100, None, 21)
    assert len(result.plot(tmp_path / "x.png").axes[0].collections) == 2
