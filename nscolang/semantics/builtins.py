"""The names that a model can use without declaring them."""

from __future__ import annotations

import math
from collections.abc import Callable

from nscolang.diagnostics import did_you_mean, error
from nscolang.ir.functions import ELEMENTWISE
from nscolang.ir.nodes import ONE, ZERO, Const, Field, Node, Sample
from nscolang.program import LYAPUNOV, OBJECTIVE, STATUS
from nscolang.semantics import (
    arrays,
    files,
    generated,
    poles,
    reductions,
    space,
    spectra,
    systems,
    time,
)
from nscolang.semantics.arithmetic import EULER, elementwise, operand
from nscolang.semantics.conditions import STATUSES
from nscolang.semantics.cones import LEAST_SIZES
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Skipped
from nscolang.semantics.noise import expectation
from nscolang.semantics.structures import compliance
from nscolang.semantics.values import Builtin, Kind, Meaning, Value
from nscolang.syntax.tree import Form


def _scalar_function(frame: Frame, call: Form) -> Value:
    name = call.parts[0].word
    return elementwise(frame, name, call.span, name, *[operand(frame, x) for x in call.parts[1:]])


def _dual(frame: Frame, call: Form) -> Value:
    model, name = frame.model, call.parts[1]
    if name.word in model.failed and name.word not in model.duals:
        raise Skipped
    if name.word not in model.constraint_names or name.kind != "name":
        hint = did_you_mean(name.word, model.constraint_names) or "name one: `limit: x <= 1`"
        raise error(f"no constraint above is named `{name.span.text}`", name.span, hint)
    if name.word not in model.duals:
        hint = "give a name to a single comparison or cone"
        raise error(f"the constraint `{name.word}` has no single dual", name.span, hint)
    dual = model.duals[name.word]
    node: Node = dual.node
    if model.space:
        free = dual.constraint.free
        places = [a.index if a.index in free else Const(a.first) for a in space.axes_of(model)]
        node = Field(dual.node, places) if free else node
    elif model.horizon and model.horizon.index in dual.constraint.free:
        node = Sample(dual.node, frame.now or model.horizon.index)
    return Value(node, sets=tuple(model.sets.get(axis or "") for axis in dual.axes))


def _misplaced_cone(frame: Frame, call: Form) -> Value:
    name = call.parts[0].word
    raise error(f"`{name}` is a cone", call.span, f"write `v in {name}`")


def _each(
    names: str, apply: Callable[[Frame, Form], Value], usage: str, least: int = 1, most: float = 1
) -> dict[str, Meaning]:
    return {name: Builtin(apply, f"{name}({usage})", least, most) for name in names.split()}


BUILTINS: dict[str, Meaning] = {
    "pi": Value(Const(math.pi)),
    "π": Value(Const(math.pi)),
    "e": Value(EULER),
    "inf": Value(Const(math.inf)),
    "true": Value(ONE, Kind.TRUTH),
    "false": Value(ZERO, Kind.TRUTH),
    "objective": Value(OBJECTIVE),
    "lyapunov_exponent": Value(LYAPUNOV),
    "status": Value(STATUS, Kind.STATUS),
    **STATUSES,
    **{
        name: Builtin(_scalar_function, f"{name}({', '.join('ab'[: f.arity])})", f.arity, f.arity)
        for name, f in ELEMENTWISE.items()
        if f.spelled
    },
    **_each("abs", poles.taking_complex(_scalar_function), "a"),
    **_each("min max", poles.taking_complex(reductions.extreme), "a, b, …", most=math.inf),
    **_each("sum prod mean logsumexp", reductions.reduction, "e for i in S"),
    **_each("any all", reductions.quantifier, "c for i in S"),
    **_each("norm", reductions.norm, "x, p", most=2),
    **_each("entropy", reductions.entropy, "p"),
    **_each("alldifferent", reductions.all_different, "[a, b, c]"),
    **_each("zeros ones", arrays.constant, "m, n", most=math.inf),
    **_each("eye", arrays.eye, "n", most=2),
    **_each("reshape", arrays.reshape, "x, m, n", 2, math.inf),
    **_each("concat", arrays.concat, "a, b, …", most=math.inf),
    **_each("cumsum", generated.cumsum, "x"),
    **_each("random_uniform random_normal", generated.random_array, "seed, m, n", most=math.inf),
    **_each("length", arrays.length, "x"),
    **_each("trace", arrays.trace, "M"),
    **_each("diag", arrays.diag, "M"),
    **_each("det logdet", arrays.determinant, "M"),
    **_each("inv", arrays.inverse, "M"),
    **_each("linsolve", arrays.linsolve, "M, b", 2, 2),
    **_each("eigenvalues", poles.eigenvalues, "M"),
    **_each("real imag", poles.part, "eigenvalues(M)"),
    **_each("lyapunov", poles.lyapunov, "M, Q", 2, 2),
    **_each("controllable", systems.question, "A, B", 2, 2),
    **_each("observable", systems.question, "A, C", 2, 2),
    **_each("cancellation_free", systems.question, "A, B, C", 3, 3),
    **_each("compliance", compliance, "stiffness, held, load, poisson", 3, 4),
    **_each("kron", arrays.kron, "A, B", 2, 2),
    **_each("grad", arrays.grad, "f, x", 2, 2),
    **_each("diff", space.diff, "z, x", 2, 2),
    **_each("conformable", spectra.conformable, "f, x, order", 3, 4),
    **_each("laplacian", space.laplacian, "z"),
    **_each("normal", space.normal, "z"),
    **_each("integral", time.integral, "e"),
    **_each("expectation", expectation, "e"),
    **_each("csv", files.numbers_in, '"file.csv", "column"', most=math.inf),
    **_each("xlsx", files.numbers_in, '"file.xlsx", "column"', most=math.inf),
    **_each("dual", _dual, "name"),
    **_each(" ".join(LEAST_SIZES), _misplaced_cone, "", 0, math.inf),
}
