"""What the compiler makes of a model, and why."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace

from nscolang.analysis.facts import Facts
from nscolang.analysis.monotone import monotonicity
from nscolang.columns import aligned
from nscolang.compiled import Call, Compiled, located
from nscolang.diagnostics import error
from nscolang.ir.algebra import NUMPY
from nscolang.ir.epochs import in_epoch
from nscolang.ir.functions import Smoothness
from nscolang.ir.lowering import Lowering
from nscolang.ir.printing import Printer
from nscolang.planning import Candidate, Request, candidates, refusals
from nscolang.program import Program
from nscolang.rewrites.complementarity import as_equilibrium
from nscolang.solving import presolve
from nscolang.supplied import bind


def explain(compiled: Compiled, call: Call, conditions: bool = False) -> str:
    program, request = compiled.prepare(call)
    bind(program, call.functions, call.modules, missing_ok=True)
    with located(program.problem):
        facts = Facts(program.problem)
        if conditions:
            return _conditions(program, facts)
        analysis = aligned(list(_analysis(facts)), numeric=False)
        methods = _grouped(_methods(facts, request))
        return "\n".join([*analysis, "", *methods, *_discretised(facts, request)])


def _conditions(program: Program, facts: Facts) -> str:
    from nscolang.control.bolza import Unfit
    from nscolang.control.conditions import conditions

    problem = program.problem
    if problem.horizon is None or problem.objective is None:
        lack = "time axis" if problem.horizon is None else "objective"
        raise error(f"the necessary conditions are for optimal control; this model has no {lack}")
    if facts.has_integers:
        raise error("a model with integers has no necessary conditions of this kind")
    try:
        text = conditions(problem, program.names)
    except Unfit as unfit:
        is_written = unfit.node in problem.spans
        part = facts.quote(unfit.node) if is_written else f"`{Printer(problem)(unfit.node)}`"
        message = f"the conditions cannot be derived: {part} {unfit.reason}"
        raise error(message, problem.spans.get(unfit.node)) from None
    if facts.roughest is None:
        return text
    return f"# {facts.quote(facts.roughest)} is not smooth: these hold only where it is.\n\n{text}"


def _discretised(facts: Facts, request: Request) -> list[str]:
    """The static problem that the method over time would hand on, and who would get it."""
    if facts.problem.horizon is None:
        return []
    from nscolang.control import first_static_problem

    leader = request.method or candidates(facts, request.options)[0].method
    if refusals(leader, facts, request.options):
        return []
    grid = request.options.get("grid")
    if (problem := first_static_problem(leader, facts.problem, grid)) is None:
        return []
    static = Facts(problem)
    mesh = "exactly" if facts.problem.horizon.discrete else "on the first mesh, before refinement"
    rows = [("discretised", f"on {grid:,} intervals" if grid and mesh != "exactly" else mesh)]
    rows += _analysis(static)
    inner = Request(request.inner, {"search": "local"})
    first = next(_methods(static, inner))
    rows.append(("inner method", f"{first[0]}, {first[1]}: {first[2]}"))
    return ["", *aligned(rows, numeric=False)]


def _analysis(facts: Facts) -> Iterator[tuple[str, str]]:
    problem = facts.problem
    if problem.uncertain:
        size = sum(datum.node.size for datum in problem.uncertain)
        shown = "its exact counterpart" if facts.counterpart.is_whole else "one scenario"
        yield "uncertain", f"{size:,} intervals; the rest describes {shown}"
        yield from _analysis(facts.counterpart.first)
        return
    yield "class", facts.problem_class
    yield "unknowns", _unknowns(facts)
    yield "constraints", _constraints(facts)
    if problem.epochs:
        yield "epochs", f"{problem.epochs.size:,}, of {problem.epochs.every:,} evaluations each"
    if "extern" in problem.features:
        yield "smoothness", "not known: the model calls an `extern` function"
    elif facts.roughest is None:
        yield "smoothness", Smoothness.SMOOTH.value
    else:
        yield "smoothness", f"{facts.smoothness.value}: {facts.quote(facts.roughest)}"
    if problem.horizon or problem.space:
        return
    if problem.features & {"equilibrium", "complements"} and problem.objective is None:
        stated = as_equilibrium(problem) if problem.pairs else problem
        if stated is not None:
            region = Facts(replace(stated, equilibrium=None))
            yield "monotone", monotonicity(stated).describe()
            yield "convex set", "yes" if region.is_convex else f"not shown: {region.why_not_convex}"
            return
    relaxed = ", but for its integers" if facts.has_integers else ""
    yield "convex", f"yes{relaxed}" if facts.is_convex else f"not shown: {facts.why_not_convex}"
    yield "rewrites", "; ".join(facts.rewrites) or "none"


def _unknowns(facts: Facts) -> str:
    problem = facts.problem
    integers = int(problem.layout.integer.sum())
    text = f"{facts.size:,}" + (f", of which {integers:,} integer" if integers else "")
    if not (problem.horizon or problem.space):
        return text
    states = sum(t.node.size for t in problem.trajectories if t.is_state)
    controls = sum(t.node.size for t in problem.trajectories) - states
    return f"states {states}, controls {controls}, static {text}"


def _constraints(facts: Facts) -> str:
    problem = facts.problem
    if problem.horizon or problem.space:
        return f"{len(problem.constraints)} written"
    if problem.epochs:
        problem = in_epoch(problem, problem.epochs.first)
    lowering = Lowering(problem.data, NUMPY, {})
    rows = sum(lowering.scope_of(c.loops).size * c.size for c in problem.constraints)
    return f"{rows:,} elements, from {len(problem.constraints)} written"


def _methods(facts: Facts, request: Request) -> Iterator[tuple[str, str, str]]:
    if (settled := presolve(facts)) is not None:
        yield "presolve", "chosen", settled.message or "the model has no unknowns"
        return
    ranked = candidates(facts, request.options)
    ranked.sort(key=lambda candidate: candidate.method is not request.method)
    for place, candidate in enumerate(ranked):
        yield candidate.method.name, *_standing(candidate, ranked[0] if place else None, request)


def _grouped(standings: Iterable[tuple[str, str, str]]) -> list[str]:
    """The methods that share a standing and its reason, under one heading."""
    names: dict[tuple[str, str], list[str]] = {}
    for name, standing, reason in standings:
        names.setdefault((standing, reason), []).append(name)
    lines = []
    for (standing, reason), group in names.items():
        heading = f"{standing:<10}"
        text = f"{', '.join(group)}: {reason}"
        lines += textwrap.wrap(text, 100, initial_indent=heading, subsequent_indent=" " * 12)
    return lines


def _standing(candidate: Candidate, leader: Candidate | None, request: Request) -> tuple[str, str]:
    method = candidate.method
    if method is request.inner:
        problems = "discretised problem" if leader and leader.method.over_time else "inner problems"
        return "named", f"solves the {problems}"
    if candidate.refusals:
        return "refuses", "; ".join(candidate.refusals)
    if method is request.method:
        return "named", method.summary
    if request.method is not None:
        return "takes it", f"but `{request.method.name}` was named"
    if candidate.rank is None:
        return "takes it", "but runs only by name"
    if leader is None:
        return "chosen", method.summary
    return "takes it", f"ranks below `{leader.method.name}`, and runs if that gives no answer"
