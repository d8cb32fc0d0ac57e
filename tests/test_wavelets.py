from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nscolang
from nsco_scipy.wavelets.basis import Wavelets
from nsco_scipy.wavelets.sample import matched_normals

MERTON = (Path(__file__).parents[1] / "models/stochastic/merton.nsco").read_text()
DRIFT = "time t in [0, 1]\nnoise W\nstate x\n{}\nsubject to\n x' == u + 0.5 * W'\n x(0) == 1\n{}"
EFFORT = "control u\nminimize expectation(integral(u^2))"


def solve(text, seed=0, **options):
    return nscolang.solve(text, method="chebyshev_wavelet", seed=seed, options=options)


def test_wavelets_are_orthonormal_under_chebyshevs_weight():
    basis = Wavelets(2, 5)
    values = basis.at(basis.nodes)
    assert values.T @ values / len(values) == pytest.approx(np.eye(20), abs=1e-12)


def test_a_curve_stays_within_its_hull():
    basis, places = Wavelets(1, 6), np.linspace(0, 1, 1001)
    coefficients = np.random.default_rng(0).normal(size=(12, 200))
    curves, hull = basis.at(places) @ coefficients, basis.hull @ coefficients
    assert (curves.max(axis=0) <= hull.max(axis=0) + 1e-9).all()
    assert curves[[0, -1]] == pytest.approx(hull[[0, -1]])


def test_draws_have_exact_moments():
    draws = matched_normals(3, 16, 200, 2).reshape(32, 200)
    assert draws.mean(axis=1) == pytest.approx(0, abs=1e-12)
    assert draws @ draws.T / 200 == pytest.approx(np.eye(32), abs=1e-12)


@pytest.mark.parametrize("seed", [0, 1])
def test_merton(seed):
    result = solve(MERTON, seed)
    left = np.exp(-0.1 * (1 - result.axes["t"]))
    assert result.status == "locally_optimal"
    assert result.objective == pytest.approx(7.347592, abs=0.005)
    assert result["risky"] == pytest.approx(0.375, abs=0.015)
    assert result["spend"] == pytest.approx(1 / ((1 - left) / 0.1 + left), rel=0.02)
    assert result.objective != result.stats["fitted_objective"]


def test_open_loop_lq_with_three_states_is_the_default():
    """The mean follows the deterministic optimum, and the covariance adds a constant."""
    result = nscolang.solve("""
        param A = [[0, 1, 0], [0, 0, 1], [-1, -1, -1]]; param b = [0, 0, 1]
        time t in [0, 1]
        noise W[3]
        state x[3]
        control u
        minimize expectation(integral(sum(x^2) + u^2) + sum(x(1)^2))
        subject to
          x' == A @ x + b * u + 0.3 * W'
          x(0) == [1, 0, -1]
    """)
    a, b, one = np.array([[0, 1, 0], [0, 0, 1], [-1, -1, -1]]), np.eye(3)[:, 2:], np.eye(3)

    def backwards(t, y):
        p, free = y[:18].reshape(2, 3, 3)
        riccati = a.T @ p + p @ a + one - p @ b @ b.T @ p
        return np.r_[riccati.ravel(), (a.T @ free + free @ a + one).ravel(), 0.09 * free.trace()]

    end = solve_ivp(backwards, (0, 1), np.r_[one.ravel(), one.ravel(), 0], rtol=1e-9).y[:, -1]
    p, start = end[:9].reshape(3, 3), np.array([1, 0, -1])
    assert result.method == "chebyshev_wavelet"
    error = result.check["standard_error"]
    assert result.objective == pytest.approx(start @ p @ start + end[-1], abs=4 * error + 0.01)
    assert result["u"][0] == pytest.approx(-(p @ start)[2], abs=0.02)


def test_a_control_rests_on_its_bounds():
    goal = "control u in [0, 1]\nminimize expectation(integral((u - 2 * t + 0.5)^2))"
    result = solve(DRIFT.format(goal, ""), grid=64)
    middles = result.axes["t"] + 1 / 128
    assert result["u"] == pytest.approx(np.clip(2 * middles - 0.5, 0, 1), abs=0.02)


def test_a_final_mean():
    result = solve(DRIFT.format(EFFORT, "expectation(x(1)) == 3"))
    assert result["u"] == pytest.approx(2, abs=1e-3)


def test_a_second_moment():
    result = solve(DRIFT.format(EFFORT, "expectation(x(1)^2) <= 0.5"))
    assert result["u"] == pytest.approx(-0.5, abs=1e-3)


def test_a_mean_at_all_times():
    result = solve(DRIFT.format(EFFORT, "expectation(x) >= 1 + t * (1 - t)"), grid=32, paths=200)
    # The mean follows the parabola to its top, and then rests.
    assert result["u"] == pytest.approx(np.maximum(1 - 2 * result.axes["t"], 0), abs=0.05)


def test_mean_and_variance():
    result = solve("""
        time t in [0, 1]
        noise W
        state x
        control u
        let mean = expectation(x(1))
        maximize mean - 2 * expectation((x(1) - mean)^2)
        subject to
          x' == u * (0.1 * (1 + t) + 0.2 * W')
          x(0) == 1
    """)
    assert result["u"] == pytest.approx(0.1 * (1 + result.axes["t"]) / (4 * 0.04), abs=0.01)


def test_static_unknowns_in_the_start_and_the_equations():
    result = solve("""
        time t in [0, 1]
        noise W
        var a; var b
        state x
        minimize expectation((x(1) - 4)^2) + a^2 + b^2
        subject to
          x' == b + W'
          x(0) == a
          a <= b - 1
    """)
    assert [result["a"], result["b"]] == pytest.approx([5 / 6, 11 / 6], abs=1e-3)


def test_shares_that_sum_to_one():
    result = solve("""
        param gain = [0.1, 0.06]; param spread = [0.4, 0.2]
        time t in [0, 1]
        noise W[2]
        state wealth
        control share[2] >= 0
        maximize expectation(log(wealth(1)))
        subject to
          wealth' == wealth * sum(share * (gain + spread * W'))
          wealth(0) == 1
          sum(share) == 1
    """)
    assert result["share"][:, 0] == pytest.approx((0.04 + 0.04) / (0.16 + 0.04), abs=0.02)


def test_a_guarded_root_has_a_gradient():
    result = solve(
        """
        time t in [0, 1]
        noise W
        state x
        control u >= 0
        minimize expectation(integral(u^2) - x(1))
        subject to
          x' == u + 0.6 * sqrt(max(x, 0)) * W'
          x(0) == 0.01
    """,
        grid=16,
    )
    assert result.status == "locally_optimal"
    assert result["u"].mean() == pytest.approx(0.5, abs=0.05)


def test_constraints_that_cannot_hold_give_no_answer():
    result = solve(DRIFT.format(EFFORT, "expectation(x(1)^2) <= 0.1"), grid=16, paths=100)
    assert result.status == "not_found"


def test_an_unbounded_objective_gives_no_answer():
    result = solve(DRIFT.format("control u\nminimize expectation(x(1))", ""), grid=16, paths=100)
    assert result.status == "not_found"
    assert "unbounded" in result.message


def test_a_limit_claims_no_optimum():
    assert solve(MERTON, iterations=2).status == "feasible"


@pytest.mark.parametrize(
    ("goal", "constraint", "reason"),
    [
        (EFFORT, "x <= 2", "every path"),
        ("control u\nminimize integral(expectation(x)^2)", "", "not linear in the expectations"),
        ("control u\nmaximize expectation(if x(1) > 2 then 1 else 0)", "", "no gradient"),
    ],
)
def test_refusals(goal, constraint, reason):
    with pytest.raises(nscolang.ModelError, match=reason):
        solve(DRIFT.format(goal, constraint))
