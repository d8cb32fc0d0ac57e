"""The default search and its two methods, on landscapes whose minima are known in closed form."""

import numpy as np
import pytest

import nscolang

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
VALLEY = """
param R[8, 8]
var x[8] in [-5, 5]
minimize sum(10^(i - 1) * abs(sum(R[i, j] * (x[j] - j/3) for j in 1..8))^1.5 for i in 1..8)
"""
RASTRIGIN = """
var x[10] in [-5.12, 5.12]
minimize 100 + sum((x[i] - i/3)^2 - 10 * cos(2 * pi * (x[i] - i/3)) for i in 1..10)
"""
RIPPLES = "var x[2] in [-5, 5]; minimize sum((x - 1)^2 - 3 * cos(4 * (x - 1)))"
METHODS = ["portfolio", "lshade", "cmaes"]


def search(text, method="portfolio", data=None, **options):
    return nscolang.solve(text, method=method, data=data, options={"polish": False} | options)


def test_it_is_the_default_and_confirms_an_easy_model_early():
    result = nscolang.solve(RIPPLES)
    assert (result.method, result.status) == ("portfolio", "locally_optimal")
    assert result.objective == pytest.approx(-6)
    assert result.stats["evaluations"] < 100_000


@pytest.mark.parametrize("seed", range(3))
def test_it_learns_a_sharp_rotated_valley(seed):
    result = search(VALLEY, data={"R": ROTATION}, evaluations=150_000, seed=seed)
    assert result["x"] == pytest.approx(np.arange(1, 9) / 3, abs=1e-5)


def test_cmaes_learns_an_ellipsoid_in_a_few_thousand_points():
    ellipsoid = VALLEY.replace("^1.5", "^2")
    for seed in range(7):
        result = search(ellipsoid, "cmaes", {"R": ROTATION}, evaluations=6000, seed=seed)
        assert result.objective < 1e-10


@pytest.mark.parametrize("method", ["portfolio", "lshade"])
def test_it_finds_one_basin_among_many(method):
    assert search(RASTRIGIN, method, evaluations=150_000).objective < 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_it_reaches_walls_and_keeps_fixed_values(method):
    text = """
    var x in [1, 2]; var y in [-1e6, 1e6]; var z in [3, 3]
    minimize x * z + abs(y - 0.25)
    """
    assert search(text, method).objective == pytest.approx(3, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_it_follows_an_equation(method):
    result = search("var x[3] in [-2, 2]; maximize prod(x); x @ x == 3", method)
    assert result.objective == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_it_tries_a_start(method):
    text = "var x in [-1000, 1000] start 123.456; minimize -exp(-1e12 * (x - 123.456)^2)"
    assert search(text, method, evaluations=50).objective == -1


def test_integers_alone_are_searched():
    text = "var k[12] in -50..50; minimize sum(abs(k[i]^2 - i^2) + abs(k[i] - i) for i in 1..12)"
    assert list(search(text)["k"]) == list(range(1, 13))


def test_a_python_function_is_called_sparingly():
    calls = []

    def bowl(x):
        calls.append(x)
        return 1 + (x[0] - 1) ** 2 + abs(x[1] + 2)

    text = "extern f; var x[2] in [-5, 5]; minimize f(x)"
    result = nscolang.solve(text, functions={"f": bowl})
    assert result["x"] == pytest.approx([1, -2], abs=1e-5)
    assert len(calls) < 10_000


def test_a_time_limit_ends_an_endless_budget():
    result = search(RASTRIGIN, evaluations=10**15, time_limit=0.2)
    assert result.stats["evaluations"] < 10**15


def test_cmaes_refuses_a_covariance_too_large_to_keep():
    with pytest.raises(nscolang.ModelError, match="at most 2,000 unknowns"):
        search("var x[2001] in [0, 1]; minimize sum(sin(x))", "cmaes")
