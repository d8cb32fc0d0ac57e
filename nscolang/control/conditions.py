"""The necessary conditions of a model over time, as statements of the language.

    λ' = −∂H/∂x,    λ(T) = ∂Φ/∂x(T),    λ(0) = −∂Φ/∂x(0),    u optimises H

where Φ is the function of the ends. A sample at another time passes its share of ∂H to the time
that it reads.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from nscolang.control.bolza import Unfit
from nscolang.control.hamiltonian import Hamiltonian, Level
from nscolang.control.laws import Law, is_itemised, laws, literal
from nscolang.control.partials import partials
from nscolang.control.tidying import element
from nscolang.ir import build
from nscolang.ir.nodes import ZERO, Call, Index, Loop, Node, OverTime, Reduce, Sample, Unknown
from nscolang.ir.printing import Printer
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find, substitute
from nscolang.rewrites.time.survey import survey

_WIDTH = 100


def conditions(problem: Problem, names: Mapping[Node, str]) -> str:
    """Raises `Unfit` for a model that they do not cover."""
    writer = _Writer(Hamiltonian(survey(problem), names), names)
    sections = {
        "Hamiltonian": writer.hamiltonian(),
        "State equations": writer.states(),
        "Costate equations": writer.costates(),
        "Boundary and transversality conditions": writer.ends(),
        "Multipliers": writer.multipliers(),
        f"Control law: {'minimises' if writer.h.sign > 0 else 'maximises'} H": writer.controls(),
    }
    texts = {title: "\n".join(map(_wrapped, lines)) for title, lines in sections.items()}
    return "\n\n".join(f"# {title}\n{text}" for title, text in texts.items() if text)


class _Writer:
    def __init__(self, h: Hamiltonian, names: Mapping[Node, str]) -> None:
        self.h, self._tidy, self._names = h, h.tidy, names
        self._problem, self._horizon = h.found.problem, h.found.horizon
        self._show = Printer(self._problem, names)
        self._slopes = partials(h.value, self._problem.data, h.tidy)
        self._end_slopes = partials(h.ends, self._problem.data, h.tidy)
        self._steps = Loop(Index("j#step"), self._horizon.first, h.tidy(self._horizon.last - 1))
        for sample in find(Sample, [h.value]):
            if sample.free != {h.now}:
                raise Unfit(sample, "does not move with the current time alone")

    def hamiltonian(self) -> Iterator[str]:
        symbols = [Sample(level.costate, self.h.now) for level in self.h.levels]
        symbols += [multiplier.symbol for multiplier in self.h.multipliers]  # type: ignore[misc]
        over_time = [s.trajectory for s in symbols if isinstance(s, Sample)]
        static = [s for s in symbols if isinstance(s, Unknown)]
        for word, unknowns in (("state", over_time), ("var", static)):
            if unknowns:
                names = (f"{u.name}{list(u.shape) if u.shape else ''}" for u in unknowns)
                yield f"{word} {', '.join(names)}"
        value = self._tidy(self.h.value)
        for node in self._show.names_in([value]):
            yield f"# {self._names[node]} = {self._show.definition(node)}"
        yield f"let {self.h.name} = {self._show(value)}"

    def states(self) -> Iterator[str]:
        for top, value in self.h.rates.items():
            yield f"{self._show(top)} == {self._show(value)}"

    def costates(self) -> Iterator[str]:
        for level in self.h.levels:
            slope = self._slope(level.sample)
            if self._horizon.discrete:
                left = Sample(level.costate, self.h.now)
            else:
                left, slope = Sample(level.costate, self.h.now, 1), -slope
            yield from self._equations(left, slope, level.elements)

    def _slope(self, sample: Sample) -> Node:
        return build.filled(sample.shape, Call("add", self._slopes[sample], *self._shares(sample)))

    def _shares(self, sample: Sample) -> list[Node]:
        """What H gains with a current value at the other times that read it."""
        own = (sample.trajectory, sample.order)
        next_steps = [self.h.following(level) for level in self.h.levels]
        return [
            self._share(other, slope)
            for other, slope in self._slopes.items()
            if isinstance(other, Sample) and (other.trajectory, other.order) == own
            if other is not sample and other not in next_steps
        ]

    def _share(self, delayed: Sample, slope: Node) -> Node:
        now, last = self.h.now, self._horizon.last
        delay = self._tidy(now - delayed.when)
        if self._horizon.discrete and not delay.fixed:
            step = {now: self._steps.index}
            reads_now = Call("eq", substitute(delayed.when, step), now)
            return Reduce("sum", substitute(slope, step), [build.filtered(self._steps, reads_now)])
        if not delay.fixed:
            raise Unfit(delayed, "has a delay that is not constant, in continuous time")
        reader = now + delay
        is_inside = Call("lt" if self._horizon.discrete else "le", reader, last)
        if self._problem.data.evaluate(delay) < 0:
            is_inside = Call("le", self._horizon.first, reader)
        return Call("where", is_inside, substitute(slope, {now: reader}), ZERO)

    def _equations(self, left: Node, right: Node, elements: list[int]) -> Iterator[str]:
        right = self._tidy(build.filled(left.shape, right))
        if len(elements) == left.size and not (left.shape and is_itemised(right)):
            yield f"{self._show(left)} == {self._show(self._tidy.loose(right))}"
            return
        for at in elements:
            yield f"{self._show(element(left, at))} == {self._show(self._tidy(element(right, at)))}"

    def ends(self) -> Iterator[str]:
        yield from map(self._show.constraint, self.h.pins)
        for end, sign in ((self._horizon.first, -1), (self._horizon.last, 1)):
            for level in self.h.levels:
                yield from self._transversality(level, end, sign)
        for control in self._problem.trajectories:
            if not control.is_state and self._horizon.discrete:
                yield from self._last_control(control.node)
            elif not control.is_state and not self.h.found.orders[control.node].any():
                for sample in self._end_slopes:
                    if isinstance(sample, Sample) and sample.trajectory is control.node:
                        raise Unfit(sample, "is a control at one instant, which costs nothing")
        for variable in self._problem.variables:
            bounds = literal(variable.lower), literal(variable.upper)
            slope = self._tidy(self._static_slope(variable.node) * self.h.sign)
            yield self._law(Law(variable.node, slope, *bounds))

    def _last_control(self, control: Unknown) -> Iterable[str]:
        """H leaves out the last step, so a control that counts there has a law of its own."""
        now, last = self.h.now, self._horizon.last
        sample = Sample(control, last)
        if Sample(control, self._horizon.first) in self._end_slopes:
            raise Unfit(Sample(control, self._horizon.first), "is a control outside the sum")
        shares = (substitute(share, {now: last}) for share in self._shares(Sample(control, now)))
        slope = self._tidy.loose(Call("add", self._end_slopes[sample], *shares))
        return () if slope is ZERO else self._laws(sample, slope, control)

    def _transversality(self, level: Level, end: Node, sign: int) -> Iterator[str]:
        sample = Sample(level.sample.trajectory, end, level.sample.order)
        if free := [at for at in level.elements if (sample, at) not in self.h.pinned]:
            slope = self._end_slopes[sample] * sign
            yield from self._equations(Sample(level.costate, end), slope, free)

    def _static_slope(self, unknown: Unknown) -> Node:
        horizon, slope = self._horizon, self._slopes[unknown]
        if horizon.discrete:
            total: Node = Reduce(
                "sum", substitute(slope, {self.h.now: self._steps.index}), [self._steps]
            )
        else:
            total = OverTime("integral", slope, Loop(self.h.now, horizon.first, horizon.last))
        moves = [
            sign
            * Sample(Unknown(self.h.name), end)
            * partials(end, self._problem.data, self._tidy)[unknown]
            for end, sign in ((horizon.last, 1), (horizon.first, -1))
        ]
        return build.filled(unknown.shape, Call("add", *moves, total, self._end_slopes[unknown]))

    def multipliers(self) -> Iterator[str]:
        for symbol, excess, is_equation in self.h.multipliers:
            relation = f"{self._show(self._tidy(excess))} {'==' if is_equation else '<='} 0"
            yield relation if is_equation else f"{self._show(symbol)} >= 0 complements {relation}"

    def controls(self) -> Iterator[str]:
        levels = {level.sample: level.elements for level in self.h.levels}
        for trajectory in self._problem.trajectories:
            if (sample := Sample(trajectory.node, self.h.now)) not in levels:
                yield from self._laws(sample, self._slope(sample), trajectory.node)
        for level in self.h.levels:
            top = self.h.following(level)
            free = [at for at in level.elements if at not in levels.get(top, [])]
            free = [at for at in free if element(top, at) not in self.h.rates]
            slope = self._slopes[top] if self._horizon.discrete else self._slope(top)
            if free and top not in self.h.rates:
                parts = [
                    (element(top, at), element(build.filled(top.shape, slope), at)) for at in free
                ]
                for part, own in [(top, slope)] if len(free) == top.size else parts:
                    yield from self._laws(part, own, None)

    def _laws(self, control: Node, slope: Node, owner: Unknown | None) -> Iterable[str]:
        bounds = self.h.bounds[owner] if owner else (np.array(-np.inf), np.array(np.inf))
        slope = self._tidy(build.filled(control.shape, slope * self.h.sign))
        return map(self._law, laws(control, slope, bounds, self._problem.data, self._tidy))

    def _law(self, law: Law) -> str:
        control, slope = self._show(law.control), self._show(law.slope)
        if law.value is not None:
            text = f"{control} == {self._show(law.value)}"
        elif law.lower is None and law.upper is None:
            text = f"{slope} == 0"
        else:
            lower = "-inf" if law.lower is None else self._show(law.lower)
            upper = "inf" if law.upper is None else self._show(law.upper)
            text = f"{control} in [{lower}, {upper}] complements {slope}"
        if law.remark is None:
            return text
        return f"{_wrapped(text)}\n#   {law.remark[0].format(self._show(law.remark[1]))}"


def _wrapped(statement: str) -> str:
    """A long line is broken after an operator, where a statement goes on; outside brackets best."""
    if len(statement) <= _WIDTH or "#" in statement:
        return statement
    operators = re.finditer(r"( [-+*/]|,) ", statement)
    places = [match.end() for match in operators if _WIDTH / 3 < match.end() <= _WIDTH]
    if not places:
        return statement

    def harm(place: int) -> tuple[int, bool, int]:
        depth = sum((mark in "([") - (mark in ")]") for mark in statement[:place])
        return depth, statement[place - 2] in "*/", -place

    place = min(places, key=harm)
    return statement[: place - 1] + "\n" + _wrapped("    " + statement[place:])
