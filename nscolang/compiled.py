"""A parsed model on its way through the compiler, for the command and the API alike."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.assembly import assemble
from nscolang.data.text import DataError, plain_lines, read_text, require_legible_model
from nscolang.diagnostics import Diagnostic, Source, error
from nscolang.ir.lowering import EvaluationError
from nscolang.ir.problem import Problem
from nscolang.limits import RECURSION_LIMIT
from nscolang.planning import Request, make_request
from nscolang.program import Program
from nscolang.reading import Reading, read
from nscolang.result import Result
from nscolang.semantics.elaborate import check, elaborate
from nscolang.semantics.files import PINNED
from nscolang.solving import Solver
from nscolang.supplied import bind, stopped_by
from nscolang.syntax.parser import parse
from nscolang.syntax.tree import Script


@dataclass(frozen=True)
class Call:
    """What the caller adds to a model."""

    data: Mapping[str, Any]
    method: str | None
    options: Mapping[str, Any]
    verbose: bool = False
    progress: Callable[[str], None] = lambda text: None
    warn: Callable[[Diagnostic], None] = lambda warning: None
    functions: Mapping[str, Any] = field(default_factory=dict)
    modules: tuple[ModuleType, ...] = ()
    """Where else to look for the functions that the model declares."""


class Compiled:
    def __init__(self, source: Source, folder: Path | None) -> None:
        sys.setrecursionlimit(max(sys.getrecursionlimit(), RECURSION_LIMIT))
        self.source = Source(plain_lines(source.text), source.name)
        with data_faults():
            require_legible_model(self.source.text, source.name)
        self._folder = folder
        self._script = parse(self.source)
        if not (self._script.statements or self._script.errors):
            raise error(f"`{source.name}` is empty: it has no statement")
        self._memory: dict[Any, Any] = {}

    @classmethod
    def from_file(cls, path: Path) -> Compiled:
        with data_faults():
            return cls(Source(read_text(path), str(path)), path.absolute().parent)

    @property
    def script(self) -> Script:
        return self._script

    @property
    def folder(self) -> Path | None:
        return self._folder

    def pin_tables(self, tables: Mapping[Any, Any]) -> None:
        """Use these in place of the files, which this machine may not have."""
        self._script.tables.update({key: (PINNED, table) for key, table in tables.items()})

    def forget_answers(self) -> None:
        """The next solve starts from nothing. What is compiled is kept."""
        from nscolang.control.recall import forget

        forget(self._memory)

    def prepare(self, call: Call) -> tuple[Program, Request]:
        program = elaborate(self._script, call.data, self._folder)
        for warning in program.warnings:
            call.warn(warning)
        return program, _request(program, call)

    def check(self, data: Mapping[str, Any]) -> tuple[Diagnostic, ...]:
        """The warnings. Raises the errors that show without solving; data may be missing."""
        warnings, program = check(self._script, data, self._folder)
        if program is not None:
            _request(program, Call(data, None, {}))
        return warnings

    def solve(self, call: Call) -> tuple[Result, Reading]:
        started = time.monotonic()
        program, request = self.prepare(call)
        bind(program, call.functions, call.modules)
        deadline = started + request.options.get("time_limit", math.inf)
        facts = Facts(program.problem)
        with located(program.problem):
            solver = Solver(deadline, call.verbose, call.progress, self._memory)
            answer, reason = solver.solve(facts, request), None
            if not answer.status.is_answer:
                from nscolang.reasons import reason_for

                reason = reason_for(program, facts, answer, solver, request, started)
            if program.problem.count and answer.counts is not None:
                total = np.array(answer.counts[:, 1].sum())
                counts = total if program.problem.count.by is None else answer.counts
                program = elaborate(self._script, call.data, self._folder, counts)
            externs = program.problem.data.externs = facts.problem.data.externs
            reading = read(program, answer)
            result = assemble(reading, facts, request, started, reason)
            if externs.fault is None:
                return result, reading
            if externs.fault.is_misuse:
                raise error(externs.fault.message, externs.declared[externs.fault.name])
            reading = read(program, stopped_by(externs.fault, answer))
            return assemble(reading, facts, request, started), reading


def _request(program: Program, call: Call) -> Request:
    with located(program.problem):
        _validate(program)
    return make_request(program.choice, call.method, call.options, program.problem)


def _validate(program: Program) -> None:
    """The errors that only the whole model shows, such as a state with no equation."""
    problem = program.problem
    if "extern" in problem.features or problem.fixpoint:
        # No method takes `extern` over time or space, and the planner says so.
        return
    if problem.noises:
        from nscolang.noise.faults import validate_noise

        validate_noise(program)
    elif problem.horizon:
        from nscolang.rewrites.time import validate

        validate(problem)
    elif problem.features == {"space"}:
        from nscolang.fields.relations import require_conditions

        require_conditions(problem)


@contextlib.contextmanager
def data_faults() -> Iterator[None]:
    try:
        yield
    except DataError as fault:
        raise error(str(fault), hint=fault.hint) from None


@contextlib.contextmanager
def located(problem: Problem) -> Iterator[None]:
    """Gives a fault that only evaluation brings out its place in the text."""
    try:
        yield
    except EvaluationError as fault:
        raise error(str(fault), problem.spans.get(fault.node)) from None
