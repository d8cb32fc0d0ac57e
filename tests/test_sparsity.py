"""Work that would be quadratic if it were dense: the answers, and sizes that dense cannot reach."""

import numpy as np
import pytest
import scipy.sparse as sp

import nscolang

pytestmark = pytest.mark.filterwarnings("ignore:.*is in neither the objective")

N = 400
RANDOM = np.random.default_rng(0)
A = sp.random_array((N, N), density=0.01, rng=RANDOM, data_sampler=RANDOM.standard_normal)
DENSE, V, EYE = A.toarray(), RANDOM.uniform(1, 2, N), np.eye(N)
ROW, COLUMN = np.indices((N, N)) + 1
BLOCK = np.array([[2, -1], [3, 4]])


def reported(text):
    head = "param A[n, n]; param v[n]; var x[n] in [v, v]\n"
    return nscolang.solve(head + text, {"A": A, "v": V})["r"]


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ("eye(n)", EYE),
        ("eye(n) + 1", EYE + 1),
        ("(2 * eye(n) - diag(v) / 4 + A.T) @ A", (2 * EYE - np.diag(V) / 4 + DENSE.T) @ DENSE),
        ("A .* A.T", DENSE * DENSE.T),
        ("kron(eye(n / 2), [[2, -1], [3, 4]])", np.kron(np.eye(N // 2), BLOCK)),
        ("kron([[2, -1], [3, 4]], eye(n / 2))", np.kron(BLOCK, np.eye(N // 2))),
    ],
)
def test_matrices_match_numpy(matrix, expected):
    assert reported(f"report r = ({matrix}) @ x") == pytest.approx(expected @ V)
    assert reported(f"param M = {matrix}; report r = x @ M") == pytest.approx(V @ expected)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("A[i, j]", DENSE),
        ("A[j, i]^2 - A[i, j] / 2", DENSE.T**2 - DENSE / 2),
        ("A[i, j] > 0", DENSE > 0),
        ("A[i, j] >= 0", DENSE >= 0),
        ("A[i, j] == 0", DENSE == 0),
        ("A[i, j] < 1", DENSE < 1),
        ("i + j == n", ROW + COLUMN == N),
        ("i == 2 * j", ROW == 2 * COLUMN),
        ("i == j or j == 1", (ROW == COLUMN) | (COLUMN == 1)),
        ("i > 1 and j == i - 1", ROW - 1 == COLUMN),
        ("abs(i - j) <= 2", abs(ROW - COLUMN) <= 2),
        (
            "if i == j then 2 else if abs(i - j) == 1 then -1 else 0",
            3 * EYE - (abs(ROW - COLUMN) < 2),
        ),
        ("if i == j then 0 else 1", 1 - EYE),
    ],
)
def test_generators_match_numpy(entry, expected):
    sums = f"report r = [sum(({entry}) * x[j] for j in 1..n) for i in 1..n]"
    table = f"param M[i in 1..n, j in 1..n] = {entry}; report r = M @ x"
    filtered = f"report r = [sum(x[j] for j in 2..n if ({entry}) != 0) for i in 1..n]"
    assert reported(sums) == pytest.approx(expected @ V)
    assert reported(table) == pytest.approx(expected @ V)
    assert reported(filtered) == pytest.approx((expected != 0)[:, 1:] @ V[1:])


def test_a_skipped_term_keeps_its_faults():
    with pytest.raises(nscolang.ModelError, match="outside 1..400"):
        reported("report r = sum((j == 5) * x[i] * x[j + 1] for i in 1..n, j in 1..n)")
    assert np.isnan(reported("report r = sum((j == 5) * log(j - 2) for i in 1..n, j in 1..n)"))


@pytest.mark.parametrize(
    ("function", "by_numpy"),
    [
        ("sum((x[i+1] - x[i]^2)^2 for i in 1..n-1)", lambda x: ((x[1:] - x[:-1] ** 2) ** 2).sum()),
        ("x @ A @ x + norm(A @ x)", lambda x: x @ DENSE @ x + np.linalg.norm(DENSE @ x)),
        ("sum(exp(x * x[1]) / v)", lambda x: (np.exp(x * x[0]) / V).sum()),
        ("sum(x[i] * sum(x) for i in 1..n if i > 3)", lambda x: x[3:].sum() * x.sum()),
        (
            "sum(x[i] * x[j] for i in 1..3, j in i..3)",
            lambda x: np.triu(np.outer(x, x)[:3, :3]).sum(),
        ),
        ("sum(concat(1, x[2..n], x[1])^3)", lambda x: (x**3).sum()),
        ("sum(reshape(x, 2, 200).T[1]^2)", lambda x: x[0] ** 2 + x[200] ** 2),
        ("sum(if i > 1 then x[i-1]^2 else 0 for i in 1..n)", lambda x: (x[:-1] ** 2).sum()),
        ("max(x) + sum(x^2)", lambda x: x.max() + (x**2).sum()),
    ],
)
def test_a_long_gradient_matches_differences(function, by_numpy):
    expected = [(by_numpy(V + step) - by_numpy(V - step)) / 2e-5 for step in 1e-5 * EYE]
    found = reported(f"report r = grad({function}, x)")
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    "twice_x",
    [
        "(eye(n) + diag(ones(n))) @ x",
        "kron(eye(n / 2), [[2, 0], [0, 2]]) @ x",
        "[sum(A[i, j] * x[j] for j in 1..n) for i in 1..n]",
        "[sum(2 * x[j] for j in 1..n if A[j, i] != 0) for i in 1..n]",
        "grad(sum(x[i]^2 for i in 1..n), x)",
        "M @ x",
    ],
)
def test_sizes_whose_square_is_past_the_limit(twice_x):
    text = "param A[n, n]; param M[i in 1..n, j in 1..n] = if i == j then 2 else 0\n"
    text += f"var x[n] in [1, 1]; report r = {twice_x}"
    assert (nscolang.solve(text, {"A": 2 * sp.eye_array(20_000)})["r"] == 2).all()
