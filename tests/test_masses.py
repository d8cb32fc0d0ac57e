"""The formulas that set `imgsa` and `mrsa` apart, and the pull of `rsa` towards the origin."""

import numpy as np
import pytest

import nscolang
from nsco_numba.algorithms import gsa, rsa

COSTS = np.array([3.0, -1.0, 7.0, 0.0])
SCALED_FITNESS = np.array([0.5, 1, 0, 0.875])


def masses(costs, temperature):
    mass = costs.copy()
    gsa._weigh.py_func(mass, temperature)
    return mass


def chances(costs, alpha):
    weights = np.zeros(len(costs))
    total = rsa._rescale.py_func(costs, weights, alpha)
    return weights / total


def test_masses_follow_fitness():
    heat = np.exp(SCALED_FITNESS / 0.1)
    assert masses(COSTS, 0) == pytest.approx(SCALED_FITNESS / SCALED_FITNESS.sum())
    assert masses(COSTS, 0.1) == pytest.approx(heat / heat.mean())


def test_rescaling_matches_a_worked_example():
    # For costs 0, 1 and 5 at α = 2, s is (1 + √5)², 4 − 1 and −√41.
    above_worst = np.array([(1 + 5**0.5) ** 2, 3, -(41**0.5)]) + 41**0.5
    assert chances(np.array([0.0, 1, 5]), 2) == pytest.approx(above_worst / above_worst.sum())


def test_a_larger_exponent_selects_more_strongly():
    weak, plain, strong = (chances(COSTS, alpha)[1] for alpha in (0.5, 1, 2))
    assert weak < plain < strong
    assert plain == pytest.approx(1 / SCALED_FITNESS.sum())


def test_equal_costs_weigh_the_same():
    assert masses(np.ones(4), 0) == pytest.approx(0.25)
    assert chances(np.ones(4), 2) == pytest.approx(0.25)


def test_only_the_published_reptiles_depend_on_the_origin():
    model = nscolang.compile("param c[6]; var x[6] in [-5, 5]; minimize (x - c) @ (x - c)")

    def least(centre, origin):
        options = {"origin": origin, "polish": False, "evaluations": 20_000}
        return model.solve(
            {"c": centre * np.array([1, -1, 1, -1, 1, -1])}, method="rsa", options=options
        ).objective

    assert least(0, "zero") < 1e-12
    assert least(2.5, "zero") > 0.1
    assert least(2.5, "random") < 1e-4
