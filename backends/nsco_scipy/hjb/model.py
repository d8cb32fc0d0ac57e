"""A model with noise as functions of plain arrays, with its singular controls told apart."""

from __future__ import annotations

import numpy as np

from nsco_scipy.hjb.scheme import Game, Local, Push
from nscolang.control.bolza import Unfit
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find
from nscolang.noise.ito import ito
from nscolang.rewrites.time.explicit import NotExplicit, name_of

_NO_UNKNOWNS = np.empty(0)
_PROBES = 16


def reasons(problem: Problem) -> list[str]:
    """Why `hjb` cannot take a model with noise."""
    if problem.objective is None:
        return ["the model has no objective"]
    try:
        form = ito(problem)
        if form.x.size > 2:
            names = ", ".join(f"`{name_of(place)}`" for place in form.form.levels[:4])
            more = ", …" * (form.x.size > 4)
            return [f"it takes one or two states, and the model has {form.x.size}: {names}{more}"]
        form.costs()
    except NotExplicit as fault:
        return [str(fault)]
    except Unfit as fault:
        return [f"a part of the objective {fault.reason}"]
    is_timed = form.time in find(Unknown, [form.rates])
    faults = {
        "the model has no state": not form.x.size,
        "the model has no control": not form.u.size,
        "it takes no `var`": problem.variables,
        "it takes no integer control": any(t.integer for t in problem.trajectories),
        "it takes no constraint but initial values and bounds on controls": form.constraints,
        "over an infinite horizon the equations may not depend on time": is_timed
        and "inf" in problem.features,
    }
    return [reason for reason, holds in faults.items() if holds]


class Model:
    def __init__(self, problem: Problem) -> None:
        assert problem.horizon is not None
        self.ito = form = ito(problem)
        self.discount = problem.horizon.discount
        self.start = form.first_states(_NO_UNKNOWNS)
        running, final = form.costs()
        self._local = form.evaluator(build.concatenate([form.drift, form.diffusion, running]))
        self._final = form.evaluator(final)
        self.floor, self.ceiling = np.array(
            [
                (-np.inf, np.inf) if order else (t.lower.flat[at], t.upper.flat[at])
                for t, order, at in form.form.levels
            ]
        ).T
        random = np.random.default_rng(0)
        sizes = np.where(self.start == 0, 1, np.abs(self.start))
        self._probes = self.start + sizes * random.uniform(-0.5, 0.5, (_PROBES, len(sizes)))
        self.rest = self._rest()
        """Controls at which the model has a value."""
        lower, upper, pushes = form.lower.copy(), form.upper.copy(), []
        for control in range(form.u.size):
            if own := self._pushes(control):
                lower[control] = upper[control] = self.rest[control] = 0
                pushes += own
        self.game = Game(self.local, lower, upper, tuple(pushes), self.floor, self.ceiling)
        self.is_log = np.array([self._is_geometric(axis) for axis in range(form.x.size)])

    def local(self, time: float, states: Floats, controls: Floats) -> Local:
        rank = states.shape[1]
        rows = self._local.many(time, states, controls, _NO_UNKNOWNS)
        return Local(rows[:, :rank], rows[:, rank:-1].reshape(len(rows), rank, -1), rows[:, -1])

    def final(self, states: Floats) -> Floats:
        return self._final.many(self.ito.last, states, self.rest, _NO_UNKNOWNS)[:, 0]

    def _probed(self, controls: Floats, states: Floats | None = None) -> Local:
        time = self.ito.first + 0.01 * (self.ito.last - self.ito.first)
        return self.local(time, self._probes if states is None else states, controls)

    def _rest(self) -> Floats:
        lower, upper = self.ito.lower, self.ito.upper
        inset = np.minimum(0.1 * (upper - lower), 0.1)
        trials = [np.clip(0.0, lower, upper)]
        trials += [np.clip(level, lower + inset, upper - inset) for level in (0.1, 1, -1, 10)]
        trials.insert(1, np.where(lower >= 0, trials[1], trials[0]))
        # A cost such as `sqrt(u)` has no slope at the bound, which would hold the search there.
        trials = trials[1:] + trials[:1]
        costs = self._probed(np.array(trials), self.start[None]).cost
        return trials[int(np.argmax(np.isfinite(costs)))]

    def _pushes(self, control: int) -> list[Push]:
        """Its directions, if it may be any size in each, at a cost and effect in proportion."""
        ends = {-1: self.ito.lower[control], 1: self.ito.upper[control]}
        signs = [sign for sign, end in ends.items() if end != 0]
        if any(ends[sign] != sign * np.inf for sign in signs):
            return []
        for sign in signs:
            at = [self.rest.copy() for _ in range(4)]
            for controls, size in zip(at, (0, 1, 0.013, 1e4)):
                controls[control] = sign * size
            still, unit, small, large = map(self._probed, at)
            known = np.isfinite(still.cost)
            if not known.any() or (unit.drift == still.drift).all():
                return []
            if not np.array_equal(still.noise[known], unit.noise[known]):
                return []
            for other, size in ((small, 0.013), (large, 1e4)):
                for a, b, c in zip(still, unit, other):
                    slack = 1e-10 * np.abs(a[known]) * (1 + size)
                    if not np.allclose((c - a)[known], size * (b - a)[known], 1e-7, slack):
                        return []
        return [Push(control, sign) for sign in signs]

    def _is_geometric(self, axis: int) -> bool:
        """Whether a state starts above 0, and neither noise nor drift may take it below."""
        if self.start[axis] <= 0:
            return False
        states = self._probes.copy()
        states[:, axis] = 0
        for level in (-0.7, 0.9):
            at_zero = self._probed(np.clip(level, self.ito.lower, self.ito.upper), states)
            drift = at_zero.drift[:, axis]
            is_drained = self.floor[axis] == 0 and (drift <= 0).all()
            if at_zero.noise[:, axis].any() or (drift.any() and not is_drained):
                return False
        return True
