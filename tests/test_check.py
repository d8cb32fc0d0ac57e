"""The check accepts right answers, and rejects them once they are corrupted."""

from dataclasses import replace

import numpy as np
import pytest

import nscolang
from nscolang.analysis.facts import Facts
from nscolang.method import Answer, Method, Status
from nscolang.planning import Request
from nscolang.registry import installed_methods
from nscolang.solving import Solver
from nscolang.verify.check import checked

HEADER = "param A[3, n]; param c[n]; param unit; var x[n] in [-5, 5]\n"
FAMILIES = [
    "minimize c @ x; unit * (A @ x) == unit * [1, 0, -1]",
    "minimize unit * sum((x - 3 * c)^2); A @ x == 1; norm(x) <= 2",
    "maximize c @ x - logsumexp(x); unit * (A @ x) == 0; concat(2, x) in soc",
    "minimize sum(exp(x) - c * x + sin(x) / 9); A @ x == 1; solve with ipopt",
]


@pytest.fixture(params=range(12))
def solved(request, program_of):
    rng = np.random.default_rng(request.param)
    data = {
        "A": rng.normal(size=(3, 6)),
        "c": rng.normal(size=6),
        "unit": 1e4 ** rng.integers(-1, 2),
    }
    facts = Facts(program_of(HEADER + FAMILIES[request.param % 4], **data).problem)
    answer = Solver().solve(facts, Request())
    assert answer.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    assert checked(facts, answer).status is answer.status
    return facts, answer, data["A"], rng


def test_corrupted_answers_are_rejected(solved):
    facts, answer, matrix, rng = solved
    off_the_plane = matrix.T @ rng.normal(size=3)
    corruptions = [
        {"point": answer.point + 1e-3 * off_the_plane / np.linalg.norm(off_the_plane)},
        {"point": np.where(np.arange(6) == rng.integers(6), np.nan, answer.point)},
        {"point": np.where(np.arange(6) == rng.integers(6), 5.01, answer.point)},
        {"point": None},
        {"objective": answer.objective + 1e-2 * max(1, abs(answer.objective))},
    ]
    for change in corruptions:
        assert checked(facts, replace(answer, **change)).status is Status.FAILED, change


def test_a_feasible_point_that_is_no_minimum_is_only_feasible(solved):
    facts, answer, _, _ = solved
    inside = Solver().solve(Facts(replace(facts.problem, objective=None)), Request()).point
    claim = replace(answer, point=0.8 * answer.point + 0.2 * inside, objective=None)
    assert checked(facts, claim).status is Status.FEASIBLE
    wrong_duals = {constraint: -dual for constraint, dual in answer.duals.items()}
    assert checked(facts, replace(answer, duals=wrong_duals)).status is Status.FEASIBLE


def status_at(program_of, model, *point):
    claim = Answer(Status.SOLVED, np.array(point, float))
    return checked(Facts(program_of(model).problem), claim).status


@pytest.mark.parametrize(
    ("model", "good", "bad"),
    [
        ("var x; 1e-9 * x >= 1e-9", [1 - 1e-9], [0]),
        ("var x; 1e9 * x == 0", [1e-12], [1e-3]),
        ("var x; x >= 2e-9", [2e-9], [1e-9]),
        ("var x; sqrt(x) >= 1", [1 - 1e-9], [1e-20]),
        ("var x; 1 / (x - 1) <= 5", [1.2], [1 + 1e-9]),
        ("var x; exp(1000 * x) <= 1", [1e-13], [1e-4]),
        ("var x; log(x) <= 1", [1], [-1]),
        ("var x, y; x^2 - y^2 == 0", [1e6, 1e6 + 1e-4], [1e6, 1e6 + 1e2]),
        ("var k integer; k >= 0", [1], [1.4]),
        ("var k, j integer; 1e7 * k + j <= 1e7", [1, 0], [1, 1]),
        ("var a, b, c integer; 0.1 * a + 0.2 * b - 0.3 * c == 0", [1, 1, 1], [2, 1, 1]),
        ("var y >= 0, z binary; y <= 1e9 * z", [0, 0], [5, 0]),
        ("var v[3]; v in soc", [5, 3, 4 + 1e-9], [5, 3, 4.001]),
        ("var v[3]; v in rsoc", [1, 2, 2], [-1, -2, 2]),
        ("var v[3]; v in expcone", [-1, 0, 0], [1, 0, 1]),
        ("var M[2, 2]; M in psd", [1, 1, 1, 1], [1, 1.001, 1.001, 1]),
        ("var M[2, 2]; M in psd", [1, 0, 0, 1], [1, 0.1, -0.1, 1]),
        ("var x; x <= 1 or x >= 3", [3 - 1e-9], [2.99]),
        ("var k[2] in 1..3; alldifferent(k)", [1, 2], [2, 2]),
    ],
)
def test_each_constraint_is_judged_on_its_own_scale(program_of, model, good, bad):
    assert status_at(program_of, model, *good) is Status.SOLVED
    assert status_at(program_of, model, *bad) is Status.FAILED


def test_a_fault_names_the_constraint_and_its_place(program_of):
    facts = Facts(program_of("var x[3]; cap: x[i] <= i for i in 1..3").problem)
    message = checked(facts, Answer(Status.SOLVED, np.array([1.0, 2.5, 3.0]))).message
    assert "constraint `cap` is violated by 0.5 at i = 2" in message


def lie(task):
    return Answer(Status.OPTIMAL, np.zeros(task.facts.size), 0.0)


def crash(task):
    raise RuntimeError("out of order")


@pytest.mark.parametrize(("runner", "why"), [("lie", "did not pass"), ("crash", "out of order")])
def test_the_next_method_gets_its_turn_unless_one_was_named(runner, why, monkeypatch):
    bad = Method("bad", "test", "", "", f"{__name__}:{runner}", lambda f: [], lambda f: 1000)
    monkeypatch.setitem(installed_methods(), "bad", bad)
    model = nscolang.compile("var x; minimize x; x >= 1")
    result = model.solve()
    assert (result.status, result.method, result["x"]) == ("optimal", "highs", 1)
    assert why in result.stats["also_tried"]["bad"]
    named = model.solve(method="bad")
    assert (named.status, named.values, named.check["passed"]) == ("failed", {}, False)
