"""A script and its data to a program, with all the errors of the file in one run."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nscolang.diagnostics import Diagnostic, ModelError, did_you_mean
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import EvaluationError
from nscolang.ir.nodes import Field, Node, Sample, Unknown
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find
from nscolang.program import COUNTS, LYAPUNOV, OBJECTIVE, Program
from nscolang.semantics import (
    constraints,
    counting,
    definitions,
    epochs,
    equilibria,
    fixpoints,
    goals,
    noise,
    space,
    spectra,
    systems,
    time,
    uncertainty,
    unknowns,
)
from nscolang.semantics.builtins import BUILTINS
from nscolang.semantics.discounting import cut_off
from nscolang.semantics.expressions import RULES
from nscolang.semantics.externs import declare_extern
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model, Skipped
from nscolang.semantics.names import assigned_name, declared_names, unknown_names
from nscolang.semantics.values import Value
from nscolang.syntax.parser import too_deep
from nscolang.syntax.tree import Form, Script

_STATEMENTS: dict[str, Callable[[Frame, Form], None]] = {
    "param": definitions.declare_param,
    "set": definitions.declare_set,
    "let": definitions.declare_let,
    "function": definitions.declare_function,
    "extern": declare_extern,
    "space": space.declare_space,
    "eigenvalue": spectra.declare_eigenvalue,
    "time": time.declare_time,
    "epoch": epochs.declare_epochs,
    "noise": noise.declare_noise,
    "history": unknowns.declare_history,
    "constraint": constraints.declare_constraint,
    "complements": equilibria.declare_pair,
    "equilibrium": equilibria.declare_equilibrium,
    "minimize": goals.declare_objective,
    "maximize": goals.declare_objective,
    "count": counting.declare_count,
    "fixpoint": fixpoints.declare_fixpoint,
    "solve": goals.declare_choice,
    "report": goals.declare_report,
    "expect": counting.declare_expectation,
}


def elaborate(
    script: Script, data: Mapping[str, Any], folder: Path | None, counts: Floats | None = None
) -> Program:
    """`counts` is the result of a `count`."""
    reader = _Reader(Model(script, data, folder, RULES, BUILTINS, counts=counts))
    warnings = reader.read()
    return _program(reader.model, warnings)


def check(
    script: Script, data: Mapping[str, Any], folder: Path | None
) -> tuple[tuple[Diagnostic, ...], Program | None]:
    """The warnings, and the program unless data is missing. Raises the errors that can be found."""
    reader = _Reader(Model(script, data, folder, RULES, BUILTINS, missing_ok=True))
    warnings = reader.read()
    return warnings, _program(reader.model, warnings) if reader.is_complete else None


def survey(script: Script, folder: Path) -> Model:
    """All that can be declared, in spite of errors and missing data."""
    reader = _Reader(Model(script, {}, folder, RULES, BUILTINS, missing_ok=True))
    with suppress(ModelError):
        reader.read()
    return reader.model


class _Reader:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._errors = list(model.script.errors)
        self.is_complete = True

    def read(self) -> tuple[Diagnostic, ...]:
        model = self.model
        for statement in model.script.statements:
            model.recent_spans.clear()
            self._statement(statement)
        self._errors += _stray_data(model)
        self._errors += counting.faults(model)
        self._errors += space.faults(model)
        self._errors += fixpoints.faults(model)
        self._errors += uncertainty.faults(model)
        if self.is_complete:
            self._errors += _missing_results(model)
            self._errors += equilibria.faults(model)
            self._errors += () if self._errors else systems.faults(_problem(model))
            self._errors += epochs.faults(model)
        if model.spectrum and self.is_complete and not self._errors:
            self._errors += spectra.faults(_problem(model))
        if self.is_complete and not self._errors:
            self._errors += cut_off(model)
        if self._errors:
            raise ModelError(*_in_order(self._errors))
        _warn_of_unused_sizes(model)
        if self.is_complete and not (model.count or model.fixpoint or model.blocks):
            _warn_of_unused_unknowns(model)
        return _in_order(model.warnings)

    def _statement(self, statement: Form) -> None:
        faults = self._faults_in_text(statement)
        self._errors += faults
        if faults or statement.kind == "broken":
            self._fail(statement)
            return
        for step in _steps(Frame(self.model), statement):
            try:
                with located(self.model, statement):
                    if not counting.put_off(self.model, statement):
                        step()
            except ModelError as fault:
                self._errors += fault.diagnostics
                self._fail(statement)
            except Skipped:
                self._fail(statement)

    def _faults_in_text(self, statement: Form) -> list[Diagnostic]:
        return [] if statement.kind in ("solve", "broken") else unknown_names(self.model, statement)

    def _fail(self, statement: Form) -> None:
        model, self.is_complete = self.model, False
        names = declared_names(statement)
        if label := statement.find("label"):
            names.append(label.parts[0])
        if (assigned := assigned_name(statement)) and assigned.word not in model.builtins:
            names.append(assigned)
        model.failed.update(name.word for name in names)
        if statement.kind == "count":
            model.failed.add(COUNTS)
        model.axis_failed |= statement.span.text.startswith(("time ", "space "))


def _steps(frame: Frame, statement: Form) -> list[Callable[[], None]]:
    """A step for each name that a statement declares, so that each can fail alone."""
    kind = "complements" if statement.find("complements") else statement.kind
    if kind in ("var", "state", "control"):
        declare = functools.partial(unknowns.declare_unknown, frame, kind)
        return [functools.partial(declare, *group) for group in unknowns.groups(statement)]
    if kind == "uncertain":
        declare = functools.partial(uncertainty.declare_uncertain, frame)
        return [functools.partial(declare, *group) for group in unknowns.groups(statement)]
    parts = statement.parts if kind in ("param", "set") else (statement,)
    return [functools.partial(_STATEMENTS[kind], frame, part) for part in parts]


@contextmanager
def located(model: Model, form: Form) -> Iterator[None]:
    """Give a place in the text to the faults that arise away from it."""
    try:
        yield
    except EvaluationError as fault:
        span = model.recent_spans.get(fault.node) or model.spans.get(fault.node, form.span)
        hint = "indices count from 1, and never wrap" if "outside 1.." in str(fault) else None
        raise ModelError(Diagnostic(str(fault), span, hint)) from None
    except RecursionError:
        raise too_deep(form.span) from None
    except MemoryError:
        raise ModelError(Diagnostic("there is not enough memory for this", form.span)) from None


def _in_order(diagnostics: list[Diagnostic]) -> tuple[Diagnostic, ...]:
    return tuple(sorted(dict.fromkeys(diagnostics), key=lambda d: d.span.start if d.span else -1))


def _stray_data(model: Model) -> Iterator[Diagnostic]:
    kinds: dict[str, str] = {}
    for statement in reversed(model.script.statements):
        kinds |= dict.fromkeys((name.word for name in declared_names(statement)), statement.kind)
    takers = [name for name, kind in kinds.items() if kind in ("param", "set", "broken")]
    for key in model.given:
        if key in takers:
            continue
        if key in kinds:
            message = f"data is given for `{key}`, which is not a `param` or a `set`"
            yield Diagnostic(message, model.symbols[key].span if key in model.symbols else None)
        else:
            listing = f"the model takes {', '.join(sorted(takers))}" if takers else None
            hint = did_you_mean(str(key), takers) or listing
            yield Diagnostic(
                f"data is given for `{key}`, which the model does not have", None, hint
            )


def _missing_results(model: Model) -> Iterator[Diagnostic]:
    if model.objective is None and OBJECTIVE in model.spans:
        hint = "add `minimize` or `maximize`"
        yield Diagnostic("the model has no objective", model.spans[OBJECTIVE], hint)
    if LYAPUNOV in model.spans:
        states = [trajectory.is_state for trajectory in model.trajectories.values()]
        if model.objective or model.fixpoint or not (states and all(states)):
            hint = "`lyapunov_exponent` needs states, and no goal or control"
            yield Diagnostic("the model is not a simulation", model.spans[LYAPUNOV], hint)


def _warn_of_unused_sizes(model: Model) -> None:
    if model.bound_sizes:
        forms = (form for statement in model.script.statements for form in statement.walk())
        uses = Counter(form.word for form in forms if form.kind == "name")
        for name, span in model.bound_sizes.items():
            if uses[name] == 1:
                message = f"the size `{name}` takes its value from the data, and nothing uses it"
                model.warn(message, span, did_you_mean(name, set(model.symbols) - {name}))


def _warn_of_unused_unknowns(model: Model) -> None:
    roots: list[Node] = list(_problem(model).expressions())
    roots += [t.history for t in model.trajectories.values() if t.history]
    roots += [model.horizon.first, model.horizon.last] if model.horizon else []
    used = {node.name for node in find(Unknown, roots)}
    for output in model.values:
        if output.name not in used:
            hint = "use it, or remove it"
            if output.name in ("integer", "binary", "symmetric"):
                hint = "a modifier takes no comma before it"
            message = f"`{output.name}` is in neither the objective nor a constraint"
            model.warn(message, output.span, hint)


def _problem(model: Model) -> Problem:
    return Problem(
        tuple(model.variables),
        model.objective,
        tuple(model.constraints),
        model.data,
        None if model.space else model.horizon,
        tuple(model.trajectories.values()),
        model.spans,
        count=model.count,
        fixpoint=model.fixpoint,
        epochs=model.epochs,
        equilibrium=equilibria.joint_map(model),
        pairs=tuple(model.pairs),
        spectrum=model.spectrum,
        space=space.axes_of(model),
        noises=tuple(model.noises),
        uncertain=tuple(model.uncertain),
    )


def _program(model: Model, warnings: tuple[Diagnostic, ...]) -> Program:
    model.data.externs.labels = model.data.labels
    axes = [output.axes for output in (*model.values, *model.outputs)]
    named = {name for names in (*axes, *(d.axes for d in model.duals.values())) for name in names}
    return Program(
        _problem(model),
        counting.outputs(model) if model.count else tuple(model.values),
        tuple(model.outputs),
        model.duals,
        tuple(model.expectations),
        {name: tuple(domain.members or ()) for name, domain in model.sets.items() if name in named},
        model.choice,
        warnings,
        _names(model),
    )


def _names(model: Model) -> dict[Node, str]:
    names: dict[Node, str] = {}
    for name, symbol in model.symbols.items():
        node = symbol.meaning.node if isinstance(symbol.meaning, Value) else None
        if node is not None and node.args and not isinstance(node, Sample | Field):
            names.setdefault(node, name)
    return names
