import json

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

import nscolang

FIT = "param A[m, n]; param b[m]; var x[n] >= 0; minimize sum((A @ x - b)^2)"


@pytest.mark.parametrize("method", [None, "ipopt"])
def test_a_compiled_model_follows_new_data_and_new_sizes(method):
    model, rng = nscolang.compile(FIT), np.random.default_rng(0)
    for rows, form in [(8, np.array), (8, np.array), (8, sp.csr_array), (11, np.array)]:
        matrix, side = rng.normal(size=(rows, 4)), rng.normal(size=rows)
        result = model.solve(data={"A": form(matrix), "b": side}, method=method)
        assert result["x"] == pytest.approx(nnls(matrix, side)[0], abs=1e-5)


def test_values_have_the_types_that_users_expect():
    result = nscolang.solve(
        "var x >= 1, k[2] in 2..5; minimize x + sum(k); c: x <= 4; report big = x >= 0.5"
    )
    assert type(result.status) is str
    assert type(result.objective) is type(result["x"]) is float
    assert result["k"].dtype == np.int64
    assert result["big"] is True
    assert result.duals == {"c": None}
    assert json.loads(result.to_json())["values"] == {"x": 1.0, "k": [2, 2]}


def test_no_answer_is_a_status():
    result = nscolang.solve("var x in [0, 1]; minimize x; sin(x) >= 2")
    assert result.status in ("not_found", "infeasible")
    assert (result.objective, result.values, result.check["passed"]) == (None, {}, False)
    with pytest.raises(KeyError, match=result.status):
        result["x"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: nscolang.compile("param p; var x; minimize p * y"), "`y`"),
        (lambda: nscolang.solve(FIT), "`A`"),
        (lambda: nscolang.solve("plant.nsco"), "nscolang.load"),
        (lambda: nscolang.load("none.nsco"), "cannot read"),
        (lambda: nscolang.solve("var x; x >= 0", data=[1]), "must be a dict"),
        (lambda: nscolang.solve("var x; x >= 0", data={"q": 1}), "`q`"),
        (lambda: nscolang.solve("var x; x >= 0", functions={"f": abs}), "`f`"),
        (lambda: nscolang.solve("var x; x >= 0", seed=-1), "`seed`"),
    ],
)
def test_faults_raise_model_error(call, cause):
    with pytest.raises(nscolang.ModelError, match=cause):
        call()


def test_a_likely_slip_is_a_python_warning():
    with pytest.warns(UserWarning, match="idle") as caught:
        nscolang.solve("var x >= 0, idle; minimize x")
    assert caught[0].filename == __file__


def test_an_empty_model_is_an_error():
    with pytest.raises(nscolang.ModelError, match="is empty"):
        nscolang.solve("# nothing yet\n")


def test_a_sparse_matrix_may_be_far_too_large_to_be_dense():
    import scipy.sparse

    model = "param A[n, n]; var x[n]; minimize sum(x); A.T @ x >= 1"
    result = nscolang.solve(model, {"A": 2 * scipy.sparse.eye_array(30_000)})
    assert result.objective == pytest.approx(15_000)
