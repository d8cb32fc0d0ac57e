"""Kernels against NumPy's evaluation of the same nodes, and against the C library."""

import itertools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from nsco_numba.kernels.kernel import build_kernel, evaluate
from nscolang.diagnostics import Source
from nscolang.ir import build
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS
from nscolang.ir.logic import cone_shortfall, shortfall
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import (
    Call,
    Const,
    Data,
    Gather,
    Index,
    Loop,
    MatMul,
    MatrixCall,
    Position,
    Reduce,
    Stack,
    Table,
    Transpose,
    Unknown,
)
from nscolang.semantics.elaborate import elaborate
from nscolang.syntax.parser import parse

AWKWARD = [0.0, -0.0, 1, -1, 0.5, -0.5, 2, -2.5, 3, 0.49999999999999994, 1e-310, 720, -740, 1e300]
AWKWARD += [math.inf, -math.inf, math.nan]
i, j = Index("i"), Index("j")
x, M = Unknown("x", (4,)), Unknown("M", (3, 3))
A, S, keys = Data("A", (3, 4)), Data("S", (3, 4)), Data("keys", (3,))


def dataset(seed=0):
    rng = np.random.default_rng(seed)
    sparse = sp.csr_array(np.array([[0, 2, 0, -1], [0, 0, 0, 0], [3, 0, 0, 0.5]]))
    return Dataset({A: rng.normal(size=(3, 4)), S: sparse, keys: np.array([3.0, -1, 2])})


def at(array, *indices):
    return Gather(array, *(Const(k) if isinstance(k, int) else k for k in indices))


def kernel_of(node, unknowns, data=None):
    return build_kernel(data or dataset(), unknowns, lambda lowering: [lowering.lower(node)])


def assert_agrees(node, unknowns, points, rtol=1e-13):
    """`points` has a row for each point."""
    data, points = dataset(), np.array(points, float)
    ends = np.cumsum([unknown.size for unknown in unknowns])
    expected = [
        data.evaluate(node, dict(zip(unknowns, np.split(point, ends)))).ravel() for point in points
    ]
    np.testing.assert_allclose(kernel_of(node, unknowns)(points.T).T, expected, rtol, 1e-320)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_function_has_numpys_values_and_undefined_points(name):
    values = [0, 1, math.nan] if name in ("and", "or", "not") else AWKWARD
    columns = np.array(list(itertools.product(values, repeat=ELEMENTWISE[name].arity)), float).T
    point = {Unknown(f"v{k}", column.shape): column for k, column in enumerate(columns)}
    node = Call(name, *point)
    expected = Dataset().evaluate(node, point)
    np.testing.assert_allclose(evaluate(node, Dataset(), point), expected, 1e-15, 1e-320)


def test_written_powers():
    powers = Stack([at(x, 1) ** n for n in (0, 1, 2, 3, 4, 7, 8, 9, -1, 0.5, 2.0000001)], (11,))
    assert_agrees(powers, [x], [[value] * 4 for value in AWKWARD])


@pytest.mark.parametrize("name", REDUCTIONS)
def test_reduction_over_ragged_ranges(name):
    values = [0, 1, math.nan] if name in ("any", "all") else [0, -2, 800, -math.inf, math.nan]
    first = i + int(REDUCTIONS[name].empty is not None)
    node = Table(Reduce(name, at(x, j), [Loop(j, first, 4)]), [Loop(i, 1, 4)], (4,))
    assert_agrees(node, [x], list(itertools.product(values, repeat=4)))


shared = Call("sin", MatMul(A, x))
whole = Call("round", 2 * x)
STRUCTURES = {
    "constant": MatMul(A, Transpose(A)),
    "shared": shared * shared + MatMul(M, shared),
    "sparse": MatMul(MatMul(S, x), S),
    "products": MatMul(Transpose(MatMul(M, A)), M),
    "stack": Stack([x, Const(2), at(A, 2), at(M, 3)], (3, 4)),
    "filter": Reduce(
        "sum", at(A, i, j) * at(x, j), [Loop(i, 1, 3), Loop(j, i, 4, Call("lt", 0, at(A, i, j)))]
    ),
    "array terms": Reduce("max", at(M, i) * i, [Loop(i, 1, 3)]),
    "decided branch": Table(
        Call("where", Call("lt", 1, i), at(x, i - 1), 7), [Loop(i, 1, 5)], (5,)
    ),
    "open branch": Call("where", Call("lt", 0, x), Call("log", x), x),
    "long sum of arrays": Call("add", *(x**n for n in range(12)), 3),
    "index into data": at(A, at(whole, 1)),
    "two indices": Table(at(A, at(whole, i), at(whole, i + 1)), [Loop(i, 1, 3)], (3,)),
    "three indices": at(Stack([M, M * 2], (2, 3, 3)), at(whole, 1), at(whole, 2), at(whole, 3)),
    "index into unknowns": at(M * M, 2, at(whole, 2)),
    "index of an index": at(at(A, at(whole, 1)), at(whole, 2)),
    "fractional index": at(x, at(x, 1)),
    "position": Position(keys, at(whole, 1)),
    "det": Table(MatrixCall("det", M + i), [Loop(i, 1, 2)], (2,)),
    "logdet": MatrixCall("logdet", M + 2 * build.identity(3)),
    "linsolve": Table(MatrixCall("linsolve", M + i, A * i), [Loop(i, 1, 2)], (2,)),
    "fixed matrix": MatrixCall("linsolve", MatMul(A, Transpose(A)), shared),
    "kronecker": build.kronecker(x, M),
    "all different": shortfall(build.all_different(whole)),
    "cones": Stack([cone_shortfall(cone, at(M, 1)) for cone in ("soc", "rsoc", "expcone")], (3,)),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_structure(name):
    points = np.random.default_rng(1).normal(0.7, 1, (61, 13))
    points[:5, 0] = [1e300, -1e18, math.nan, 2, math.inf] if "ind" in name else 1
    assert_agrees(STRUCTURES[name], [x, M], points, rtol=1e-9)


DECLARATIONS = """
var q[3] in [-2, 2]; var B[3, 3] in [-2, 2]; var k[3] integer in [1, 3]
set S = {"a", "b", "c"}
param w[S] = [2, 3, 5]; param D[i in 1..3, j in 1..3] = i^2 - j
let joint(a, d) = [[cos(a), -sin(a), 0, d], [sin(a), cos(a), 0, 0], [0, 0, 1, d], [0, 0, 0, 1]]
"""
W, D = np.array([2, 3, 5]), np.subtract.outer([1, 4, 9], [1, 2, 3])


def joint(a, d):
    c, s = math.cos(a), math.sin(a)
    return np.array([[c, -s, 0, d], [s, c, 0, 0], [0, 0, 1, d], [0, 0, 0, 1]])


WRITTEN = {
    "joint(q[1], 1) @ joint(q[2], q[3]) @ joint(q[3], 2)": lambda q, b, k: (
        joint(q[0], 1) @ joint(q[1], q[2]) @ joint(q[2], 2)
    ),
    "inv(B) @ q + linsolve(B.T, q)": lambda q, b, k: (np.linalg.inv(b) + np.linalg.inv(b.T)) @ q,
    "kron(B, diag(q))": lambda q, b, k: np.kron(b, np.diag(q)),
    "det(B) + trace(B @ B) + logdet(B @ B.T)": lambda q, b, k: (
        np.linalg.det(b) + np.trace(b @ b) + 2 * np.linalg.slogdet(b)[1]
    ),
    "sum(D[k[i], k[mod(i, 3) + 1]] * q[k[i]] for i in 1..3)": lambda q, b, k: (
        D[k, np.roll(k, -1)] @ q[k]
    ),
    "B[k[1]] @ D[k[2]]": lambda q, b, k: b[k[0]] @ D[k[1]],
    "[sum(q[1..i])^2 for i in 1..3]": lambda q, b, k: q.cumsum() ** 2,
    'sum(w[s] * q[1] for s in S if s != "b")': lambda q, b, k: 7 * q[0],
    'w[if q[1] > 0 then "a" else "c"]': lambda q, b, k: W[0 if q[0] > 0 else 2],
    "if any(q[i] > 1 for i in 1..3) and not k[1] in {1, 3} then q else -q": lambda q, b, k: (
        q if (q > 1).any() and k[0] == 1 else -q
    ),
    "alldifferent(k) + sum(k[i] == 2 for i in 1..3)": lambda q, b, k: (
        (len(set(k)) == 3) + (k == 1).sum()
    ),
    "[norm(q), norm(q, 1), norm(q, inf), norm(q, 3), mean(q), prod(q)]": lambda q, b, k: (
        [np.linalg.norm(q, p) for p in (2, 1, np.inf, 3)] + [q.mean(), q.prod()]
    ),
    "grad(sin(q @ B @ q), q)": lambda q, b, k: math.cos(q @ b @ q) * (b + b.T) @ q,
    "concat(max(q, 0), reshape(B, 9))": lambda q, b, k: np.r_[q.clip(0), b.ravel()],
}


@pytest.mark.parametrize("text", WRITTEN)
def test_expression_as_a_model_writes_it(text):
    program = elaborate(parse(Source(f"{DECLARATIONS}report r = {text}")), {}, Path())
    problem, rng = program.problem, np.random.default_rng(5)
    points = np.hstack([rng.uniform(-2, 2, (21, 12)), rng.integers(1, 4, (21, 3))])
    kernel = kernel_of(program.reports[0].node, list(problem.layout.slices), problem.data)
    for point, found in zip(points, kernel(points.T).T):
        expected = WRITTEN[text](point[:3], point[3:12].reshape(3, 3), point[12:].astype(int) - 1)
        np.testing.assert_allclose(found, np.ravel(expected), 1e-8, 1e-12)


@pytest.mark.parametrize("name", ["det", "logdet", "linsolve"])
def test_singular_and_undefined_matrices(name):
    node = MatrixCall(name, M, at(M, 1)) if name == "linsolve" else MatrixCall(name, M)
    matrices = [np.zeros((3, 3)), np.ones((3, 3)), np.eye(3)[::-1], np.diag([-1, -1, 1])]
    matrices.append(np.diag([1, math.nan, 1]))
    assert_agrees(node, [M], np.reshape(matrices, (-1, 9)))


def test_semidefinite_shortfall_is_the_least_eigenvalue():
    matrices = np.random.default_rng(4).normal(size=(40, 3, 3)) + np.eye(3)
    matrices[:2] = np.zeros((3, 3)), np.ones((3, 3))
    kernel = build_kernel(
        Dataset(), [M], lambda at: [at.algebra.matrix("psd", [at.lower(M)], 1, 3)]
    )
    least = np.linalg.eigvalsh(matrices + matrices.swapaxes(1, 2))[:, 0] / 2
    found = kernel(matrices.reshape(-1, 9).T)[0]
    np.testing.assert_allclose(found, np.maximum(-least, 0), 1e-4, 1e-14)


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log"])
def test_elementary_function_is_within_two_ulp_of_libm(name):
    rng = np.random.default_rng(2)
    every_size = rng.integers(0, 0x7FF0 << 48, 50_000).view(float)
    if name == "log":
        parts = [every_size, rng.uniform(0.4, 3, 200_000), 1 + rng.normal(0, 1e-9, 1000)]
        parts.append(2.0 ** np.arange(-1074, 1024))
    elif name == "exp":
        parts = [-every_size, every_size[every_size < 709], rng.uniform(-2, 2, 100_000)]
        parts += [rng.uniform(-750, 709.78, 100_000), np.linspace(709, 709.782, 1000)]
    else:
        near_zeros = np.arange(700_000) * (math.pi / 2)
        parts = [every_size, -every_size, near_zeros]
        parts += [rng.uniform(-r, r, 100_000) for r in (7, 2e6)]
    values = np.concatenate(parts)
    expected = np.array(list(map(getattr(math, name), values.tolist())))
    t = Unknown("t")
    errors = np.abs(kernel_of(Call(name, t), [t])(values[None])[0] - expected)
    assert (errors / np.spacing(np.abs(expected))).max() <= 2


def test_new_data_and_sizes_share_the_code():
    filtered = STRUCTURES["filter"]
    first, second = (kernel_of(filtered, [x], dataset(seed)) for seed in (0, 3))
    assert first.address == second.address
    assert len(first.tape) != len(second.tape)


def test_doubling_lets_are_computed_once():
    node = at(x, 1)
    for _ in range(60):
        node = node + node
    assert evaluate(node, Dataset(), {x: np.ones(4)}) == 2.0**60


def test_ten_thousand_unlike_terms():
    rng = np.random.default_rng(3)
    names = ["sin", "cos", "abs", "neg", "atan", "tanh", "floor", "sign"]
    terms = []
    for k, picks in enumerate(rng.integers(len(names), size=(10_000, 3))):
        term = at(x, k % 4 + 1) * (k % 5) if k % 2 else at(x, k % 4 + 1)
        for pick in picks:
            term = Call(names[pick], term)
        terms.append(term)
    assert_agrees(Call("add", *terms), [x], rng.normal(size=(1, 4)), rtol=1e-10)


SCRIPT = """
import numpy as np
from nsco_numba.kernels.kernel import evaluate
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import MatrixCall, Unknown
M = Unknown("M", (2, 2))
print(evaluate(MatrixCall("det", M * M), Dataset(), {M: np.array([[2.0, 1], [0, 3]])}))
"""


def run_at_once(cache, processes=1):
    environment = {**os.environ, "NSCOLANG_CACHE": str(cache)}
    runs = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE)
        for _ in range(processes)
    ]
    assert [float(run.communicate()[0]) for run in runs] == [36] * processes


def test_cache_survives_a_race_and_damage(tmp_path):
    run_at_once(tmp_path, processes=2)
    damaged, sound = sorted((tmp_path / "numba").iterdir(), key=lambda path: -path.stat().st_size)
    content = bytearray(damaged.read_bytes())
    content[len(content) // 2] ^= 0xFF
    damaged.write_bytes(content)
    written = sound.stat().st_mtime_ns
    run_at_once(tmp_path)
    assert damaged.read_bytes() != content
    assert sound.stat().st_mtime_ns == written


def test_no_cache_directory(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NSCOLANG_CACHE", str(tmp_path / "file" / "cache"))
    assert_agrees(Call("cosh", Call("ceil", x)) / x, [x], [[1, 2, 3, 4]])
