"""The static problem that a script or a file for a solver states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import PurePath

from nscolang.analysis.facts import Facts
from nscolang.compiled import Call, Compiled, located
from nscolang.diagnostics import ModelError, error
from nscolang.ir.nodes import Shape
from nscolang.ir.problem import Problem
from nscolang.planning import Request
from nscolang.program import Label, Output, Program
from nscolang.rewrites.time import discretise, unmeshable

_FEATURES = {"inf": "an infinite horizon", "complements": "`complements`", "space": "a space axis"}


@dataclass(frozen=True)
class Subject:
    title: str
    language: str
    program: Program
    facts: Facts
    request: Request
    notes: tuple[str, ...] = ()
    """What a reader must know about the way from the model to this problem."""

    @property
    def problem(self) -> Problem:
        return self.facts.problem

    @property
    def outputs(self) -> list[Output]:
        """The unknowns as declared; and in place of states and controls, their samples."""
        samples = self.problem.variables[len(self.program.problem.variables) :]
        stems = [variable.node.name.partition("#")[0] for variable in samples]
        names = [s if s and stems.count(s) == 1 else v.node.name for s, v in zip(stems, samples)]
        return [output for output in self.program.values if not output.node.free] + [
            Output(name, v.node, (None,) * len(v.node.shape)) for name, v in zip(names, samples)
        ]

    def labels(self, axes: tuple[str | None, ...], shape: Shape) -> list[tuple[Label, ...]]:
        return [
            self.program.sets[axis] if axis else tuple(range(1, length + 1))
            for axis, length in zip(axes, shape)
        ]

    def refusal(self, reason: str, hint: str | None = None) -> ModelError:
        return error(f"this model cannot be written as `{self.language}`: {reason}", hint=hint)


def subject_of(compiled: Compiled, call: Call, language: str) -> Subject:
    program, request = compiled.prepare(call)
    problem, title = program.problem, PurePath(compiled.source.name).stem
    subject = Subject(title, language, program, Facts(problem), request)
    if problem.features:
        word = min(problem.features)
        raise subject.refusal(f"it has {_FEATURES.get(word, f'`{word}`')}, which needs nscoc")
    if problem.horizon is None:
        if not problem.layout.size:
            raise subject.refusal("it has no unknown")
        return subject
    if request.method and request.method.name != "collocation" and not problem.horizon.discrete:
        reason = f"method `{request.method.name}` does not go through a discretised problem"
        raise subject.refusal(reason, "try `--method collocation`")
    with located(problem):
        for node, reason in unmeshable(problem):
            raise subject.refusal(f"{subject.facts.quote(node)} {reason}")
        static = discretise(problem, request.options.get("grid"))
    note = "Time is discretised by Radau collocation on one mesh, which is not refined."
    return replace(
        subject,
        facts=Facts(static),
        request=replace(request, method=request.inner, inner=None),
        notes=("Each step of time has its own unknowns." if problem.horizon.discrete else note,),
    )
