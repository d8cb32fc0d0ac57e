"""A static problem's expressions at many points at once."""

from __future__ import annotations

from collections.abc import Iterable

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Gather, Index, Loop, Node, Unknown
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import rewriter

_CASE = Index("#case")


class Batch:
    """Each unknown gets a leading axis, along which a loop round the expression runs."""

    def __init__(self, problem: Problem, points: Floats) -> None:
        slices = problem.layout.slices
        tables: dict[Node, Unknown]
        tables = {node: Unknown(node.name, (len(points), *node.shape)) for node in slices}
        values = {tables[node]: points[:, where] for node, where in slices.items()}
        self._count = len(points)
        self._rewrite = rewriter(lambda n: Gather(tables[n], _CASE) if n in tables else n)
        self._lowering = Lowering(Dataset(problem.data.values), NUMPY, values)

    def values(self, node: Node, loops: Iterable[Loop] = ()) -> Floats:
        """A row for each point, of the node's elements for each pass of the loops."""
        flat = self._lowering.lower(self._rewrite(node), (Loop(_CASE, 1, self._count), *loops))
        return flat.reshape(self._count, -1)
