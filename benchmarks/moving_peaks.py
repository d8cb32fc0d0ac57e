"""Moving peaks: both errors of `tracker` and `idpso`, and a run's time against DEAP's evaluations.

`moving_peaks.py [speed] [usual] [table]` runs the parts named, or all.
"""

import random
import sys
import time
from pathlib import Path

import numpy as np
from deap.benchmarks import movingpeaks

import nscolang

MODEL = nscolang.load(Path(__file__).parents[1] / "models" / "global" / "moving_peaks.nsco")
SEEDS = range(1001, 1032)
"""The tracker's constants were chosen on seeds under 100."""
SETTINGS = [
    *({"peaks": peaks} for peaks in (1, 5, 20, 30, 50, 100, 200)),
    *({"U": period} for period in (1000, 10000)),
    *({"shift": shift} for shift in (2, 3, 5)),
    {"cones": 0},
]


def errors(setting: dict[str, int]) -> None:
    for method in ("tracker", "idpso"):
        runs = [MODEL.solve({"seed": seed, **setting}, method=method, seed=seed) for seed in SEEDS]
        cells = []
        for measure in ("error_before_change", "offline_error"):
            values = np.array([run[measure] for run in runs])
            spread = values.std(ddof=1) / np.sqrt(len(values))
            cells.append(f"{measure} {values.mean():.3g} ± {spread:.2g}")
        print(f"{setting or 'usual'} {method}: {', '.join(cells)}", flush=True)


def speed() -> None:
    """In processor time, which other load on the machine sways less."""
    MODEL.solve()  # Imports and caches are not what is measured.
    started = time.process_time()
    evaluations = sum(MODEL.solve({"seed": seed}).stats["evaluations"] for seed in SEEDS[:5]) // 5
    ours = (time.process_time() - started) / 5
    peaks = movingpeaks.MovingPeaks(
        5, random=random.Random(0), **movingpeaks.SCENARIO_2 | {"lambda_": 0}
    )
    points = np.random.default_rng(0).uniform(0, 100, (evaluations, 5)).tolist()
    started = time.process_time()
    for point in points:
        peaks(point)
    peer = time.process_time() - started
    times = f"nscolang {ours:.3f} s, DEAP {peer:.3f} s"
    print(f"{evaluations:,} evaluations: {times}, ratio {ours / peer:.3f}", flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "usual", "table"]
    if "speed" in parts:
        speed()
    for setting in [{}] * ("usual" in parts) + SETTINGS * ("table" in parts):
        errors(setting)
