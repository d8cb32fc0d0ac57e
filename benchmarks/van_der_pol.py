"""Van der Pol's control problem by Radau collocation, against the same scheme in CasADi."""

import subprocess
import sys
from pathlib import Path

import casadi as ca

import nscolang
from timing import best_time, compare

INTERVALS = 1000
MODEL = Path(__file__).parents[1] / "models" / "control" / "van_der_pol.nsco"
SLOPES, _, WEIGHTS = ca.collocation_coeff(ca.collocation_points(3, "radau"))
STEP = 10 / INTERVALS
QUIET = {"print_time": False, "ipopt": {"sb": "yes", "print_level": 0}}


def from_text(intervals: int = INTERVALS) -> float:
    return nscolang.solve(MODEL.read_text(encoding="utf-8"), options={"grid": intervals}).objective


def one_interval() -> ca.Function:
    """From its start, and states and controls at its three points: the defects and the cost."""
    start, x, u = ca.SX.sym("start", 2), ca.SX.sym("x", 2, 3), ca.SX.sym("u", 1, 3)
    rates = ca.vertcat((1 - x[1, :] ** 2) * x[0, :] - x[1, :] + u, x[0, :])
    defects = ca.horzcat(start, x) @ SLOPES - STEP * rates
    return ca.Function("one", [start, x, u], [defects, STEP * (ca.sum1(x**2) + u**2) @ WEIGHTS])


def opti_loop() -> float:
    opti, step = ca.Opti(), one_interval()
    start, cost = ca.DM([0, 1]), 0
    for _ in range(INTERVALS):
        x, u = opti.variable(2, 3), opti.variable(1, 3)
        defects, part = step(start, x, u)
        opti.subject_to(ca.vec(defects) == 0)
        opti.subject_to(opti.bounded(-1, u, 1))
        start, cost = x[:, -1], cost + part
    opti.minimize(cost)
    opti.solver("ipopt", QUIET)
    return float(opti.solve().value(cost))


def mapped() -> float:
    x, u = ca.MX.sym("x", 2, 3 * INTERVALS), ca.MX.sym("u", 1, 3 * INTERVALS)
    starts = ca.horzcat(ca.DM([0, 1]), x[:, 2:-1:3])
    defects, parts = one_interval().map(INTERVALS)(starts, x, u)
    program = {"x": ca.veccat(x, u), "f": ca.sum2(parts), "g": ca.vec(defects)}
    most = ca.vertcat(ca.DM.inf(x.numel()), ca.DM.ones(u.numel()))
    return float(ca.nlpsol("map", "ipopt", program, QUIET)(lbx=-most, ubx=most, lbg=0, ubg=0)["f"])


def peak_memory() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def cost_of(intervals: int) -> list[float]:
    """Seconds, and the growth of peak memory over a tiny solve, in a process of its own."""
    command = [sys.executable, __file__, str(intervals)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


if __name__ == "__main__" and len(sys.argv) > 1:
    from_text(20)
    before = peak_memory()
    from_text(int(sys.argv[1]))
    growth = peak_memory() - before
    print(best_time(lambda: from_text(int(sys.argv[1])), 2)[0], growth)
elif __name__ == "__main__":
    # A child's peak memory starts at its parent's, so the children go first.
    seconds, memory = (big / small for small, big in zip(*map(cost_of, (INTERVALS, 10_000))))
    print(
        f"van_der_pol, ten times the intervals: {seconds:.1f} x the time, {memory:.1f} x the memory"
    )
    title = f"van_der_pol, {INTERVALS:,} intervals"
    compare(title, from_text, "CasADi Opti loop", opti_loop)
    compare(title, from_text, "CasADi Function.map", mapped)
