"""Eigenvalue models against closed forms, and the zeros of Bessel and Airy functions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ai_zeros, jn_zeros, jv

import nscolang
from nscolang.diagnostics import ModelError
from nscolang.verify.spectra import check_modes

N = np.arange(1, 4)
HELD = "; y == 0 on boundary"
STRING = "-y'' == lambda * y" + HELD
BOTH = pytest.mark.parametrize("method", ["prufer", "adomian"])


def solve(body, ends="0, 1", count=3, method=None, **options):
    text = f"space x in [{ends}]\nstate y\neigenvalue lambda first {count}\n{body}"
    return nscolang.solve(text, method=method, options=options)


def agrees(result, expected):
    assert result.status == "solved", result.message
    return result.values["lambda"] == pytest.approx(expected, rel=1e-9, abs=1e-9)


def roots(function, low, high):
    grid = np.linspace(low, high, 2000)
    changes = np.flatnonzero(np.diff(function(grid) > 0))
    return np.array([brentq(function, grid[k], grid[k + 1], xtol=1e-14) for k in changes[:3]])


@BOTH
def test_half_derivative_gives_bessel_zeros(method):
    body = "conformable(y', x, 0.5) + lambda * y == 0; y'(0) == 0; y(1) == 0"
    zeros = roots(lambda z: jv(-2 / 3, z), 0.1, 10)
    assert agrees(solve(body, method=method), (0.75 * zeros) ** 2)


@BOTH
@pytest.mark.parametrize(("order", "side"), [(0.2, "left"), (0.6, "right")])
def test_no_flux_at_a_singular_end(method, order, side):
    body = f'let D(f) = conformable(f, x, {order}, "{side}")\nD(D(y)) + lambda * y == 0'
    result = solve(body + "; D(y) == 0 on boundary", "0, pi", method=method)
    assert agrees(result, (order * (N - 1) * np.pi ** (1 - order)) ** 2)


@BOTH
def test_linear_potential_gives_airy_zeros(method):
    result = solve("-y'' + x * y == lambda * y" + HELD, "0, 9.5", 1, method=method)
    assert agrees(result, -ai_zeros(1)[0])


@pytest.mark.parametrize(
    ("body", "ends", "expected"),
    [
        ("-(x * y')' == lambda * x * y; y(1) == 0", "0, 1", jn_zeros(0, 3) ** 2),
        ("x^2*y'' + x*y' + (lambda*x^2 - 4)*y == 0" + HELD, "0, 1", jn_zeros(2, 3) ** 2),
        ("-((0.1^2 - x^2) * y')' == lambda * y", "-0.1, 0.1", N * (N - 1)),
        ("y'' + y' / tan(x) + lambda * y == 0", "0, pi", N * (N - 1)),
        ("-y'' / 2 - y / x == lambda * y" + HELD, "0, 120", -0.5 / N**2),
        ("-y'' + 40 * y' == lambda * y" + HELD, "0, 1", 400 + (N * np.pi) ** 2),
    ],
    ids=["drum", "bessel", "legendre", "sphere", "hydrogen", "convection"],
)
def test_classical_spectra(body, ends, expected):
    assert agrees(solve(body, ends), expected)


@pytest.mark.parametrize("flux", ["conformable(y, x, 0.5)", "(sqrt(x) * y')"])
def test_robin_condition_on_a_flux_gives_a_negative_eigenvalue(flux):
    body = f"-conformable({flux}, x, 0.5) == lambda * y; {flux}(0) + y(0) == 0; y(1) == 0"
    falling = roots(lambda k: np.tanh(2 * k) - k, 0.1, 2)
    waving = roots(lambda k: np.sin(2 * k) - k * np.cos(2 * k), 0.1, 9)
    assert agrees(solve(body), [-(falling[0] ** 2), *waving[:2] ** 2])


@pytest.mark.parametrize("joint", [0.3, 0.5])
def test_flux_is_continuous_where_the_stiffness_jumps(joint):
    def miss(k):
        left, right = k * joint, k * (1 - joint) / 2
        return np.cos(left) * np.sin(right) + 2 * np.sin(left) * np.cos(right)

    result = solve(f"-((if x < {joint} then 1 else 4) * y')' == lambda * y" + HELD)
    assert agrees(result, roots(miss, 0.1, 20) ** 2)


def test_a_narrow_well_is_seen():
    def miss(k):
        inner = np.sqrt(1000 - k**2)
        return inner * np.tan(inner * 0.002) - k

    body = "-y'' - (if abs(x - 0.37) < 0.002 then 1000 else 0) * y == lambda * y" + HELD
    assert agrees(solve(body, "-10, 10", 1), -(roots(miss, 0.1, 30) ** 2))


def test_eigenfunctions_and_reports():
    result = solve(
        STRING + "\nlet scaled(c) = c * lambda\nreport second = scaled(2)[2]\n"
        "report energy = integral(y'^2)\nreport overlap = integral(y[1] * y[3])\n"
        "report slope = y'(0)\nreport peak = max(y[1] for x in [0, 1])"
    )
    waves = np.pi * N
    assert result.values["y"] == pytest.approx(
        2**0.5 * np.sin(np.outer(result.axes["x"], waves)), abs=1e-9
    )
    assert result.at(0.1234)["y"] == pytest.approx(2**0.5 * np.sin(0.1234 * waves), abs=1e-9)
    expected = {"second": 8 * np.pi**2, "energy": waves**2, "slope": 2**0.5 * waves}
    for name, value in (expected | {"overlap": 0, "peak": 2**0.5}).items():
        assert result.reports[name] == pytest.approx(value, abs=1e-7)
    assert len(result.plot().axes[0].lines) == 3


def test_the_check_finds_wrong_and_missing_modes():
    reading = solve(STRING)._reading
    modes, longer = reading.modes, solve(STRING, count=4)._reading.modes
    parts = {name: getattr(longer, name)[..., 1:] for name in ("eigenvalues", "values", "slopes")}
    wrong = {
        "misses the equation": replace(modes, eigenvalues=modes.eigenvalues * 1.0001),
        "should have 0": replace(longer, **parts),
        "misses the condition": solve("-y'' == lambda*y; y(0) == 0; y'(1) == 0")._reading.modes,
    }
    for fault, claim in wrong.items():
        assert fault in check_modes(reading.problem, claim).fault


def test_too_few_terms_give_no_answer():
    assert "raise `terms`" in solve(STRING, method="adomian", terms=3).message
    assert solve(STRING, count=1, method="adomian", terms=4).status == "failed"
    assert solve(STRING, method="adomian", terms=30).stats["terms"] == 30


def test_a_condition_that_no_solution_meets_fails():
    assert "condition at x = 0" in solve("-(x * y')' == lambda * x * y" + HELD).message


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("-y'' == lambda * y; y(0) == 0", "no condition at the end x = 1"),
        ("-y'' == lambda * y + 1" + HELD, "equation is not homogeneous"),
        ("-y'' + y^3 == lambda * y" + HELD, "not linear in `y`"),
        ("-y'' == lambda^2 * y" + HELD, "can stand only"),
        ("y'' == lambda * y" + HELD, "no lowest eigenvalue"),
        ("-y'' - y / x^2 == lambda * y" + HELD, "so singular at x = 0"),
        ("-y'' == lambda * y; y(0) == 1; y(1) == 0", "condition is not homogeneous"),
        ("-y'' == lambda * y; y(0) == y(1)", "periodic"),
        ("y'''' == lambda * y" + HELD, "of order 4"),
        ("conformable(y', x, 1.5) == lambda * y" + HELD, "at most 1"),
        ('conformable(y\', x, 1, "up") == lambda * y' + HELD, "the side is"),
    ],
)
def test_errors(body, message):
    with pytest.raises(ModelError, match=message):
        solve(body)


def test_two_axes_are_refused():
    with pytest.raises(ModelError, match="one space axis"):
        nscolang.solve("space x, z in [0, 1]; state y; eigenvalue k; -laplacian(y) == k * y" + HELD)
