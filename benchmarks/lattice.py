"""`ica` on the three functions of its source: ten seeds, each with the printed iterations."""

import math
import statistics

import nscolang

SEEDS = range(10)
RASTRIGIN = "var x[2] in [-5, 5]; minimize 20 + sum(x^2 - 10 * cos(2 * pi * x))"
BRANIN = """
var x in [-5, 10]
var y in [0, 15]
minimize (y - 5.1 * x^2 / (4 * pi^2) + 5 * x / pi - 6)^2 + 10 * (1 - 1 / (8 * pi)) * cos(x) + 10
"""
BUMPY = """
var x, y in [0, 10]
maximize (cos(x)^4 + cos(y)^4 - 2 * cos(x)^2 * cos(y)^2) / sqrt(x^2 + 2*y^2)
"""
CASES = {
    "Rastrigin": (RASTRIGIN, 0.0, 26),
    "Branin": (BRANIN, 0.3978873577297384, 16),
    "bumpy": (BUMPY, 0.6736675211468548, 6),
}


def errors(model: nscolang.Model, optimum: float, **options: int) -> str:
    results = [
        model.solve(method="ica", seed=seed, options={"polish": False, **options}) for seed in SEEDS
    ]
    found = [math.inf if result.objective is None else result.objective for result in results]
    gaps = [abs(objective - optimum) for objective in found]
    evaluations = statistics.median(result.stats["evaluations"] for result in results)
    return (
        f"error best {min(gaps):.1e}, median {statistics.median(gaps):.1e}, "
        f"worst {max(gaps):.1e}; {evaluations:,.0f} evaluations"
    )


if __name__ == "__main__":
    for name, (text, optimum, iterations) in CASES.items():
        model = nscolang.compile(text)
        print(f"{name}, {iterations} iterations: {errors(model, optimum, iterations=iterations)}")
        print(f"{name}, default budget: {errors(model, optimum)}")
