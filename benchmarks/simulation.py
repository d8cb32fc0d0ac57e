"""Simulations beside hand-written calls of SciPy's `solve_ivp`, and `dso` beside `rk4`."""

import numpy as np
from scipy.integrate import solve_ivp

import nscolang
from timing import compare

CELLS = 200


def lorenz(t, v):
    x, y, z = v
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


def robertson(t, v):
    a, b, c = v
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]


def van_der_pol(t, v):
    return [v[1], 1000 * (1 - v[0] ** 2) * v[1] - v[0]]


def heat(t, u):
    return (CELLS + 1) ** 2 * np.diff(np.r_[0, u, 0], 2)


# A title, a model, and the peer's rates, start, horizon and the time at which the two must agree.
CASES = [
    (
        "Lorenz over [0, 1000]",
        """time t in [0, 1000]; state x, y, z; x(0) == 1; y(0) == 1; z(0) == 1
        x' == 10*(y - x); y' == x*(28 - z) - y; z' == x*y - 8/3*z; report first = x(5)""",
        (lorenz, [1, 1, 1], 1000, 5),
    ),
    (
        "Robertson over [0, 1e5]",
        """time t in [0, 1e5]; state a, b, c; a(0) == 1; b(0) == 0; c(0) == 0; c' == 3e7*b^2
        a' == -0.04*a + 1e4*b*c; b' == 0.04*a - 1e4*b*c - 3e7*b^2; report first = a(1e5)""",
        (robertson, [1, 0, 0], 1e5, 1e5),
    ),
    (
        "van der Pol, mu = 1000, over [0, 3000]",
        """time t in [0, 3000]; state x; x(0) == 2; x'(0) == 0
        x'' == 1000*(1 - x^2)*x' - x; report first = x(3000)""",
        (van_der_pol, [2, 0], 3000, 3000),
    ),
    (
        f"heat in {CELLS} cells",
        f"""param n = {CELLS}; time t in [0, 0.1]; state u[n]; u(0) == 1; let v = concat(0, u, 0)
        u' == (n + 1)^2 * (v[1..n] - 2*u + v[3..n + 2]); report first = u[1](0.1)""",
        (heat, np.ones(CELLS), 0.1, 0.1),
    ),
]

PAIR = "time t in [0, 1]; state x[2]; x' == [3*x[1]^(2/3), -x[2]]; x(0) == 0.1"


def by_hand(rates, start, last, time):
    run = solve_ivp(rates, (0, last), start, "LSODA", rtol=1e-10, atol=1e-13, dense_output=True)
    return run.sol(time)[0]


if __name__ == "__main__":
    for title, model, peer in CASES:
        compare(
            title,
            lambda model=model: nscolang.solve(model).reports["first"],
            "solve_ivp",
            lambda peer=peer: by_hand(*peer),
        )
    for method in ("rk4", "dso", "gps"):
        result = nscolang.solve(PAIR, method=method, options={"grid": 100})
        t = result.axes["t"]
        exact = np.stack([(t + 0.1 ** (1 / 3)) ** 3, 0.1 * np.exp(-t)], axis=1)
        first, second = np.abs(result["x"] - exact).max(axis=0)
        print(f"{method}, h = 0.01: largest errors {first:.1e} and {second:.1e}")
