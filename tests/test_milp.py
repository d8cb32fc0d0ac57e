"""The mixed-integer rewrite and HiGHS, against enumeration."""

import itertools
import math
import operator
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import nscolang

RANGES = {"a": range(-3, 4), "b": range(2), "c": range(1, 5), "d": range(-2, 1)}
POINTS = [dict(zip(RANGES, map(Fraction, p))) for p in itertools.product(*RANGES.values())]
TABLE = [4, -1, 0, 3]


def entry(index, *options):
    if index not in range(1, len(options) + 1):
        raise ArithmeticError
    return options[int(index) - 1]


# Each row: the text, its operands (n a number, t a truth), and its value in exact arithmetic.
NUMBERS = [
    ("({} + {})", "nn", operator.add),
    ("({} - {})", "nn", operator.sub),
    ("({} * {})", "nn", operator.mul),
    ("({} / c)", "n", None),
    ("({} / 2)", "n", lambda x: x / 2),
    ("(-3 * {})", "n", lambda x: -3 * x),
    ("({})^2", "n", lambda x: x**2),
    ("({})^3", "n", lambda x: x**3),
    ("abs({})", "n", abs),
    ("sign({})", "n", lambda x: Fraction((x > 0) - (x < 0))),
    ("floor({})", "n", lambda x: Fraction(math.floor(x))),
    ("ceil({} / 4)", "n", lambda x: Fraction(math.ceil(x / 4))),
    ("round({} / 2)", "n", lambda x: Fraction((abs(x) + 1) // 2) * (1 if x > 0 else -1)),
    ("mod({}, 4)", "n", lambda x: x % 4),
    ("max({}, {})", "nn", max),
    ("min({}, {}, {})", "nnn", min),
    ("prod([{}, {}, {}])", "nnn", lambda x, y, z: x * y * z),
    ("table[{} + b + 2 - b]", "n", lambda x: Fraction(entry(x + 2, *TABLE))),
    ("[{}, {}][b + 1]", "nn", None),
    ("(if {} then {} else {})", "tnn", None),
]
TRUTHS = [
    *(
        (f"({{}} {sign} {{}})", "nn", getattr(operator, name))
        for sign, name in zip(
            ["<=", ">=", "<", ">", "==", "!="], ["le", "ge", "lt", "gt", "eq", "ne"]
        )
    ),
    ("({} or {})", "tt", operator.or_),
    ("({} and {})", "tt", operator.and_),
    ("(not {})", "t", operator.not_),
    ("alldifferent([{}, {}, {}])", "nnn", lambda *x: len(set(x)) == 3),
]


def draw(rng, kind, depth):
    """Model text, and a function from a point to its value."""
    if kind == "n" and (depth <= 0 or rng.random() < 0.15):
        leaf = rng.choice([*RANGES, *RANGES, "1", "2", "0"])
        return leaf, lambda p: p[leaf] if leaf in p else Fraction(leaf)
    text, kinds, value = rng.choice(NUMBERS if kind == "n" else TRUTHS[: 6 if depth <= 0 else None])
    texts, parts = zip(*(draw(rng, k, depth - 1) for k in kinds))

    def at(p):
        if kinds == "tnn":
            return parts[1 if parts[0](p) else 2](p)
        values = [part(p) for part in parts]
        if value is None:
            return values[0] / p["c"] if kinds == "n" else values[int(p["b"])]
        return value(*values)

    return text.format(*texts), at


def random_model(seed, is_mixed=False):
    rng = random.Random(seed)
    (goal, cost), (rule, holds) = draw(rng, "n", rng.randint(1, 3)), draw(rng, "t", 2)
    weights = {name: rng.randint(-2, 2) for name in RANGES}
    costs = []
    for p in POINTS:
        try:
            if holds(p):
                costs.append(cost(p) + sum(w * p[name] for name, w in weights.items()))
        except ArithmeticError:
            continue
    word, best = rng.choice([("minimize", min), ("maximize", max)])
    lines = [
        f"param table[4] = {TABLE}",
        "var a in [-3, 3]" if is_mixed else "var a in -3..3",
        "var b binary, c in 1..4, d in -2..0",
        f"{word} {goal}" + "".join(f" + {w} * {name}" for name, w in weights.items()),
        f"rule: {rule} or a > 9" if seed % 2 else f"rule: (if {rule} then 1 else 0) == 1",
    ]
    return "\n".join(lines), best(costs, default=None)


@pytest.mark.parametrize("is_mixed", [False, True])
@pytest.mark.parametrize("seed", range(0, 60, 10))
def test_random_models_agree_with_enumeration(seed, is_mixed):
    taken = 0
    for text, best in (random_model(s, is_mixed) for s in range(seed, seed + 10)):
        try:
            result = nscolang.solve(text, method="highs")
        except nscolang.ModelError:
            continue
        taken += 1
        if not is_mixed:
            expected = ("infeasible", None) if best is None else ("optimal", pytest.approx(best))
            assert (result.status, result.objective) == expected, text
        elif best is not None:
            # A continuous `a` can only do better than a whole one.
            assert result.status == "optimal", text
            assert (result.objective - best) * (-1 if "maximize" in text else 1) <= 1e-6, text
    assert taken


CASES = [
    ("var x in [0, 10]; minimize abs(x - 4); x <= 1 or x >= 6", 2),
    ("var x in [0, 10]; minimize abs(x - 1); x == 0 or x in [3, 5]", 1),
    ("var x in [0, 9]; minimize (if x > 0 then 5 + x else 0) + 3*(9 - x)", 14),
    ("var x in [0, 9]; minimize (if x > 0 then 50 + x else 0) + 3*(9 - x)", 27),
    ("var x in [0, 9]; minimize if x == 2.5 then -1 else x", -1),
    ("var x[3] in [-1, 2]; maximize norm(x, 1); sum(x) == 0", 4),
    ("var x in [0, 10]; maximize 3*floor(x/3) - x/2", 4.5),
    ("var x in [0, 10]; minimize 4*ceil(x/3) - x; x >= 4", 2),
    ("var x in [0, 1e6], z binary; minimize 10*z - x; x <= 1e6*z; x <= 0.01", 0),
    ("var x in [0, 1e8], z binary; minimize 10*z + x; x <= 1e8*z; x >= 0.01", 10.01),
    ("var x in [0, 1]; maximize if x > 0 then 1 else 0; x <= 0", 0),
    ("var x in [-5, 7], z binary; maximize z*x - 2*z - x/2", 2.5),
    ("var x[3] in [0, 5], k in 1..3; maximize x[k] - k; x <= [1, 4, 4.5]", 2),
    ("param D[2, 2] = [[5, 2], [1, 7]]; var i, j in 1..2; minimize D[i, j] + i/4", 1.5),
    ("var n in 0..20; minimize sin(n)", math.sin(11)),
    ("var n in -3..3; minimize 1/n", -1),
    ("var n in -3..9; minimize log(n) + n", 1),
    ("var n in -100..100; minimize (3*n - 2)^2", 1),
    ("var m, n in 2..100; minimize m + n; m*n == 391", 40),
    ("var m, n in 0..30; minimize m + n; m^2 + n^2 == 625", 25),
    ("var m, n in 0..9; maximize m + n; 0.1*m + 0.2*n == 0.3", 3),
    ("var m, n in 0..9; maximize if 0.1*m + 0.2*n > 1.05 then 0 else m + n", 9),
    ("var n integer; maximize n; 3*n <= 1e12", 333333333333),
    ("var n integer; minimize n; n > 2.5", 3),
    ("var n in 0..10000000; maximize mod(n, 3000000) - n/1e7", 2999999 - 0.2999999),
    ("var n in 0..5000000; minimize n; floor(n / 3000000) >= 1", 3e6),
    ("var n in 0..5000000; maximize n; floor(n / 3000000) <= 0", 2999999),
    ("var x in [0, 1e7]; maximize x - (if x > 5e6 then 1e7 else 0); x >= 5e6", 5e6),
    ("var x in [0, 2e6]; minimize if x >= 1e6 then 1 else 0; x >= 999999.5", 0),
    ("var n integer; maximize n", "unbounded"),
    ("var n integer, x; maximize x; 2*n == 1", "infeasible"),
    ("var p[4] in 1..3; alldifferent(p)", "infeasible"),
]


@pytest.mark.parametrize(("text", "best"), CASES)
def test_small_model(text, best):
    result = nscolang.solve(text, method="highs")
    if isinstance(best, str):
        assert result.status == best
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(best, rel=1e-9, abs=1e-6)


N = 6
D = np.random.default_rng(0).integers(1, 30, (N, N))
SUBSETS = [np.array(bits) for bits in itertools.product((0, 1), repeat=N)]
ORDERS = [np.array(order) for order in itertools.permutations(range(N))]
TOUR = min(D[p, np.roll(p, -1)].sum() for p in ORDERS)


def lots(is_set_up):
    made = linprog(
        np.arange(N, 0, -1), -np.tri(N), -D[0].cumsum(), bounds=[(0, 999 * z) for z in is_set_up]
    )
    return made.fun + 40 * is_set_up.sum() if made.success else math.inf


CLASSICS = {
    "knapsack": (
        "var z[n] binary; minimize -D[1] @ z; D[2] @ z <= 40",
        min(-D[0] @ z for z in SUBSETS if D[1] @ z <= 40),
    ),
    "facilities": (
        """var z[n] binary, x[n, n] >= 0; minimize 9*sum(z) + sum(D .* x)
        sum(x[:, j]) == 1 for j in 1..n; x[i, j] <= z[i] for i in 1..n, j in 1..n""",
        min(9 * z.sum() + D[z == 1].min(axis=0).sum() for z in SUBSETS[1:]),
    ),
    "tour by arcs": (
        """var x[n, n] binary, u[n] in [1, n]; minimize sum(D .* x); trace(x) == 0
        sum(x[i]) == 1 for i in 1..n; sum(x[:, j]) == 1 for j in 1..n
        u[i] - u[j] + n*x[i, j] <= n - 1 for i in 2..n, j in 2..n if i != j""",
        TOUR,
    ),
    "tour by order": (
        """var p[n] in 1..n; alldifferent(p); p[1] == 1
        minimize sum(D[p[i], p[mod(i, n) + 1]] for i in 1..n)""",
        TOUR,
    ),
    "lot sizes": (
        """var z[n] binary, x[n] in [0, 999]; x <= 999*z
        minimize 40*sum(z) + sum((n + 1 - k) * x[k] for k in 1..n)
        sum(x[j] - D[1, j] for j in 1..k) >= 0 for k in 1..n""",
        min(map(lots, SUBSETS)),
    ),
    "binary quadratic": (
        "var z[n] binary; minimize z @ (D - 16) @ z",
        min(z @ (D - 16) @ z for z in SUBSETS),
    ),
    "largest cut": (
        "var z[n] binary; minimize -sum(D[i, j] * (z[i] - z[j])^2 for i in 1..n, j in 1..n)",
        min(-(D * (z[:, None] != z)).sum() for z in SUBSETS),
    ),
    "one machine": (
        """var s[4] in [0, 200]; minimize sum(D[2, 1..4] * s)
        s[i] + D[1, i] <= s[j] or s[j] + D[1, j] <= s[i] for i in 1..4, j in i + 1..4""",
        min(D[1, p] @ (D[0, p].cumsum() - D[0, p]) for p in itertools.permutations(range(4))),
    ),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_model_agrees_with_enumeration(name):
    text, best = CLASSICS[name]
    result = nscolang.solve(f"param D[n, n]; {text}", data={"D": D}, method="highs")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best)


def test_queens():
    lines = (f"alldifferent([q[i] + {slope}*i for i in 1..8])" for slope in (-1, 0, 1))
    queens = nscolang.solve("var q[8] in 1..8; " + "; ".join(lines))["q"]
    assert all(len(set(queens + slope * np.arange(8))) == 8 for slope in (-1, 0, 1))


def test_sudoku():
    text = """
    param given[9, 9]; var x[9, 9] in 1..9
    x[i, j] == given[i, j] for i in 1..9, j in 1..9 if given[i, j] > 0
    alldifferent(x[i]) for i in 1..9; alldifferent(x[:, j]) for j in 1..9
    alldifferent([x[3*a + i, 3*b + j] for i in 1..3, j in 1..3]) for a in 0..2, b in 0..2
    """
    i, j = np.indices((9, 9))
    given = ((3 * i + i // 3 + j) % 9 + 1) * (np.random.default_rng(0).random((9, 9)) < 0.4)
    x = nscolang.solve(text, data={"given": given})["x"]
    boxes = x.reshape(3, 3, 3, 3).swapaxes(1, 2).reshape(9, 9)
    assert (np.sort([*x, *x.T, *boxes]) == np.arange(1, 10)).all()
    assert (x == given)[given > 0].all()


@pytest.mark.parametrize("options", [{"time_limit": 0.3}, {"iterations": 1}])
def test_a_limit_gives_no_proof(options):
    text = "param A[5, 40]; var z[40] binary; minimize norm(A @ (z - 0.5), 1)"
    data = {"A": np.random.default_rng(0).integers(0, 100, (5, 40))}
    result = nscolang.solve(text, data=data, method="highs", options=options)
    assert result.status in ("feasible", "not_found")
    assert "limit" in result.message


@pytest.mark.parametrize("method", ["highs", "bonmin"])
def test_a_product_shared_by_a_convex_objective_and_a_constraint(method):
    text = "var x, y in 0..5; minimize x^2 + x*y + y^2 - 3*x; x*y >= 2"
    result = nscolang.solve(text, method=method)
    assert (result.status, result.objective) == ("optimal", 1)


def test_a_norm_whose_relaxation_sits_at_the_tip_of_its_cone():
    result = nscolang.solve("var x[2] in [-5, 5]; minimize norm(x); x[1] >= 1 or x[2] >= 2")
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


def test_a_cone_whose_divisor_is_zero_at_the_answer():
    text = """var a in -3..3, b binary, c in 1..4, d in -2..0
    minimize abs(-6*a) + a + b + 2*c + 2*d; b^3 == a^2 or a > 9"""
    result = nscolang.solve(text, method="bonmin")
    assert (result.status, result.objective) == ("optimal", -2)
