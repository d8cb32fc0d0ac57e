"""Walking and rebuilding expressions. SymPy's own `subs` would evaluate them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from nscolang.ir.nodes import Generator, Index, Loop, MatrixCall, Node

N = TypeVar("N", bound=Node)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every distinct node under the roots, once."""
    pending = list(dict.fromkeys(roots))[::-1]
    seen = set(pending)
    while pending:
        node = pending.pop()
        yield node
        for arg in reversed(node.args):
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)


def find(kind: type[N], roots: Iterable[Node]) -> list[N]:
    return [node for node in walk(roots) if isinstance(node, kind)]


def calls_of(name: str, roots: Iterable[Node]) -> list[MatrixCall]:
    return [node for node in find(MatrixCall, roots) if node.name == name]


def rewriter(rule: Callable[[Node], Node]) -> Callable[[Node], Node]:
    """A function that applies `rule` to every node, leaves first, and keeps sharing."""
    done: dict[Node, Node] = {}

    def rewrite(node: Node) -> Node:
        if node not in done:
            done[node] = rule(node.with_args([rewrite(arg) for arg in node.args]))
        return done[node]

    return rewrite


def fresh_index(*nodes: Node, taken: Iterable[Index] = ()) -> Index:
    """An index that none of the nodes uses. The same nodes always give the same one."""
    used = set(taken).union(*(node.free for node in nodes))
    return next(index for n in itertools.count() if (index := Index(f"#{n}")) not in used)


def substitute(node: Node, values: Mapping[Index, Node]) -> Node:
    """Put expressions in place of free indices."""
    done: dict[Node, Node] = {}

    def visit(node: Node) -> Node:
        if node.free.isdisjoint(values):
            return node
        if node not in done:
            if isinstance(node, Index):
                done[node] = values[node]
            elif isinstance(node, Generator):
                done[node] = _substitute_under_loops(node, values)
            else:
                done[node] = node.with_args([visit(arg) for arg in node.args])
        return done[node]

    return visit(node)


def _substitute_under_loops(node: Generator, values: Mapping[Index, Node]) -> Node:
    inner = dict(values)
    loops = []
    for loop in node.loops:
        first, last = substitute(loop.first, inner), substitute(loop.last, inner)
        index = loop.index
        inner.pop(index, None)
        if any(index in value.free for value in inner.values()):
            own = [other.index for other in node.loops]
            index = inner[loop.index] = fresh_index(*node.args, *inner.values(), taken=own)
        loops.append(Loop(index, first, last, substitute(loop.condition, inner)))
    return node.with_args([substitute(node.body, inner), *loops])
