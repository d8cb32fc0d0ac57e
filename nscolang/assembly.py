"""From a checked answer to the `Result` that a user holds."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir.batch import Batch
from nscolang.ir.nodes import Field, Node, Sample
from nscolang.ir.problem import Comparison, Problem, Trajectory
from nscolang.method import Trace
from nscolang.planning import Request
from nscolang.reading import Reading
from nscolang.result import Result


def assemble(
    reading: Reading,
    facts: Facts,
    request: Request,
    started: float,
    reason: dict[str, Any] | None = None,
) -> Result:
    program, answer = reading.program, reading.answer
    has_answer = answer.status.is_answer
    values, reports = (program.values, program.reports) if has_answer else ((), ())
    values = program.values if answer.is_salvaged else values
    duals = program.duals if has_answer else {}
    has_paths = reading.curves or (has_answer and answer.fields)
    verdict, method = answer.verdict, answer.method
    found = {name: reading.dual(dual) for name, dual in duals.items()}
    return Result(
        status=answer.status.value,
        objective=reading.objective,
        values={output.name: reading.output(output) for output in values},
        reports={output.name: reading.output(output) for output in reports},
        duals={name: d if d is None or d.ndim else d.item() for name, d in found.items()},
        noise=reading.noise(),
        costates=reading.costates(),
        axes={name: list(members) for name, members in program.sets.items()} | reading.grids(),
        dimensions={
            "values": {o.name: reading.dimensions(o) for o in values},
            "reports": {o.name: reading.dimensions(o) for o in reports},
            "duals": {name: reading.dimensions(d) for name, d in duals.items()},
        },
        trajectories={
            trajectory.node.name: _described(trajectory, facts.problem)
            for trajectory in (facts.problem.trajectories if has_paths else ())
        },
        problem_class=facts.problem_class,
        backend=answer.backend or (method.backend if method else "numpy"),
        method=method.name if method else "presolve",
        seed=request.options.get("seed", 0),
        check={
            "passed": has_answer and verdict is not None and verdict.passed,
            "violation": verdict.violation if verdict else None,
            **(verdict.measures if verdict else {}),
        },
        message=answer.message,
        reason=reason,
        history=answer.history,
        feedback=answer.feedback if has_answer else None,
        traces=[_traced(trace, reading) for trace in answer.traces if len(trace.at)],
        stats={
            "seconds": time.monotonic() - started,
            "solver_seconds": answer.solver_seconds,
            "iterations": answer.iterations,
            "evaluations": answer.evaluations,
            **answer.stats,
            **({"interrupted": True} if answer.interrupted else {}),
        },
        _reading=reading,
    )


def _traced(trace: Trace, reading: Reading) -> dict[str, Any]:
    batch = Batch(reading.problem, trace.points)
    values = {
        output.name: batch.values(output.node).reshape(len(trace.at), *output.node.shape)
        for output in reading.program.values
    }
    return {"clock": trace.clock, "at": trace.at, "values": values}


def _described(trajectory: Trajectory, problem: Problem) -> dict[str, Any]:
    """Its kind, and the bounds that its declaration or a plain constraint gives it."""
    lower, upper = trajectory.lower, trajectory.upper
    itself: Node = Field(trajectory.node, [axis.index for axis in problem.space])
    if problem.horizon:
        itself = Sample(trajectory.node, problem.horizon.index)
    for constraint in problem.constraints:
        if isinstance(constraint, Comparison) and constraint.body is itself:
            if constraint.lower is not None and constraint.lower.fixed:
                lower = np.maximum(lower, problem.data.evaluate(constraint.lower))
            if constraint.upper is not None and constraint.upper.fixed:
                upper = np.minimum(upper, problem.data.evaluate(constraint.upper))
    return {"kind": "state" if trajectory.is_state else "control", "lower": lower, "upper": upper}
