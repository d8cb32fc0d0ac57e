"""Eigenvalues, Lyapunov's equation and pole placement, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov, solve_sylvester
from scipy.optimize import minimize
from scipy.signal import place_poles

import nscolang

A = np.array([[16, -12, 11], [5, 1, 3], [-26, 20, -18.0]])
B = np.array([[3, 3], [0, 1], [-5, -5.0]])
PLANT = "param A[n, n]\nparam B[n, m]\nvar F[m, n]\nlet loop = A + B @ F\n"
COST = "minimize trace(lyapunov(loop, eye(n) + F.T @ F))\n"
SPRING = "var k\nvar c\nlet M = [[0, 1], [-k, -c]]\n"


def solve(text, a=A, b=B, **settings):
    return nscolang.solve(PLANT + text, data={"A": a, "B": b}, **settings)


def cost(gain, a=A, b=B):
    return np.trace(solve_continuous_lyapunov((a + b @ gain).T, -np.eye(len(a)) - gain.T @ gain))


def placing(poles):
    rows = [[complex(pole).real, complex(pole).imag] for pole in poles]
    return f"eigenvalues(loop) == {rows}\n"


def random_plant(order, inputs):
    random = np.random.default_rng(order)
    return random.normal(size=(order, order)), random.normal(size=(order, inputs))


def test_the_least_cost_agrees_with_a_search_over_eigenvectors():
    # A has the eigenvalue -3, where Sylvester's equation is singular, so a first gain moves it.
    first = -place_poles(A, B, [-4, -5, -6]).gain_matrix

    def by_angles(angles):
        directions = np.array([np.cos(angles), np.sin(angles)])
        vectors = solve_sylvester(A + B @ first, np.diag([1, 2, 3.0]), -B @ directions)
        return cost(first + directions @ np.linalg.inv(vectors))

    starts = np.random.default_rng(0).uniform(0, np.pi, (6, 3))
    least = min(minimize(by_angles, start).fun for start in starts)
    result = solve(COST + "eigenvalues(loop) == [-2, -1, -3]", method="parametric_feedback")
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result.objective == pytest.approx(cost(result["F"]))


@pytest.mark.parametrize("poles", [[-1, -2, -3, -4], [-2] * 4, [-1 + 2j, -1 - 2j] * 2])
def test_one_input_gives_ackermanns_gain(poles):
    a, b = random_plant(4, 1)
    powers = [np.linalg.matrix_power(a, k) for k in range(5)]
    krylov = np.hstack([power @ b for power in powers[:4]])
    gain = -np.linalg.inv(krylov)[-1] @ sum(c * p for c, p in zip(np.poly(poles)[::-1], powers))
    result = solve(COST + placing(poles) + "report ok = " + placing(poles), a, b)
    assert (result.status, result["ok"]) == ("optimal", True)
    assert result["F"][0] == pytest.approx(gain)


@pytest.mark.parametrize("poles", [[-1, -2, -3, -4], [-1, -1, -2, -2], [-1 + 1j, -1 - 1j, -2, -3]])
def test_several_inputs_do_better_than_place_poles(poles):
    a, b = random_plant(4, 2)
    result = solve(COST + placing(poles), a, b, options={"starts": 4})
    assert (result.method, result.status) == ("parametric_feedback", "locally_optimal")
    assert np.poly(a + b @ result["F"]) == pytest.approx(np.poly(poles))
    assert result.objective < cost(-place_poles(a, b, poles).gain_matrix, a, b)


def test_a_repeated_pole_may_have_two_eigenvectors():
    result = solve("minimize sum(F^2)\neigenvalues(loop) == -1", np.zeros((2, 2)), np.eye(2))
    assert result["F"] == pytest.approx(-np.eye(2), abs=1e-3)


def test_an_observer_and_a_controller_together():
    result = nscolang.solve(
        """param A[2, 2] = [[0, 1], [0, 0]]
        var K[1, 2]
        var L[2, 1]
        eigenvalues(A - [[0], [1]] @ K) == [-1, -2]
        [-5, -4] == eigenvalues(A - L @ [[1, 0]])"""
    )
    assert result.method == "parametric_feedback"
    assert [*result["K"].flat, *result["L"].flat] == pytest.approx([2, 3, 9, 20])


def test_unknown_poles_and_a_bounded_gain():
    text = "var w >= 0\nmaximize w\neigenvalues(loop) == [[-w, w], [-w, -w]]\nF >= -8"
    result = solve(text, [[0, 1], [0, 0]], [[0], [1]])
    assert result["w"] == pytest.approx(2, abs=1e-5)


def test_without_poles_the_optimum_is_the_regulator():
    result = solve(COST)
    riccati = solve_continuous_are(A, B, np.eye(3), np.eye(2))
    assert result.objective == pytest.approx(np.trace(riccati))
    assert result["F"] == pytest.approx(-B.T @ riccati, abs=1e-3)


def test_lyapunov_stays_where_its_matrix_is_stable():
    # The cost is (1 + f^2) / -2(5 + f), which is negative beyond the edge.
    result = nscolang.solve("var f\nminimize trace(lyapunov([[5 + f^3]], [[1 + f^6]]))")
    assert result["f"] ** 3 == pytest.approx(-5 - np.sqrt(26), rel=1e-5)


def test_lyapunov_of_data():
    a, q = np.array([[-1, 5], [0, -2.0]]), np.array([[1, 2], [3, 4.0]])
    text = "param A[2, 2]\nparam Q[2, 2]\nparam P[2, 2] = lyapunov(A, Q)\nreport p = P"
    found = nscolang.solve(text + "\nreport u = lyapunov(-A, Q)", data={"A": a, "Q": q})
    assert found["p"] == pytest.approx(solve_continuous_lyapunov(a.T, -q))
    assert np.isnan(found["u"]).all()


def test_reports_and_comparisons():
    result = nscolang.solve(
        """param R[2, 2] = [[3, -4], [4, 3]]
        report triple = eigenvalues([[0, 1, 0], [0, 0, 1], [-1, -3, -3]])
        report pair = eigenvalues(R)
        report sizes = concat(abs(pair), max(pair), imag(pair))
        report same = [pair == [[3, 4], [3, -4]], pair == [3, 3], pair == eigenvalues(R.T)]
        report counted = eigenvalues(diag([1, 1, 2])) == [1, 2, 2]"""
    )
    assert result["triple"] == pytest.approx([-1] * 3)
    assert result["pair"] == pytest.approx(np.array([[3, -4], [3, 4]]))
    assert result["sizes"] == pytest.approx([5, 5, 3, -4, 4])
    assert [*result["same"], result["counted"]] == [True, False, True, False]
    assert "pair" in str(result)


def test_a_bound_on_a_symmetric_matrix_is_convex():
    text = "var x\nvar t\nminimize t\nmax(eigenvalues([[x, 1], [1, 2 - x]])) <= t"
    result = nscolang.solve(text)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2))


def test_a_bound_on_other_matrices_holds_the_real_parts():
    result = nscolang.solve(SPRING + "minimize c + (k - 9)^2\neigenvalues(M) <= -1")
    assert [result["k"], result["c"]] == pytest.approx([9, 2], abs=1e-4)
    result = nscolang.solve(SPRING + "maximize c\neigenvalues(M) in [-3, -1]")
    assert result["c"] == pytest.approx(6, abs=1e-4)
    # By Routh, s^3 + 2 s^2 + 3 s + k is stable up to k = 6.
    text = "var k\nmaximize k\nmax(eigenvalues([[0, 1, 0], [0, 0, 1], [-k, -3, -2]])) <= 0"
    assert nscolang.solve(text)["k"] == pytest.approx(6, abs=1e-4)


@pytest.mark.parametrize("text", ["eigenvalues(loop) == [-1, -2]", COST])
def test_an_uncontrollable_pair_is_an_error(text):
    with pytest.raises(nscolang.ModelError, match="not controllable: no `F` moves the poles at 2"):
        solve(text, np.diag([1, 2.0]), [[1], [0]])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("eigenvalues(M) == [-1, -2, -3]", "2 eigenvalues cannot equal"),
        ("eigenvalues(M) == [[-1, 1], [-1, 2]]", "conjugate pairs"),
        ("minimize max(eigenvalues(M))", "cannot use eigenvalues in this way"),
        ("max(eigenvalues(M)) >= 1", "cannot use eigenvalues in this way"),
        ("eigenvalues(M) == [-1, -2] or k >= 1", "cannot use eigenvalues in this way"),
        ("report p = lyapunov(M, eye(3))", "`lyapunov` of"),
        ("uncertain a in [1, 2]\nreport p = eigenvalues(a * M)", "uncertain data"),
        ("report p = real(k)", "takes the eigenvalues"),
        ("report p = grad(max(eigenvalues(M)), k)", "cannot differentiate"),
    ],
)
def test_misuse_is_explained(text, complaint):
    with pytest.raises(nscolang.ModelError, match=complaint):
        nscolang.solve(SPRING + text)


def test_the_plot_shows_both_loops(tmp_path):
    figure = solve("eigenvalues(loop) == [-1, -2, -4]").plot(tmp_path / "poles.png")
    opened, closed = figure.axes[0].lines[2:]
    assert opened.get_xydata() == pytest.approx(np.array([[-3, 0], [1, -1], [1, 1]]))
    assert closed.get_xdata() == pytest.approx([-4, -2, -1])
