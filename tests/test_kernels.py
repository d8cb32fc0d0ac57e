"""Kernels against NumPy's evaluation of the same nodes, and against the C library."""

import itertools
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from nsco_numba.kernels.kernel import build_kernel, evaluate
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
    elif name == "exp":
        parts = [-every_size, rng.uniform(-750, 709.7, 100_000), rng.uniform(-2, 2, 100_000)]
    else:
        near_zeros = np.arange(700_000) * (math.pi / 2)
        parts = [every_size, near_zeros, *(rng.uniform(-r, r, 100_000) for r in (7, 2e6))]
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
