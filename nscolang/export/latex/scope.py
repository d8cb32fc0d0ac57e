"""What the text alone tells of a model's names: enough to tell a dot product from a matrix's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from nscolang.export.latex.terms import Term, symbols
from nscolang.ir.functions import ELEMENTWISE
from nscolang.semantics.names import declared_names
from nscolang.syntax.tree import Form

Rank = int | None
"""A number of axes, or None where only the data or a call would tell."""

_RANKS = {
    **dict.fromkeys(("sum", "prod", "mean", "norm", "logsumexp", "entropy", "length"), 0),
    **dict.fromkeys(("trace", "det", "logdet", "compliance", "any", "all"), 0),
    **dict.fromkeys(("concat", "eigenvalues"), 1),
    **dict.fromkeys(("eye", "inv", "lyapunov"), 2),
}


@dataclass(frozen=True)
class Scope:
    symbols: Mapping[str, Term]
    ranks: dict[str, Rank] = field(default_factory=dict)
    """Of every name that the model has declared, and so has taken from the built-in ones."""
    functions: set[str] = field(default_factory=set)
    axes: dict[str, Form] = field(default_factory=dict)
    """The statement of each axis of time or space."""
    has_intervals: bool = False
    """Whether `[a, b]` is an interval wherever it stands."""

    @classmethod
    def of(cls, statements: Iterable[Form]) -> Scope:
        """With no name declared yet."""
        forms = [form for statement in statements for form in statement.walk()]
        indexed = {form.parts[0].word for form in forms if form.kind == "index"}
        return cls(symbols((form.word for form in forms if form.kind == "name"), indexed))

    @property
    def clock(self) -> str | None:
        return next((name for name, form in self.axes.items() if form.kind == "time"), None)

    def declare(self, statement: Form) -> None:
        names = [name.word for name in declared_names(statement)]
        is_function = statement.kind in ("function", "extern")
        for word in names:
            self.ranks.setdefault(word, None if statement.kind == "function" else 0)
        self.functions.update(names if is_function else ())
        if statement.kind in ("time", "space"):
            self.axes.update(dict.fromkeys(names, statement))
        for owner in statement.parts if statement.kind in ("param", "set") else (statement,):
            for declared in (part for part in owner.parts if part.kind == "declared"):
                name, *axes = declared.parts
                rank: Rank = 1 if statement.kind == "set" else len(axes)
                if not rank and owner.kind in ("definition", "let", "report") and owner.parts[1:]:
                    rank = self.rank(owner.parts[1])
                self.ranks[name.word] = rank

    def with_names(self, names: Iterable[Form], rank: Rank) -> Scope:
        return replace(self, ranks=self.ranks | {name.word: rank for name in names})

    def inside(self, clauses: Iterable[Form]) -> Scope:
        """With the indices of a generator, or of a declaration's axes."""
        scope = self
        for target, domain in (c.parts for c in clauses if c.kind in ("binding", "membership")):
            rank = 1 if domain.is_pair and target.word in self.axes else scope.rank(domain)
            taken = 2 if target.parts else 1
            scope = scope.with_names(target.parts or [target], rank and max(rank - taken, 0))
        return scope

    def rank(self, form: Form) -> Rank:
        parts = form.parts
        match form.kind:
            case "name":
                return self.ranks.get(form.word, 0)
            case "range" | "members" | "whole":
                return 1
            case "array":
                return _total(1, self.rank(parts[0]) if parts else 0)
            case "generator":
                inner = self.inside(parts[1].parts).rank(parts[0])
                is_flat = len(parts[1].parts) == 1
                return _total(1, inner) if is_flat else None
            case "index":
                return _total(*map(self.rank, parts), 1 - len(parts))
            case "product":
                rank = self.rank(parts[0])
                for sign, factor in zip(parts[1::2], parts[2::2]):
                    rank = product_rank(rank, sign.kind, self.rank(factor))
                return rank
            case "call":
                return self._call_rank(parts[0], parts[1:])
        return _widest(*map(self.rank, parts))

    def _call_rank(self, head: Form, arguments: tuple[Form, ...]) -> Rank:
        if head.kind != "name" or head.word in self.ranks:
            return self.rank(head)
        if arguments and arguments[0].kind == "generator" and head.word != "norm":
            body, clauses = arguments[0].parts
            return self.inside(clauses.parts).rank(body)
        if head.word in ("min", "max"):
            return 0 if len(arguments) == 1 else _widest(*map(self.rank, arguments))
        if head.word in ("zeros", "ones"):
            return len(arguments)
        if head.word in ("reshape", "random_uniform", "random_normal"):
            return len(arguments) - 1
        if head.word in ELEMENTWISE or head.word in ("integral", "expectation", "cumsum"):
            return _widest(*map(self.rank, arguments))
        return _RANKS.get(head.word)


def product_rank(left: Rank, sign: str, right: Rank) -> Rank:
    if sign == "at" or (sign == "dot" and left != 0 and right != 0):
        return _total(left, right, -2)
    return _widest(left, right)


def _total(*ranks: Rank) -> Rank:
    return None if None in ranks else max(sum(filter(None, ranks)), 0)


def _widest(*ranks: Rank) -> Rank:
    """Arithmetic joins equal shapes or scalars, so one array settles it."""
    return max(filter(None, ranks), default=None if None in ranks else 0)
