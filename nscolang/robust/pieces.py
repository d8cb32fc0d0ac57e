"""Worst cases that pass through `abs`, `max` and `min` down to parts affine in the data."""

from __future__ import annotations

from collections.abc import Callable

from nscolang.ir import build
from nscolang.ir.nodes import Call, Const, Gather, Loop, Node, Reduce, Stack, Table, Unknown
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find
from nscolang.robust.rows import DataDegrees, NotAffine, flat


class Pieces:
    """`affine(vector, sign)` gives the extreme of each element of an affine vector."""

    def __init__(self, problem: Problem, affine: Callable[[Node, int], Node]) -> None:
        self._problem, self._affine, self._degrees = problem, affine, DataDegrees(problem)

    def extreme(self, node: Node, sign: int, loops: tuple[Loop, ...] = ()) -> Node:
        """Each element's largest value over the data, or with a negative sign its least; flat."""
        if self._degrees[node] <= 1:
            vector = flat(self._problem, node, loops)
            return self._affine(vector, sign) if self._degrees[node] else vector
        if loops and not node.free:
            return flat(self._problem, self._shaped(node, sign), loops)
        if isinstance(node, Call):
            return self._call(node, sign, loops)
        if isinstance(node, Table):
            return self.extreme(node.body, sign, loops + node.loops)
        if isinstance(node, Stack) and (len(node.args) == 1 or not loops):
            return build.concatenate(self.extreme(arg, sign, loops) for arg in node.args)
        if isinstance(node, Gather) and not (
            node.array.free or any(i.varies for i in node.indices)
        ):
            picked = node.with_args([self._shaped(node.array, sign), *node.indices])
            return flat(self._problem, picked, loops)
        if isinstance(node, Reduce) and node.name == _worse(sign) and not (loops or node.shape):
            terms = self.extreme(node.body, sign, node.loops)
            return flat(self._problem, build.reduce_elements(node.name, terms))
        raise NotAffine

    def _shaped(self, node: Node, sign: int) -> Node:
        return build.reshape(self.extreme(node, sign), node.shape)

    def _call(self, node: Call, sign: int, loops: tuple[Loop, ...]) -> Node:
        def of(arg: Node, sign: int) -> Node:
            return self.extreme(build.filled(node.shape, arg), sign, loops)

        name, args = node.name, node.args
        if name == "neg":
            return -of(args[0], -sign)
        if name == "abs" and sign > 0:
            return Call("max", of(args[0], 1), -of(args[0], -1))
        if name == _worse(sign) or (name == "add" and self._share_no_data(args)):
            return Call(name, *(of(arg, sign) for arg in args))
        if name == "mul":
            for factor, other in (args, args[::-1]):
                if isinstance(factor, Const):
                    return factor * of(other, sign if factor.value >= 0 else -sign)
        raise NotAffine

    def _share_no_data(self, terms: tuple[Node, ...]) -> bool:
        data = [u for term in terms for u in find(Unknown, [term]) if self._degrees[u]]
        return len(data) == len(set(data))


def _worse(sign: int) -> str:
    return "max" if sign > 0 else "min"
