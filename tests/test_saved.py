"""Results that were saved, and opened again."""

import json
from pathlib import Path

import numpy as np
import pytest

import nscolang
from nscolang.cli.run import run

MODELS = Path(__file__).parent.parent / "models"
FAMILIES = """convex/transport convex/robust_mix control/discrete_delay control/minimum_time
global/branin global/drifting_peaks graphs/roman_count stochastic/merton stochastic/inflation
systems/interval_plant systems/interval_fixpoint fields/heat_equation fields/sturm_liouville"""


def assert_same(loaded, original):
    if isinstance(original, dict):
        assert list(loaded) == list(original)
        for key in original:
            assert_same(loaded[key], original[key])
    else:
        assert isinstance(loaded, np.ndarray) == (np.ndim(original) > 0)
        assert np.asarray(loaded).dtype.kind == np.asarray(original).dtype.kind
        np.testing.assert_array_equal(loaded, original)


@pytest.mark.parametrize("name", FAMILIES.split())
def test_a_result_of_each_family_opens_whole_and_is_drawn(name, tmp_path):
    result, path = nscolang.load(MODELS / f"{name}.nsco").solve(), tmp_path / "r.json"
    path.write_text(result.to_json())
    loaded = nscolang.load_result(path)
    assert loaded.to_json() == result.to_json()
    for member in ("objective", "values", "reports", "duals", "costates"):
        assert_same(getattr(loaded, member), getattr(result, member))
    assert loaded.to_dataframe().equals(result.to_dataframe())
    assert str(loaded).split()[:2] == ["status", result.status]
    assert run(["plot", str(path), "--out", str(tmp_path / "r.svg")]) == 0
    assert (tmp_path / "r.svg").stat().st_size > 5000


def test_numbers_that_are_not_finite_come_back_and_labels_stay_text(tmp_path):
    model = 'set S = {"inf", "nan"}; var x[S] in [1, 2]; minimize sum(x); report r = [1/0, 0/0, 1]'
    (tmp_path / "r.json").write_text(nscolang.solve(model).to_json(), "utf-16")
    loaded = nscolang.load_result(tmp_path / "r.json")
    np.testing.assert_array_equal(loaded["r"], [np.inf, np.nan, 1])
    assert loaded.axes == {"S": ["inf", "nan"]}


def test_a_field_is_a_frame_with_a_row_for_each_point():
    model = "space x, y in [0, 1]; state z; laplacian(z) == 0; z == x - 2*y on boundary"
    result = nscolang.solve(model, options={"grid": 8})
    frame = result.to_dataframe()
    assert len(frame) == 81
    assert frame["z"].to_numpy() == pytest.approx(frame["x"] - 2 * frame["y"], abs=1e-9)
    assert result.at(0.3, [0.1, 0.7])["z"] == pytest.approx([0.1, -1.1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[1, 2", "not a saved result"),
        ('{"schema": 1, "status": "optimal"}', "not a saved result"),
        (json.dumps({"schema": 1, "status": "error", "errors": []}), "records an error"),
        ('{"schema": 2}', "has schema 2"),
    ],
)
def test_what_is_no_result(content, message, tmp_path):
    (tmp_path / "r.json").write_text(content)
    with pytest.raises(nscolang.ModelError, match=message):
        nscolang.load_result(tmp_path / "r.json")
