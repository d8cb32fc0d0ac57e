"""Whether a model's equations and conditions are enough to determine its states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from nscolang.diagnostics import Diagnostic
from nscolang.ir.nodes import Sample
from nscolang.ir.problem import Constraint, Trajectory
from nscolang.ir.traversal import find
from nscolang.rewrites.time.survey import Survey, is_equation


def underdetermined(found: Survey) -> list[Diagnostic]:
    lack_of_start = _steps_without_history if found.horizon.discrete else _missing_conditions
    return list(_states_without_equations(found)) or list(lack_of_start(found))


def _states_without_equations(found: Survey) -> Iterator[Diagnostic]:
    states = [t for t in found.problem.trajectories if t.is_state]
    lacking = _undefined(found, states) if found.horizon.discrete else _unmatched(found, states)
    for state, elements in zip(states, lacking):
        if elements.any():
            name = _element_name(state, int(np.argmax(elements)))
            index = found.horizon.index.name.partition("#")[0]
            left = f"{name}({index} + 1)" if found.horizon.discrete else f"{name}'"
            hint = f"write `{left} == ...`, or declare it as a `control`"
            if not found.horizon.discrete:
                hint += "; an algebraic state must appear in an equation of its own (index 1)"
            yield Diagnostic(f"the state `{name}` has no equation", state.span, hint)


def _leads(found: Survey, constraint: Constraint) -> dict[Sample, float]:
    """How many steps ahead of the current one each moving sample of a constraint can be."""
    return {
        sample: max((r.times - r.now).max() for r in found.readings[sample] if r.now is not None)
        for sample in find(Sample, constraint.sides)
        if found.horizon.index in sample.free and sample in found.readings
    }


def _undefined(found: Survey, states: list[Trajectory]) -> list[Any]:
    """The elements that are newest in no relation over time, and in no other after the start."""
    lacking = {state.node: np.full(state.node.size, found.last > found.first) for state in states}
    for constraint in found.rows:
        leads = _leads(found, constraint)
        for sample in find(Sample, constraint.sides):
            if sample in leads:
                defines = leads[sample] == max(leads.values())
            else:
                defines = any(r.times.max() > found.first for r in found.readings.get(sample, []))
            if defines and sample.trajectory in lacking:
                lacking[sample.trajectory] &= ~found.touched(constraint, sample)
    return list(lacking.values())


def _steps_without_history(found: Survey) -> Iterator[Diagnostic]:
    """A recurrence skips the steps where it would look too far back. Something must set those."""
    by_node = {trajectory.node: trajectory for trajectory in found.problem.trajectories}
    for equation in found.equations:
        leads = _leads(found, equation)
        states = [sample for sample in leads if by_node[sample.trajectory].is_state]
        delayed = [s for s in leads if leads[s] < 0 and by_node[s.trajectory].history is None]
        if not (states and delayed):
            continue
        newest, oldest = max(states, key=leads.__getitem__), min(delayed, key=leads.__getitem__)
        skipped = min(reading.times.min() for reading in found.readings[newest]) - 1
        is_set = any(
            sample.trajectory is newest.trajectory and (reading.times == skipped).any()
            for other in found.rows
            if other is not equation and is_equation(other)
            for sample in find(Sample, other.sides)
            for reading in found.readings.get(sample, [])
        )
        is_set |= _is_set_later(found, newest, skipped)
        if leads[newest] > leads[oldest] and skipped > found.first and not is_set:
            yield Diagnostic(
                "this delay reaches back before the first step, "
                f"so nothing sets `{newest.trajectory.name}({skipped:g})`",
                found.problem.spans.get(oldest, equation.span),
                f"give the earlier values: `history {oldest.trajectory.name} = ...`",
            )


def _is_set_later(found: Survey, newest: Sample, skipped: float) -> bool:
    """Whether a boundary problem makes up at its far end for the steps that lack a start."""
    conditions = [c for c in found.rows if is_equation(c) and not found.is_running(c)]
    times = {
        time
        for sample in find(Sample, [side for c in conditions for side in c.sides])
        if sample.trajectory is newest.trajectory
        for reading in found.readings.get(sample, [])
        for time in reading.times
    }
    return len(times) > skipped - found.first


def _unmatched(found: Survey, states: list[Trajectory]) -> list[Any]:
    """The algebraic elements left over once each derivative has taken an equation."""
    orders = np.concatenate([np.empty(0), *(found.orders[state.node] for state in states)])
    offsets = np.cumsum([0] + [state.node.size for state in states])
    if orders.all() or not found.equations:
        return np.split(orders == 0, offsets[1:-1])
    rows = sp.vstack([found.rows[equation] for equation in found.equations], "csr")
    tops = sp.lil_array((rows.shape[1], len(orders)))
    for state, offset in zip(states, offsets):
        for sample, columns in found.columns.items():
            if sample.trajectory is state.node and sample.when is found.horizon.index:
                elements = np.flatnonzero(found.is_top(sample))
                tops[columns[elements], offset + elements] = 1
    # Rows are matched in order, so derivatives choose first.
    ranking = np.argsort(orders == 0, kind="stable")
    graph = sp.csr_array((rows @ tops.tocsr()).T)[ranking]
    unmatched = np.empty(len(orders), bool)
    unmatched[ranking] = maximum_bipartite_matching(graph, "column") < 0
    return np.split(unmatched & (orders == 0), offsets[1:-1])


def _element_name(state: Trajectory, position: int) -> str:
    if not state.node.shape:
        return state.node.name
    indices = np.unravel_index(position, state.node.shape)
    return f"{state.node.name}[{', '.join(str(i + 1) for i in indices)}]"


def _missing_conditions(found: Survey) -> Iterator[Diagnostic]:
    """A simulation, which has nothing to choose, needs a condition for each derivative."""
    problem = found.problem
    if problem.objective or problem.variables or not all(t.is_state for t in problem.trajectories):
        return
    conditions = [c for c in problem.constraints if is_equation(c) and not found.is_running(c)]
    open_states = [t for t in problem.trajectories if t.history is None]
    needed = sum(int(found.orders[state.node].sum()) for state in open_states)
    given = sum(found.rows[condition].shape[0] for condition in conditions)
    if given < needed:
        state = next(
            (t for t in open_states if not found.is_read_at_start(t.node, 0)), open_states[0]
        )
        yield Diagnostic(
            f"the simulation needs {needed} initial or boundary values, and has {given}",
            state.span,
            f"add one such as `{state.node.name}({found.first:g}) == ...`",
        )
