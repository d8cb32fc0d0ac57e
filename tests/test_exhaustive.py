import itertools
import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import nscolang
from nsco_numba.exhaustive import driver
from nscolang import ModelError
from nscolang.cli.trials import run_trial
from nscolang.compiled import Call


def solve(text, **options):
    return nscolang.compile(text).solve(**options)


def pairs(text):
    result = solve(text)
    assert (result.status, list(result.values)) == ("solved", ["counts"])
    return np.asarray(result.values["counts"]).tolist()


# Each in the model's words and in Python's, where an exception or NaN means undefined.
TERMS = [
    ("{k} * {a} + {b}", "{k} * {a} + {b}"),
    ("{a} * {b} - {c}", "{a} * {b} - {c}"),
    ("abs({a} - {b})^3", "abs({a} - {b})**3"),
    ("max({a}, {b}) - min({c}, {k})", "max({a}, {b}) - min({c}, {k})"),
    ("(if {a} < {b} then {c} else {k})", "({c} if {a} < {b} else {k})"),
    ("floor({a} / ({b} + 0.5))", "floor({a} / ({b} + 0.5))"),
    ("ceil(sqrt({a} + 1))", "ceil(sqrt({a} + 1))"),
    ("mod({a} * {k}, 3)", "({a} * {k}) % 3"),
    ("round(3 * sin({a} + {b}))", "round(3 * sin({a} + {b}))"),
    ("floor(tan({a}))", "floor(tan({a}))"),
    ("x[{a} + 2]", "x[{a} + 2]"),
    ("({a} != {b}) + ({b} == {c})", "({a} != {b}) + ({b} == {c})"),
    ("sum(x^2) - prod(x)", "sum(v * v for v in x.values()) - prod(x.values())"),
]


def random_terms(draw, count):
    for _ in range(count):
        names = {name: f"x[{draw.randint(1, 4)}]" for name in "abc"} | {"k": draw.randint(1, 4)}
        yield [f"({text.format(**names)})" for text in draw.choice(TERMS)]


@pytest.mark.parametrize("seed", range(25))
def test_random_models_agree_with_brute_force(seed):
    draw = random.Random(seed)
    (goal, python_goal), *rows = random_terms(draw, 3)
    relations = [f" {draw.choice(['<=', '>=', '==', '!='])} {draw.randint(0, 3)}" for _ in rows]
    found = Counter()
    for point in itertools.product(range(-2, 4), repeat=4):
        names = {**vars(math), "x": dict(enumerate(point, 1))}
        try:
            if all(eval(row[1] + relation, names) for row, relation in zip(rows, relations)):
                found[eval(python_goal, names)] += 1
        except (ValueError, KeyError):
            continue
    text = "var x[4] in -2..3\n" + "".join(f"{a[0]}{b}\n" for a, b in zip(rows, relations))
    assert pairs(f"{text}count by {goal}") == sorted(map(list, found.items()))
    for word, best in (("minimize", min), ("maximize", max)):
        result = solve(f"{text}{word} {goal}", method="exhaustive")
        assert result.status == ("optimal" if found else "infeasible")
        assert result.objective == best(found, default=None)


ROMAN = "var f[n] in 0..2; f[v] >= 1 or any(f[w] == 2 for w in 1..n if {near}) for v in 1..n\n"
ITALIAN = "var f[n] in 0..2; f[v] >= 1 or sum(f[w] for w in 1..n if {near}) >= 2 for v in 1..n\n"
PATH, CYCLE = "abs(w - v) == 1", "abs(w - v) == 1 or abs(w - v) == n - 1"


@pytest.mark.parametrize(
    ("rule", "near", "least", "numbers"),
    [
        (ROMAN, PATH, 5, [3, 34, 113, 189, 198, 144, 75, 28, 7, 1]),
        (ROMAN, CYCLE, 5, [7, 56, 155, 231, 224, 154, 77, 28, 7, 1]),
        (ITALIAN, PATH, 4, [1, 19, 86, 178, 237, 218, 149, 75, 28, 7, 1]),
    ],
)
def test_dominating_functions_by_weight(rule, near, least, numbers):
    text = f"param n = 7; {rule.format(near=near)}count by sum(f)"
    assert pairs(text) == [list(pair) for pair in enumerate(numbers, least)]


def test_pruning_proves_an_optimum_in_a_huge_box():
    result = solve(f"param n = 20; {ROMAN.format(near=PATH)}minimize sum(f)", method="exhaustive")
    assert (result.status, result.objective) == ("optimal", 14)


QUEENS = """var q[10] in 1..10; alldifferent(q)
alldifferent([q[i] + i for i in 1..10]); alldifferent([q[i] - i for i in 1..10])
"""
LATIN = "var a[4, 4] in 1..4; alldifferent(a[i, :]) and alldifferent(a[:, i]) for i in 1..4\n"


@pytest.mark.parametrize(
    ("text", "total"),
    [
        (QUEENS, 724),
        (LATIN, 576),
        ("var x, y in 0..9; 0.1*x + 0.2*y == 0.3", 2),
        ("var x, y in 0..9; 0.1*x + 0.2*y <= 0.3 or x == 9", 16),
        ("var x in 0..9; 1e-12 * x <= 3e-12", 4),
        ("var x, y in 0..1; 4e9 * x + y <= 4e9", 3),
        ("var x[3] integer; x >= 0; sum(x) == 10", 66),
        ("var x[30] binary; sum(x) == 2", 435),
        ("var a[2, 2] binary; det(a) >= 0.5", 3),
        ("var x in 0..3; x^2 == 2", 0),
        ("var x in 0..3; x >= 5", 0),
        ("var x in [0.2, 0.8] integer", 0),
        ("param n = 1", 1),
    ],
)
def test_count_all(text, total):
    assert pairs(f"{text}\ncount all") == total


def test_values_that_only_rounding_parts_are_one():
    text = "var x[3] binary; count by 0.1*x[1] + 0.2*x[2] - 0.3*x[3]"
    sums = Counter(a + 2 * b - 3 * c for a, b, c in itertools.product((0, 1), repeat=3))
    assert pairs(text) == [[value / 10, sums[value]] for value in sorted(sums)]


def test_a_tiny_value_is_not_taken_for_zero():
    assert [n for _, n in pairs("var x in 0..4; count by exp(-30 * x) * (x < 3)")] == [2, 1, 1, 1]


def test_reports_and_expectations_use_the_counts(tmp_path):
    text = "var x[3] binary; count by sum(x); report n = sum(counts[:, 2]); report half = n / 2\n"
    assert solve(text).reports == {"n": 8, "half": 4}
    for claim, is_met in [("half == 4", True), ("n == 7", False), ("counts == [[0, 1]]", False)]:
        (path := tmp_path / "m.nsco").write_text(f"{text}expect {claim}")
        trial = run_trial(str(path), Call({}, None, {}))
        assert (trial.status, not trial.faults) == ("solved", is_met)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("var x in [0, 1]; count all", "`x` is continuous"),
        ("var x integer; x >= 0; count all", "`x` is unbounded"),
        ("var x in 0..3; count all; minimize x", "both a `count` and an objective"),
        ("var x in 0..3; count all; count by x", "a `count` already"),
        ("var x[2] in 0..3; count by x", "must be a scalar"),
        ("var x in 0..3; count all; x <= counts", "known only when the count is done"),
        ("var x in 0..3; count all; report r = x", "`x` has no value"),
        ("var x in 0..3; count all; solve with de", "does not take `count`"),
        ("var x[40] in 0..9; count all", "too large for `exhaustive`: 1e40 points"),
    ],
)
def test_errors_name_the_cause(text, words, monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_ESTIMATE", 1)
    with pytest.raises(ModelError) as caught:
        solve(text)
    assert words in str(caught.value)


def test_the_default_proves_a_small_nonconvex_model():
    result = solve("var x, y in -200..200; minimize tan(x * y / 7) * cos(x + y)")
    span = range(-200, 201)
    best = min(math.tan(x * y / 7) * math.cos(x + y) for x in span for y in span)
    assert (result.method, result.status) == ("exhaustive", "optimal")
    assert result.objective == pytest.approx(best)


@pytest.mark.parametrize("goal", ["minimize tan(x @ [i for i in 1..12])", "count by sum(x)"])
@pytest.mark.parametrize("cause", ["time", "interrupt"])
def test_a_search_cut_short_proves_nothing(goal, cause, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    if cause == "interrupt":
        monkeypatch.setattr(driver, "_FIRST_ESTIMATE", 1)
        monkeypatch.setattr(driver._Search, "_require_an_end", interrupt)
    options = {"time_limit": 1e-6} if cause == "time" else {}
    result = solve(f"var x[12] in 0..3; {goal}", method="exhaustive", options=options)
    assert result.status == ("not_found" if "count" in goal else "feasible")
    assert "counts" not in result.values


def test_an_extern_is_called_only_where_the_constraints_may_hold():
    seen = set()

    def score(x, y):
        seen.add((x, y))
        return (x - 2) ** 2 + (y - 7) ** 2

    text = "extern score; var x, y in 0..9; x + y <= 5; {} score(x, y)"
    result = solve(text.format("minimize"), functions={"score": score})
    assert (result.method, result.status, result.objective) == ("exhaustive", "optimal", 8)
    assert len(seen) < 30
    result = solve(text.format("count by"), functions={"score": score})
    assert result.values["counts"][:, 1].sum() == 21


@pytest.mark.parametrize("goal", ["minimize", "count by"])
@pytest.mark.parametrize("fault", [ValueError, KeyboardInterrupt])
def test_an_extern_that_raises_leaves_no_proof(goal, fault):
    def score(x):
        if x == 30:
            raise fault("thirty")
        return -x

    result = solve(f"extern score; var x in 0..40; {goal} score(x)", functions={"score": score})
    stopped = "not_found" if "count" in goal else "feasible"
    assert result.status == ("failed" if fault is ValueError else stopped)
    assert "counts" not in result.values


def test_the_check_rejects_a_count_under_a_wrong_value(monkeypatch):
    honest = driver._Search.proof

    def shifted(search):
        answer = honest(search)
        return replace(answer, counts=answer.counts + [1, 0])

    monkeypatch.setattr(driver._Search, "proof", shifted)
    result = solve("var x[3] binary; count by sum(x)")
    assert (result.status, result.values) == ("failed", {})
