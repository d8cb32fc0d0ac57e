"""The tracking frame, the default tracker, and the data that moving peaks is generated from."""

from pathlib import Path

import numpy as np
import pytest

import nscolang

PEAKS = Path(__file__).parents[1] / "models" / "global" / "moving_peaks.nsco"


def logged_run(method, **options):
    calls = []

    def cost(a, b, k):
        value = np.nan if a > 0.8 else (a - 0.1 * k) ** 2 + abs(b - k) + k
        calls.append((a, b, k, value))
        return value

    model = """
        extern cost
        epoch k in 3..7 every 101
        var a in [-1, 1]
        var b in 0..9
        minimize cost(a, b, k)
        report running = running_best
    """
    result = nscolang.solve(model, functions={"cost": cost}, method=method, options=options)
    return result, np.array(calls)


@pytest.mark.parametrize("method", ["tracker", "idpso"])
def test_the_score_is_that_of_the_calls_made(method):
    result, calls = logged_run(method)
    assert result.stats["evaluations"] == 505
    calls = calls[:505].reshape(5, 101, 4)  # The check's calls come after these.
    assert (calls[:, :, 2] == np.arange(3, 8)[:, None]).all()
    assert np.abs(calls[:, :, 0]).max() <= 1 and set(calls[:, :, 1].ravel()) <= set(range(10))
    values = calls[:, :, 3]
    best = calls[np.arange(5), np.nanargmin(values, axis=1)]
    assert np.array_equal(result["a"], best[:, 0]) and np.array_equal(result["b"], best[:, 1])
    assert result.objective == pytest.approx(best[:, 3])
    so_far = np.fmin.accumulate(values, axis=1)
    assert result["running"] == pytest.approx(np.nanmean(so_far, axis=1))


def test_a_seed_repeats_its_run():
    first, again, other = (logged_run("tracker", seed=seed)[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first[:20], other[:20], equal_nan=True)


@pytest.mark.parametrize("side, scale, offset", [(1, 1, 0), (1e-6, 1e9, -5), (1e7, 1e-9, 100)])
def test_scale_and_sign_do_not_matter(side, scale, offset):
    model = f"""
        epoch k in 1..15 every 1500
        var x[3] in [-{side}, {side}]
        let bowl(c) = sum((x / {side} - c)^2)
        let low = min(bowl([0.5, 0.02 * k, 0]) + 0.1 * k, bowl([-0.6, 0, -0.03 * k]) + 1 - 0.05 * k)
        minimize {scale} * (low + {offset})
        report error = low - min(0.1 * k, 1 - 0.05 * k)
    """
    assert nscolang.solve(model)["error"].max() < 1e-8


@pytest.mark.parametrize(
    "model, most",
    [
        (  # A moving constraint holds the optimum.
            """var x[3] in [-5, 5]
            minimize sum(x^2)
            sum(x) >= 1 + 0.1 * k
            report error = objective - (1 + 0.1 * k)^2 / 3""",
            1e-4,
        ),
        (  # So does a moving equation.
            """var x[3] in [-5, 5]
            minimize sum(x^2)
            sum(x) == 1 + 0.1 * k
            report error = objective - (1 + 0.1 * k)^2 / 3""",
            1e-2,
        ),
        (  # A narrow, rotated valley.
            """var x, y in [-5, 5]
            minimize 1e4 * (x - y)^2 + (x + y - 0.3 * k)^2
            report error = objective""",
            1e-6,
        ),
        (
            """var n[3] in 0..200
            var y in [0, 1]
            minimize sum((n - [3 * k, 100 - k, 200])^2) + (y - 0.05 * k)^2
            report error = objective""",
            1e-6,
        ),
        (  # The optimum jumps, and lies on a bound.
            """var x[4] in [0, 1]
            maximize sum(sin(k * i) * x[i] for i in 1..4)
            report error = sum(max(sin(k * i), 0) for i in 1..4) - objective""",
            1e-4,
        ),
        (  # The best point keeps its value while a rival overtakes it.
            """var x[2] in [0, 1]
            maximize max(5.5 - 20 * norm(x - 0.2), k - 20 * norm(x - [0.8, 0.05 * k]))
            report error = max(5.5, k) - objective""",
            1e-3,
        ),
        (
            """var x[20] in [-5, 5]
            minimize norm(x - 0.05 * k)
            report error = objective""",
            0.02,
        ),
    ],
)
def test_closed_forms_are_followed(model, most):
    result = nscolang.solve(f"epoch k in 1..12 every 3000\n{model}")
    assert (result.status, result.method) == ("feasible", "tracker")
    assert np.abs(result["error"]).mean() < most


@pytest.mark.parametrize("goal", ["minimize x\nx^2 >= k", "minimize log(x - 2 * k)"])
def test_an_epoch_with_no_feasible_point_gives_no_answer(goal):
    result = nscolang.solve(f"epoch k in 1..3 every 200\nvar x in [0, 1.5]\n{goal}")
    assert result.status == "not_found"


def test_a_time_limit_ends_the_run():
    model = "epoch k in 1..3 every 10^12\nvar x in [0, 5]\nminimize abs(x - k)"
    assert nscolang.solve(model, options={"time_limit": 0.2}).stats["evaluations"] < 10**12


@pytest.mark.parametrize(
    "model, cause",
    [
        ("epoch k in 1..3 every 9\nvar x\nminimize (x - k)^2", "`x` is unbounded"),
        ("var x in [0, 1]\nminimize x", "no `epoch`"),
        (
            "epoch k in 1..3 every 9\nvar x[3] in [0, 1]\nminimize sum(x[i] for i in 1..k)",
            "depends on the epoch",
        ),
    ],
)
def test_refusals_name_their_cause(model, cause):
    with pytest.raises(nscolang.ModelError, match=cause):
        nscolang.solve(model, method="tracker")


def test_moving_peaks_moves_as_the_benchmark_says():
    extra = "\nreport heights = H\nreport widths = W\nreport places = X"
    result = nscolang.solve(PEAKS.read_text() + extra, {"U": 50, "shift": 2})
    heights, widths, places = (result[name] for name in ("heights", "widths", "places"))
    assert (heights[0] == 50).all()
    for values, least, most in (heights, 30, 70), (widths, 1, 12), (places, 0, 100):
        assert least <= values.min() and values.max() <= most
    moves = np.linalg.norm(np.diff(places, axis=0), axis=2)
    is_inside = (np.abs(places[:-1] - 50) < 48).all(axis=2)
    assert moves[is_inside] == pytest.approx(2) and moves.max() < 2 + 1e-9
    assert np.diff(heights, axis=0)[np.abs(heights[:-1] - 50) < 5].std() == pytest.approx(7, 0.15)
    distances = np.linalg.norm(result["x"][:, None] - places, axis=2)
    assert result.objective == pytest.approx((heights - widths * distances).max(axis=1))


def test_random_data_is_seeded_and_well_distributed():
    result = nscolang.solve("""
        var x in [0, 1]
        minimize x
        report u = random_uniform(3, 100, 50)
        report same = random_uniform(3, 5000)
        report other = random_uniform(4, 5000)
        report z = random_normal(3, 5000)
        report one = random_normal(3)
    """)
    u, z = result["u"].ravel(), result["z"]
    assert np.array_equal(u, result["same"]) and result["one"] == z[0]
    assert np.abs(np.sort(u) - np.linspace(0, 1, 5000)).max() < 0.03
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.05)
    assert np.abs(np.corrcoef([u, z, result["other"]]) - np.eye(3)).max() < 0.05


def test_cumsum_of_data_and_of_unknowns():
    result = nscolang.solve("""
        var x[3]
        cumsum(x) == [1, 4, 9]
        report rows = cumsum([[1, 2], [3, 4]])
    """)
    assert result["x"] == pytest.approx([1, 3, 5])
    assert result["rows"].tolist() == [[1, 2], [4, 6]]


@pytest.mark.parametrize(
    "call, cause",
    [
        ("random_normal(-1, 2)", "cannot be negative"),
        ("random_uniform(0.5, 2)", "not a whole number"),
        ("[random_uniform(i) for i in 1..2]", "cannot depend on an index"),
        ("random_uniform(1, 10^6, 10^6)", "elements"),
        ("cumsum(2)", "not a scalar"),
    ],
)
def test_bad_calls_are_errors(call, cause):
    with pytest.raises(nscolang.ModelError, match=cause):
        nscolang.compile(f"param a = {call}\nvar x\nminimize x^2")
