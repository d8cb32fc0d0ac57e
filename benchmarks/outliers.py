"""`fcm` and `modfcm` on three normal groups with planted outliers, over 20 seeds."""

from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import nscolang

MODEL = (Path(__file__).parent.parent / "models/data/fuzzy_clusters.nsco").read_text()
MIDDLES = np.array([[0.0, 0], [6, 0], [3, 6]])
GROUPS = np.arange(180) // 60
OUTLIERS = {
    "none": (0, 1, (0, 2)),
    "30 all round": (-12, 18, (30, 2)),
    "30 to one side": ([10, -20], [40, 25], (30, 2)),
}


def measure(method, outliers, seed):
    random = np.random.default_rng(seed)
    groups = MIDDLES[GROUPS] + 0.7 * random.normal(size=(180, 2))
    x = np.vstack([groups, random.uniform(*outliers)])
    result = nscolang.solve(MODEL, data={"x": x}, method=method)
    found = result["u"][:180].argmax(axis=1)
    agrees = (found == found[:, None]) == (GROUPS[:, None] == GROUPS)
    rand = agrees[np.triu_indices(180, 1)].mean()
    return rand, cdist(MIDDLES, result["centre"]).min(axis=1).mean(), result.objective


if __name__ == "__main__":
    print("| outliers | method | Rand index | error of the centres | objective |")
    for name, outliers in OUTLIERS.items():
        for method in ("fcm", "modfcm"):
            rand, error, objective = np.mean([measure(method, outliers, s) for s in range(20)], 0)
            print(f"| {name} | `{method}` | {rand:.3f} | {error:.2f} | {objective:.0f} |")
