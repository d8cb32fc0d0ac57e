"""Keeping a graph, and the solvers built on it, between solves of one compiled model.

A first solve takes all data as constants. Data that then proves to change becomes a parameter,
so that a loop over new data builds twice and never again.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from nsco_casadi.graph import Graph
from nsco_casadi.polarity import polarities
from nscolang.ir import nodes
from nscolang.ir.nodes import Data, Node
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.ir.traversal import find, walk

_LARGEST_PARAMETER = 10_000
_GRAPHS_KEPT = 8


def graph_of(problem: Problem, fenced: bool, memory: dict[Any, Any]) -> Graph:
    # A solver serves one thread, since its callback speaks for one run.
    kept = memory.setdefault(("casadi", threading.get_ident()), {})
    goal = problem.objective and (problem.objective.node, problem.objective.sign)
    key = (fenced, goal, tuple(problem.layout.slices), tuple(map(_form, problem.constraints)))
    values = {node: problem.data.values[node] for node in find(Data, problem.expressions())}
    graph, before = kept.pop(key, (None, values))
    changed = {node for node in values if not _is_same(values[node], before[node])}
    changed.update(graph.parameters if graph else ())
    structural = set(find(Data, _structure(problem))) if changed else set()
    parameters = [n for n in values if n in changed - structural and _can_vary(values[n])]
    polarity = polarities(problem)
    is_valid = graph and graph.parameters == parameters and len(parameters) == len(changed)
    if not is_valid or graph.polarity != polarity:
        graph = Graph(problem, polarity, parameters, fenced)
    kept[key] = graph, {node: copy.copy(value) for node, value in values.items()}
    if len(kept) > _GRAPHS_KEPT:
        del kept[next(iter(kept))]
    return graph


def _form(constraint: Constraint) -> tuple[Any, ...]:
    if isinstance(constraint, Comparison):
        return constraint.body, constraint.loops, constraint.lower, constraint.upper
    assert isinstance(constraint, Membership)
    return constraint.body, constraint.loops, constraint.cone, constraint.blocks


def _is_same(now: Any, before: Any) -> bool:
    if type(now) is not type(before):
        return False
    if sp.issparse(now):
        return (now != before).nnz == 0
    if isinstance(now, np.ndarray | np.generic):
        return np.array_equal(now, before)
    if hasattr(now, "__dict__"):
        return all(_is_same(part, vars(before).get(name)) for name, part in vars(now).items())
    return now is before or (isinstance(now, int | float | str) and now == before)


def _can_vary(value: Any) -> bool:
    is_small = isinstance(value, np.ndarray) and value.size <= _LARGEST_PARAMETER
    return is_small and bool(np.isfinite(value).all())


def _structure(problem: Problem) -> Iterator[Node]:
    """The expressions whose values decide the graph's shape."""
    for node in walk(problem.expressions()):
        if isinstance(node, nodes.Loop | nodes.Position):
            yield node
        elif isinstance(node, nodes.Gather | nodes.Interpolate) or node.head == "pow":
            yield from node.args[1:]
        elif node.head == "where" and node.args:
            yield node.args[0]
