"""The conjugate gradients: their answers, their formulas and their descent."""

import itertools

import numpy as np
import pytest

import nscolang
from nsco_casadi.conjugate import directions, wolfe
from nsco_casadi.conjugate.driver import Objective, iterates

NAMES = ["eprp", "ttprp", "tteprp", "pshs"]
RANDOM = """
param A[m, n]; param b[m]; var x[n]
minimize sum(log(1 + (A @ x - b)^2)) + sum(x^4) / 10 + sum(sin(3 * x))
"""


@pytest.mark.parametrize("method", NAMES)
def test_least_squares(method):
    random = np.random.default_rng(1)
    data = {"A": random.normal(size=(60, 20)), "b": random.normal(size=60)}
    model = "param A[m, n]; param b[m]; var x[n]; maximize -sum((A @ x - b)^2)"
    result = nscolang.solve(model, data, method=method)
    assert (result.status, result.method) == ("optimal", method)
    assert result["x"] == pytest.approx(np.linalg.lstsq(data["A"], data["b"])[0], abs=1e-7)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize(
    ("model", "best"),
    [
        ("var x[2] start [-1.2, 1]; minimize 100 * (x[2] - x[1]^2)^2 + (1 - x[1])^2", 1),
        ("var x start -3; minimize x - log(x)", 1),
        ("var x start 50; minimize 1e-9 * (x - 2 * log(x))", 2),
        ("var x start 0; minimize (x^2 - 4)^2", 2),
        # Its Hessian is dense: 80 GB for a second-order method.
        ("var x[100000] start 0; minimize sum((x - 3)^2) + (mean(x) - 3)^4", 3),
    ],
)
def test_curved_valleys_domains_scales_and_sizes(method, model, best):
    assert np.abs(nscolang.solve(model, method=method)["x"]) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("rule", [directions.ttprp, directions.tteprp, directions.pshs])
@pytest.mark.parametrize("seed", range(8))
def test_every_direction_descends_and_every_step_meets_wolfe(rule, seed, program_of):
    random = np.random.default_rng(seed)
    problem = program_of(RANDOM, A=random.normal(size=(9, 6)), b=random.normal(size=9)).problem
    run = iterates(Objective(problem), 3 * random.normal(size=6), rule)
    points = list(itertools.takewhile(lambda p: np.abs(p.gradient).max() > 1e-4, run))
    assert len(points) > 5
    for old, new in itertools.pairwise(points):
        h, s, y = new.gradient, new.x - old.x, new.gradient - old.gradient
        theta = (s @ s) / (s @ y)
        eta = 1 + theta + theta * ((s @ s) * (y @ y) / (s @ y) ** 2 - 1)
        rate = min(eta, 1e4) if rule is directions.pshs else 1
        assert h @ new.direction <= -rate * (h @ h) * (1 - 1e-6)
        assert new.value <= old.value + wolfe.DECREASE * (old.gradient @ s)
        assert abs(h @ s) <= wolfe.CURVATURE * abs(old.gradient @ s)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("var x, y; minimize x + y^2", {}, "`x` runs away"),
        ("var x[2] start -1; minimize 100*(x[2] - x[1]^2)^2 + x[1]^2", {"iterations": 2}, "limit"),
    ],
)
def test_a_run_that_does_not_converge_says_so(model, options, message):
    result = nscolang.solve(model, method="ttprp", options=options)
    assert result.status == "feasible" and message in result.message


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("var x >= 1; minimize x^2", "no bounds"),
        ("var x, y; minimize x^2 + y^2; x + y == 1", "no constraints"),
        ("var x; minimize abs(x)", "needs a gradient"),
    ],
)
def test_what_they_cannot_honour_is_refused(model, reason):
    with pytest.raises(nscolang.ModelError, match=reason):
        nscolang.solve(model, method="pshs")
