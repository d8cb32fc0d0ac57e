"""The default search on ten standard constrained problems: seeds that reach the known optimum.

Eight are from the CEC 2006 set, under their numbers there, and two are engineering designs.
A seed counts if its answer passes the check and is within 1e-4 of the optimum, absolutely.
"""

import sys
import time

import nscolang

SEEDS, ACCURACY = 10, 1e-4

PROBLEMS = {
    "g01": (
        -15,
        """
        var x[9] in [0, 1]; var y[3] in [0, 100]; var z in [0, 1]
        minimize 5 * sum(x[i] - x[i]^2 for i in 1..4) - sum(x[i] for i in 5..9) - sum(y) - z
        2*x[i] + 2*x[j] + y[i] + y[j] <= 10 for i in 1..3, j in 1..3 if i < j
        y[i] <= 8 * x[i] for i in 1..3
        y[i] <= 2 * x[2*i + 2] + x[2*i + 3] for i in 1..3
        """,
    ),
    "g02": (
        -0.8036191041,
        """
        var x[20] in [0, 10]
        let bumps = sum(cos(x)^4) - 2 * prod(cos(x)^2)
        minimize -abs(bumps) / sqrt(sum(i * x[i]^2 for i in 1..20))
        prod(x) >= 0.75; sum(x) <= 150
        """,
    ),
    "g04": (
        -30665.5386717833,
        """
        var a in [78, 102]; var b in [33, 45]; var c, d, f in [27, 45]
        minimize 5.3578547*c^2 + 0.8356891*a*f + 37.293239*a - 40792.141
        0 <= 85.334407 + 0.0056858*b*f + 0.0006262*a*d - 0.0022053*c*f <= 92
        90 <= 80.51249 + 0.0071317*b*f + 0.0029955*a*b + 0.0021813*c^2 <= 110
        20 <= 9.300961 + 0.0047026*c*f + 0.0012547*a*c + 0.0019085*c*d <= 25
        """,
    ),
    # With its equations met exactly, as are those of g13.
    "g05": (
        5126.4981096,
        """
        var p, q in [0, 1200]; var a, b in [-0.55, 0.55]
        minimize 3*p + 1e-6*p^3 + 2*q + 2e-6/3*q^3
        -0.55 <= a - b <= 0.55
        1000*sin(-a - 0.25) + 1000*sin(-b - 0.25) + 894.8 == p
        1000*sin(a - 0.25) + 1000*sin(a - b - 0.25) + 894.8 == q
        1000*sin(b - 0.25) + 1000*sin(b - a - 0.25) + 1294.8 == 0
        """,
    ),
    "g06": (
        -6961.8138755802,
        """
        var x in [13, 100]; var y in [0, 100]
        minimize (x - 10)^3 + (y - 20)^3
        (x - 5)^2 + (y - 5)^2 >= 100; (x - 6)^2 + (y - 5)^2 <= 82.81
        """,
    ),
    "g08": (
        -0.0958250414,
        """
        var x, y in [0, 10]
        minimize -sin(2*pi*x)^3 * sin(2*pi*y) / (x^3 * (x + y))
        x^2 - y + 1 <= 0; 1 - x + (y - 4)^2 <= 0
        """,
    ),
    "g10": (
        7049.2480205287,
        """
        var a in [100, 10000]; var b, c in [1000, 10000]; var t[5] in [10, 1000]
        minimize a + b + c
        t[1] + t[3] <= 400; t[2] + t[4] - t[1] <= 400; t[5] - t[2] <= 100
        a*t[3] >= 833.33252*t[1] + 100*a - 83333.333
        b*t[4] >= 1250*t[2] + b*t[1] - 1250*t[1]
        c*t[5] >= 1250000 + c*t[2] - 2500*t[2]
        """,
    ),
    "g13": (
        0.0539498478,
        """
        var x[2] in [-2.3, 2.3]; var y[3] in [-3.2, 3.2]
        minimize exp(prod(x) * prod(y))
        x @ x + y @ y == 10; x[2] * y[1] == 5 * y[2] * y[3]; sum(x^3) == -1
        """,
    ),
    "pressure vessel": (
        6059.714335,
        """
        var shell, head in 1..99; var radius, span in [10, 200]
        let s = shell / 16; let h = head / 16
        minimize 0.6224*s*radius*span + 1.7781*h*radius^2 + 3.1661*s^2*span + 19.84*s^2*radius
        s >= 0.0193 * radius; h >= 0.00954 * radius
        pi * radius^2 * span + 4/3 * pi * radius^3 >= 1296000
        """,
    ),
    "welded beam": (
        1.724852,
        """
        var h, b in [0.1, 2]; var l, t in [0.1, 10]
        let load = 6000; let young = 30e6; let rigidity = 12e6
        let r = sqrt(l^2/4 + (h + t)^2/4)
        let direct = load / (sqrt(2) * h * l)
        let twist = load * (14 + l/2) * r / (2 * sqrt(2) * h * l * (l^2/12 + (h + t)^2/4))
        minimize 1.10471 * h^2 * l + 0.04811 * t * b * (14 + l)
        sqrt(direct^2 + direct * twist * l / r + twist^2) <= 13600
        6 * load * 14 / (b * t^2) <= 30000
        4 * load * 14^3 / (young * t^3 * b) <= 0.25
        4.013 * young * t * b^3 / 6 / 14^2 * (1 - t/28 * sqrt(young / (4 * rigidity))) >= load
        0.125 <= h; h <= b; 0.10471 * h^2 + 0.04811 * t * b * (14 + l) <= 5
        """,
    ),
}


def report(name: str, optimum: float, text: str, method: str | None) -> None:
    started = time.perf_counter()
    results = [nscolang.solve(text, method=method, seed=seed) for seed in range(SEEDS)]
    seconds = (time.perf_counter() - started) / SEEDS
    reached = sum(
        result.objective is not None
        and result.status != "not_found"
        and abs(result.objective - optimum) <= ACCURACY
        for result in results
    )
    evaluations = sum(result.stats["evaluations"] for result in results) // SEEDS
    print(f"{name}: {reached} of {SEEDS} seeds, {evaluations:,} evaluations, {seconds:.2f} s")


if __name__ == "__main__":
    for name, (optimum, text) in PROBLEMS.items():
        report(name, optimum, text, method=sys.argv[1] if sys.argv[1:] else None)
