"""Faults that users meet in other modelling tools, each cut down to a small case."""

import math

import pytest

import nscolang

SLIP = "var x, y >= 0; minimize x + 2*y; c: x + y == 1"


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        ("var x, y; minimize x^2 + 2*x*y + y^2; x + y == 1", 1),
        ("var x, y; minimize sqrt(x^2 + y^2); x + y == 2", math.sqrt(2)),
        ("var x >= 1.1; minimize x + 1/(x - 1)", 3),
        ("var x >= 1e8; minimize x^2", 1e16),
    ],
)
def test_convex_models_in_any_form_and_scale_are_optimal(model, objective):
    result = nscolang.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-7))


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        pytest.param("var x in [-2, 1]; minimize x^3", -8, id="hidden domain"),
        pytest.param("var x in [-1, 1]; minimize sqrt(x)^2", 0, id="lost domain"),
        pytest.param("var x; minimize x - log(x)", 1, id="undefined start"),
        pytest.param("var x in [-1, 1]; minimize -x^2", -1, id="stationary start"),
        pytest.param("var x[2]; minimize x @ x; x @ x >= 1", 1, id="stationary, infeasible"),
        pytest.param("var x; minimize x^4 - x; x == 1; 2*x == 2", 0, id="redundant equation"),
    ],
)
@pytest.mark.parametrize("method", [None, "ipopt"])
def test_traps_for_local_solvers(model, objective, method):
    result = nscolang.solve(model, method=method)
    assert result.objective == pytest.approx(objective, abs=1e-6)


def test_a_search_never_takes_an_undefined_point_for_the_best():
    model = "var x in [-5, 5]; minimize x - log(x)"
    result = nscolang.solve(model, method="de", options={"polish": False})
    assert result.objective == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        "var x in [-1, 0]; minimize x; 1e-9*x >= 1e-9",
        "var x, y; minimize -x - y; x >= 0; x <= -1",
        "var x, y; minimize sin(x) * y; x + y >= 2; x + y <= 1",
    ],
)
def test_infeasible_is_neither_optimal_nor_unbounded(model):
    assert nscolang.solve(model).status == "infeasible"


def test_an_answer_is_inside_its_bounds():
    assert 0 <= nscolang.solve("var x >= 0; minimize x + sin(x)/2")["x"] < 1e-6


@pytest.mark.parametrize("method", ["highs", "clarabel", "ipopt", "de"])
@pytest.mark.parametrize(("goal", "rate"), [("minimize x + 2*y", 1), ("maximize x + 2*y", 2)])
def test_a_dual_has_one_sign_on_every_backend(method, goal, rate):
    result = nscolang.solve(f"var x, y in [0, 5]; {goal}; c: x + y == 1", method=method)
    assert result.duals["c"] == pytest.approx(rate, abs=1e-6)


def test_the_dual_of_an_equation_is_the_objectives_rate():
    assert nscolang.solve(SLIP).duals["c"] == pytest.approx(1)


@pytest.mark.parametrize("method", [None, "highs", "bonmin", "de"])
def test_integers_are_never_dropped(method):
    assert nscolang.solve("var x in -100..100; minimize (3*x - 2)^2", method=method)["x"] == 1


@pytest.mark.parametrize("method", ["clarabel", "ipopt", "ttprp"])
def test_a_method_that_cannot_honour_a_declaration_refuses(method):
    with pytest.raises(nscolang.ModelError, match=f"`{method}` cannot take this model"):
        nscolang.solve("var x in -100..100; minimize (3*x - 2)^2", method=method)


def test_names_that_libraries_own_are_ordinary():
    model = "param beta = 0.5; param S = 990; param I = 10; param N = 1000; report r = beta*S*I/N"
    assert nscolang.solve(model).reports["r"] == pytest.approx(4.95)


@pytest.mark.parametrize("method", [None, "ipopt", "de"])
def test_a_sum_of_ten_thousand_terms_written_out(method):
    terms = " + ".join(f"(x - {k % 7})^2" for k in range(10_000))
    result = nscolang.solve(f"var x in [-9, 9]; minimize {terms}", method=method)
    assert result["x"] == pytest.approx(sum(k % 7 for k in range(10_000)) / 10_000, abs=1e-6)


def test_a_seed_repeats_its_run():
    model = nscolang.compile("var x[4] in [-5, 5]; minimize sum((x - 1)^2 - 3 * cos(5 * x))")
    first, again, other = (model.solve(seed=seed).history for seed in (7, 7, 8))
    assert first == again != other


@pytest.mark.parametrize("method", [None, "pair_relaxation"])
def test_complementarity_is_not_ignored(method):
    model = "var x, y; minimize (x-1)^2 + (y-2)^2; x >= 0 complements y >= 0"
    assert nscolang.solve(model, method=method).objective == pytest.approx(1, abs=1e-6)
