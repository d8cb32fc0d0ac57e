"""`fcm` and `modfcm`."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN
from sklearn.metrics import rand_score

import nscolang
from nsco_scipy.fuzzy.density import dbscan, usual_radius

GALLERY = (Path(__file__).parent.parent / "models/data/fuzzy_clusters.nsco").read_text()
MIDDLES = np.array([[0.0, 0], [6, 0], [3, 6]])
DATA = "param x[n, d] = random_normal(1, 12, 2); param c = 3; param m = 2\n"
UNKNOWNS = "var u[n, c] in [0, 1]; var v[c, d]\n"
SUMS = "\nrows: sum(u[i]) == 1 for i in 1..n"


def model(term="u[i, j]^m * sum((x[i] - v[j])^2)", unknowns=UNKNOWNS, sums=SUMS):
    return f"{DATA}{unknowns}minimize sum({term} for i in 1..n, j in 1..c){sums}"


def planted(seed, outliers=30):
    """Three groups of 60, and then outliers far to one side."""
    random = np.random.default_rng(seed)
    groups = MIDDLES.repeat(60, 0) + 0.7 * random.normal(size=(180, 2))
    return np.vstack([groups, random.uniform([10, -20], [40, 25], (outliers, 2))])


def scores(result):
    rand = rand_score(np.arange(180) // 60, result["u"][:180].argmax(axis=1))
    return rand, cdist(MIDDLES, result["centre"]).min(axis=1).max()


@pytest.mark.parametrize(
    "text",
    [
        model("norm(x[i] - v[j])^2 * u[i, j] * u[i, j]"),
        model("(u[i, j] * norm(v[j] - x[i]))^2"),
        model("u[i, j]^m * (x[i] @ x[i] - 2 * x[i] @ v[j] + v[j] @ v[j])"),
        model("u[i, j]^m * sqrt(sum(abs(x[i, k] - v[j, k])^2 for k in 1..d))^2"),
        model(unknowns="var u[n, c], v[c, d]\n", sums="\nu >= 0; 2 == u @ (2 * ones(c))"),
        DATA + "var q[d, c]; var w[c, n] >= 0; w.T @ ones(c) == 1\n"
        "minimize sum(sum(w[b, a]^m * norm(x[a] - q[:, b])^2 for a in 1..n) for b in 1..c)",
        DATA + UNKNOWNS + "let D[i in 1..n, j in 1..c] = (x[i] - v[j]) @ (x[i] - v[j])\n"
        "minimize sum(u^m .* D)" + SUMS,
    ],
)
def test_any_spelling_is_recognised(text):
    result = nscolang.solve(text)
    assert (result.method, result.status) == ("fcm", "locally_optimal")
    assert result.objective == pytest.approx(nscolang.solve(model()).objective)


@pytest.mark.parametrize(
    "text",
    [
        model(),
        model(
            "i / n * u[i, j]^2.5 * norm(x[i] - v[j])^2 + 1",
            sums=SUMS.replace("sum(u[i])", "i * mean(u[i]) * c / i"),
        ),
        model(unknowns="var u[n, c] in [0, 1]; var v[c, d] in [-0.5, 2]\n"),
        model("u[i, j]^m * (x[i, d] - v[j])^2", "var u[n, c] in [0, 1]; var v[c]\n"),
    ],
)
def test_ipopt_confirms_the_answer_and_its_duals(text):
    ours = nscolang.solve(text)
    started = text.replace("var u[n, c]", f"var u[n, c] start {ours['u'].tolist()}")
    started = started.replace("\nminimize", f" start {ours['v'].tolist()}\nminimize")
    theirs = nscolang.solve(started, method="ipopt", options={"starts": 1})
    assert (ours.method, ours.status) == ("fcm", "locally_optimal")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.duals["rows"] == pytest.approx(theirs.duals["rows"], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (model("u[i, j]^m * norm(x[i] - v[j])"), "not squared"),
        (model("u[i, j]^m * norm(x[i] - v[j])^3"), "not its square"),
        (model("u[i, j] * norm(x[i] - v[j])^2"), "must exceed 1"),
        (model("u[i, j]^m * j * norm(x[i] - v[j])^2"), "weighted by cluster"),
        (model("u[i, j]^m * norm(x[i] + j - v[j])^2"), "not the same for every centre"),
        (model("u[i, j]^m * (1 + norm(x[i] - v[j])^2)"), "not a sum of membership"),
        (model("u[i, j]^m * norm(x[i] - v[j])^2 + v[j, 1]^2"), "not a sum of membership"),
        (model("u[i, j]^m * exp(norm(x[i] - v[j])^2)"), "uses `exp`"),
        (model("-u[i, j]^m * norm(x[i] - v[j])^2"), "negative weight"),
        (model(sums="\nsum(u[i]) == 2 for i in 1..n"), "sum to 1"),
        (model(sums="\nsum(u[i]) == 1 for i in 2..n"), "sum of one point"),
        (model(sums="\nsum(u[:, j]) == 1 for j in 1..c"), "not a sum of membership"),
        (model(sums=SUMS + "\nsize: sum(u[:, 1]) >= 5"), "`size` is neither"),
        (model(sums=SUMS + "\norder: v[1, 1] <= v[2, 1]"), "`order` is neither"),
        (model(unknowns="var u[n, c] in [0.1, 1]; var v[c, d]\n"), r"over \[0, 1\]"),
        ("var x; minimize x^2", "two unknowns"),
    ],
)
def test_anything_else_is_refused_with_the_reason(text, reason):
    with pytest.raises(nscolang.ModelError, match=reason):
        nscolang.solve(text, method="fcm")


@pytest.mark.parametrize("method", ["fcm", "modfcm"])
def test_points_that_coincide(method):
    x = [[0, 0]] * 5 + [[1, 1]] * 5
    result = nscolang.solve(GALLERY, data={"x": x}, method=method, options={"seed": 1})
    assert result.objective == pytest.approx(0, abs=1e-12)


def test_a_run_that_is_cut_short_is_only_feasible():
    assert nscolang.solve(model(), options={"iterations": 2}).status == "feasible"


@pytest.mark.parametrize("seed", range(4))
def test_dbscan_agrees_with_scikit_learn(seed):
    points = np.random.default_rng(seed).uniform(size=(200, 2))
    ours, theirs = dbscan(points, 0.07, 5), DBSCAN(0.07, min_samples=5).fit(points)
    assert ((ours < 0) == (theirs.labels_ < 0)).all()
    cores = theirs.core_sample_indices_
    assert rand_score(ours[cores], theirs.labels_[cores]) == 1


@pytest.mark.parametrize("seed", range(4))
def test_modfcm_is_not_drawn_to_outliers(seed):
    data = {"x": planted(seed)}
    plain, robust = (nscolang.solve(GALLERY, data=data, method=m) for m in ("fcm", "modfcm"))
    assert scores(robust)[0] > 0.99 > 0.9 > scores(plain)[0]
    assert scores(robust)[1] < 0.4 < 2 < scores(plain)[1]
    assert len(set(robust.stats["outliers"]) & set(range(181, 211))) >= 28
    # The model's own objective counts the outliers, so by that measure it loses.
    assert robust.status == "feasible" and robust.objective > plain.objective


def test_modfcm_leaves_spare_clusters_empty():
    result = nscolang.solve(GALLERY, data={"x": planted(0), "c": 5}, method="modfcm")
    assert result.stats["clusters"] == result["u"].any(axis=0).sum() == 3
    assert "the rest are empty" in result.message


def test_modfcm_says_when_the_model_has_too_few_clusters():
    result = nscolang.solve(GALLERY, data={"x": planted(0), "c": 2}, method="modfcm")
    assert result.status == "feasible" and "finds 3 where the model has 2" in result.message


def test_a_later_run_of_dbscan_parts_groups_that_a_thin_bridge_joins():
    block = np.indices((8, 8)).reshape(2, -1).T
    x = np.vstack([block, [[8.5, 3]], block + [10, 0]])
    assert dbscan(x, usual_radius(x, 4), 4).max() == 0
    options = {"neighbours": 4}
    result = nscolang.solve(GALLERY, data={"x": x, "c": 2}, method="modfcm", options=options)
    assert result.stats["clusters"] == 2 and result.stats["radius"] < usual_radius(x, 4)


def test_modfcm_with_nothing_dense():
    result = nscolang.solve(GALLERY, method="modfcm", options={"radius": 1e-3})
    assert result.status == "not_found" and "`radius`" in result.message


@pytest.mark.parametrize("width", [1, 2, 4])
def test_the_plot_shows_every_point_and_centre(width, tmp_path):
    x = np.tile(planted(0), 2)[:, :width]
    result = nscolang.solve(GALLERY, data={"x": x}, method="modfcm")
    kept, noise, centres = result.plot(tmp_path / "clusters.png").axes[0].collections
    assert len(noise.get_offsets()) == len(result.stats["outliers"])
    assert len(kept.get_offsets()) + len(noise.get_offsets()) == len(x)
    assert len(centres.get_offsets()) == min(3, result.stats["clusters"])
