import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import nscolang
from nscolang import ModelError
from nscolang.intervals import functions
from nscolang.intervals.arithmetic import Interval
from nscolang.intervals.ranges import maximum, minimum
from nscolang.ir.functions import ELEMENTWISE
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import Call, MatrixCall, Unknown

a, b = Unknown("a"), Unknown("b")


@pytest.mark.parametrize("name", ["add", "mul", "div"])
def test_the_operations_enclose_the_exact_result(name):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 400)) * 10.0 ** random.integers(-200, 200, (2, 400))
    with np.errstate(all="ignore"):
        found = functions.apply(name, x, y)
    for p, q, lower, upper in zip(map(Fraction, x), map(Fraction, y), found.lower, found.upper):
        assert float(lower) <= {"add": p + q, "mul": p * q, "div": p / q}[name] <= float(upper)


def test_exact_results_are_not_widened():
    found = (Interval(np.array(1.0), np.array(2.0)) * 3 - 1) / 4
    assert (found.lower, found.upper) == (0.5, 1.25)


@pytest.mark.parametrize(
    "name",
    ["sqrt", "exp", "log", "log10", "sin", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"],
)
def test_elementary_functions_enclose_the_precise_value(name):
    x = np.random.default_rng(1).random(20)
    found = functions.apply(name, x)
    with mpmath.workdps(50):
        for point, lower, upper in zip(x, found.lower, found.upper):
            assert lower <= getattr(mpmath, name)(point) <= upper <= lower + 1e-14


@pytest.mark.parametrize("name", sorted(set(ELEMENTWISE) - {"and", "or", "not", "undefined"}))
def test_no_sample_falls_outside_a_range(name):
    random = np.random.default_rng(2)
    node = Call(name, *[a * b, b - a, a][: ELEMENTWISE[name].arity]) - 0.3 * a
    samples = Unknown("a", (300,)), Unknown("b", (300,))
    many = Call(
        name,
        *[samples[0] * samples[1], samples[1] - samples[0], samples[0]][: ELEMENTWISE[name].arity],
    )
    for box in ({a: (0.1, 0.6), b: (0.7, 1.5)}, {a: (-1.3, 0.9), b: (-0.4, 2.1)}):
        point = {u: random.uniform(*ends, 300) for u, ends in zip(samples, box.values())}
        values = Dataset().evaluate(many - 0.3 * samples[0], point)
        found = maximum(Dataset(), node, box, effort=60)
        assert not (values > found.bound + 1e-12).any()
        assert np.isfinite(values).all() or not found.defined
        if np.isnan(found.bound):
            where = {u: found.where[u][0] for u in box}
            assert not np.isfinite(Dataset().evaluate(node, where))


@pytest.mark.parametrize(
    ("node", "ends"),
    [
        (2 * a - b - a, (-4, 1.5)),
        (a * a - a * b, (-2.25, 4)),
        (Call("sin", a * b), (-1, 1)),
        (b**a, (0.25, 9)),
        (Call("sqrt", a + 1), (0, 3**0.5)),
        (Call("where", Call("le", a, 0.3), a, -a), (-2, 0.3)),
    ],
)
def test_ranges_are_tight_and_reached(node, ends):
    box = {a: (-1, 2), b: (0.5, 3)}
    for search, end in zip((minimum, maximum), ends):
        found = search(Dataset(), node, box)
        reached = Dataset().evaluate(node, {u: found.where[u][0] for u in box})
        assert [found.bound[0], reached] == pytest.approx([end, end], abs=1e-8)


@pytest.mark.parametrize("order", [2, 3, 6])
def test_matrix_functions_agree_with_numpy(order):
    m, side = Unknown("m", (order, order)), Unknown("side", (order, 2))
    random = np.random.default_rng(order)
    point = {m: random.random(m.shape) + order * np.eye(order), side: random.random(side.shape)}
    for node in (MatrixCall("det", m), MatrixCall("logdet", m), MatrixCall("linsolve", m, side)):
        found = maximum(Dataset(), node, {u: (x, x) for u, x in point.items()})
        assert found.bound == pytest.approx(Dataset().evaluate(node, point).ravel())


def interval_matrix(name, lower, upper):
    return f"uncertain {name}{list(lower.shape)} in [{lower.tolist()}, {upper.tolist()}]\n"


def kalman_rank(a, b):
    a, b = sympy.Matrix(a), sympy.Matrix(b)
    return sympy.Matrix.hstack(*(a**k * b for k in range(a.rows))).rank()


def test_point_systems_agree_with_the_kalman_rank():
    random, seen = np.random.default_rng(3), set()
    for _ in range(15):
        a, b, c = (
            random.choice([0, 0, 1, -1], shape).tolist() for shape in [(3, 3), (3, 2), (2, 3)]
        )
        result = nscolang.solve(
            f"report r = controllable({a}, {b})\nreport s = observable({a}, {c})\n"
            f"report m = cancellation_free({a}, {b}, {c})"
        )
        r, s = kalman_rank(a, b) == 3, kalman_rank(np.transpose(a), np.transpose(c)) == 3
        assert result.reports == {"r": r, "s": s, "m": r and s}
        seen.add(r and s)
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("question", "answer", "note"),
    [
        ("controllable([[0.3, 0], [0.1, 0.2]], [1, 1])", False, ""),
        ("controllable([[1, 0], [0, 1.000000000000001]], [1, 1])", True, ""),
        ("controllable([[0, 1], [-1, 0]], [sin(3*a), cos(3*a)])", True, ""),
        ("controllable([[0, 1], [0, 0]], [0, a^2 - 3*a + 2.2501])", True, ""),
        ("controllable([[0, 1], [0, 0]], [0, (a - 1.37)^2])", False, "a = 1.37 "),
        ("observable([[a^2, 0], [0, 2]], [1, 1])", False, "a ≈ 1.414213562 is not observable"),
        ("cancellation_free([[a, 0], [0, 3]], [1, 1], [3*a - 4, 1])", False, "a = 4/3 "),
        ("controllable(1, (a^2 - 2)^2)", "undecided", "no proof"),
        ("controllable(1, if a < 1.3 then -1 else 1)", "undecided", "no proof"),
        ("all(controllable([[a, 0], [0, k]], [1, 1]) for k in 3..4)", True, ""),
    ],
)
def test_families(question, answer, note):
    result = nscolang.solve(f"uncertain a in [1, 2]\nreport r = {question}")
    assert result["r"] == answer
    assert note in (result.message or "")


@pytest.mark.parametrize("seed", range(8))
def test_a_family_with_an_inner_member_that_fails_is_never_true(seed):
    random = np.random.default_rng(seed)
    order, inputs = 2 + seed % 2, 1 + seed // 4
    a, b = random.integers(-3, 4, (order, order)), random.integers(1, 4, (order, inputs))
    a[-1, :-1], b[-1] = 0, 0
    mix = np.eye(order, dtype=int) + np.tril(random.integers(1, 3, a.shape), -1)
    a, b = mix @ a @ np.linalg.inv(mix).round(), mix @ b
    width = 10.0 ** -random.integers(1, 5)
    text = "".join(
        interval_matrix(
            name, x - width * random.random(x.shape), x + width * random.random(x.shape)
        )
        for name, x in (("A", a), ("B", b))
    )
    result = nscolang.solve(text + "report r = controllable(A, B)")
    assert result["r"] is False
    if member := re.search(r"A = (.*), B = (.*) is not", result.message):
        assert kalman_rank(*(sympy.sympify(x, rational=True) for x in member.groups())) < order


@pytest.mark.parametrize("seed", range(4))
def test_a_family_that_fails_at_one_point_alone_is_never_true(seed):
    p, q = np.random.default_rng(seed).uniform(0.1, 0.9, 2).tolist()
    inputs = f"[[1, 0], [p - {p}, q - {q}]]" if seed % 2 else f"[1, (p - {p})^2 + (q - {q})^2]"
    text = f"uncertain p, q in [0, 1]\nreport r = controllable([[1, 0], [0, 2]], {inputs})"
    assert nscolang.solve(text)["r"] in (False, "undecided")


def test_large_families_with_wide_or_dense_intervals_are_proved():
    modes, ones = np.diag(2.0 * np.arange(6)), np.ones((6, 1))
    wide = interval_matrix("A", modes, modes + 1.5 * np.eye(6)) + interval_matrix(
        "B", ones, 5 * ones
    )
    chain, ends = np.eye(6, k=1), np.eye(6)[:, [2, 5]]
    dense = interval_matrix("A", chain - 0.03, chain + 0.03) + f"param B = {ends.tolist()}\n"
    for text in (wide, dense):
        assert nscolang.solve(text + "report r = controllable(A, B)")["r"] is True


def fixed(text):
    return nscolang.solve(f"time t in [0, 1]\nfixpoint X = {text}")


@pytest.mark.parametrize(
    ("text", "ends", "q"),
    [
        ("X/2 + [t, 2*t]", lambda t: (2 * t, 4 * t), 0.5),
        ("[t, 2*t] - X/2", lambda t: (0 * t, 2 * t), 0.5),
        ("X(t/2)/2 + [0, 3*t]", lambda t: (0 * t, 4 * t), 0.5),
        ("X*[-0.5, 0.25] + 3", lambda t: (1 + 0 * t, 4 + 0 * t), 0.5),
        ("sqrt(X) + [2, 6] start 1", lambda t: (4 + 0 * t, 9 + 0 * t), 0.25),
        (
            "[1, 2] + integral(X(s)/2 for s in [0, t])",
            lambda t: np.outer([1, 2], np.exp(t / 2)),
            0.5,
        ),
    ],
)
def test_fixed_functions_are_within_their_error_bounds(text, ends, q):
    result = fixed(text)
    miss = np.abs(result["X"].T - ends(result.axes["t"])).max()
    assert miss <= result.stats["error_bound"] < 1e-8
    assert (result.stats["q"], result.stats["verdict"]) == (pytest.approx(q, abs=1e-4), "attracts")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2*X - t", r"does not contract: q is about 2,.*\[1, 1\] at time 1 repels"),
        ("X + 1", "does not contract"),
        ("X/2 + [2*t, t]", "ends reversed"),
        ("1/X", "undefined"),
        ("tan(X)", "not defined for intervals"),
        ("X'/2", "derivative"),
        ("[1, 2, 3]", "expected an interval"),
        ("X/2\nvar y\nminimize y^2", "an objective"),
    ],
)
def test_bad_maps(text, message):
    with pytest.raises(ModelError, match=message):
        fixed(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("report r = controllable(ones(2, 3), [1, 1])", "square matrix"),
        ("report r = controllable(eye(2), ones(1, 2))", "a row for each state"),
        ("report r = observable(eye(2), [1, 2, 3])", "a column for each state"),
        ("var k\ncontrollable(1, k)", "cannot be solved for"),
        ("fixpoint X = X/2", "needs a time axis"),
    ],
)
def test_bad_models(text, message):
    with pytest.raises(ModelError, match=message):
        nscolang.solve(text)


def test_fixpoint_is_still_a_name():
    result = nscolang.solve("var fixpoint\nfixpoint >= 2\nminimize fixpoint")
    assert result["fixpoint"] == pytest.approx(2)


def test_a_range_over_very_many_coordinates():
    m = Unknown("m", (200, 200))
    found = maximum(Dataset(), Call("abs", m), {m: (-3, 2)})
    assert (found.bound == 3).all() and (found.value == 0.5).all()
