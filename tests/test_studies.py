"""Studies give the numbers of single solves, wherever they run and whatever befalls a run."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

import nscolang
from nscolang.cli.run import run
from nscolang.studies import statistics

MODEL = "param p = 1; var x in [0, 9]; minimize (x - p)^2 + p"
RIPPLES = "var x[3] in [-5, 5]; minimize sum((x - 1)^2 - 3 * cos(5 * x))"
PROBED = "param p = 1; extern probe; var x >= p; minimize 2 * x; report r = probe(x)"


def test_a_sweep_resumes_and_refuses_another_journal(tmp_path):
    where = {"out": tmp_path / "table.csv", "workers": 1}
    runs = nscolang.sweep(MODEL, {"p": [1, 2]}, **where).runs
    assert [run["objective"] for run in runs] == pytest.approx([1, 2])
    with (tmp_path / "table.csv.journal").open("a") as journal:
        journal.write('\n{"run": "cut sho')
    resumed = nscolang.sweep(MODEL, {"p": [1, 2, 3]}, **where).runs
    assert resumed[:2] == runs and resumed[2]["objective"] == pytest.approx(3)
    with pytest.raises(nscolang.ModelError, match="another study"):
        nscolang.sweep(MODEL + " + 1", {"p": [1, 2]}, **where)


def test_a_comparison_is_its_single_solves(tmp_path):
    options = {"evaluations": 400, "polish": False}
    study = nscolang.compare({"a&b": RIPPLES}, ["de", "pso"], 4, options=options, workers=1)
    for row in study.summary:
        alone = [
            nscolang.solve(RIPPLES, method=row["method"], seed=seed, options=options).objective
            for seed in range(4)
        ]
        assert (row["best"], row["median"]) == (min(alone), np.median(alone))
        assert (row["feasible"], row["evaluations"]) == (4, 400)
    assert len(json.loads(study.to_json())["runs"]) == len(study.to_dataframe()) == 8
    assert r"a\&b" in study.to_latex()
    titles = [axes.get_title() for axes in study.plot(tmp_path / "bands.png").axes]
    assert titles == ["a&b", "profile of evaluations", "profile of seconds"]


def test_ranks_and_tests_are_scipys():
    costs = np.random.default_rng(0).normal(size=(12, 3)) + [0, 0, 3]
    ranks, test = statistics.friedman(costs)
    assert test["p_value"] == pytest.approx(stats.friedmanchisquare(*costs.T).pvalue)
    assert ranks[2] == max(ranks) and sum(ranks) == pytest.approx(6)
    pairs = statistics.pairwise(costs, "abc")
    assert [pair["better"] for pair in pairs] == [None, "a", "b"]
    least = min(stats.mannwhitneyu(costs[:, k], costs[:, 2]).pvalue for k in (0, 1))
    assert min(pair["p_value"] for pair in pairs) == pytest.approx(3 * least)


def test_a_run_that_fails_crashes_or_hangs_is_one_row():
    def probe(x):
        if x == 2:
            raise ValueError("no good")
        if x == 3:
            os._exit(7)
        time.sleep(600 if x == 4 else 0)
        return x

    vary, options = {"p": [1, 2, 3, 4]}, {"time_limit": 1.5}
    runs = nscolang.sweep(PROBED, vary, functions={"probe": probe}, options=options, workers=2).runs
    assert [run["status"] for run in runs] == ["optimal", "failed", "crashed", "timed_out"]
    assert "no good" in runs[1]["message"] and "status 7" in runs[2]["message"]


def test_a_cluster_gives_the_same_numbers_though_a_worker_dies(tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "cost.csv").write_text("cost\n2\n3\n")
    text = 'param cost[2] = csv("cost.csv"); ' + PROBED.replace("2 * x", "sum(cost) * x")
    (tmp_path / "m.nsco").write_text(text)
    mark, table, vary = tmp_path / "killed", tmp_path / "cost.csv", {"p": range(1, 7)}
    local = nscolang.sweep(tmp_path / "m.nsco", vary, functions={"probe": abs}, workers=1).runs
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        with Client(cluster) as client:
            workers = set(client.run(os.getpid).values())

        def probe(x):
            if x == 3 and not mark.exists() and os.getppid() in workers:
                mark.touch()
                table.unlink()  # The runs that follow must rely on what was shipped.
                os.kill(os.getppid(), signal.SIGKILL)
            return x

        where = {"functions": {"probe": probe}, "scheduler": cluster.scheduler_address}
        remote = nscolang.sweep(tmp_path / "m.nsco", vary, **where).runs
    assert mark.exists()
    assert [run["objective"] for run in remote] == [5 * p for p in vary["p"]]
    assert [run | {"seconds": 0} for run in remote] == [run | {"seconds": 0} for run in local]


def test_a_script_needs_no_main_guard(tmp_path):
    call = f"nscolang.sweep({MODEL!r}, {{'p': [4]}}, workers=1).runs[0]['objective']"
    (tmp_path / "study.py").write_text(f"import nscolang\nprint(round({call}, 6))")
    ran = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("4.0\n", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep m.nsco --vary p=0:1", "is not a range"),
        ("sweep m.nsco --vary q=1,2", "`q`, which the model does not have"),
        ("sweep m.nsco --vary p=1,2 --out table.xls", "must end in"),
        ("compare m.nsco --methods de,psso", "did you mean `pso`"),
        ("compare m.nsco --methods de --runs 0", "at least 1"),
    ],
)
def test_mistakes_are_refused_before_any_run(arguments, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.nsco").write_text(MODEL)
    assert run(arguments.split()) == 2
    assert message in capfd.readouterr().err
