"""`extern`: names for functions that the caller supplies."""

from __future__ import annotations

import math

from nscolang.ir import build
from nscolang.ir.externs import Parameter, Signature
from nscolang.ir.nodes import ONE, Call, Extern, Index, Node
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.semantics.frame import Frame
from nscolang.semantics.values import Builtin, Kind, Value
from nscolang.semantics.wholeness import is_whole
from nscolang.syntax.tree import Form

_CONDITION = Index("#condition")


def declare_extern(frame: Frame, statement: Form) -> None:
    for name in statement.parts[0].parts:
        frame.model.declare(name, Builtin(_call, f"{name.word}(…)", 0, math.inf))
        frame.model.data.externs.declared[name.word] = name.span


def _call(frame: Frame, call: Form) -> Value:
    args = [frame.value(form) for form in call.parts[1:]]
    parameters = tuple(Parameter(arg.shape, _kind(frame, arg)) for arg in args)
    return Value(Extern(Signature(call.parts[0].word, parameters), ONE, *(a.node for a in args)))


def _kind(frame: Frame, arg: Value) -> type:
    if arg.kind is Kind.LABEL:
        return str
    # An array of data stays real even if its numbers happen to be whole.
    may_be_whole = arg.node.varies or not arg.shape
    return int if may_be_whole and is_whole(frame.model, arg.node) else float


def only_if(condition: Node, branch: Node) -> Node:
    """The branch, with its functions called only where the condition holds."""
    if not (condition.varies or condition.shape) or not find(Extern, [branch]):
        return branch

    def guard(node: Node) -> Node:
        if not isinstance(node, Extern):
            return node
        return node.with_args([Call("and", _CONDITION, node.needed), *node.arguments])

    if condition.shape:
        condition = build.reduce_elements("any", condition)
    # By way of an index, so that no loop of the branch captures one of the condition's.
    return substitute(rewriter(guard)(branch), {_CONDITION: condition})
