"""Which kind of simulation a model is, and so why a method cannot take it."""

from __future__ import annotations

import numpy as np

from nsco_scipy.conditions import at_ends, conditions_of
from nscolang.ir.problem import Problem
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, explicit
from nscolang.rewrites.time.landmarks import Timetable


def reasons(problem: Problem, kind: str) -> list[str]:
    """`kind` is `initial`, `delay` (which includes it), `boundary` or `difference`."""
    assert problem.horizon is not None
    if not problem.is_simulation:
        return ["it simulates, and takes no goal or control"]
    if problem.horizon.discrete != (kind == "difference"):
        return [f"time is {'discrete' if problem.horizon.discrete else 'continuous'}"]
    try:
        form = explicit(problem)
        faults = _in_steps(form) if kind == "difference" else _continuous(form, kind)
    except NotExplicit as refusal:
        return [str(refusal)]
    return [reason for reason, applies in faults.items() if applies][:1]


def _in_steps(form: Explicit) -> dict[str, bool]:
    from nsco_scipy.recurrence import first_regular_step

    found = form.found
    if found.problem.variables:
        return {"it has static unknowns": True}
    pinned = [s for c in conditions_of(found) for s in found.columns if found.touched(c, s).any()]
    times = [reading.times.max() for sample in pinned for reading in found.readings[sample]]
    is_late = max(times, default=-np.inf) >= first_regular_step(form)
    return {"it has a condition at a step that the equations already set": is_late}


def _continuous(form: Explicit, kind: str) -> dict[str, bool]:
    found, ends = form.found, at_ends(form)
    lacks = ends.residual.size < form.x.size + form.p.size
    faults = {
        "a state takes whole values": any(t.integer for t in form.problem.trajectories),
        "no state has a derivative": not form.x.size,
        "it has fewer conditions than states and unknowns": lacks,
    }
    if kind == "boundary":
        jumps = Timetable(found, found.curves, found.point).jumps()
        return faults | {
            "all its conditions are at the start": not ends.uses_last,
            "it has delays": bool(form.delays),
            "its equations are not linear in the highest derivatives": form.w.size > 0,
            "it has more conditions than states and unknowns": (
                ends.residual.size > form.x.size + form.p.size
            ),
            "its equations jump in time": any(1e-9 < jump < 1 - 1e-9 for jump in jumps),
        }
    fixed_times = [r.times.max() for s in form.delays if not s.free for r in found.readings[s]]
    return faults | {
        "it has a condition at the end": ends.uses_last,
        "the horizon is unknown": found.horizon.first.varies or found.horizon.last.varies,
        "it has delays": kind == "initial" and bool(form.delays),
        "an equation reads a later time": max(fixed_times, default=found.first) > found.first,
        "it delays an algebraic state": any(
            (found.orders[s.trajectory] < max(s.order, 1)).any() for s in form.delays
        ),
    }
