"""Results between grid points, in files and in pictures."""

import csv
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import nscolang
from nscolang.cli.run import run

# The optimum is u = 6 - 12 t and x = 3 t^2 - 2 t^3, with costates -24 and 24 t - 12.
MOVE = """
time t in [0, 1]; state x, v; control u in [-9, 9]
minimize integral(u^2)
x' == v; v' == u; x(0) == 0; v(0) == 0; x(1) == 1; v(1) == 0
report power = u * v
"""
STEPS = "time k in 0..3; state x; control u; minimize u(0)^2 + u(1)^2 + u(2)^2\n" + (
    "x(k+1) == x + u; x(0) == 0; x(3) == 6"
)
LABELLED = """
set S = {"=1+1", "café $a^$"}
var file[S] >= 0; minimize sum(file); c: file >= [1, 2]
"""


@pytest.fixture(scope="module")
def move():
    return nscolang.solve(MOVE)


@pytest.fixture
def solved(tmp_path, monkeypatch):
    def solve(model, *flags):
        monkeypatch.chdir(tmp_path)
        Path("m.nsco").write_text(model, "utf-8")
        return run(["solve", "m.nsco", *flags])

    return solve


def test_values_between_the_grid_points(move):
    t = np.array([0, 0.123, 0.777, 1])
    at = move.at(t)
    assert at["x"] == pytest.approx(3 * t**2 - 2 * t**3, abs=1e-6)
    assert at["power"] == pytest.approx((6 - 12 * t) * 6 * t * (1 - t), abs=1e-5)
    assert move.at(0.25)["u"] == pytest.approx(3, abs=1e-5)


def test_costates_are_rates_of_the_objective(move):
    costates = json.loads(move.to_json())["costates"]
    assert costates["x"] == pytest.approx(np.full(len(move["x"]), -24), abs=1e-4)
    assert costates["v"] == pytest.approx(24 * move.axes["t"] - 12, abs=1e-4)


def test_a_pickled_result_still_interpolates(move):
    assert pickle.loads(pickle.dumps(move)).at(0.123)["u"] == pytest.approx(4.524, abs=1e-4)


def test_steps_are_looked_up():
    assert nscolang.solve(STEPS).at([1, 3])["x"] == pytest.approx([2, 6], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "time", "message"),
    [
        (MOVE, 1.5, "time 1.5 is outside the horizon"),
        (MOVE, "noon", "a time is a number"),
        (STEPS, 0.5, "0.5 is not a step"),
        (LABELLED, 0, "no time axis"),
    ],
)
def test_a_time_that_has_no_value(model, time, message):
    with pytest.raises(nscolang.ModelError, match=message):
        nscolang.solve(model).at(time)


def test_a_table_over_time(solved):
    assert solved(MOVE, "--out", "r.csv") == 0
    table = np.genfromtxt("r.csv", delimiter=",", names=True, deletechars="")
    assert table.dtype.names == ("t", "x", "v", "u", "power", "costate(x)", "costate(v)")
    assert table["u"] == pytest.approx(6 - 12 * table["t"], abs=1e-5)


def test_a_static_table_keeps_labels_as_text(solved):
    solved(LABELLED, "--out", "r.csv")
    assert list(csv.reader(Path("r.csv").read_text("utf-8-sig").splitlines()))[:4] == [
        ["name", "index1", "value"],
        ["objective", "", "3.0"],
        ["file", "'=1+1", "1.0"],
        ["file", "café $a^$", "2.0"],
    ]


def test_arrays_for_numpy(solved):
    solved(LABELLED, "--out", "r.npz")
    with np.load("r.npz") as saved:
        assert (saved["file"].tolist(), saved["dual(c)"].tolist()) == ([1, 2], [1, 1])
        assert (saved["status"], saved["S"][1]) == ("optimal", "café $a^$")


@pytest.mark.parametrize("flags", [("--out", "old.csv"), ("--plot", "old.png")])
def test_no_answer_leaves_an_earlier_file(solved, tmp_path, flags):
    (tmp_path / flags[1]).write_text("kept")
    assert solved("var x >= 1; minimize x; x <= 0", *flags) == 1
    assert Path(flags[1]).read_text() == "kept"


@pytest.mark.parametrize(
    ("name", "mark"), [("p.png", b"\x89PNG"), ("p.svg", b"<?xml"), ("p.PDF", b"%PDF")]
)
def test_pictures_in_each_format(solved, name, mark):
    assert solved(LABELLED, "--plot", name) == 0
    assert Path(name).read_bytes().startswith(mark)


def test_a_picture_over_time_shows_curves_bounds_and_the_phase_plane(move, tmp_path):
    panels = {axes.get_title(): axes for axes in move.plot(tmp_path / "p.png").axes}
    assert list(panels) == ["state x", "state v", "control u", "report power", "phase plane"]
    curve, *bounds = panels["control u"].lines
    assert curve.get_ydata() == pytest.approx(move["u"])
    assert [line.get_ydata()[0] for line in bounds] == [-9, 9]


def test_a_picture_of_a_search_shows_its_history_and_landscape(tmp_path):
    result = nscolang.solve("var x, y in [-3, 3]; minimize sin(3 * x) + y^2 + x / 9; x + y <= 1")
    panels = {axes.get_title(): axes for axes in result.plot(tmp_path / "p.svg").axes}
    assert panels["convergence"].lines[0].get_ydata()[-1] == result.history[-1][1]
    path, answer = panels["landscape"].lines
    for line in (path, answer):
        assert line.get_xydata()[-1] == pytest.approx([result["x"], result["y"]], abs=1e-3)
    levels = panels["landscape"].collections[0].levels
    assert levels[0] == pytest.approx(result.objective, abs=0.01)


def test_without_matplotlib_the_error_says_how_to_install_it(solved, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert solved(MOVE, "--plot", "p.png") == 2
    assert "pip install matplotlib" in capfd.readouterr().err
