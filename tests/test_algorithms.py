"""What is particular to `ica`, `sa`, the genetic algorithms, `firefly`, `cultural` and `aco`."""

import functools
import itertools

import numba
import numpy as np
import pytest

import nscolang
from nsco_numba.algorithms import ica

ACKLEY = """
var x[2] in [-30, 30]
minimize 20 + exp(1) - 20 * exp(-0.2 * sqrt(x @ x / 2)) - exp(sum(cos(2 * pi * x)) / 2)
"""
BOWL = "var x[3] in [-5, 5]; minimize sum((x[i] - i)^2 for i in 1..3)"
VALLEY = "var x, y in [-5, 5]; minimize 100 * (y - x^2)^2 + (1 - x)^2"

model_of = functools.cache(nscolang.compile)


def search(text, method, seed=0, **options):
    return model_of(text).solve(method=method, seed=seed, options={"polish": False} | options)


@numba.njit
def lattice(size, generators, lower, upper):
    x = np.zeros((len(generators), size))
    for j, generator in enumerate(generators):
        ica.lattice_row(x[j], generator, 0.0, lower, upper)
    return x


@numba.njit
def shrunk(clustering, region, x, best):
    cluster = clustering.order[: ica.best_cluster_size(clustering)]
    ica.shrink(region, x, cluster, best, 0.0)
    return cluster


def first_iteration(x, costs, lower, upper, clusters=4):
    """The best cluster's lanes, and the region that it leaves with no margin."""
    clustering = ica.Clustering.of(len(costs), clusters)
    clustering.costs[:], clustering.order[:] = costs, np.argsort(costs)
    region = np.array([[lower] * len(x), [upper] * len(x)])
    return shrunk(clustering, region, x, x[:, [costs.argmin()]].copy()), region


def test_the_lattice_follows_its_formula():
    generators = np.array([1, 3, 7, 9])
    u = np.outer(generators, range(1, 11)) % 10
    assert lattice(10, generators, 0.0, 1.0) == pytest.approx((2 * np.where(u, u, 10) - 1) / 20)


def test_ica_gives_the_exact_figures_on_ackley():
    x = lattice(50, np.array([1, 7]), -30.0, 30.0)
    bowl, ripple = np.sqrt((x**2).mean(axis=0)), np.cos(2 * np.pi * x).mean(axis=0)
    costs = 20 + np.e - 20 * np.exp(-0.2 * bowl) - np.exp(ripple)
    cluster, region = first_iteration(x, costs, -30.0, 30.0)
    assert len(cluster) == 5
    assert costs[cluster].mean() == pytest.approx(13.226626, abs=5e-7)
    assert costs[cluster[0]] == pytest.approx(4.534578, abs=5e-7)
    assert x[:, cluster[0]] == pytest.approx([-0.6, -0.6])
    assert region == pytest.approx(np.array([[-9, -9], [7.8, 7.8]]))


def test_a_search_by_ica_starts_on_the_lattice():
    result = search(ACKLEY, "ica", evaluations=50)
    assert result.objective == pytest.approx(4.534578, abs=5e-7)
    assert result["x"] == pytest.approx([-0.6, -0.6])


@pytest.mark.parametrize("clusters", [2, 3, 4, 5])
def test_the_clusters_have_the_least_sum_of_squares(clusters):
    for seed in range(12):
        costs = np.sort(np.random.default_rng(seed).normal(size=11) ** (1 + seed % 3))
        cuts = min(
            itertools.combinations(range(1, 11), clusters - 1),
            key=lambda cuts: sum(len(part) * part.var() for part in np.split(costs, cuts)),
        )
        cluster, _ = first_iteration(np.zeros((1, 11)), costs, 0.0, 1.0, clusters)
        assert len(cluster) == next(cut for cut in (*cuts, 11) if cut > 1)


def test_ica_keeps_to_a_face_that_wins():
    text = "var x, y in [0, 1]; minimize 50 * x + (y - 0.3)^2"
    result = search(text, "ica", iterations=8, tolerance=1e-12)
    assert result["x"] == 0
    assert result["y"] == pytest.approx(0.3, abs=1e-3)


def test_ica_meets_an_equation():
    result = search("var x, y in [-2, 2]; minimize x + y; x^2 + y^2 == 1", "ica", evaluations=10**5)
    assert result["x"] ** 2 + result["y"] ** 2 == pytest.approx(1, abs=1e-8)


def test_ica_tries_a_start():
    text = "var x in [0, 1] start 0.123; minimize if x == 0.123 then 0 else 1"
    assert search(text, "ica", evaluations=50).objective == 0


@pytest.mark.parametrize(
    "method, accuracy",
    [
        ("ica", 1e-6),
        ("sa", 1e-6),
        ("ga", 1e-6),
        ("ga_hybrid", 1e-20),
        ("firefly", 1e-6),
        ("cultural", 1e-20),
        ("aco", 1e-20),
    ],
)
def test_it_reaches_the_floor_of_a_bowl(method, accuracy):
    assert search(BOWL, method, evaluations=30_000).objective < accuracy


def test_the_simplex_follows_a_valley_further_than_breeding():
    for seed in range(3):
        hybrid, plain = (search(VALLEY, m, seed, evaluations=10_000) for m in ("ga_hybrid", "ga"))
        assert hybrid.objective < 1e-18
        assert hybrid.objective < 1e-6 * plain.objective


def test_annealing_that_stays_hot_does_not_settle():
    hot = search(BOWL, "sa", evaluations=5000, temperature=1e6, cooling=1)
    cold = search(BOWL, "sa", evaluations=5000, temperature=0)
    assert cold.objective < 1e-9
    assert hot.objective > 1e-3


@pytest.mark.parametrize(
    "method, options",
    [
        ("ga", {"crossover": 0, "mutation": 0}),
        ("firefly", {"attraction": 0, "randomness": 0}),
        ("cultural", {"step": 0}),
        ("aco", {"spread": 0}),
    ],
)
def test_with_its_moves_turned_off_it_finds_nothing_new(method, options):
    result = search(BOWL, method, population=20, iterations=4, **options)
    assert result.history[-1][0] <= 20 < result.stats["evaluations"]
