"""The command, as a user or a script calls it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nscolang.cli.run import run

NSCOC = str(Path(sys.executable).with_name("nscoc"))
NEAREST = "param p[n] = [1, 2]; param top = 9; var x[n] <= top; minimize sum((x - p)^2)"


@pytest.fixture
def nscoc(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(command, model=NEAREST):
        Path("m.nsco").write_text(model, "utf-8")
        status = run(command.split())
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return (
            status,
            json.loads(out, parse_constant=pytest.fail) if "--json" in command else out,
            err,
        )

    return call


def test_json_has_the_documented_keys(nscoc):
    model = 'set S = {"a", "b"}; var x[S] >= 0; minimize [1, 2] @ x; c: sum(x) >= 3; report r = 1/0'
    status, result, err = nscoc("solve m.nsco --json --seed 4", model)
    assert (status, err) == (0, "")
    assert result.pop("stats").keys() >= {"seconds", "solver_seconds", "iterations", "evaluations"}
    assert result.pop("check").items() >= {"passed": True, "violation": 0.0}.items()
    expected = {
        "schema": 1,
        "status": "optimal",
        "objective": 3.0,
        "values": {"x": [3, 0]},
        "axes": {"S": ["a", "b"]},
        "reports": {"r": "inf"},
        "duals": {"c": 1.0},
        "class": "lp",
        "backend": "cvxpy",
        "method": "highs",
        "seed": 4,
    }
    assert {key: result[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("model", "word"),
    [("var x >= 1; x <= 0", "infeasible"), ("var x; minimize x", "unbounded")],
)
def test_no_answer_exits_with_one(nscoc, model, word):
    status, result, _ = nscoc("solve m.nsco --json", model)
    assert (status, result["status"], result["objective"]) == (1, word, None)


def test_data_from_flags_and_files(nscoc):
    Path("d.json").write_text('{"p": [4, 5, 6], "top": 0}')
    Path("p.csv").write_text("p\n4\n5\n6\n")
    np.savez("d.npz", p=[4, 5, 6])
    np.save("p.npy", [4, 5, 6])
    for flag in (
        "--data d.json",
        "--data p=p.csv",
        "--data d.npz",
        "--data p=p.npy",
        "--set p=[4,5,6]",
    ):
        _, result, _ = nscoc(f"solve m.nsco --json --set top=11/2 {flag}")
        assert result["values"]["x"] == pytest.approx([4, 5, 5.5], abs=1e-6)


def test_flags_win_over_the_file(nscoc):
    model = "var x in [0, 1]; minimize (x - 0.5)^2; solve with de(population = 20, seed = 3)"
    _, result, _ = nscoc("solve m.nsco --json --method ipopt", model)
    assert (result["method"], result["seed"]) == ("ipopt", 3)
    flags = "--seed 5 --option evaluations=200 --option polish=false"
    _, result, _ = nscoc(f"solve m.nsco --json {flags}", model)
    assert (result["status"], result["seed"]) == ("feasible", 5)
    assert result["stats"]["evaluations"] <= 200


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set tpo=1", "did you mean `top`"),
        ("--set top", "needs a name and a value"),
        ("--set top=1+", "in `--set top=1+`"),
        ("--data none.json", "cannot read `none.json`"),
        ("--method ipop", "did you mean `ipopt`"),
        ("--method de", "`x[1]`"),
        ("--method de --option populaton=9", "did you mean `population`"),
        ("--option seed=1.5", "must be a whole number"),
        ("--time-limit -1", "must be a number, at least"),
        ("--seed many", "--seed"),
        ("--out m.nsco", "must end in"),
        ("--colour", "--colour"),
    ],
)
def test_a_bad_call_is_an_error_with_its_cause(nscoc, flags, cause):
    status, result, err = nscoc(f"solve m.nsco --json {flags}")
    assert (status, result["status"]) == (2, "error")
    assert cause in err
    assert Path("m.nsco").read_text() == NEAREST


def test_an_error_has_its_place_and_overwrites_nothing(nscoc):
    Path("old.json").write_text("kept")
    status, result, _ = nscoc("solve m.nsco --json --out old.json", "var speed\nminimize sped^2")
    (fault,) = result["errors"]
    assert (status, fault["line"], fault["column"]) == (2, 2, 10)
    assert "speed" in fault["hint"]
    assert Path("old.json").read_text() == "kept"


def test_out_saves_what_json_prints(nscoc):
    _, printed, _ = nscoc("solve m.nsco --json --out r.json")
    assert json.loads(Path("r.json").read_text()) == printed


def test_a_large_result_is_shortened(nscoc):
    _, out, _ = nscoc("solve m.nsco", "var x[5000], M[60, 70] >= 1; minimize sum(x) + sum(M)")
    assert len(out) < 1500
    assert "5000 elements" in out
    assert "60 rows, 70 columns" in out


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("expect x == [1, 2]", 0, ""),
        ("expect x[2] == 2.1 within 0.01", 1, "x[2] is 2"),
        ("expect status == infeasible", 1, "status is optimal"),
        ("expect log(-x[1]) <= 1", 1, "not met"),
        ("x >= 10; expect status == infeasible", 0, ""),
        ("x >= 10; expect x[1] <= 100", 1, "there is no answer"),
        ("x >= 10", 1, "there is no answer"),
        ("expect y == 1", 2, "`y`"),
    ],
)
def test_an_expectation_passes_only_when_true(nscoc, line, status, said):
    ended, _, err = nscoc("test .", f"{NEAREST}\n{line}")
    assert ended == status
    assert said in err


def test_check_warns_without_solving(nscoc):
    status, out, err = nscoc("check m.nsco", "param c; var x, idle; minimize c * x; var y; y >= 0")
    assert (status, out) == (0, "m.nsco: ok\n")
    status, _, err = nscoc("check m.nsco", "var x, idle; minimize x")
    assert status == 0
    assert "warning" in err
    assert "idle" in err
    assert nscoc("check m.nsco none.nsco")[0] == 2


def test_explain_gives_a_reason_for_every_method(nscoc):
    _, out, _ = nscoc("explain m.nsco", "var x; minimize x^2 + sin(3 * x)")
    groups = re.findall(r"^(\w+) +([\w,\s]+): (.*(?:\n .*)*)", out.partition("\n\n")[2], re.M)
    rows = {name: (word, why) for word, names, why in groups for name in re.findall(r"\w+", names)}
    assert rows["ipopt"][0] == "chosen"
    assert rows["clarabel"][0] == "refuses"
    assert "`x`" in rows["de"][1]


def test_an_example_with_a_table_runs_through_a_pipe_from_any_folder(tmp_path):
    text = subprocess.run(
        [NSCOC, "examples", "surface_fit"], capture_output=True, check=True
    ).stdout
    command = [NSCOC, "solve", "-", "--json"]
    solved = subprocess.run(command, input=text, capture_output=True, check=True, cwd=tmp_path)
    assert json.loads(solved.stdout)["objective"] == pytest.approx(17.973756)
    assert solved.stderr == b""


@pytest.mark.parametrize("command", ["--help", "--version", "methods", "examples"])
def test_listing_imports_no_solver(command):
    script = (
        f"import sys; from nscolang.cli.run import run; run([{command!r}]); print(*sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "nscolang.cli.run" in out.split()
    assert {"cvxpy", "casadi", "numba"}.isdisjoint(out.split())


@pytest.mark.parametrize("method", ["highs", "clarabel", "ipopt"])
def test_verbose_solvers_leave_standard_output_to_the_result(method, tmp_path, capfd):
    (tmp_path / "m.nsco").write_text("var x, y >= 0; minimize x + 2*y; x + y >= 1")
    assert run(["solve", str(tmp_path / "m.nsco"), "--method", method, "--verbose", "--json"]) == 0
    printed = capfd.readouterr()
    assert json.loads(printed.out)["objective"] == pytest.approx(1)
    assert len(printed.err.splitlines()) > 5
