"""The equations that hold at the ends of the horizon, and the start that they give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from nsco_scipy.newton import Stopped, root
from nscolang.diagnostics import error
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Node, OverTime, Sample, Table, Unknown
from nscolang.ir.problem import Constraint
from nscolang.ir.traversal import rewriter
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, Place, name_of
from nscolang.rewrites.time.guess import first_guess
from nscolang.rewrites.time.survey import Survey, is_equation
from nscolang.rewrites.time.transcription import initial_conditions
from nscolang.verify.jets import JETS, Jet, as_jet


@dataclass(frozen=True)
class Ends:
    residual: Node
    """Zero where the conditions hold. The form's own inputs stand for the start."""
    last_time: Unknown
    last_x: Unknown
    uses_last: bool


def conditions_of(found: Survey) -> list[Constraint]:
    return [c for c in found.problem.constraints if is_equation(c) and not found.is_running(c)]


def at_ends(form: Explicit) -> Ends:
    found, horizon = form.found, form.found.horizon
    lasts: dict[Node, Unknown] = {
        v: Unknown(f"{v.name} last", v.shape) for v in (form.time, form.x)
    }
    at_last = rewriter(lambda node: lasts.get(node, node))
    late: list[Sample] = []

    def is_at(when: Node, end: Node) -> bool:
        if when is end or not (when.fixed and end.fixed):
            return when is end
        return abs(form.data.evaluate(when - end).item()) <= found.curves.rounding

    def image(node: Node) -> Node:
        if isinstance(node, OverTime):
            raise NotExplicit("a condition holds an integral or an extreme over time")
        if isinstance(node, Unknown):
            return form.rewrite(node)
        if not isinstance(node, Sample):
            return node.with_args(map(image, node.args)) if node.varies else node
        current = form.rewrite(Sample(node.trajectory, horizon.index, node.order))
        if is_at(node.when, horizon.first):
            return current
        if not is_at(node.when, horizon.last):
            raise NotExplicit("it has a condition between the ends of the horizon")
        late.append(node)
        return at_last(current)

    gaps = []
    for condition in [*conditions_of(found), *initial_conditions(found)]:
        gap = image(condition.sides[0] - condition.sides[1])
        loops = condition.loops
        gaps.append(Table(gap, loops, (form.passes(loops).size,)) if loops else gap)
    return Ends(build.concatenate(gaps), lasts[form.time], lasts[form.x], bool(late))


def guessed(form: Explicit, places: list[Place], times: Floats) -> Floats:
    """A row for each time, from the model's conditions and starts."""
    return form.sampled(first_guess(form.found, form.found.point), places, times)


def start_of(form: Explicit, past: Callable[[Floats, Floats], Floats]) -> list[Floats]:
    """`x`, `p` and `w` at the first time. `past(x, p)` gives the delayed values there."""
    found, unknowns = form.found, (form.x, form.p, form.w)
    residual = build.concatenate([at_ends(form).residual, form.residual])
    cuts = np.cumsum([form.x.size, form.p.size])

    def linearised(vector: Floats) -> Jet:
        identity, parts = sp.eye_array(len(vector), format="csr"), np.split(vector, cuts)
        rows = np.split(np.arange(len(vector)), cuts)
        jets = {node: Jet(part, identity[at]) for node, part, at in zip(unknowns, parts, rows)}
        given = {form.time: np.array(found.first), form.past: past(*parts[:2])}
        return as_jet(Lowering(form.data, JETS, jets | given).lower(residual), len(vector))

    places = form.levels + form.solved[: form.w.size]
    x, w = np.split(guessed(form, places, np.array([found.first]))[0], cuts[:1])
    guess = np.r_[x, form.problem.layout.pack(found.point), w]
    _require_all_set(form, linearised(guess + np.random.default_rng(0).random(len(guess))).jacobian)
    if (solution := root(linearised, guess)) is None:
        raise Stopped("no start was found that meets the initial values and the equations")
    return np.split(solution, cuts)


def _require_all_set(form: Explicit, jacobian: sp.csr_array) -> None:
    if form.p.size or form.w.size:
        return
    is_unset = maximum_bipartite_matching(jacobian, "row") < 0
    if is_unset.any():
        place = form.levels[int(np.argmax(is_unset))]
        hint = f"add `{name_of(place)}({form.found.first:g}) == ...`"
        raise error(f"`{name_of(place)}` has no initial value", place[0].span, hint)
