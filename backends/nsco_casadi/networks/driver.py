"""Running a network from each start, and reporting the best rest point."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from threading import Event

import numpy as np

from nsco_casadi.networks import equations, without_pairs
from nsco_casadi.networks.flight import Flight
from nsco_casadi.networks.system import System
from nsco_casadi.solvers import catching_interrupt
from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task

_TOLERANCE = 1e-9
_MOST_STEPS = 4000
_DRAWS = 50
_NUDGE = 1e-3


def projection_network(task: Task) -> Answer:
    return _run(task, equations.projection)


def lagrangian_network(task: Task) -> Answer:
    return _run(task, equations.lagrangian)


def augmented_network(task: Task) -> Answer:
    return _run(task, equations.augmented)


def _run(task: Task, rule: equations.Rule) -> Answer:
    problem = without_pairs(task.problem)
    assert problem is not None
    with catching_interrupt() as pressed, np.errstate(all="ignore"):
        return _Run(task, equations.Network(System(problem), rule), pressed).answer()


class _Run:
    def __init__(self, task: Task, network: equations.Network, pressed: Event) -> None:
        self._task, self._network, self._pressed = task, network, pressed
        self._layout = task.problem.layout
        self._random = np.random.default_rng(task.options["seed"])

    def answer(self) -> Answer:
        task, began = self._task, time.perf_counter()
        flights = list(self._flights())
        seconds = time.perf_counter() - began
        rested = [flight for flight in flights if flight.trouble is None]
        answer = self._at_rest(rested) if rested else self._miss(min(flights, key=Flight.unrest))
        answer.traces = [flight.trace(task.options["rate"]) for flight in flights]
        answer.iterations, answer.solver_seconds = sum(f.steps for f in flights), seconds
        answer.stats |= {"starts": len(flights), "at_rest": len(rested)}
        answer.interrupted = self._pressed.is_set()
        return answer

    def _flights(self) -> Iterator[Flight]:
        for number in range(self._task.options["starts"]):
            start = self._start(is_first=number == 0)
            yield (flight := self._fly(start))
            # A pole or a concave region outside the bounds can cut a start off from the set.
            inside = np.clip(start, self._layout.lower, self._layout.upper)
            if flight.trouble and (inside != start).any() and not self._limit(0):
                yield self._fly(inside)
            if self._limit(0):
                return

    def _fly(self, start: Floats) -> Flight:
        task = self._task
        flight = Flight(self._network, start, task.options["tolerance"] or _TOLERANCE, self._limit)
        flight.settle()
        if flight.trouble is None and task.problem.objective and not task.facts.is_convex:
            sizes = _NUDGE * np.maximum(np.abs(flight.x), 0.1)
            moved = flight.x + sizes * self._random.normal(size=len(start))
            flight.nudge(np.clip(moved, self._layout.lower, self._layout.upper) - flight.x)
        return flight

    def _limit(self, steps: int) -> str | None:
        self._task.progress(f"step {steps}")
        if self._pressed.is_set():
            return "it was interrupted"
        if not self._task.seconds_left:
            return "the time limit was reached"
        most = self._task.options["iterations"] or _MOST_STEPS
        return f"it still moves after {most} steps" if steps >= most else None

    def _start(self, is_first: bool) -> Floats:
        """The model's start or a point around it, drawn again while the model has no value."""
        lower, upper, given = self._layout.lower, self._layout.upper, self._layout.start
        centre = np.where(np.isfinite(given), given, np.clip(0, lower, upper))
        for draw in range(_DRAWS):
            spread = np.maximum(np.abs(centre), 1) * (2 if draw < 10 else 2 ** (draw % 12 - 6))
            x = centre + spread * self._random.normal(size=len(centre))
            if draw % 2:
                x = np.abs(x)
            if draw or is_first:
                x = np.clip(2 * np.clip(x, lower, upper) - x, lower, upper)
            if is_first and draw == 0:
                x = np.where(np.isfinite(given), given, x)
            if np.isfinite(self._network.rates(self._network.state_at(x), 1.0, 0.0)).all():
                break
        return x

    def _at_rest(self, flights: list[Flight]) -> Answer:
        network, goal = self._network, self._task.problem.objective
        reports = [network.report(flight.state, flight.width) for flight in flights]
        least = min(objective for objective, _ in reports)
        # The earliest start wins a tie.
        flight, (objective, duals) = next(
            pair for pair in zip(flights, reports) if pair[1][0] <= least + 1e-7 * abs(least)
        )
        answer = Answer(Status.SOLVED, flight.x, duals=duals)
        if goal:
            answer.status = Status.OPTIMAL if self._task.facts.is_convex else Status.LOCALLY_OPTIMAL
            answer.objective = goal.sign * objective
        if flight.damping:
            answer.message = "the network circled, and was damped"
            answer.stats["damping"] = flight.damping
        return answer

    def _miss(self, flight: Flight) -> Answer:
        if not self._limit(0) and self._is_set_empty():
            return Answer(Status.INFEASIBLE, message="the constraints cannot all hold")
        circled = ", though it was damped when it circled" if flight.damping else ""
        message = f"the network did not come to rest{circled}: {flight.trouble}"
        return Answer(Status.NOT_FOUND, flight.x, message=message)

    def _is_set_empty(self) -> bool:
        """A flow cannot prove that, so another method is asked. Its point is never used."""
        bare = replace(self._network.system.problem, objective=None, equilibrium=None)
        if not (bare.constraints and Facts(bare).is_convex):
            return False
        return self._task.delegate(bare).status is Status.INFEASIBLE
