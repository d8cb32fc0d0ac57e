import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nscolang
from nscolang import ModelError, saving
from nscolang.analysis.facts import Facts
from nscolang.assembly import assemble
from nscolang.method import Answer, Status, Tracking
from nscolang.planning import Request
from nscolang.reading import read
from nscolang.verify.check import checked

MODELS = Path(__file__).parents[1] / "models" / "global"
LINE = "epoch k in 3..5 every 400\nvar x[2] in [0, 10]\nminimize norm(x - [k, 1], 1)\n"
POINTS = np.array([[3.0, 1], [4, 2], [7, 1]])
CLAIM = Tracking(POINTS, np.array([0.0, 1, 2]), np.array([1.0, 3, 8]))


def judged(program, tracking=CLAIM):
    return checked(Facts(program.problem), Answer(Status.FEASIBLE, tracking=tracking))


def result_of(program):
    return assemble(read(program, judged(program)), Facts(program.problem), Request(), 0.0)


@pytest.mark.parametrize(
    "text, value",
    [
        ("objective", [0, 1, 2]),
        ("running_best - objective", [1, 2, 6]),
        ("mean(objective)", 1),
        ("objective - mean(objective)", [-1, 0, 1]),
        ("sum(x)", [4, 6, 8]),
        ("max(sum(x))", 8),
        ("sum(x[1] * k)", 60),
        ("norm(x[2] - 2)", [1, 0, 1]),
        ("x(4)", [4, 2]),
        ("sum(objective(j) for j in 4..5)", 3),
        ("if k > 3 then x[1] - x(k - 1)[1] else 0", [0, 1, 3]),
        ("any(objective > 1)", True),
        ("all(objective > 1)", False),
        ("sum(i for i in 1..k)", [6, 10, 15]),
    ],
)
def test_reports_are_series(program_of, text, value):
    assert np.asarray(result_of(program_of(f"{LINE}report r = {text}"))["r"]).tolist() == value


@pytest.mark.parametrize(
    "text, holds",
    [
        ("objective <= 2", True),
        ("objective <= 1", False),
        ("mean(objective) <= 1", True),
        ("x[1] == k", False),
        ("x(j)[1] == j for j in 3..4", True),
        ("status == feasible", True),
    ],
)
def test_an_expectation_holds_in_every_epoch(program_of, text, holds):
    program = program_of(f"{LINE}expect {text}")
    assert read(program, judged(program)).holds(program.expectations[0]) is holds


@pytest.mark.parametrize(
    "more, change, status, words",
    [
        ("", {"objectives": np.array([0.0, 0.5, 2])}, "failed", "k = 4"),
        ("x[1] >= 0", {"objectives": np.array([0.0, 0.5, 2])}, "failed", "k = 4"),
        ("", {"running_best": np.array([1.0, 3, 1])}, "failed", "k = 5"),
        ("", {"points": POINTS[:2]}, "failed", "missed an epoch"),
        ("", {"points": POINTS * [[1], [1], [np.nan]]}, "not_found", "k = 5"),
        ("", {"points": np.array([[3.0, 1], [4, 2], [5, -1]])}, "not_found", "outside its bounds"),
        ("x[1] <= k + 1", {}, "not_found", "k = 5"),
    ],
)
def test_the_check_takes_no_epoch_on_trust(program_of, more, change, status, words):
    answer = judged(program_of(LINE + more), replace(CLAIM, **change))
    assert answer.status == status and words in answer.message


def test_bounds_that_move_give_the_box_of_all_epochs(program_of):
    program = program_of(f"{LINE}param top = [0, 0, 7, 9, 8]\nvar y in [-k, top[k]]")
    assert np.array(Facts(program.problem).box)[:, -1] == pytest.approx([-5, 9])


def test_the_table_and_the_files_have_a_row_for_each_epoch(program_of, tmp_path):
    result = result_of(program_of(f"{LINE}report gap = 2 * objective"))
    rows = [line.split() for line in str(result).splitlines()]
    assert ["k", "objective", "x[1]", "x[2]"] in rows and ["5", "2", "7", "1"] in rows
    document = json.loads(result.to_json())
    assert (document["objective"], document["axes"]) == ([0, 1, 2], {"k": [3, 4, 5]})
    assert document["dimensions"]["values"] == {"x": ["k", None]}
    saving.save(result, tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["k", "objective", "x[1]", "x[2]", "gap"]
    assert list(map(float, rows[2])) == [5, 2, 7, 1, 4]
    assert result.at(4)["x"].tolist() == [4, 2]


@pytest.mark.parametrize(
    "text, words",
    [
        (LINE + "time t in [0, 1]", "both `epoch` and a time axis"),
        (LINE + "epoch j in 1..2 every 5", "one `epoch` index"),
        (LINE + "var y[k] in [0, 1]", "cannot depend on the epoch"),
        (LINE + "param p = 2 * k", "cannot depend on the epoch"),
        (LINE + "param H = [1, 2, 3, 4]\nx[1] <= H[k]", "index 5 is outside 1..4"),
        (LINE + "x[1] <= running_best", "known only at the answer"),
        (LINE + "report r = x(2)", "epoch 2 is outside 3..5"),
        (LINE.replace("400", "0"), "at least 1"),
        (LINE.replace("400", "2.5"), "not a whole number"),
        (LINE.replace("3..5", "5..3"), "holds no epoch"),
        (LINE.replace("3..5", "[3, 5]"), "run over a range"),
        (LINE.replace(" in [0, 10]", ""), r"x\[1\]"),
        (LINE + "solve with de", "does not take `epoch`"),
        ("epoch k in 1..2 every 9\nvar x in [0, 1]\nx >= 1 / k", "needs an objective"),
    ],
)
def test_misuse_is_named(text, words):
    with pytest.raises(ModelError, match=words):
        nscolang.solve(text)


def test_idpso_follows_peaks_that_trade_places_and_is_drawn(tmp_path):
    result = nscolang.load(MODELS / "drifting_peaks.nsco").solve(method="idpso")
    assert result["error"].mean() <= 0.1 and result.stats["evaluations"] == 20 * 2000
    assert result["x"][[2, -1]] == pytest.approx(np.array([[80, 67], [40, 30]]), abs=0.1)
    panels = {axes.get_title(): axes for axes in result.plot(tmp_path / "out.png").axes}
    assert {"objective", "k = 1", "report error"} <= panels.keys()
    zones = sorted(patch.center.tolist() for patch in panels["k = 20"].patches)
    assert np.array(zones) == pytest.approx(np.array([[40, 30], [80, 50]]), abs=0.5)


@pytest.mark.parametrize("offset", [-100, 0, 100])
def test_idpso_takes_any_sign_and_box(offset):
    text = f"""
    epoch k in 1..8 every 3000
    var x[2] in [-0.01, 0.01]
    minimize {offset} + 1000 * norm(x - [k, -k] / 5000)
    """
    result = nscolang.solve(text, method="idpso")
    assert np.abs(result["x"] - np.outer(range(1, 9), [1, -1]) / 5000).max() < 2e-5


def test_idpso_keeps_to_a_moving_constraint():
    text = "epoch k in 1..6 every 3000\nvar x[2] in [0, 100]\nminimize sum(x)\nx >= 20 + k"
    result = nscolang.solve(text, method="idpso")
    assert (20 + np.arange(1, 7) - 1e-5 <= result["x"].T).all()
    assert result.objective == pytest.approx(40 + 2 * np.arange(1, 7), abs=0.5)


def test_a_window_is_sliced_from_large_frames():
    """A list of candidates for each pixel of the window would not fit in memory."""
    frames = np.random.default_rng(0).random((4, 300, 400))
    text = """
    param frames[K, h, w]
    epoch k in 1..K every 50
    var r in 1..h - 31, c in 1..w - 31
    maximize sum(frames[k, r + i, c + j] for i in 0..31, j in 0..31) + sum(frames[k, 2, 1..3])
    """
    result = nscolang.solve(text, {"frames": frames}, method="idpso")
    places = zip(frames, result["r"] - 1, result["c"] - 1)
    sums = [frame[r : r + 32, c : c + 32].sum() + frame[1, :3].sum() for frame, r, c in places]
    assert result.objective == pytest.approx(sums)
