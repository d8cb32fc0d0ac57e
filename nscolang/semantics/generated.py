"""The built-in functions that generate data: seeded random arrays, and running sums."""

from __future__ import annotations

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir import build
from nscolang.ir.nodes import Loop, OverTime, Reduce, Table
from nscolang.ir.traversal import find, fresh_index
from nscolang.semantics.arrays import shape_of
from nscolang.semantics.frame import Frame, require_room
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form


def random_array(frame: Frame, call: Form) -> Value:
    name, seed_form = call.parts[0].word, call.parts[1]
    seed = frame.whole(frame.scalar(seed_form, "a seed"), seed_form.span, "a seed")
    if seed < 0:
        raise error(f"a seed cannot be negative, and this is {seed}", seed_form.span)
    shape, sets = shape_of(frame, call.parts[2:])
    require_room(shape, call.span)
    is_normal = name == "random_normal"
    # NumPy promises never to change the streams of `RandomState`, and only those.
    stream = np.random.RandomState(np.random.PCG64([seed, is_normal]))
    numbers = stream.standard_normal(shape) if is_normal else stream.random_sample(shape)
    return Value(frame.model.store(f"#{name}({seed})", np.asarray(numbers)), sets=sets)


def cumsum(frame: Frame, call: Form) -> Value:
    array = frame.number(call.parts[1])
    if not array.shape:
        raise error("`cumsum` takes an array, not a scalar", call.parts[1].span)
    node, model = array.node, frame.model
    if node.fixed and not find(OverTime, [node]):
        sums = np.cumsum(model.data.evaluate(node), axis=0)
        return Value(model.store(f"#cumsum{len(model.data.values)}", sums), sets=array.sets)
    (outer,) = build.loops_over(node.shape[:1], node)
    inner = Loop(fresh_index(node, outer.index), 1, outer.index)
    total = Reduce("sum", build.item(node, inner.index), [inner])
    return Value(Table(total, [outer], node.shape[:1]), sets=array.sets)
