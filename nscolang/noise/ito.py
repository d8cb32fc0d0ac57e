"""A model with noise in Itô form: `dx = drift dt + diffusion dW`, over flat `(t, x, u, p)`."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from nscolang.control.bolza import Unfit, at_ends, costs, limits
from nscolang.control.partials import replaced
from nscolang.diagnostics import error
from nscolang.ir import build
from nscolang.ir.curves import horizon_of
from nscolang.ir.derivative import gradient
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ZERO, Expected, Node, Sample, Unknown
from nscolang.ir.problem import Comparison, Constraint, Problem, Trajectory
from nscolang.ir.traversal import find, rewriter
from nscolang.noise.linearity import bend, is_dynamics, pathwise
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, name_of, part_of
from nscolang.rewrites.time.isolation import isolated
from nscolang.rewrites.time.survey import Survey, is_equation, nominal_point
from nscolang.rewrites.time.transcription import initial_conditions

_WHITE = "#white"


class _Form(Explicit):
    """Keeps the white noise as one more input."""

    def _image(self, node: Node) -> Node:
        return node if isinstance(node, Unknown) and node.name == _WHITE else super()._image(node)


class Ito:
    """Raises `NotExplicit`, with a reason fit for a refusal, if the model has no such form.

    `x` holds `form.levels`, and `u` holds `form.controls`. A Brownian motion whose own value the
    problem reads is among the levels, after the states.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._horizon = problem, horizon_of(problem)
        if self._horizon.first.varies or self._horizon.last.varies:
            raise NotExplicit("the horizon depends on an unknown")
        self.white = Unknown(_WHITE, (sum(noise.size for noise in problem.noises),))
        """The derivatives of all the Brownian motions."""
        dynamics = [c for c in problem.constraints if is_dynamics(c, problem)]
        if find(Expected, [side for c in dynamics for side in c.sides]):
            raise NotExplicit("an equation of the states holds an `expectation`")
        if any(find(Sample, [s.when]) for s in find(Sample, problem.expressions())):
            raise NotExplicit("a value is read at a time that depends on a state or control")
        plain = self._plain(dynamics)
        point = nominal_point(plain) | {self.white: np.ones(self.white.size)}
        self.found = Survey(plain, point)
        self.first, self.last = self.found.first, self.found.last
        self.form = form = _Form(self.found)
        if form.delays:
            raise NotExplicit(f"`{form.delays[0].trajectory.name}` is read at another time")
        if form.w.size:
            raise NotExplicit("its equations do not give the derivatives in closed form")
        self.time, self.x, self.u, self.p = form.time, form.x, form.u, form.p
        self.data, self.rates = form.data, form.rates
        if bend(self.rates, lambda node: node is self.white) is not None:
            raise error("the noise enters the equations non-linearly", dynamics[0].span)
        self.drift = self._quiet(self.rates)
        openings = [c for c in problem.constraints if self._is_opening(c)]
        self.start = self._start([*openings, *initial_conditions(self.found)])
        """The first `x`, as an expression of `p`."""
        rest = [c for c in problem.constraints if c not in dynamics and c not in openings]
        bounds, self.constraints = limits(self.found, rest)
        """What is left once the equations, initial values and bounds on controls are taken."""
        self.lower, self.upper = (
            np.array([bounds[t.node][side].flat[at] for t, _, at in form.controls])
            for side in (0, 1)
        )

    @property
    def inputs(self) -> tuple[Unknown, ...]:
        return self.time, self.x, self.u, self.p

    @functools.cached_property
    def diffusion(self) -> Node:
        """A matrix with a row for each element of `x`, and a column for each of `white`."""
        return self._quiet(gradient(self.rates, self.white))

    def evaluator(self, node: Node) -> Evaluator:
        return Evaluator(self.data, self.inputs, node)

    def first_states(self, point: Floats) -> Floats:
        return self.data.evaluate(self.start, {self.p: point, self.time: np.array(self.first)})

    def current(self, node: Node) -> Node:
        """An expression of the model at one time, as one of `inputs` and perhaps `white`."""
        now = self._horizon.index
        moved = {s: Sample(s.trajectory, now, s.order) for s in find(Sample, [node])}
        return self.form.rewrite(self._whitened(pathwise(replaced(node, moved))))

    def costs(self) -> tuple[Node, Node]:
        """The running and the final cost, signed to be minimised. Raises `Unfit`."""
        goal = self.problem.objective
        assert goal is not None
        running, final = self.split(goal.node)
        return running * goal.sign, final * goal.sign

    def split(self, node: Node) -> tuple[Node, Node]:
        """An expression as the mean of an integral and of a final value. Raises `Unfit`."""
        if (curved := bend(node, lambda part: isinstance(part, Expected))) is not None:
            raise Unfit(curved, "is not linear in its expectations")
        for mean in find(Expected, [node]):
            if find(Expected, mean.args):
                raise Unfit(mean, "holds another expectation")
        running, final = costs(pathwise(node), self.found)
        for sample in find(Sample, [running]):
            if sample.when is not self._horizon.index:
                raise Unfit(sample, "is not read at the current time")
        for sample in find(Sample, [final]):
            if sample.when is not self._horizon.last:
                raise Unfit(sample, "is not a final value")
        return self._quiet(self.current(running)), self._quiet(self.current(final))

    def _quiet(self, node: Node) -> Node:
        return replaced(node, {self.white: build.filled(self.white.shape, ZERO)})

    def _whitened(self, node: Node) -> Node:
        noises = self.problem.noises
        offsets = dict(zip(noises, np.cumsum([0] + [noise.size for noise in noises]).tolist()))

        def rule(part: Node) -> Node:
            if not (isinstance(part, Sample) and part.order and part.trajectory in offsets):
                return part
            if part.when is not self._horizon.index:
                raise NotExplicit(f"`{part.trajectory.name}'` is read at another time")
            return part_of(self.white, offsets[part.trajectory], part)

        return rewriter(rule)(node)

    def _plain(self, dynamics: list[Constraint]) -> Problem:
        """The equations alone, with a state for each Brownian motion whose value is read."""
        problem, now = self.problem, self._horizon.index
        read = {s.trajectory for s in find(Sample, problem.expressions()) if not s.order}
        equations, motions = [c.map(self._whitened) for c in dynamics], []
        for noise in (noise for noise in problem.noises if noise in read):
            far, zeros = np.full(noise.shape, np.inf), build.filled(noise.shape, ZERO)
            motions.append(Trajectory(noise, -far, far, is_state=True, history=zeros))
            white = self._whitened(Sample(noise, now, 1))
            equations.append(Comparison(Sample(noise, now, 1), white, white))
        return replace(
            problem,
            objective=None,
            constraints=tuple(equations),
            trajectories=(*problem.trajectories, *motions),
            noises=(),
        )

    def _is_opening(self, constraint: Constraint) -> bool:
        if not is_equation(constraint) or find(Expected, constraint.sides):
            return False
        try:
            samples = find(Sample, [at_ends(side, self.found) for side in constraint.sides])
        except Unfit:
            return False
        states = {t.node for t in self.problem.trajectories if t.is_state}
        is_first = all(s.when is self._horizon.first and s.trajectory in states for s in samples)
        return bool(samples) and is_first

    def _start(self, openings: list[Constraint]) -> Node:
        given = {
            s.trajectory
            for c in self.problem.constraints
            if c in openings
            for s in find(Sample, c.sides)
        }
        gaps = build.concatenate(self.current(self.form.gaps(c)) for c in openings)
        if gaps.size != self.x.size:
            levels = self.form.levels
            lacking = [p for p in levels if p[0].node not in given and p[0].history is None]
            place = (lacking or levels)[-1 if not lacking else 0]
            hint = f"add one such as `{name_of(place)}({self.first:g}) == ...`"
            raise error(
                f"a model with noise needs {self.x.size} initial values here, and has {gaps.size}",
                place[0].span,
                hint if gaps.size < self.x.size else None,
            )
        if not gaps.size:
            return gaps
        start = isolated(gaps, self.x, self.data, self.form.hold)
        if start is None or {self.u, self.white} & set(find(Unknown, [start])):
            raise NotExplicit("its initial values are not given in closed form")
        return start


@functools.lru_cache(maxsize=1)
def ito(problem: Problem) -> Ito:
    return Ito(problem)
