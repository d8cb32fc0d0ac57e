"""Scripts and files from `nscoc emit` give the answers of the models that they came from."""

import json
import os
import subprocess
import sys
from pathlib import Path

import highspy
import pytest

from nscolang.cli.run import run
from nscolang.compiled import Call, Compiled

MODELS = Path(__file__).parent.parent / "models"

LABELS = ["it's", "a b", "a_b", "two\nlines", 'say "x"', "'); raise SystemExit(7) #", "café"]
ODD_NAMES = """
set S
param np[S] = [1, 2, 3, 4, 5, 6, 7]
var lambda[S] in [0, 2]
var import in [-3, 1]
var cp in [0, 1]
var free in [1, 4]
var λ in [0.5, 1]
let show = sum(np[s] * lambda[s] for s in S)
maximize show + import - cp - free - λ + 1/3
subject to
  End: sum(lambda) <= 3
  bounds: lambda[s] <= 1 + np[s] / 10 for s in S
"""
ODD_OBJECTIVE = 7 * 1.7 + 6 * 1.3 + 1 - 1 - 0.5 + 1 / 3

LINEAR = {
    "integers": "var n[3] integer\nvar y <= -1\nvar idle\nmaximize n[1] + 2*n[2] - n[3] + y - 7\n"
    "subject to\n  -2.5 <= n[i] <= 3.5 + i for i in 1..3\n  n[1] + n[2] == 6",
    "kinks": "var x[2] in [-4, 4]\nminimize abs(x[1] - 1) + max(x[1], 2 - x[2]) + x[2] / 7",
    "logic": "var x in [0, 9]\nvar y in [0, 9]\nmaximize x + 2*y\nsubject to\n  x <= 2 or y <= 3",
    "quadratic": "var x[2]\nmaximize 3 - (x[1] - 1)^2 - x[1]*x[2] - 2*x[2]^2\n"
    "subject to\n  x[1] + x[2] >= 2",
    "steps": "time k in 0..4\nstate s\ncontrol u in [-1, 1]\nminimize s(4)\n"
    "subject to\n  s(0) == 1\n  s(k + 1) == 0.9 * s(k) + u(k)",
}
SHAPES = """
param A = [[2, 1, 0], [1, 3, 1]]
set Odd = {3, 5, 9}
param w[Odd] = [1, 2, 3]
var X[2, 3] in [-3, 3]
var y[3] in [-3, 3]
let r = A @ y - [1, 2]
let both = concat(r, y)
minimize (sum((X - A)^2) + r @ r + sum(both[i]^2 / i for i in 2..5 if i != 3)
  + sum(w[k] * (y[1] - 1 / k)^2 for k in Odd) + sum((reshape(X.T, 6)[i] - i^(-1))^2 for i in 1..6)
  + sum(if i < j then (y[i] - y[j])^2 else exp(y[j]) for i in 1..3, j in i..3))
subject to
  X @ y <= [0.1, 0.2]  * 100
  y[i + 1] - y[i] >= 0.1 for i in 1..2
"""
CONES = """
var x[3] >= 0.1
var P[2, 2] symmetric
minimize x[1]^2 / x[2] + exp(x[2]) + x[3]^3.14159 - logdet(P) + norm(x - 1) + trace(P)
subject to
  P[1, 2] == 0.3
"""


def saved(tmp_path, model):
    if model.endswith(".nsco"):
        return MODELS / model
    (tmp_path / "model.nsco").write_text(model, "utf-8")
    return tmp_path / "model.nsco"


def solved(path):
    return Compiled.from_file(path).solve(Call({}, None, {}))[0]


def emitted(tmp_path, model, language, *flags):
    out = tmp_path / f"emitted.{'py' if language == 'python' else language}"
    command = ["emit", str(saved(tmp_path, model)), "--to", language, "--out", str(out), *flags]
    assert run(command) == 0
    return out


def odd_labels(tmp_path):
    (tmp_path / "labels.json").write_text(json.dumps({"S": LABELS}))
    return "--data", str(tmp_path / "labels.json")


def read_back(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def answer_of(script):
    assert "nscolang" not in script.read_text("utf-8")
    environment = os.environ | {"PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, encoding="utf-8", timeout=90, env=environment
    )
    assert (done.returncode, done.stderr) == (0, "")
    lines = done.stdout[done.stdout.index("status: ") :].splitlines()
    return dict(line.rsplit(" = " if " = " in line else ": ", 1) for line in lines)


@pytest.mark.parametrize("language", ["mps", "lp"])
@pytest.mark.parametrize(
    "model", [*LINEAR, "convex/transport.nsco", "convex/portfolio.nsco", "integer/assignment.nsco"]
)
def test_highs_reads_the_same_problem(model, language, tmp_path):
    model = LINEAR.get(model, model)
    highs = read_back(emitted(tmp_path, model, language))
    expected = solved(saved(tmp_path, model)).objective
    assert highs.getObjectiveValue() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("language", ["mps", "lp"])
def test_names_are_valid_and_distinct_and_numbers_keep_all_digits(language, tmp_path):
    highs = read_back(emitted(tmp_path, ODD_NAMES, language, *odd_labels(tmp_path)))
    program = highs.getLp()
    assert highs.getObjectiveValue() == pytest.approx(ODD_OBJECTIVE)
    assert program.offset_ == 1 / 3
    assert len(set(program.col_names_)) == 11
    assert {"lambda(a_b)", "lambda(cafe)", "import", "_free"} <= set(program.col_names_)
    assert {"_End", "_bounds(cafe)"} <= set(program.row_names_)


@pytest.mark.parametrize(
    "model",
    [
        "convex/cone_program.nsco",
        "convex/grasp.nsco",
        "convex/lovasz_theta.nsco",
        "convex/portfolio.nsco",
        "integer/assignment.nsco",
        "nonlinear/rosenbrock_chain.nsco",
        "global/branin.nsco",
        "graphs/roman.nsco",
        "data/fuzzy_clusters.nsco",
        pytest.param(CONES, id="cones"),
        pytest.param(LINEAR["logic"], id="logic"),
    ],
)
def test_a_script_finds_the_objective_of_nscoc(model, tmp_path):
    answer = answer_of(emitted(tmp_path, model, "python"))
    expected = solved(saved(tmp_path, model)).objective
    assert float(answer["objective"]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["highs", "ipopt", "de"])
def test_names_and_labels_stay_text_in_a_script(method, tmp_path):
    flags = "--method", method, *odd_labels(tmp_path)
    answer = answer_of(emitted(tmp_path, ODD_NAMES, "python", *flags))
    assert float(answer["objective"]) == pytest.approx(ODD_OBJECTIVE, abs=1e-4)
    assert float(answer["""lambda["'); raise SystemExit(7) #"]"""]) == pytest.approx(1.3, abs=1e-3)
    assert {r"lambda['two\nlines']", "import", "cp", "λ"} <= answer.keys()


@pytest.mark.parametrize("method", ["ipopt", "de"])
def test_arrays_and_generators_are_written_element_by_element(method, tmp_path):
    script = emitted(tmp_path, SHAPES, "python", "--method", method)
    answer, result = answer_of(script), solved(saved(tmp_path, SHAPES))
    assert "whole vector" not in script.read_text("utf-8")
    assert float(answer["objective"]) == pytest.approx(result.objective, abs=1e-4)
    assert float(answer["X[2, 1]"]) == pytest.approx(result["X"][1, 0], abs=1e-2)


def test_ipopt_gets_kinks_as_constraints(tmp_path):
    answer = answer_of(emitted(tmp_path, LINEAR["kinks"], "python", "--method", "ipopt"))
    assert float(answer["objective"]) == pytest.approx(1 + 1 / 7, abs=1e-6)


def test_a_model_over_time_is_discretised(tmp_path):
    answer = answer_of(emitted(tmp_path, "control/van_der_pol.nsco", "python"))
    assert float(answer["objective"]) == pytest.approx(2.873304, abs=1e-4)


def test_a_script_keeps_the_models_words_or_says_why_not(tmp_path):
    text = emitted(tmp_path, "convex/transport.nsco", "python").read_text("utf-8")
    assert "conic form" not in text and "# line 14: supply: " in text and "<= capacity[" in text
    assert "conic form" in emitted(tmp_path, CONES, "python").read_text("utf-8")


@pytest.mark.parametrize(
    ("model", "flags", "reason"),
    [
        ("global/branin.nsco", "--to lp", "no linear form"),
        ("convex/cone_program.nsco", "--to lp", "no cones"),
        ("convex/robust_mix.nsco", "--to lp", "`uncertain`"),
        ("convex/transport.nsco", "--to mps", "must end in .mps"),
        ("convex/transport.nsco", "--to pdf", "takes python, latex, mps or lp"),
    ],
)
def test_a_refusal_gives_its_reason_and_overwrites_nothing(model, flags, reason, tmp_path, capfd):
    out = tmp_path / "old.lp"
    out.write_text("old")
    assert run(["emit", str(MODELS / model), *flags.split(), "--out", str(out)]) == 2
    assert reason in capfd.readouterr().err
    assert out.read_text() == "old"
