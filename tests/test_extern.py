import json
import math
import os
import signal
import time

import numba
import numpy as np
import pytest
from numba import types

import nscolang
from nscolang import ModelError
from nscolang.cli.run import run

BOWL = "extern f\nvar x[3] in [-5, 5]\nminimize f(x)\n"
CENTRE = np.array([1.0, -2.0, 0.5])


def bowl(x):
    return ((x - CENTRE) ** 2).sum()


class Recorded:
    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, *args):
        self.calls.append(args)
        return self.function(*args)


def search(text, evaluations=4000, options=None, **functions):
    options = {"evaluations": evaluations, "population": 21} | (options or {})
    return nscolang.solve(text, method="de", options=options, functions=functions)


def test_the_default_method_finds_the_minimum_with_no_polish_by_derivatives():
    result = nscolang.solve(BOWL, functions={"f": bowl}, options={"evaluations": 8000})
    assert result.status == "feasible"
    assert result.values["x"] == pytest.approx(CENTRE, abs=1e-3)
    assert "ipopt" not in str(result.stats)


def test_a_constraint_a_generator_and_a_report():
    text = """extern area, side
    var x[2] in [0, 9]
    minimize sum(side(x[i], i) for i in 1..2)
    area(x[1], x[2]) >= 8
    report doubled = area(2 * x[1], x[2])"""
    result = search(text, 8000, area=lambda a, b: a * b, side=lambda length, i: i * length)
    assert result.objective == pytest.approx(8, abs=1e-4)
    assert result.reports["doubled"] == pytest.approx(16, abs=1e-3)


def test_arguments_arrive_in_their_own_types_and_are_not_reused():
    text = """extern f
    set S = {"a", "b"}
    var x in [0, 1]; var n integer in [1, 4]; var M[2, 3] in [0, 1]; var k[2] integer in [0, 3]
    minimize sum(f(x, n, M, k, s, [1, 2], M[2, 1]) for s in S)"""
    f = Recorded(lambda x, n, *_: x + n)
    search(text, 50, f=f)
    for x, n, matrix, k, _, data, element in f.calls:
        assert (type(x), type(n), k.dtype, data.dtype) == (float, int, np.int64, float)
        assert matrix.shape == (2, 3) and matrix[1, 0] == element
    assert {args[4] for args in f.calls} == {"a", "b"}


def test_one_call_a_point_however_often_it_is_written():
    text = """extern f
    var x[3] in [-5, 5]
    minimize f(x) + (if x[1] > 0 then f(x) else 0) + sum(if x[i] > 1 then f(x) else 0 for i in 1..3)
    f(x) <= 1000
    report again = f(x)"""
    f = Recorded(bowl)
    assert search(text, 100, f=f).stats["evaluations"] == 100
    assert len(f.calls) == 101


def test_a_call_that_the_data_fixes_is_made_once():
    f = Recorded(lambda a: 2 * a)
    result = search("extern f; var x in [0, 9]; minimize abs(x - f(1.5))", f=f)
    assert f.calls == [(1.5,)] and result.values["x"] == pytest.approx(3)


@pytest.mark.parametrize(
    "objective",
    [
        "if x[1] > 0 then f(x[1]) else 9",
        "if x[1] <= 0 then 9 else if x[2] > 0 then f(x[1] * x[2]) else f(x[1])",
        "sum(if x[i] > 0 then all_three else 9 for i in 1..1)",
        "f(sqrt(x[1]))",
    ],
)
def test_no_call_in_a_branch_not_taken_or_on_an_undefined_argument(objective):
    text = "extern f; var x[3] in [-1, 1]; let all_three = sum(f(i * x[1]) for i in 1..3)\n"
    f = Recorded(lambda a: a - math.log(a))
    assert search(f"{text}minimize {objective}", 500, f=f).status == "feasible"
    assert min(f.calls)[0] > 0


def test_nan_is_an_undefined_point():
    text = "extern f; var x in [-1, 1]; minimize f(x)"
    assert search(text, f=lambda x: x if x > 0.5 else math.nan).objective == pytest.approx(0.5)
    assert search(text, f=lambda x: math.nan).status == "not_found"


@pytest.mark.parametrize(
    ("constraints", "status"),
    [("f(x) <= -1", "not_found"), ("f(x) <= 9; norm(x) <= 1; x[1] + x[2] >= 3", "infeasible")],
)
def test_no_feasible_point(constraints, status):
    result = nscolang.solve(BOWL + constraints, functions={"f": bowl}, options={"evaluations": 300})
    assert result.status == status


def test_a_noisy_function_has_one_value_at_the_answer():
    noise = np.random.default_rng(0).normal
    result = search(BOWL + "report again = f(x)", f=lambda x: bowl(x) + 0.01 * noise())
    assert result.status == "feasible" and result.reports["again"] == result.objective
    assert bowl(result.values["x"]) < 0.1


def test_a_function_in_a_report_alone_leaves_the_choice_of_method_free():
    text = "extern f; var x >= 2; minimize x; report y = f(x)"
    result = nscolang.solve(text, functions={"f": lambda x: x**3})
    assert (result.status, result.reports["y"]) == ("optimal", pytest.approx(8))


def test_a_function_that_raises_stops_the_run_with_the_best_point():
    def fragile(x):
        if len(f.calls) > 100:
            raise RuntimeError("the mesh is torn")
        return bowl(x)

    f = Recorded(fragile)
    result = search(BOWL, 10**9, f=f)
    assert result.status == "failed" and not result.check["passed"]
    assert "RuntimeError: the mesh is torn" in result.message and __file__ in result.message
    assert len(f.calls) == 101
    assert result.objective == bowl(result.values["x"]) == min(bowl(x) for (x,) in f.calls[:100])


@pytest.mark.parametrize("compiler", [lambda f: f, numba.cfunc("float64(float64)")])
def test_a_function_that_raises_in_a_report_fails_the_run(compiler):
    text = "extern f; var x >= 0; minimize x; report y = f(0)"
    result = nscolang.solve(text, functions={"f": compiler(lambda x: 1 / x)})
    assert result.status == "failed" and "ZeroDivisionError" in result.message


def test_ctrl_c_stops_between_calls():
    def slow(x):
        if len(f.calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.02)
        return bowl(x)

    f = Recorded(slow)
    result = search(BOWL, 10**6, {"population": 1000}, f=f)
    assert result.stats["interrupted"] and result.status == "feasible"
    assert len(f.calls) < 1000


def test_the_time_limit_stops_between_calls():
    f = Recorded(lambda x: time.sleep(0.02) or bowl(x))
    result = search(BOWL, 10**6, {"population": 1000, "time_limit": 0.1}, f=f)
    assert result.status == "feasible" and len(f.calls) < 1000


def compiled_bowls():
    yield "f(x)", numba.njit(bowl)
    pointer = types.float64(types.CPointer(types.float64), types.intc)
    yield (
        "f(x, 3)",
        numba.cfunc(pointer)(lambda x, n: ((numba.carray(x, n) - CENTRE) ** 2).sum()),
    )


@pytest.mark.parametrize(("call", "function"), list(compiled_bowls()))
def test_a_compiled_function_never_enters_python(call, function, monkeypatch):
    from nsco_numba.kernels import bridges

    entered = []
    spy = bridges._BRIDGE(lambda *args: entered.append(args) or 1)
    monkeypatch.setattr(bridges, "_through_python", lambda *_: spy)
    result = search(BOWL.replace("f(x)", call), f=function)
    assert result.values["x"] == pytest.approx(CENTRE, abs=1e-3) and not entered


@pytest.mark.parametrize("compiler", [numba.njit, numba.cfunc("float64(float64)")])
def test_a_compiled_function_that_raises(compiler):
    @compiler
    def f(x):
        if abs(x) < 0.001:
            raise ValueError("too near")
        return x * x

    result = search("extern f; var x in [-9, 9]; minimize f(x)", f=f)
    assert result.status == "failed" and "ValueError: too near" in result.message
    assert result.objective == result.values["x"] ** 2


@pytest.mark.parametrize(
    ("text", "functions", "complaint"),
    [
        (BOWL, {}, "no function is given for `extern f`"),
        (BOWL, {"f": bowl, "g": bowl}, "`g` is given, but the model has no such"),
        (BOWL, {"f": 3}, "`f` must be a function"),
        (BOWL, {"f": lambda x: x}, "returned a vector of 3"),
        (BOWL, {"f": lambda x: None}, "returned None"),
        (BOWL, {"f": lambda x: "1"}, "returned a value of type str"),
        (BOWL, {"f": lambda a, b: a}, "called with 1 argument"),
        ("extern f; var x; minimize f(x)", {"f": abs}, "`x` is unbounded"),
        (BOWL + "solve with ipopt", {"f": bowl}, "does not take `extern`"),
        (BOWL + "report g = grad(f(x), x)", {"f": bowl}, "cannot differentiate"),
        ("extern f; param p = f(1)", {"f": abs}, "cannot depend on an `extern` function"),
        ("extern f; time t in [0, 1]; state y; y' == f(y); y(0) == 1", {"f": abs}, "`extern`"),
    ],
)
def test_a_misuse_is_a_clear_error(text, functions, complaint):
    with pytest.raises(ModelError, match=complaint):
        nscolang.solve(text, functions=functions)


def test_the_commands(tmp_path, capsys):
    model, code = tmp_path / "model.nsco", tmp_path / "code.py"
    model.write_text("extern f; var x in [0, 3]; minimize f(x); expect f(x) == 1 within 1e-6")
    code.write_text("print('loaded')\ndef f(x):\n    return (x - 2) ** 2 + 1\n")
    given = [str(model), "--extern", str(code)]
    assert run(["solve", *given, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(1)
    assert run(["test", *given]) == run(["explain", *given]) == run(["check", str(model)]) == 0
    assert run(["solve", str(model)]) == 2

    for source, status, words in [
        ("def f(x):\n    return {}['key']\n", 3, f"KeyError: 'key' ({code}, line 2)"),
        ("\nimport no_such_module\n", 2, f"'no_such_module' ({code}, line 2)"),
        ("def f(:\n", 2, "does not import: SyntaxError"),
        ("def g(x): ...\n", 2, "no function is given for `extern f`"),
    ]:
        code.write_text(source)
        capsys.readouterr()
        assert run(["solve", *given]) == status
        printed = "".join(capsys.readouterr())
        assert words in printed and "Traceback" not in printed
