"""The unknown eigenvalue of a model, and its expressions taken for each mode."""

from __future__ import annotations

from dataclasses import dataclass

from nscolang.diagnostics import Span
from nscolang.ir import build
from nscolang.ir.nodes import Call, Field, Index, Node, Unknown
from nscolang.ir.traversal import find, rewriter

_ALL = "#modes of "


@dataclass(frozen=True)
class Spectrum:
    eigenvalue: Unknown
    count: int
    """How many of the lowest are wanted."""
    span: Span | None = None

    def of_all(self, unknown: Unknown) -> Unknown:
        """Stands, in results, for the eigenvalue or a state in all the modes."""
        return Unknown(_ALL + unknown.name, (self.count, *unknown.shape))

    def by_mode(self, node: Node) -> Node:
        """With a first axis for the modes, if it is an expression of one mode."""
        states = {field.unknown for field in find(Field, [node]) if field.unknown.name[0] != "#"}
        if not states and self.eigenvalue not in find(Unknown, [node]):
            return node

        def in_mode(mode: Index) -> Node:
            def rule(part: Node) -> Node:
                if isinstance(part, Field) and part.unknown in states:
                    whole = Field(self.of_all(part.unknown), part.places, part.orders)
                    return build.item(whole, mode)
                return build.item(self.of_all(part), mode) if part is self.eigenvalue else part

            return rewriter(rule)(node)

        return build.tabulate((self.count,), in_mode, node, *find(Index, [node]))


def approached(place: Node) -> Node:
    """The same number, marked as a place: at an end, an expression of it means the limit."""
    return Call("add", place)


def is_approached(node: Node) -> bool:
    return isinstance(node, Call) and node.name == "add" and len(node.args) == 1
