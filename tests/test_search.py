"""`de`, `pso`, the wolves, and the frame that population methods share, from model text."""

import itertools
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
import scipy.stats

import nscolang
from nsco_numba import driver, randomness, store, threads
from nsco_numba.algorithms import de, icgwo
from nsco_numba.rows import rowwise
from nsco_numba.slopes import slopes_kernel

MODELS = Path(__file__).parent.parent / "models" / "global"
RASTRIGIN = """
var x[10] in [-5.12, 5.12]
minimize 100 + sum((x[i] - i/3)^2 - 10 * cos(2 * pi * (x[i] - i/3)) for i in 1..10)
"""


def search(text, seed=0, **options):
    return nscolang.solve(text, method="de", seed=seed, options={"polish": False} | options)


def polish(text):
    return search(text, polish=True)


@pytest.mark.parametrize("name, best", [("bumpy", 0.6736675), ("surface_fit", 17.973756)])
def test_every_seed_finds_the_global_optimum(name, best):
    model = nscolang.load(MODELS / f"{name}.nsco")
    for seed in range(25):
        result = model.solve(method="de", seed=seed, options={"polish": False})
        assert result.status == "feasible"
        assert result.objective == pytest.approx(best, abs=1e-6)


EASOM = "var x, y in [-100, 100]; minimize -cos(x) * cos(y) * exp(-(x - pi)^2 - (y - pi)^2)"
LINKED = """
var x[5] in [-3.2, 3.2]
minimize exp(prod(x))
x @ x == 10; x[2] * x[3] == 5 * x[4] * x[5]; x[1]^3 + x[2]^3 == -1
"""
MINIMA = {
    RASTRIGIN: 0,
    EASOM: -1,
    LINKED: 0.0539498,
    "var x in [-5, 5]; minimize x - log(x)": 1,
    "var x in [-1, 1]; minimize sqrt(x)^2": 0,
    "var x in [0, 1]; minimize if x == 0 then log(x) else 1 + x": 1,
    "var x in [0, 9]; minimize (if x > 0 then 5 else 0) + (x - 2)^2": 4,
    "var x in -100..100; minimize (3*x - 2)^2": 1,
    "var x[2] in [-3, 3]; minimize x @ x; x @ x >= 1": 1,
    "var x, y in [-2, 2]; minimize x + y; 1e-9 * (x^2 + y^2) == 1e-9": -math.sqrt(2),
    "var x, y in [-2, 2]; minimize x + y; 1e9 * (x^2 + y^2) == 1e9": -math.sqrt(2),
    "var x in [0, 9]; minimize (x - 4)^2; x <= 1 or x == 6": 4,
    "var x, y in [0, 9]; minimize abs(x - 4) + abs(y - 4); x * y == 16.4": 2 * math.sqrt(16.4) - 8,
    "var v[3] in [-2, 2]; minimize v[2] + v[3]; v in soc": -2 * math.sqrt(2),
    "var x, y in [0, 3]; minimize x + y; [[x * y, 2], [2, 1]] in psd": 4,
    "var x, y in 0..9; maximize x + 3 * y; 0.1 * x + 0.2 * y <= 0.6": 9,
}


@pytest.mark.parametrize("text", MINIMA)
def test_known_optimum(text):
    assert search(text).objective == pytest.approx(MINIMA[text], abs=1e-6)


def test_tour_matches_brute_force():
    lengths = np.random.default_rng(0).uniform(1, 9, (6, 6))
    text = """
    param D[n, n]
    var p[n] in 1..n
    minimize D[p[n], p[1]] + sum(D[p[i], p[i + 1]] for i in 1..n - 1)
    alldifferent(p)
    """
    result = nscolang.solve(text, data={"D": lengths}, method="de")
    tours = itertools.permutations(range(6))
    assert result.objective == pytest.approx(min(lengths[t, np.roll(t, -1)].sum() for t in tours))


def test_end_values_of_an_integer_get_equal_shares():
    first_point = search("var x[3000] in 1..3; minimize sum(x)", evaluations=1)["x"]
    assert np.bincount(first_point.astype(int)) == pytest.approx([0, 1000, 1000, 1000], abs=100)


@pytest.mark.parametrize("evaluations", [1, 49, 50, 12_345])
def test_budget_of_evaluations_is_exact(evaluations):
    result = search(RASTRIGIN, population=50, evaluations=evaluations)
    assert result.stats["evaluations"] == evaluations
    assert result.history[-1][0] <= evaluations


def test_budget_of_iterations():
    result = search(RASTRIGIN, population=20, iterations=30)
    assert (result.stats["iterations"], result.stats["evaluations"]) == (30, 20 * 31)


def test_seed_repeats_its_history_on_any_thread():
    def history(seed):
        return list(search(RASTRIGIN, seed, evaluations=20_000).history)

    with ThreadPoolExecutor(2) as pool:
        first, again, other = pool.map(history, [1, 1, 2])
    assert first == again == history(1) != other


def test_long_history_is_thinned_and_ends_at_the_answer():
    result = search("var x[60] in [-1, 2]; maximize -x @ x", population=30, evaluations=300_000)
    assert (np.diff(result.history, axis=0) > 0).all()
    assert result.history[0][0] == 1
    assert result.history[-1][1] == pytest.approx(result.objective, rel=1e-9, abs=0)


@pytest.mark.parametrize("start", [-1, 1])
def test_start_wins_ties(start):
    text = "var x in [-2, 2] start {}; minimize (x^2 - 1)^2"
    assert search(text.format(start))["x"] == start
    assert polish(text.format(0.9 * start))["x"] == pytest.approx(start)


def test_polish_gives_status_and_duals():
    result = polish("var x, y in [-2, 2]; minimize x + y; c: x^2 + y^2 == 2")
    assert result.status == "locally_optimal"
    assert result.stats["polish"]["kept"]
    assert result.duals["c"] == pytest.approx(-0.5, abs=1e-6)


def test_polish_keeps_integers_and_claims_no_more_than_feasible():
    text = "var n in 0..5; var x in [0, 9]; minimize (n - 2.4)^2 + (x - 7)^2; c: x <= n^2"
    result = polish(text)
    assert (result.status, result["n"], result.duals.get("c")) == ("feasible", 3, None)
    assert result.objective == pytest.approx(0.36)


def test_polish_mends_a_near_miss():
    text = "var x[3] in [0.1, 2]; minimize sum(x); prod(x) == 1"
    assert search(text, evaluations=100).status == "not_found"
    assert search(text, evaluations=100, polish=True).objective == pytest.approx(3)


def test_worse_polish_from_the_start_is_dropped():
    result = polish("var x in [-2, 2] start 1; minimize (x^2 - 1)^2 + x / 2")
    assert result.status == "locally_optimal"
    assert result["x"] == pytest.approx(min(np.roots([4, 0, -4, 0.5])))


def test_no_objective_stops_at_a_feasible_point():
    result = search("var a, b, c in 1..30; a^2 + b^2 == c^2")
    assert result.status == "solved"
    assert result["a"] ** 2 + result["b"] ** 2 == result["c"] ** 2


@pytest.mark.parametrize(
    "text, message",
    [
        ("var x in [0, 7]; minimize x; sin(x) + cos(x) >= 2", "violated by 0.586"),
        ("var x in [0, 1]; minimize log(sin(x) - 2)", "undefined"),
    ],
)
def test_no_feasible_point(text, message):
    result = polish(text)
    assert result.status == "not_found"
    assert message in result.message


def test_unbounded_unknown_is_named():
    with pytest.raises(nscolang.ModelError, match="`y` is unbounded"):
        search("var x in [0, 1]; var y; minimize sin(x * y)")


def test_time_limit_ends_an_endless_budget():
    result = search(RASTRIGIN, evaluations=2**60, time_limit=0.2)
    assert result.status == "feasible"


def test_ctrl_c_gives_the_best_point_so_far(monkeypatch):
    def interrupt_once_running(task, search):
        assert threading.current_thread() is threading.main_thread()
        if search.tally["evaluations"] > 0:
            signal.raise_signal(signal.SIGINT)
        return ""

    monkeypatch.setattr(driver, "_progress", interrupt_once_running)
    result = search(RASTRIGIN, evaluations=2**60, polish=True)
    assert result.status == "feasible"
    assert "polish" not in result.stats


def test_partners_are_distinct_and_uniform():
    def choose(partners, draws):
        de._choose_partners(partners, draws)

    compiled, partners, seen = numba.njit(choose), np.zeros((3, 5), np.uintp), []
    for draws in itertools.product(*((np.arange(n) + 0.5) / n for n in (4, 3, 2, 1))):
        compiled(partners, np.repeat(draws, 5).reshape(4, 5))
        seen.append(tuple(partners[:3, 2]))
    assert sorted(seen) == list(itertools.permutations([0, 1, 3, 4], 3))


def test_random_streams_follow_xoshiro():
    def draw(state, numbers):
        randomness.fill(state, numbers)

    state, numbers, mask = randomness.seeded(7), np.zeros(8 * 5), 2**64 - 1
    s = [int(word) for word in state[3::8]]
    numba.njit(draw)(state, numbers)
    for number in numbers[3::8]:
        assert number == (((s[0] + s[3]) & mask) >> 12) / 2**52
        shifted = (s[1] << 17) & mask
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2] ^= shifted
        s[3] = ((s[3] << 45) | (s[3] >> 19)) & mask


def test_listing_methods_imports_no_compiler():
    script = "import sys, nsco_numba; sys.exit('numba' in sys.modules or 'llvmlite' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_paired_and_normal_numbers_have_their_distributions():
    @rowwise
    def pairs(first, second, stream):
        for row, numbers in zip((first, second), stream.uniform_pair()):
            row.set(numbers)

    def draw(state, rows):
        pairs(rows[0], rows[1], state)
        randomness.fill_normal(state, rows[2])

    rows = np.zeros((4, 20_003))
    numba.njit(draw)(randomness.seeded(0), rows)
    for row, law in zip(rows, ("uniform", "uniform", "norm")):
        assert scipy.stats.kstest(row, law).pvalue > 0.01
    assert np.corrcoef(rows[:3]) == pytest.approx(np.eye(3), abs=0.03)
    assert rows[:3].all()
    assert not rows[3].any()


def test_seed_gives_one_run_on_any_number_of_threads(monkeypatch):
    counts = []

    def shared(kernel, count):
        counts.append(count)
        return threads.shared(kernel, count)

    def history(count):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        return search(RASTRIGIN, population=50, evaluations=1013).history

    monkeypatch.setattr(driver, "shared", shared)
    alone = history(3)
    monkeypatch.setattr(threads, "_LEAST_SHARE", 1)
    assert alone == history(2) == history(3) == history(64)
    assert counts == [1, 2, 3, 7]


def test_trace_follows_the_history(monkeypatch):
    answers, answer = [], driver._answer
    monkeypatch.setattr(driver, "_answer", lambda *a: answers.append(answer(*a)) or answers[-1])
    result = search("var x, y in [-3, 3]; maximize x * sin(x * y)", evaluations=2000)
    (trace,) = answers[0].traces
    x, y = trace.points.T
    assert np.column_stack([trace.at, x * np.sin(x * y)]) == pytest.approx(np.array(result.history))
    search(RASTRIGIN, evaluations=100)
    assert not answers[1].traces


def test_cache_key_covers_imported_sources_only(tmp_path, monkeypatch):
    package = tmp_path / "nsco_numba"
    package.mkdir()
    monkeypatch.setattr(store, "_PACKAGE", package)
    (package / "top.py").write_text("from nsco_numba import middle")
    (package / "middle.py").write_text("from nsco_numba.leaf import (\n    value,\n)")

    def digest_after_writing(name):
        (package / name).write_text("value = 1")
        return store._digest_of_sources.__wrapped__(package / "top.py")

    assert digest_after_writing("one.py") is None, "the sources are newer than this process"
    monkeypatch.setattr(store, "_IMPORTED", np.inf)
    first, second, third = map(digest_after_writing, ["one.py", "two.py", "leaf.py"])
    assert first == second != third


@pytest.mark.parametrize("method", ["gwo", "pso"])
@pytest.mark.parametrize("budget", [{}, {"iterations": 900}, {"evaluations": 30_000}])
def test_schedule_runs_to_its_end_under_any_budget(method, budget):
    text = "var x, y in [-9, 9]; minimize (x - 3)^2 + (y + 4)^2"
    assert nscolang.solve(text, method=method, options={"polish": False} | budget).objective < 1e-6


def test_slopes_match_those_worked_by_hand(monkeypatch):
    text = """
    var x[2], y in [-3, 3]
    maximize x[1] * y
    1 <= x[i]^2 + i * y <= 4 for i in 1..2
    sin(x[2]) == y
    """
    problems = []
    monkeypatch.setattr(icgwo, "run", lambda task: problems.append(task.problem) or de.run(task))
    nscolang.solve(text, method="icgwo", options={"evaluations": 1, "polish": False})
    kernel = slopes_kernel(problems[0])
    a, b, y = 0.5, 2.0, -1.5
    sums = np.array([[a * a + y, 2 * a, 0, 1], [b * b + 2 * y, 0, 2 * b, 2]])
    unit = np.array([1, 0, 0, 0])
    rows = (
        [-a * y, -y, 0, -a],
        *(unit - sums),
        *(sums - 4 * unit),
        [np.sin(b) - y, 0, np.cos(b), -1],
    )
    assert kernel(np.array([[a], [b], [y]])).reshape(-1, 4) == pytest.approx(np.array(rows))


def test_lagrangian_is_least_at_the_kkt_pair():
    # Minimise (x - 2)² with x ≤ 1 and -x ≤ 3: x = 1 and λ = (2, 0), where T is f, 1.
    x, first, second = np.mgrid[0:2:41j, 0:4:41j, 0:4:41j].reshape(3, -1)
    table = np.array([[(x - 2) ** 2, 2 * (x - 2)], [x - 1, x**0], [-x - 3, -(x**0)]])
    lagrangian = icgwo.Lagrangian(0.01, 1.0, 0, 0, 0, table, 0, np.zeros(1))
    merit = numba.njit(lambda *arguments: icgwo.merit(*arguments))
    is_equation, multipliers = np.zeros(3, bool), np.array([first, second])
    values = [merit(lagrangian, is_equation, multipliers, lane) for lane in range(0, len(x), 2)]
    best = 2 * np.argmin(values)
    assert (min(values), x[best], first[best], second[best]) == pytest.approx((1, 1, 2, 0))


def test_icgwo_names_a_constraint_without_derivatives():
    with pytest.raises(nscolang.ModelError, match="needs derivatives, and constraint `c`"):
        nscolang.solve("var x in [0, 9]; minimize sin(x); c: x <= 1 or x >= 6", method="icgwo")
