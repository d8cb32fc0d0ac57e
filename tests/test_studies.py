"""Studies give the closed form, and resume from their own journal alone."""

import pytest

import nscolang

MODEL = "param p = 1\nvar x in [0, 9]\nminimize (x - p)^2 + p"


def test_a_sweep_resumes_and_refuses_another_journal(tmp_path):
    where = {"out": tmp_path / "table.csv", "workers": 1}
    runs = nscolang.sweep(MODEL, {"p": [1, 2]}, **where).runs
    assert [run["objective"] for run in runs] == pytest.approx([1, 2])
    assert nscolang.sweep(MODEL, {"p": [1, 2]}, **where).runs == runs
    with pytest.raises(nscolang.ModelError, match="another study"):
        nscolang.sweep(MODEL + " + 1", {"p": [1, 2]}, **where)
