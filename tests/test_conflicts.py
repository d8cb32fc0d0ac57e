"""Reasons for no answer. SciPy confirms each conflict, and that no member can be spared."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import nscolang
from nscolang import reasons
from nscolang.reasons import conflict

RANDOM = """
param A[m, n]
param b[m]
param E[2, n]
param e[2]
var x[n] {kind} in [-2, 3]
minimize sum(x)
subject to
  rows: A @ x <= b
  ties: sum(E[i, j] * x[j] for j in 1..n) == e[i]  for i in 1..2
"""

TRANSPORT = """
set Plants = {"Seattle", "San Diego"}
set Markets = {"New York", "Chicago"}
param demand[Markets] = [100, 320]
var ship[Plants, Markets] in [0, 150]
minimize sum(ship)
subject to
  sum(ship[p, m] for m in Markets) <= 400  for p in Plants
  need: sum(ship[p, m] for p in Plants) >= demand[m]  for m in Markets
"""


def found(result):
    return [(item["kind"], item["line"], item["elements"]) for item in result.reason["items"]]


def members(result):
    return {
        (item["name"] if item["kind"] == "constraint" else item["kind"], int(number) - 1)
        for item in result.reason["items"]
        for element in item["elements"]
        for number in re.findall(r"\d+", element)
    }


def is_feasible(data, kept, is_integer):
    def ends(name, values, otherwise):
        return [v if (name, i) in kept else otherwise for i, v in enumerate(values)]

    n = data["A"].shape[1]
    rows = LinearConstraint(data["A"], ub=ends("rows", data["b"], np.inf))
    ties = LinearConstraint(data["E"], *(ends("ties", data["e"], s * np.inf) for s in (-1, 1)))
    bounds = Bounds(ends("lower", [-2] * n, -np.inf), ends("upper", [3] * n, np.inf))
    status = milp([0] * n, constraints=[rows, ties], bounds=bounds, integrality=is_integer).status
    assert status in (0, 2)
    return status == 0


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(reasons, "LEAST_SECONDS", 60)


@pytest.mark.parametrize(("kind", "m", "n"), [("", 12, 6), ("", 5, 4), ("integer", 4, 4)])
def test_random_conflicts_are_minimal(kind, m, n):
    rng, conflicts = np.random.default_rng(m), 0
    text = f"param m = {m}\nparam n = {n}" + RANDOM.format(kind=kind)
    while conflicts < 8:
        shapes = {"A": (m, n), "b": m, "E": (2, n), "e": 2}
        data = {name: rng.integers(-4, 5, shape) for name, shape in shapes.items()}
        data["b"] -= 0 if kind else 3
        result = nscolang.solve(text, data)
        if result.status != "infeasible":
            assert result.reason is None
            continue
        conflicts += 1
        kept = members(result)
        assert result.reason["minimal"]
        assert not is_feasible(data, kept, bool(kind))
        assert all(is_feasible(data, kept - {member}, bool(kind)) for member in kept)


def test_elements_are_named_by_their_labels():
    result = nscolang.solve(TRANSPORT)
    assert found(result) == [
        ("upper", 5, ['ship["Seattle", "Chicago"]', 'ship["San Diego", "Chicago"]']),
        ("constraint", 9, ['m = "Chicago"']),
    ]
    assert json.loads(result.to_json())["reason"] == result.reason
    assert " 9 | need: sum(ship[p, m] for p in Plants) >= demand[m]" in str(result)


def test_a_large_linear_conflict_needs_no_search(monkeypatch):
    monkeypatch.setattr(conflict, "_MOST_SOLVES", 0)
    result = nscolang.solve("""var s[100, 100] >= 0
        minimize sum(s)
        subject to
          sum(s[i, j] for j in 1..100) <= 10     for i in 1..100
          sum(s[i, j] for i in 1..100) >= 10.01  for j in 1..100""")
    assert [(line, len(rows)) for _, line, rows in found(result)] == [(4, 100), (5, 100)]
    assert result.reason["minimal"]


CONE = "var x[3] in [0, 2]\nsubject to\n norm(x) <= 1\n x >= [0, 0.1, 1.5]\n x[1] <= x[2]"


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(conflict, "_MOST_SOLVES", 2)
    result = nscolang.solve(CONE)
    assert result.reason["minimal"] is False
    assert "the effort ran out" in str(result)
    assert {3, 4} <= {line for _, line, _ in found(result)}


def rule(line, *elements):
    return "constraint", line, list(elements)


CONFLICTS = {
    "cone": (CONE, [rule(3), rule(4, "element [3]")]),
    "balls": (
        "var p[2]\nsubject to\n norm(p - [k^2, 0]) <= 3.9 for k in 1..3",
        [rule(3, "k = 1", "k = 3")],
    ),
    "all": (
        "var x[3] >= 0\nsubject to\n all(x[k] <= 2 - k for k in 1..3)",
        [("lower", 1, ["x[3]"]), rule(3, "k = 3")],
    ),
    "parity": ("var x[2] integer in [0, 9]\nsubject to\n 2*sum(x) == 7\n x[1] >= 1", [rule(3)]),
    "binary": ("var b[3] binary\nsubject to\n b[1] <= b[2]\n sum(b) >= 4", [rule(4)]),
    "alternatives": (
        "var x, y in [0, 5]\nsubject to\n x >= 4 or y >= 4\n x <= 3\n y <= 3\n x - y <= 1",
        [rule(3), rule(4), rule(5)],
    ),
    "semidefinite": (
        "var X[2, 2] symmetric <= 1\nsubject to\n X in psd\n X[1, 2] <= -2\n X[1, 1] >= 0",
        [("upper", 1, ["X[1, 1]", "X[2, 2]"]), rule(3), rule(4)],
    ),
    "domain": ("var x <= -1\nminimize -log(x)", [("upper", 1, []), ("objective", 2, [])]),
    "no whole number": (
        "var x integer in [0.2, 0.8]\nminimize x",
        [("lower", 1, []), ("upper", 1, [])],
    ),
    "convex part": (
        "var x, y\nsubject to\n x*y == 1\n x^2 + y^2 <= 1\n x >= 2",
        [rule(4), rule(5)],
    ),
    "steps": (
        "time t in 0..5\nstate x\ncontrol u in [-1, 1]\nminimize x(3)\n"
        "subject to\n x(t+1) == x(t) + u(t)\n x(0) == 0\n x(5) == 30\n x <= 100",
        [("upper", 3, []), rule(7), rule(8)],
    ),
    "time": (
        "time t in [0, 1]\nstate x\ncontrol u >= -1\nminimize integral(u^2)\n"
        "subject to\n x' == u\n x(0) == 0\n x <= 5\n x(1) == -3\nsolve with auto(grid = 20)",
        [("lower", 3, []), rule(7), rule(9)],
    ),
}


@pytest.mark.parametrize(("text", "expected"), CONFLICTS.values(), ids=CONFLICTS)
def test_the_only_conflict_is_found(text, expected):
    result = nscolang.solve(text)
    assert (result.status, found(result), result.reason["minimal"]) == (
        "infeasible",
        expected,
        True,
    )


def test_the_least_violation_of_a_non_convex_model():
    """On the circle, `x*y` is at most 1/2, and leaving it costs twice what it gains."""
    result = nscolang.solve("var x, y\nminimize x\nsubject to\n x^2 + y^2 == 1\n x*y >= 2")
    assert (result.status, found(result)) == ("not_found", [rule(5)])
    assert result.reason["items"][0]["violation"] == pytest.approx(1.5)


def test_misses_come_worst_first():
    result = nscolang.solve("var x[3] in [-1, 1]\nsubject to\n x[i]^2 >= i - 0.5 for i in 1..3")
    assert found(result) == [rule(3, "i = 3", "i = 2")]


def test_random_runaways_have_a_ray_with_their_signs():
    rng, rays = np.random.default_rng(0), 0
    text = "param A[5, 6]\nparam c[6]\nvar x[6]\nminimize c @ x\nsubject to\n A @ x <= 1"
    while rays < 8:
        A, c = rng.integers(-4, 5, (5, 6)), rng.integers(-4, 5, 6)
        result = nscolang.solve(text, {"A": A, "c": c})
        if result.status == "unbounded":
            rays += 1
            moves = members(result)
            bounds = [
                (None if ("falls", i) in moves else 0, None if ("rises", i) in moves else 0)
                for i in range(6)
            ]
            ray = linprog([0] * 6, np.vstack([A, c]), [0] * 5 + [-1], bounds=bounds)
            assert ray.status == 0


RUNAWAYS = {
    "linear": (
        "var x[3] >= 0\nvar y\nmaximize x[2] - x[1]\nsubject to\n x[2] + y <= 4",
        [("rises", 1, ["x[2]"]), ("falls", 2, [])],
    ),
    "cone": (
        "var x\nvar y\nvar z\nminimize y + z^2\nsubject to\n norm([y, 1]) <= x",
        [("rises", 1, []), ("falls", 2, [])],
    ),
    "exponential": (
        "var x\nvar y\nmaximize y\nsubject to\n exp(-x) + y <= x",
        [("rises", 1, []), ("rises", 2, [])],
    ),
    "integer": ("var k integer\nvar b binary\nminimize k + b", [("falls", 1, [])]),
    "time": (
        "time t in [0, 1]\nstate x\ncontrol u\ncontrol w\nmaximize x(1) - integral(w^2)\n"
        "subject to\n x' == w - u\n x(0) == 0\n u <= 0",
        [("rises", 2, []), ("falls", 3, [])],
    ),
    "steps": (
        "time t in 0..3\nstate x\ncontrol u\nminimize x(3)\n"
        "subject to\n x(t+1) == x(t) + u(t)\n x(0) == 0",
        [("falls", 2, []), ("falls", 3, [])],
    ),
}


@pytest.mark.parametrize(("text", "expected"), RUNAWAYS.values(), ids=RUNAWAYS)
def test_what_runs_away(text, expected):
    result = nscolang.solve(text)
    assert (result.status, found(result)) == ("unbounded", expected)


def test_a_label_cannot_steer_the_terminal():
    text = "set S\nvar x[S] <= 1\nsubject to\n x[s] >= 2 for s in S"
    assert "\x9b" not in str(result := nscolang.solve(text, {"S": ["a\x9b2J"]}))
    assert found(result)[1] == rule(4, 's = "a\x9b2J"')
