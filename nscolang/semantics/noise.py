"""`noise` and `expectation`."""

from __future__ import annotations

from nscolang.diagnostics import error
from nscolang.ir.nodes import Expected, Sample, Unknown
from nscolang.ir.traversal import find
from nscolang.semantics.axes import outline
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Skipped
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form


def declare_noise(frame: Frame, statement: Form) -> None:
    model = frame.model
    horizon = model.require_horizon("`noise`", statement.span)
    if horizon.discrete:
        raise error("`noise` needs continuous time", statement.span, "write `time t in [0, T]`")
    for declared in statement.parts:
        name, layout = declared.parts[0], outline(frame, declared)
        motion = Unknown(name.word, layout.shape)
        model.count_unknowns(motion.size, declared.span)
        model.declare(name, Value(Sample(motion, horizon.index), sets=layout.sets))
        model.noises.append(motion)


def expectation(frame: Frame, call: Form) -> Value:
    model = frame.model
    if not model.noises:
        if model.axis_failed or any(
            s.kind == "noise" for s in model.script.statements if model.failed
        ):
            raise Skipped
        raise error("`expectation` needs noise", call.parts[0].span, "declare it above: `noise W`")
    value = frame.number(call.parts[1])
    return Value(
        Expected(value.node) if find(Sample, [value.node]) else value.node, sets=value.sets
    )
