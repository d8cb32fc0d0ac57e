"""A model's Hamiltonian, and the function of its ends, in the model's own terms.

Each equation that gives a rate in closed form goes in with a costate. Every other constraint goes
in with a multiplier, and a rate that no equation gives is then chosen like a control.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nscolang.control.bolza import Unfit, at_ends, costs, limits
from nscolang.control.laws import literal, mentions, root
from nscolang.control.partials import FEW, inner_product, passes, replaced
from nscolang.control.tidying import Tidier, element
from nscolang.ir import build, nodes
from nscolang.ir.algebra import NUMPY
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO, Call, Const, Gather, Node, Sample, Unknown
from nscolang.ir.problem import Comparison, Constraint, Membership, Trajectory
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.rewrites.time.survey import Survey, is_equation
from nscolang.rewrites.time.transcription import initial_conditions


class Level(NamedTuple):
    """A state, or a derivative of one below its highest."""

    sample: Sample
    costate: Unknown
    elements: list[int]
    """Those that have this level."""


class Multiplier(NamedTuple):
    symbol: Node
    excess: Node
    """What is zero, or at most zero."""
    is_equation: bool


class Hamiltonian:
    def __init__(self, found: Survey, names: Mapping[Node, str]) -> None:
        problem = found.problem
        assert problem.objective is not None
        self.found, self.now, self.sign = found, found.horizon.index, problem.objective.sign
        self.tidy = Tidier(problem.data, names)
        declared = [*problem.data.values, *problem.layout.slices, *found.orders, self.now]
        self._taken = {node.name for node in declared} | set(names.values())
        self.name = self.fresh("H")
        self.bounds, constraints = limits(found)
        self.levels = [level for t in problem.trajectories for level in self._levels(t)]
        self.rates: dict[Node, Node] = {}
        """The closed form of a highest derivative or a next step, or of an element of one."""
        self.pins: list[Constraint] = []
        self.pinned: set[tuple[Node, int]] = set()
        """The samples at the ends, and their elements, that the data gives."""
        self.multipliers: list[Multiplier] = []
        terms, total = [], problem.objective.node
        for constraint in [*constraints, *initial_conditions(found), *self._level_bounds()]:
            if found.is_running(constraint):
                terms += [t for rest in self._unsolved(constraint) for t in self._priced(rest)]
            elif not self._pins_values(constraint):
                total = Call("add", total, *self._priced(constraint))
        if found.horizon.discrete:
            total = Call("add", total, *map(self._at_last_step, terms))
        running, self.ends = costs(total, found)
        terms += [inner_product(self.price(level), self._rate(level)) for level in self.levels]
        self.value = self._closed(Call("add", running, *terms))

    def _at_last_step(self, term: Node) -> Node:
        """H leaves out the last step, where a constraint still holds unless it looks ahead."""
        leads = [self.tidy(sample.when - self.now) for sample in find(Sample, [term])]
        if any(isinstance(lead, Const) and lead.value > 0 for lead in leads):
            return ZERO
        return substitute(term, {self.now: self.found.horizon.last})

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _levels(self, trajectory: Trajectory) -> Iterator[Level]:
        node = trajectory.node
        orders = self.found.orders[node] + (self.found.horizon.discrete and trajectory.is_state)
        for order in range(orders.max(initial=0)):
            costate = Unknown(self.fresh(f"lambda_{'d' * order}{node.name}"), node.shape)
            elements = np.flatnonzero(orders > order).tolist()
            yield Level(Sample(node, self.now, order), costate, elements)

    def _level_bounds(self) -> Iterator[Constraint]:
        for level in self.levels:
            if level.sample.order == 0:
                lower, upper = self.bounds[level.sample.trajectory]
                if np.isfinite([lower, upper]).any():
                    yield Comparison(level.sample, literal(lower), literal(upper))

    def following(self, level: Level) -> Sample:
        """The level's derivative, or its value at the next step."""
        if self.found.horizon.discrete:
            return Sample(level.sample.trajectory, self.now + 1)
        return Sample(level.sample.trajectory, self.now, level.sample.order + 1)

    def price(self, level: Level) -> Sample:
        return Sample(level.costate, self.following(level).when)

    def _rate(self, level: Level) -> Node:
        sample = self.following(level)
        items = [element(sample, at) for at in level.elements]
        is_itemised = any(isinstance(top, Gather) and top.array is sample for top in self.rates)
        if len(items) == sample.size and not is_itemised:
            return sample
        own = dict(zip(level.elements, items))
        return nodes.Stack([own.get(at, ZERO) for at in range(sample.size)], sample.shape)

    def _closed(self, node: Node) -> Node:
        for _ in range(len(self.rates)):
            before, node = node, replaced(node, self.rates)
            if node is before:
                break
        return node

    def _unsolved(self, constraint: Constraint) -> Iterator[Constraint]:
        """Takes what rates a constraint gives, and yields what remains of it."""
        data = self.found.problem.data
        if (
            is_equation(constraint)
            and constraint.loops
            and (each := passes(constraint.loops, data))
        ):
            pairs = [[substitute(side, values) for side in constraint.sides[:2]] for values in each]
        elif is_equation(constraint) and not constraint.loops:
            pairs = [list(constraint.sides[:2])]
        else:
            yield constraint.map(self._plain)
            return
        for pair in pairs:
            left, right = map(self._plain, self._shifted(pair))
            if isinstance(left, nodes.Stack) and not any(part.shape for part in left.args):
                others = (element(build.filled(left.shape, right), at) for at in range(left.size))
                sides = list(zip(left.args, map(self.tidy, others)))
            else:
                sides = [(left, right)]
            for left, right in sides:
                if not self._solves(left, right):
                    yield Comparison(left, right, right, name=constraint.name)

    def _plain(self, node: Node) -> Node:
        """The expression with each time and each fixed index in its simplest form."""

        def rule(part: Node) -> Node:
            if isinstance(part, Sample):
                return Sample(part.trajectory, self.tidy(part.when), part.order)
            if isinstance(part, Gather) and isinstance(part.array, Sample):
                value = self.found.problem.data.evaluate
                return Gather(
                    part.array, *(Const(float(value(i))) if i.fixed else i for i in part.indices)
                )
            return part

        return rewriter(rule)(node)

    def _shifted(self, sides: list[Node]) -> list[Node]:
        """In discrete time, an equation moved so that its newest state is at the next step."""
        states = {t.node: t for t in self.found.problem.trajectories if t.is_state}
        samples = [s for s in find(Sample, sides) if s.trajectory in states]
        gaps = {sample: self.tidy(sample.when - self.now) for sample in samples}
        leads = {sample: gap.value for sample, gap in gaps.items() if isinstance(gap, Const)}
        if not self.found.horizon.discrete or len(set(leads.values())) < 2:
            return sides
        newest = max(leads.values())
        for sample, lead in leads.items():
            if lead < newest - 1 and states[sample.trajectory].history is None:
                raise Unfit(sample, "is two or more steps back, and has no `history`")
        if newest == 1:
            return sides
        return [self.tidy(substitute(side, {self.now: self.now + (1 - newest)})) for side in sides]

    def _solves(self, left: Node, right: Node) -> bool:
        levels = {level.sample: level.elements for level in self.levels}
        highest = [self.following(level) for level in self.levels]
        gap = self._closed(left - right)
        tops: list[Node] = [s for s in find(Sample, [gap]) if s in highest and s not in levels]
        items = [
            item
            for item in find(Gather, [gap])
            if item.array in highest and not item.shape and item.free == item.array.free
            if not any(item is element(item.array, at) for at in levels.get(item.array, []))
        ]
        if not gap.shape:
            tops = [top for top in tops if not any(item.array is top for item in items)] + items
        if len(tops) != 1 or tops[0].shape != gap.shape:
            return False
        (top,) = tops
        if isinstance(top, Gather) and top.array.size > FEW:
            return False
        if any(isinstance(given, Gather) and given.array is top for given in self.rates):
            return False
        if left is top and not mentions(right, top):
            self.rates[top] = build.filled(top.shape, right)
        elif (found := root(gap, top, self.tidy)) is not None:
            self.rates[top] = found.value
        return top in self.rates

    def _pins_values(self, constraint: Constraint) -> bool:
        """Whether the constraint just gives values at an end, which then needs no multiplier."""
        each = passes(constraint.loops, self.found.problem.data) if constraint.loops else [{}]
        if not is_equation(constraint) or each is None:
            return False
        pairs = [[substitute(side, values) for side in constraint.sides[:2]] for values in each]
        pins = [pin for pair in pairs if (pin := self._pin(*pair)) is not None]
        if len(pins) < len(pairs):
            return False
        self.pins += [constraint if constraint.loops else pins[0][0]]
        self.pinned.update(*(places for _, places in pins))
        return True

    def _pin(self, left: Node, right: Node) -> tuple[Constraint, set[tuple[Node, int]]] | None:
        if isinstance(left, nodes.Stack) and len(left.args) == 1 and not right.shape:
            left = left.args[0]
        if left.head == "add" and len(left.args) == 2 and right is ZERO:
            left, right = left.args[0], self.tidy(-left.args[1])
        parts = left.args if isinstance(left, nodes.Stack) else (left,)
        arrays = [part.array if isinstance(part, Gather) else part for part in parts]
        if not right.fixed or not all(isinstance(array, Sample) for array in arrays):
            return None
        data = self.found.problem.data
        pinned: set[tuple[Node, int]] = set()
        for part, array in zip(parts, arrays):
            at = tuple(int(data.evaluate(i)) - 1 for i in part.args[1:] if part is not array)
            places = np.arange(array.size).reshape(array.shape)[at]
            pinned |= {(at_ends(array, self.found), int(n)) for n in np.ravel(places)}
        return Comparison(left, right, right), pinned

    def _priced(self, constraint: Constraint) -> Iterator[Node]:
        is_running, count = self.found.is_running(constraint), len(self.multipliers)
        for number, (end, excess) in enumerate(_excesses(constraint).items(), count + 1):
            if constraint.loops:
                if nodes.free_under(constraint.loops, frozenset()):
                    raise Unfit(constraint.body, "holds under a `for` that changes with time")
                scope = Lowering(self.found.problem.data, NUMPY, {}).scope_of(constraint.loops)
                excess = nodes.Table(excess, constraint.loops, (scope.size,))
            label = f"{constraint.name}{end}" if constraint.name else number
            symbol: Node = Unknown(
                self.fresh(f"{'mu' if is_running else 'nu'}_{label}"), excess.shape
            )
            symbol = Sample(symbol, self.now) if is_running else symbol  # type: ignore[arg-type]
            self.multipliers.append(Multiplier(symbol, excess, is_equation(constraint)))
            yield inner_product(symbol, excess) * self.sign


def _excesses(constraint: Constraint) -> dict[str, Node]:
    """What is at most zero, or zero, by the ending that tells its multiplier from the other."""
    if isinstance(constraint, Membership) and constraint.cone != "psd":
        return {"": constraint.shortfalls()}
    if not isinstance(constraint, Comparison):
        raise Unfit(constraint.body, "is under a constraint that has no multiplier to print")
    body, lower, upper = constraint.body, constraint.lower, constraint.upper
    if upper is not None and lower is not None and lower is not upper:
        return {"_lower": lower - body, "_upper": body - upper}
    return {"": constraint.sides[1] - body if upper is None else body - upper}
