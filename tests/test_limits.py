"""Limits on size, stopping early, the cache, and threads."""

import json
import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import nscolang
from nscolang import cache, limits, solving
from nscolang.cli.run import run
from nscolang.method import Answer, Method, Status, Task
from nscolang.syntax import parser

MODELS = Path(__file__).parent.parent / "models"
WALK = "time t in [0, 1]; noise W; state x; x(0) == 1; x' == W'\n"
STEERED = "time t in [0, 1]; state x[2]; control u; x(0) == 1; x' == u; minimize integral(u^2)\n"


def doubling(first, step, last):
    return "\n".join([first, *(step.format(k=k, j=k - 1) for k in range(1, 61)), last])


ELEMENTS, UNKNOWNS = f"{limits.MAX_ELEMENTS:,}", f"{limits.MAX_UNKNOWNS:,}"
TOO_LARGE = {
    "unknown": ("var x[10^12]", ELEMENTS),
    "unknowns": ("var x[10^8]", UNKNOWNS),
    "tower": ("param a = 9^9^9^9", "too large"),
    "range": ("param a = sum(i for i in 1..10^15)", ELEMENTS),
    "brackets": ("param a = " + "(" * 10_000 + "1" + ")" * 10_000, "1000 deep"),
    "axes": ("param a = " + "[" * 100 + "1" + "]" * 100, "33 axes"),
    "text": ("#" * (limits.MAX_TEXT + 1), "characters"),
    "concat": (doubling("var a0[2]", "let a{k} = concat(a{j}, a{j})", ""), ELEMENTS),
    "lists": (doubling("var a0", "let a{k} = [a{j}, a{j}]", ""), "lists more than"),
    "calls": (
        doubling("var x; let f0(y) = y + 1", "let f{k}(y) = f{j}(f{j}(y))", "minimize f60(x)"),
        "1000 deep",
    ),
    "loops": (
        doubling("let f0(y) = y", "let f{k}(y) = sum(f{j}(y + i) for i in 1..2)", "let a = f60(1)"),
        "clauses are nested",
    ),
    "random": ("param a = random_normal(1, 10^6, 10^6)", ELEMENTS),
    "epochs": ("epoch k in 1..10^8 every 9; var x in [0, 1]; minimize (x - k)^2", UNKNOWNS),
    "epoch rows": ("epoch k in 1..10^4 every 9; var x[10^4] in [0, 1]; minimize x[1]", UNKNOWNS),
    "noise": ("time t in [0, 1]; noise W[10^8]", UNKNOWNS),
    "uncertain": ("uncertain u[10^8] in [0, 1]", UNKNOWNS),
    "modes": ("space x in [0, 1]; eigenvalue e first 10^12", "500"),
    "paths": (WALK + "solve with euler_maruyama(paths = 10^6, grid = 10^6)", "`paths`"),
    "grid": (STEERED + "solve with collocation(grid = 10^7)", "`grid`"),
    "population": (
        "var x[10^4] in [0, 1]; minimize x[1]; solve with de(population = 10^5)",
        "`population`",
    ),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_model_past_a_limit_is_refused_before_it_takes_memory(name):
    text, words = TOO_LARGE[name]
    # Tracing costs a walk of the stack at each allocation, and these hold no array.
    if name not in ("brackets", "calls"):
        tracemalloc.start()
    try:
        with pytest.raises(nscolang.ModelError, match=words):
            nscolang.solve(text)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_sixty_doublings_of_an_expression_share_their_parts():
    text = doubling("var a0 in [1, 2]", "let a{k} = a{j} + a{j}", "minimize a60 / 2^60")
    assert nscolang.solve(text).objective == pytest.approx(1)


def press_ctrl_c_at_poll(monkeypatch, number):
    polls, seconds_left = iter(range(1, 10**9)), Task.seconds_left.fget

    def poll(task):
        if next(polls) == number:
            signal.raise_signal(signal.SIGINT)
        return seconds_left(task)

    monkeypatch.setattr(Task, "seconds_left", property(poll))


def test_ctrl_c_ends_branch_and_cut_with_its_best_point(monkeypatch):
    """A market split, which would take days to prove."""
    press_ctrl_c_at_poll(monkeypatch, 50)
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    text = """param A[6, 50]; var x[50] binary; var short[6] >= 0
    minimize sum(short)
    A @ x + short == floor(A @ ones(50) / 2)"""
    result = nscolang.solve(text, {"A": weights}, options={"time_limit": 60})
    assert (result.status, result.stats["interrupted"]) == ("feasible", True)
    assert result.message == "the run was interrupted"
    assert result.objective == pytest.approx((weights.sum(1) // 2 - weights @ result["x"]).sum())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_ends_a_simulation(monkeypatch):
    press_ctrl_c_at_poll(monkeypatch, 3)
    result = nscolang.solve("time t in [0, 10^9]; state x; x(0) == 1; x'(0) == 0; x'' == -x")
    assert (result.status, result.stats["interrupted"]) == ("not_found", True)


@pytest.mark.parametrize("presses", [1, 2])
def test_only_a_second_ctrl_c_abandons_the_check(presses, monkeypatch):
    checked = solving.checked

    def disturbed(*arguments):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        return checked(*arguments)

    monkeypatch.setattr(solving, "checked", disturbed)
    try:
        objective = nscolang.solve("var x >= 3; minimize x").objective
    except KeyboardInterrupt:
        objective = None
    assert objective == (3 if presses == 1 else None)


def test_ctrl_c_before_any_method_is_reported_in_json(monkeypatch, capsys):
    monkeypatch.setattr(solving, "presolve", lambda facts: signal.raise_signal(signal.SIGINT))
    assert run(["solve", str(MODELS / "convex" / "transport.nsco"), "--json"]) == 130
    assert json.loads(capsys.readouterr().out)["errors"][0]["message"] == "interrupted"


@pytest.mark.parametrize(("seconds", "status"), [(1e-6, "not_found"), (1e6, "failed")])
def test_an_infeasible_iterate_is_a_failure_unless_time_ran_out(seconds, status, monkeypatch):
    monkeypatch.setattr(Method, "run", lambda *_: Answer(Status.FEASIBLE, np.zeros(1)))
    result = nscolang.solve("var x; minimize x; x >= 1", options={"time_limit": seconds})
    assert result.status == status


def test_the_rough_solve_that_ranks_hjb_keeps_the_time_limit():
    from nsco_scipy.hjb.pilot import pilot

    pilot.cache_clear()
    result = nscolang.load(MODELS / "stochastic" / "merton.nsco").solve(
        options={"time_limit": 1e-6}
    )
    assert (result.status, pilot.cache_info().currsize) == ("not_found", 0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NSCOLANG_CACHE", str(tmp_path))
    return tmp_path


def test_the_parser_reads_its_tables_only_if_they_are_whole(folder):
    def tree():
        return parser._grammar.__wrapped__().parse_interactive(start="expr").accepts()

    expected = tree()
    (path,) = (folder / "parser").iterdir()
    whole, written = path.read_bytes(), path.stat().st_ino
    assert (tree(), path.stat().st_ino) == (expected, written)
    # Still a sound pickle, but of another language.
    path.write_bytes(whole.replace(b"NUMBER", b"NUMBEZ"))
    assert tree() == expected
    assert b"NUMBEZ" not in path.read_bytes()


def test_an_entry_is_not_taken_for_another(folder):
    cache.Entry("a", 1).save(b"one")
    cache.Entry("b", 2).save(b"two")
    (first,), (second,) = (folder / "a").iterdir(), (folder / "b").iterdir()
    second.write_bytes(first.read_bytes())
    assert (cache.Entry("a", 1).load(), cache.Entry("b", 2).load()) == (b"one", None)


def test_a_cache_that_cannot_be_written_is_still_read(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError

    cache.Entry("a", 1).save(b"old")
    monkeypatch.setattr(Path, "write_bytes", refuse)
    cache.Entry("a", 1).save(b"new")
    assert cache.Entry("a", 1).load() == b"old"


def test_readers_see_a_whole_entry_while_others_write(folder):
    contents = [bytes([k]) * 100_000 * k for k in range(1, 5)]

    def write_and_read(content):
        cache.Entry("a", 1).save(content)
        return cache.Entry("a", 1).load()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 10)) <= set(contents)


NEAREST = "param c; var x[20] in [-50, 50]; minimize sum((x - c)^2) + c; sum(x) >= 0"
AT_ONCE = {
    "highs": "param c; var x[20] integer >= 0; minimize sum(x); sum(x) >= c - 0.5",
    "clarabel": NEAREST,
    "ipopt": NEAREST,
    "bonmin": "param c; var x[3] in -50..50; minimize sum((x - c)^4) + c",
    "de": "param c; var x[2] in [-50, 50]; minimize sum((x - c)^2) + c",
    "lsoda": "param c; time t in [0, 1]; state x; x(0) == 0; x' == 2 * c * t; report end = x(1)",
}


@pytest.mark.parametrize("method", AT_ONCE)
def test_threads_solve_their_own_models_at_once(method):
    def solve(c):
        result = nscolang.solve(AT_ONCE[method], {"c": c}, method=method)
        return result.reports.get("end", result.objective)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, range(1, 7))) == pytest.approx(list(range(1, 7)), abs=1e-4)
