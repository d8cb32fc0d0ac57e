"""Errors in how a model uses time, and the uses that no mesh can follow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from nscolang.diagnostics import Diagnostic, ModelError, error
from nscolang.ir.curves import CurveLowering, horizon_of, samples_of, terms_exist
from nscolang.ir.nodes import Call, Index, Loop, Node, OverTime, Sample
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find
from nscolang.limits import MAX_ELEMENTS
from nscolang.rewrites.time.determinacy import underdetermined
from nscolang.rewrites.time.survey import Survey, ends_of, survey


def validate(problem: Problem) -> None:
    """Raises `ModelError` with every fault in a model's use of time."""
    if _state_dependent(problem):
        return
    if horizon_of(problem).discrete:
        _require_whole_steps(problem)
    found = survey(problem)
    faults = list(_negative_step_delays(found))
    for node in found.readings:
        faults += _misplaced(found, node)
    if faults := faults or underdetermined(found):
        raise ModelError(*faults)


def unmeshable(problem: Problem) -> Iterator[tuple[Node, str]]:
    """Expressions that a fixed mesh cannot express, each with the reason."""
    if lookups := _state_dependent(problem):
        for sample in lookups:
            yield sample, "is taken at a time that depends on a state or control"
        return
    horizon = horizon_of(problem)
    for node in find(OverTime, problem.expressions()):
        if horizon.index in node.loops[0].free:
            yield node, "has an end that moves with time; write it as a state with its own equation"
    for node in _moving(problem):
        yield node, "uses a time whose share of the horizon depends on an unknown"


def _state_dependent(problem: Problem) -> list[Node]:
    times: dict[Node, Node] = {sample: sample.when for sample in samples_of(problem)}
    times |= {node: node.loops[0] for node in find(OverTime, problem.expressions())}
    return [node for node, when in times.items() if find(Sample, [when])]


def _moving(problem: Problem) -> list[Node]:
    """The samples and spans whose place in the horizon changes with the static unknowns."""
    horizon = horizon_of(problem)
    if horizon.discrete:
        return [sample for sample in samples_of(problem) if sample.when.varies]
    if not problem.variables:
        return []
    one = survey(problem)
    factors = np.random.default_rng(0).uniform(0.01, 0.02, problem.layout.size)
    vector = problem.layout.pack(one.point)
    other = Survey(problem, problem.layout.unpack(vector + factors * (one.last - one.first)))

    def places(found: Survey, node: Node) -> Any:
        times = np.concatenate([np.empty(0), *(r.times for r in found.readings.get(node, []))])
        return (times - found.first) / (found.last - found.first)

    def moves(node: Node) -> bool:
        here, there = places(one, node), places(other, node)
        return here.shape != there.shape or not np.allclose(here, there, 0, 1e-9)

    return [n for n in one.readings if n.args[1] is not horizon.index and moves(n)]


def _require_whole_steps(problem: Problem) -> None:
    horizon = horizon_of(problem)
    if horizon.first.varies or horizon.last.varies:
        raise error("the number of steps cannot be an unknown", horizon.span, "make it a `param`")
    first, last = ends_of(problem, {})
    if not (first.is_integer() and last.is_integer()):
        raise error(f"the steps {first:g}..{last:g} are not whole numbers", horizon.span)
    if last - first > MAX_ELEMENTS / 100:
        raise error(f"{last - first:.3g} steps are too many to hold in memory", horizon.span)


def _misplaced(found: Survey, node: Node) -> list[Diagnostic]:
    """A fault if the node looks outside the horizon or ahead of the current time."""
    horizon, slack, span = found.horizon, found.curves.rounding, found.problem.spans.get(node)
    is_free = horizon.first.varies or horizon.last.varies
    if node.args[1].varies or (is_free and horizon.index not in node.free):
        return []
    name = node.trajectory.name if isinstance(node, Sample) else None
    has_history = any(
        t.node.name == name and t.history is not None for t in found.problem.trajectories
    )
    for reading in found.readings[node]:
        times, now = reading.times, reading.now
        early = (times < found.first - slack) & (not has_history)
        is_delay = name is not None and now is not None and not horizon.discrete
        if is_delay and now is not None and (ahead := times > now + slack).any():
            at = int(np.argmax(ahead))
            message = f"the delay is {now[at] - times[at]:g} at {_now(found, round(now[at], 6))}"
            return [Diagnostic(f"{message}, and a delay cannot be negative", span)]
        if is_delay and early.any():
            message = f"this delay reaches back to time {round(times.min(), 6):g}, before the start"
            return [Diagnostic(message, span, f"give the earlier values: `history {name} = ...`")]
        if (outside := early | ~(times <= found.last + slack)).any():
            message = (
                f"time {times[np.argmax(outside)]:g} is outside the horizon, "
                f"which runs from {found.first:g} to {found.last:g}"
            )
            return [Diagnostic(message, span)]
    return []


def _now(found: Survey, time: float) -> str:
    return f"{found.horizon.index.name.partition('#')[0]} = {time:g}"


def _negative_step_delays(found: Survey) -> Iterator[Diagnostic]:
    """In discrete time `x(k + 1)` is the next step, but `x(k - d)` must not look ahead."""
    if not found.horizon.discrete:
        return
    index, problem = found.horizon.index, found.problem
    lowering = CurveLowering(problem, found.curves, found.point)
    for constraint in problem.constraints:
        samples = [s for s in find(Sample, constraint.sides) if s.free == {index}]
        delays = {s: delay for s in samples if (delay := _delay_of(s, index)) is not None}
        exist = terms_exist([s for s in samples if s not in delays], index, problem)
        for sample, delay in delays.items():
            scope = lowering.scope_at(found.times, [Loop(Index("#exists"), 1, 1, exist)])
            values = lowering.at(delay, scope)
            if (values < 0).any():
                at = int(np.argmax(values < 0))
                yield Diagnostic(
                    f"the delay is {values[at]:g} at step {_now(found, scope.column(index)[at])}, "
                    "and a delay cannot be negative",
                    problem.spans.get(sample, constraint.span),
                )


def _delay_of(sample: Sample, index: Index) -> Node | None:
    terms = sample.when.args if sample.when.head == "add" and not sample.when.varies else ()
    delays = [term.args[0] for term in terms if isinstance(term, Call) and term.name == "neg"]
    return delays[0] if index in terms and len(delays) == 1 else None
