"""How expressions depend on noise and on expectations, read from their structure."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from nscolang.ir import nodes
from nscolang.ir.curves import horizon_of
from nscolang.ir.nodes import Expected, Node, Sample
from nscolang.ir.problem import Constraint, Problem
from nscolang.ir.traversal import rewriter
from nscolang.rewrites.time.survey import is_equation


def pathwise(node: Node) -> Node:
    """The expression without its `expectation`s."""
    return rewriter(lambda part: part.args[0] if isinstance(part, Expected) else part)(node)


def bare_samples(roots: Iterable[Node]) -> list[Sample]:
    """The samples that stand outside every `expectation`."""
    found: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in found and not isinstance(node, Expected):
            found[node] = None
            pending += node.args
    return [node for node in found if isinstance(node, Sample)]


def is_dynamics(constraint: Constraint, problem: Problem) -> bool:
    """Whether it is an equation that states obey at all times, on each path."""
    now = horizon_of(problem).index
    states = {t.node for t in problem.trajectories if t.is_state}
    moving = (s.trajectory for s in bare_samples(constraint.sides) if now in s.free)
    return is_equation(constraint) and not states.isdisjoint(moving)


def bend(root: Node, is_leaf: Callable[[Node], bool], until: str = "") -> Node | None:
    """The first part of an expression that is not linear in some leaves; None if there is none.

    What is done to the value of an operation named `until` does not count.
    """
    holds: dict[Node, bool] = {}
    bends: list[Node] = []

    def visit(node: Node) -> bool:
        if node not in holds:
            places = [] if is_leaf(node) else [i for i, arg in enumerate(node.args) if visit(arg)]
            if places and not _is_linear(node, places):
                bends.append(node)
            holds[node] = is_leaf(node) or (bool(places) and node.head != until)
        return holds[node]

    visit(root)
    return bends[0] if bends else None


def _is_linear(node: Node, places: list[int]) -> bool:
    """Whether an operation is linear in the arguments at these places, all together."""
    if isinstance(node, nodes.Stack) or node.head in ("add", "neg"):
        return True
    if isinstance(node, nodes.MatMul) or node.head == "mul":
        return len(places) == 1
    if node.head in ("where", "linsolve"):
        return 0 not in places
    return places == [0] and node.head in ("div", "sum", "integral", None)
