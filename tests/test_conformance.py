"""What every population method must do. A method joins the suite by being registered."""

import functools
import itertools

import numpy as np
import pytest

import nscolang
from nscolang.registry import installed_methods, options_of

METHODS = [
    name for name, method in installed_methods().items() if "population" in options_of(method)
]
BUDGET = 20_000
SEEDS = range(5)
SHIFT = np.array([3.1, -2.3, 1.7, -3.6, 2.6, -1.2])

# One kernel serves both functions: Rastrigin with a ripple of 10, and a sphere with none.
SHIFTED = """
param shift[6]
param ripple
var x[6] in [-5, 5]
minimize sum((x[i] - shift[i])^2 + ripple * (1 - cos(2 * pi * (x[i] - shift[i]))) for i in 1..6)
"""
# The slopes lead out of the box, and the bowl's floor lies between two integers.
MIXED = """
var x in [1, 2]
var y in [-7, -3]
var n, k in -4..9
minimize x - y - n + (k - 2.4)^2
"""
# The unconstrained minimum is infeasible, as is all but 0.6% of the box.
DISC = """
var x, y in [-10, 10]
minimize x + y
(x - 4)^2 + (y - 3)^2 <= 1
x - y <= 1.5
"""
UNDEFINED = "var x in [-5, 5]; minimize x - log(x)"

pytestmark = pytest.mark.parametrize("method", METHODS)
model_of = functools.cache(nscolang.compile)


def search(text, method, seed=0, data=None, **options):
    options = {"polish": False, "evaluations": BUDGET} | options
    return model_of(text).solve(data=data, method=method, seed=seed, options=options)


def search_shifted(method, seed=0, ripple=10, **options):
    return search(SHIFTED, method, seed, {"shift": SHIFT, "ripple": ripple}, **options)


def shifted(x, ripple=10):
    z = x - SHIFT
    return (z**2 + ripple * (1 - np.cos(2 * np.pi * z))).sum(axis=-1)


@functools.cache
def random_search(ripple):
    points = np.random.default_rng(0).uniform(-5, 5, (25, BUDGET, len(SHIFT)))
    return np.median(shifted(points, ripple).min(axis=1))


@pytest.mark.parametrize("ripple", [0, 10], ids=["sphere", "rastrigin"])
def test_it_beats_random_search_off_the_origin(method, ripple):
    results = [search_shifted(method, seed, ripple) for seed in SEEDS]
    for result in results:
        assert result.objective == pytest.approx(shifted(result["x"], ripple), abs=1e-9)
    assert np.median([result.objective for result in results]) < 0.75 * random_search(ripple)


def test_it_keeps_to_bounds_and_integers(method):
    result = search(MIXED, method)
    assert result.status == "feasible"
    assert 1 <= result["x"] < 1.1
    assert -3.1 < result["y"] <= -3
    assert (result["n"], result["k"]) == (9, 2)


@pytest.mark.parametrize("budget", [1, 7, 1234])
def test_it_uses_its_budget_and_no_more(method, budget):
    result = search_shifted(method, evaluations=budget)
    assert result.stats["evaluations"] == budget
    assert result.history[-1][0] <= budget


def test_it_stops_at_its_iterations(method):
    assert search_shifted(method, evaluations=10**7, iterations=9).stats["iterations"] == 9


def test_it_meets_inequalities(method):
    result = search(DISC, method)
    x, y = result["x"], result["y"]
    assert result.status == "feasible"
    assert (x - 4) ** 2 + (y - 3) ** 2 <= 1 + 1e-9
    assert x - y <= 1.5 + 1e-9
    assert result.objective == pytest.approx(7 - np.sqrt(2), abs=0.05)


def test_it_passes_over_undefined_points(method):
    for seed in SEEDS:
        result = search(UNDEFINED, method, seed)
        assert result.objective == pytest.approx(1, abs=1e-5)
        assert np.isfinite(result.history).all()


def test_its_history_descends_to_its_answer(method):
    result = search_shifted(method)
    for (used, cost), (later_used, later_cost) in itertools.pairwise(result.history):
        assert used < later_used
        assert cost > later_cost
    assert result.history[-1][1] == pytest.approx(result.objective, abs=1e-9)


def test_a_seed_repeats_its_run(method):
    first, again, other = (search_shifted(method, seed) for seed in (1, 1, 2))
    assert first.history == again.history != other.history
    assert np.array_equal(first["x"], again["x"])


def test_it_runs_with_the_least_population(method):
    least = options_of(installed_methods()[method])["population"].least
    result = search_shifted(method, population=int(least), evaluations=2000)
    assert result.objective == pytest.approx(shifted(result["x"]), abs=1e-9)
    assert result.objective < result.history[0][1]
