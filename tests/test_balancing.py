"""The class-balancing study, on generated tables."""

import json
import sys

import numpy as np
import pytest
from scipy.stats import norm

from nscolang.cli.run import run
from nscolang.studies import balancing


def table(folder, gap, sizes=(270, 30)):
    """Normal classes `gap` apart, beside a large useless column, text, blanks and repeats."""
    random = np.random.default_rng(0)
    lines = [
        f"{random.normal() + gap * k},{1e6 * random.normal() if i % 20 else '?'},"
        f"{random.choice(['tcp', 'udp'])},kind {k}"
        for k, size in enumerate(sizes)
        for i in range(size)
    ]
    path = folder / "traffic.csv"
    path.write_text("\n".join(["rate,bytes,protocol,class", *lines, *lines[-30:], "1,2,tcp,"]))
    return str(path)


def study(path, *more):
    files = [str(balancing.MODEL), "--extern", balancing.__file__]
    return run(["solve", *files, "--set", f'table="{path}"', "--set", "folds=2", *more])


def test_the_best_pair_is_near_the_bayes_limit(tmp_path, capfd):
    path = table(tmp_path, 2)
    assert study(path, "--set", 'metric="balanced_accuracy"', "--json") == 0
    result = json.loads(capfd.readouterr().out)
    assert result["status"] == "optimal"
    assert result["axes"]["Balancers"][result["values"]["b"] - 1] != "none"
    assert result["objective"] == pytest.approx(norm.cdf(1), abs=0.07)


def test_oversampling_leaks_nothing_into_the_test_folds(tmp_path):
    """The classes do not differ. Balancing before the split would score about 0.95."""
    path = table(tmp_path, 0)
    assert balancing.score(path, "class", "oversample", "cart", "auc", 5, 0) < 0.6


@pytest.mark.parametrize("balancer", ["smote", "threshold"])
def test_three_classes(balancer, tmp_path):
    path = table(tmp_path, 8, (100, 30, 12))
    assert balancing.score(path, "class", balancer, "svm", "auc", 2, 0) > 0.95


@pytest.mark.parametrize(
    ("sizes", "setting", "message"),
    [
        ((50, 3), "seed=0", "`kind 1` has 3 distinct rows"),
        ((50,), "seed=0", "two classes or more"),
        ((50, 9), 'target="label"', "no column `label`"),
        ((50, 9), 'metric="f1"', "no metric `f1`"),
        ((50, 9), 'table="absent.csv"', "cannot read `absent.csv`"),
    ],
)
def test_bad_input_is_named(sizes, setting, message, tmp_path, capfd):
    assert study(table(tmp_path, 1, sizes), "--set", setting) == 3
    assert message in " ".join("".join(capfd.readouterr()).split())


def test_without_the_extra_it_gives_the_install_command(monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "imblearn.combine", None)
    assert study("traffic.csv") == 2
    assert "pip install scikit-learn imbalanced-learn" in capfd.readouterr().err
