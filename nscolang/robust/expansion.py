"""Expressions that are affine in the uncertain data, as sparse sums of `datum * atom`.

An atom is the number 1, an unknown, or a non-linear expression of the unknowns alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.structure import Degrees
from nscolang.analysis.tape import Unsupported
from nscolang.analysis.tracing import Tracer
from nscolang.ir import build
from nscolang.ir.algebra import Algebra, summing_matrix
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Call, Index, Loop, MatMul, Node, Table
from nscolang.ir.problem import Layout, Problem
from nscolang.ir.scopes import Scope, counting
from nscolang.ir.traversal import substitute
from nscolang.robust.rows import DataDegrees, NotAffine, store

CERTAIN = -1
"""The datum of a term that has none."""

_ROW = Index("#row")
Rows: TypeAlias = sp.csr_array
"""A row for each element, and a column for each monomial known when it was made."""


class Terms(NamedTuple):
    """A vector as its certain part, and a coefficient for each datum in each of its rows."""

    certain: sp.csr_array
    rows: Ints
    data: Ints
    coefficients: sp.csr_array
    """As `certain`, it has a column for each atom."""


class Expansion(Algebra[Rows]):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._blocks: list[Node] = []
        self._ranges: dict[Node, tuple[Floats, Floats]] = {}
        self._atoms = 1
        self._datum_of, self._atom_of = np.array([CERTAIN]), np.array([0])
        point = {v.node: self.new_atoms(v.node) for v in problem.variables}
        for node, where in Layout(problem.uncertain).slices.items():
            point[node] = self._monomials(np.arange(where.start, where.stop), np.zeros(node.size))
        self._lowering = _AtomicLowering(self, point)

    def terms(self, vector: Node) -> Terms:
        entries = self._widened(self._lowering.lower(vector)).tocoo()
        data, atoms = self._datum_of[entries.col], self._atom_of[entries.col]
        width = int(data.max(initial=0)) + 1
        sure, unsure = data == CERTAIN, data != CERTAIN
        certain = sp.csr_array(
            (entries.data[sure], (entries.row[sure], atoms[sure])), (vector.size, self._atoms)
        )
        keys = entries.row[unsure].astype(np.intp) * width + data[unsure]
        pairs, places = np.unique(keys, return_inverse=True)
        coefficients = sp.csr_array(
            (entries.data[unsure], (places, atoms[unsure])), (len(pairs), self._atoms)
        )
        coefficients.eliminate_zeros()
        used = np.flatnonzero(np.diff(coefficients.indptr))
        return Terms(certain, pairs[used] // width, pairs[used] % width, coefficients[used])

    def combination(self, weights: sp.csr_array) -> Node:
        """`weights @ atoms`."""
        constant = store(self.problem, weights[:, [0]].toarray().ravel())
        return Call("add", constant, *parts) if (parts := [*self.products(weights)]) else constant

    def products(self, weights: sp.csr_array, of: str | None = None) -> Iterator[Node]:
        """The parts of `weights @ atoms` that vary, or of `weights @ of(atoms)`."""
        first = 1
        for block in self._blocks:
            part = weights[:, first : first + block.size]
            if part.count_nonzero():
                yield MatMul(store(self.problem, part), Call(of, block) if of else block)
            first += block.size

    def bounds(self) -> tuple[Floats, Floats]:
        """Each atom's range, as far as the bounds of the unknowns show it."""
        layout = self.problem.layout
        ends = [(np.ones(1), np.ones(1)), (layout.lower, layout.upper)]
        for block in self._blocks[len(self.problem.variables) :]:
            if block not in self._ranges:
                self._ranges[block] = _range_of(self.problem, block)
            ends.append(self._ranges[block])
        lower, upper = map(np.concatenate, zip(*ends))
        return lower, upper

    def new_atoms(self, node: Node) -> Rows:
        self._blocks.append(build.reshape(node, (node.size,)))
        self._atoms += node.size
        atoms = np.arange(self._atoms - node.size, self._atoms)
        return self._monomials(np.full(node.size, CERTAIN), atoms)

    def _monomials(self, data: Any, atoms: Any) -> Rows:
        first, count = len(self._atom_of), len(atoms)
        self._datum_of = np.append(self._datum_of, data)
        self._atom_of = np.append(self._atom_of, atoms).astype(np.intp)
        return sp.eye_array(count, first + count, k=first, format="csr")

    def _widened(self, rows: Rows | Floats) -> Rows:
        matrix: Rows = sp.csr_array(rows[:, None]) if isinstance(rows, np.ndarray) else rows
        shape = (matrix.shape[0], len(self._atom_of))
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape)

    def take(self, vector: Rows, positions: Ints) -> Rows:
        return vector[positions]

    def join(self, parts: Sequence[Rows | Floats]) -> Rows:
        return sp.vstack([self._widened(part) for part in parts], "csr")

    def linear(self, matrix: sp.csr_array, vector: Rows) -> Rows:
        return sp.csr_array(matrix @ vector)

    def apply(self, name: str, args: Sequence[Any]) -> Rows:
        if name == "add":
            return sum(map(self._widened, args[1:]), self._widened(args[0]))
        if name == "neg":
            return -args[0]
        if name == "mul":
            return self._product(*map(self._widened, args))
        if name == "div" and isinstance(args[1], np.ndarray):
            return sp.diags_array(1 / args[1], format="csr") @ args[0]
        if name == "pow" and isinstance(args[1], np.ndarray) and (args[1] == 1).all():
            return args[0]
        if name == "where" and isinstance(args[0], np.ndarray):
            count = len(args[0])
            return self.join(args[1:])[np.arange(count) + count * (args[0] == 0)]
        raise NotAffine

    def reduce(self, name: str, terms: Rows, groups: Ints, count: int) -> Rows:
        if name != "sum":
            raise NotAffine
        return summing_matrix(groups, count) @ terms

    def matrix(self, name: str, args: Sequence[Any], count: int, order: int) -> Rows:
        if name != "linsolve" or not isinstance(args[0], np.ndarray):
            raise NotAffine
        identity = sp.eye_array(args[1].shape[0] // (count * order))
        try:
            inverses = np.linalg.inv(args[0].reshape(count, order, order))
        except np.linalg.LinAlgError:
            raise NotAffine from None
        return self.linear(sp.block_diag([sp.kron(each, identity) for each in inverses]), args[1])

    def choose(self, options: Any, index: Rows, width: int) -> Rows:
        raise NotAffine

    def _product(self, left: Rows, right: Rows) -> Rows:
        """Row by row, each term of one side times each term of the other."""
        widths = np.diff(right.indptr)
        counts = np.diff(left.indptr) * widths
        rows = np.repeat(np.arange(len(counts)), counts)
        i, j = np.divmod(counting(counts), widths[rows])
        i, j = i + left.indptr[rows], j + right.indptr[rows]
        width = left.shape[1]
        keys = left.indices[i].astype(np.intp) * width + right.indices[j]
        pairs, columns = np.unique(keys, return_inverse=True)
        a, b = np.divmod(pairs, width)
        if (np.minimum(self._datum_of[a], self._datum_of[b]) != CERTAIN).any():
            raise NotAffine
        data = np.maximum(self._datum_of[a], self._datum_of[b])
        monomials = self._monomials(data, self._times(self._atom_of[a], self._atom_of[b]))
        weights = (left.data[i] * right.data[j], (rows, columns))
        return sp.csr_array(weights, (len(counts), len(pairs))) @ monomials

    def _times(self, left: Ints, right: Ints) -> Ints:
        atoms, is_new = np.maximum(left, right), np.minimum(left, right) > 0
        if is_new.any():
            identity = sp.eye_array(self._atoms, format="csr")
            a, b = (self.combination(identity[side[is_new]]) for side in (left, right))
            atoms[is_new] = self._atoms + np.arange(a.size)
            self.new_atoms(a**2 if (left == right)[is_new].all() else a * b)
        return atoms


@np.errstate(all="ignore")
def _range_of(problem: Problem, vector: Node) -> tuple[Floats, Floats]:
    unlimited = np.full(vector.size, -np.inf), np.full(vector.size, np.inf)
    if "extern" in problem.features:
        return unlimited
    tracer = Tracer(problem)
    try:
        return tracer.tape.range(tracer.trace(vector))
    except Unsupported:
        return unlimited


class _AtomicLowering(Lowering[Rows]):
    """Keeps a non-linear expression of the unknowns whole, so that its curvature stays in sight."""

    algebra: Expansion

    def __init__(self, expansion: Expansion, point: dict[Any, Rows]) -> None:
        super().__init__(expansion.problem.data, expansion, point)
        self._in_data, self._degrees = DataDegrees(expansion.problem), Degrees()

    def _at_home(self, node: Node, home: Scope) -> Any:
        if self._in_data[node] or self._degrees[node] <= 1:
            return super()._at_home(node, home)
        if (node, home) not in self._memo:
            columns = {
                index: build.item(store(self.algebra.problem, home.column(index)), _ROW)
                for index in node.free
            }
            table = Table(substitute(node, columns), [Loop(_ROW, 1, home.size)], (home.size,))
            self._memo[node, home] = self.algebra.new_atoms(table if columns else node)
        return self._memo[node, home]
