from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import nscolang
from nsco_scipy.bernstein.basis import Line, bernstein, operational_matrix
from nsco_scipy.bernstein.galerkin import Galerkin

HEATING = Path(__file__).parent.parent / "models" / "fields" / "sparse_heating.nsco"


def solve(text, **options):
    result = nscolang.solve(text, method="bernstein", options=options)
    assert result.check["passed"], result.message
    return result


def mesh(result, names):
    return np.meshgrid(*(result.axes[name] for name in names), indexing="ij")


def test_the_operational_matrix_differentiates():
    places, curve = np.linspace(0, 1, 6), Polynomial([1, -2, 0, 5, 3, -4])
    values = bernstein(5, places)
    slopes = values @ operational_matrix(5) @ np.linalg.solve(values, curve(places))
    assert slopes == pytest.approx(curve.deriv()(places))


def test_the_basis_is_well_conditioned_at_the_highest_degree():
    line = Line(2, 5, 32, 100)
    assert np.linalg.cond(np.sqrt(line.weights)[:, None] * line.at(line.places)) < 2


@pytest.mark.parametrize("degree", [16, 32])
def test_variable_coefficients_and_every_kind_of_face(degree):
    text = """
        space x in [1, 2]
        space y in [-1, 1]
        state z
        let u = exp(x * y / 2) + sin(2 * x)
        let flow(v) = diff((1 + x * y^2) * diff(v, x), x) + diff(diff(v, y) + diff(v, x) / 2, y)
        flow(z) - 3 * diff(z, x) - x * z == flow(u) - 3 * diff(u, x) - x * u
        z(1, y) == u(1, y)
        diff(z, x)(2, y) == diff(u, x)(2, y)
        2 * z(x, -1) == 2 * u(x, -1)
        x * z(x, 1) + 2 * diff(z, y)(x, 1) == x * u(x, 1) + 2 * diff(u, y)(x, 1)
    """
    result = solve(text, degree=degree)
    x, y = mesh(result, "xy")
    assert result.status == "solved"
    assert result["z"] == pytest.approx(np.exp(x * y / 2) + np.sin(2 * x), abs=1e-6)


def test_three_axes():
    text = """
        space x, y, s in [0, 1]
        state z
        laplacian(z) == 0
        z == exp(x) * sin(y) + x * s on boundary
    """
    result = solve(text, degree=7)
    x, y, s = mesh(result, "xys")
    assert result["z"] == pytest.approx(np.exp(x) * np.sin(y) + x * s, abs=1e-7)


@pytest.mark.parametrize("equation", ["-z'' + 2 * z' == w + g", "w + g - 2 * z' + z'' == 0"])
def test_a_manufactured_optimum_with_convection(equation):
    text = f"""
        space x in [0, 1]
        state z
        control w in [-2, inf]
        let best = sin(pi * x)
        let p = sin(2 * pi * x)
        let law = max(-2, min(3 - x, (max(p - 0.3, 0) + min(p + 0.3, 0)) / 0.2))
        let g = -best'' + 2 * best' - law
        let target = best - p'' - 2 * p'
        maximize -integral((z - target)^2) / 2 - 0.1 * integral(w^2 + abs(3 * w))
        {equation}
        w + x <= 3
        z == 0 on boundary
    """
    result = solve(text)
    x = result.axes["x"]
    p = np.sin(2 * np.pi * x)
    law = np.clip((p - np.clip(p, -0.3, 0.3)) / 0.2, -2, 3 - x)
    assert result["z"] == pytest.approx(np.sin(np.pi * x), abs=1e-7)
    assert result["w"] == pytest.approx(law, abs=1e-6)
    assert result.costates["z"] == pytest.approx(p, abs=1e-6)


def test_a_control_with_no_quadratic_cost_is_bang_bang():
    # The adjoint is x (1 - x) / 2, which passes the price at 1/4 and 3/4.
    text = """
        space x in [0, 1]
        state z
        control w in [0, 1]
        minimize integral(3 / 32 * abs(w) - z)
        -z'' == w
        z == 0 on boundary
    """
    result = solve(text)
    assert result.objective == pytest.approx(-1 / 96, rel=1e-3)
    assert result["w"][[10, 60, 68, 128, 200]] == pytest.approx([0, 0, 1, 1, 0])


def test_sparse_heating_agrees_with_finite_differences():
    result = solve(HEATING.read_text())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.0064028, abs=2e-7)
    assert 0.2 < np.mean(result["w"] == 0) < 0.3
    other = nscolang.solve(HEATING.read_text(), options={"grid": 32})
    for ours, theirs in ((result["z"], other["z"]), (result.costates["z"], other.costates["z"])):
        assert ours[::4, ::4] == pytest.approx(theirs, abs=0.05 * abs(ours).max())


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("-laplacian(z)", "z^2 - laplacian(z)", "not linear"),
        ("-laplacian(z)", "diff(diff(z, x), x) - diff(diff(z, y), y)", "not elliptic"),
        ("-laplacian(z)", "-laplacian((if x < 0.5 then 1 else 2) * z)", "may jump"),
        ("state z", "state z in [0, 1]", "has a bound"),
        ("z == 0 on boundary", "z(0, y) == 0", "the face x = 1"),
        ("z == 0 on boundary", "z == w on boundary", "not a Dirichlet"),
        ("z == 0 on boundary", "z == 0 on boundary\nz <= 1", "not a bound on the control"),
        ("abs(w)", "abs(w - 1)", "not a quadratic"),
        ("+ 1e-4", "- 1e-4", "not convex"),
    ],
)
def test_other_forms_are_refused_with_the_reason(old, new, reason):
    with pytest.raises(nscolang.ModelError, match=reason):
        solve(HEATING.read_text().replace(old, new))


def test_an_equation_with_many_solutions_is_no_answer():
    text = "space x in [0, 1]\nstate z\nz'' == 0\nnormal(z) == 0 on boundary"
    result = nscolang.solve(text, method="bernstein")
    assert result.status == "failed"
    assert "do not fix one state" in result.message


@pytest.mark.parametrize("wrong", [lambda z: 1.05 * z, lambda z: z + 0.05 * z[::-1]])
def test_the_check_catches_a_wrong_series(monkeypatch, wrong):
    state = Galerkin.state
    monkeypatch.setattr(Galerkin, "state", lambda self: wrong(state(self)))
    text = "space x in [0, 1]\nstate z\n-z'' == exp(x)\nz(0) == 0\nz(1) == 0.2"
    result = nscolang.solve(text, method="bernstein")
    assert result.status == "failed"
    assert "did not pass the check" in result.message
