"""The method `parametric_feedback`.

The inputs are mixed by a random rotation. The gains of all but the first are the n(m - 1) free
parameters, and Ackermann's formula gives the gain of the first, so every point has the poles.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.diagnostics import error
from nscolang.feedback.plants import Plant, listed, placed_plants
from nscolang.feedback.stabilising import best_of, started_at
from nscolang.intervals.exact import is_controllable_in_floats
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Const, MatMul, MatrixCall, Node, Stack, Unknown
from nscolang.ir.problem import Comparison, Constraint, Variable
from nscolang.ir.systems import Placement
from nscolang.ir.traversal import rewriter
from nscolang.method import Answer, Status, Task

_ROTATIONS = 3
_A_DESCENT = 100
_PASSED_ON = ("starts", "search", "tolerance", "iterations")


def run(task: Task) -> Answer:
    plants = placed_plants(task.facts)
    for placement, plant in plants.items():
        _require_controllable(plant, placement)
    free = sum(plant.b.size - len(plant.a) for plant in plants.values())
    random = np.random.default_rng(task.options["seed"])
    answers: list[Answer] = []
    # A rotation misses the gains at which its first input alone cannot steer the loop.
    for _ in range(_ROTATIONS if free else 1):
        answer = _solved(task, plants, random)
        if (
            free
            and answer.status is Status.FEASIBLE
            and task.seconds_left
            and not answer.interrupted
        ):
            answer = _polished(task, answer)
        answers.append(answer)
        if _has_converged(answers[-1]) or answers[-1].interrupted or not task.seconds_left:
            break
    best = best_of(answers, task.problem)
    if free and best.status is Status.INFEASIBLE:
        best.status = Status.NOT_FOUND
    best.stats |= {"free_parameters": free}
    return best


def _has_converged(answer: Answer) -> bool:
    return answer.status.is_answer and answer.status is not Status.FEASIBLE


def _require_controllable(plant: Plant, placement: Placement) -> None:
    if is_controllable_in_floats(plant.a, plant.b):
        return
    pair = "(A, C) is not observable" if plant.is_observer else "(A, B) is not controllable"
    modes = listed(plant.fixed_modes())
    cause = (
        f"no `{plant.gain.name}` moves the poles at {modes}" if modes else "some poles are fixed"
    )
    hint = "change the plant; or list those among the poles, and add `solve with ipopt`"
    raise error(f"the pair {pair}: {cause}", placement.span, hint)


def _literal(array: Floats) -> Node:
    return Stack(map(Const, array.flat), array.shape)


def _ackermann(a: Node, b: Node, polynomial: Node) -> Node:
    """The row `f` with which `a + b f` has the characteristic polynomial."""
    order, columns = b.size, [b]
    for _ in range(order - 1):
        columns.append(MatMul(a, columns[-1]))
    row = last = MatrixCall("linsolve", Stack(columns, a.shape), _literal(np.eye(order)[-1]))
    for k in range(1, order + 1):
        row = MatMul(row, a) + build.item(polynomial, k) * last
    return -row


def _family(
    plant: Plant, polynomial: Node, start: Floats | None, random: np.random.Generator
) -> tuple[Node, list[Variable]]:
    """The gain as an expression of its free parameters, and those."""
    order, inputs = plant.b.shape
    if inputs == 1:
        row = _ackermann(_literal(plant.a), _literal(plant.b[:, 0]), polynomial)
        return build.reshape(row, plant.gain.shape), []
    rotation = np.linalg.qr(random.normal(size=(inputs, inputs)))[0]
    mixed, free = plant.b @ rotation, Unknown(f"{plant.gain.name} (free)", (inputs - 1, order))
    a = _literal(plant.a) + MatMul(_literal(mixed[:, 1:]), free)
    rows = Stack([_ackermann(a, _literal(mixed[:, 0]), polynomial), free], (inputs, order))
    guess = plant.riccati_gain() if start is None else plant.from_flat(np.nan_to_num(start))
    near = (rotation.T @ (np.zeros(rows.shape) if guess is None else guess))[1:]
    near += (
        (0.1 if start is None else 1e-3)
        * (np.abs(near).mean() or 1)
        * random.normal(size=near.shape)
    )
    endless = np.full(free.shape, np.inf)
    gain = plant.as_declared(MatMul(_literal(rotation), rows))
    return gain, [Variable(free, -endless, endless, start=near)]


def _bounds(variable: Variable, gain: Node) -> list[Constraint]:
    if np.isinf(variable.lower).all() and np.isinf(variable.upper).all():
        return []
    return [
        Comparison(gain, _literal(variable.lower), _literal(variable.upper), span=variable.span)
    ]


def _solved(task: Task, plants: dict[Placement, Plant], random: np.random.Generator) -> Answer:
    problem = task.problem
    kept = {variable.node: variable for variable in problem.variables}
    gains: dict[Node, Node] = {}
    bounds: list[Constraint] = []
    for placement, plant in plants.items():
        assert placement.upper is not None
        variable = kept.pop(plant.gain)
        gains[plant.gain], free = _family(plant, placement.upper, variable.start, random)
        kept |= {parameters.node: parameters for parameters in free}
        bounds += _bounds(variable, gains[plant.gain])
    inserted = rewriter(lambda node: gains.get(node, node))
    others = [c.map(inserted) for c in problem.constraints if c not in plants]
    goal = problem.objective and replace(problem.objective, node=inserted(problem.objective.node))
    reduced = replace(
        problem, variables=tuple(kept.values()), objective=goal, constraints=(*others, *bounds)
    )
    options = {name: task.options[name] for name in _PASSED_ON}
    options["iterations"] = options["iterations"] or _iterations(task, plants)
    found = task.delegate(reduced, "ipopt", **options)
    point = None
    if found.point is not None:
        at = reduced.layout.unpack(found.point)
        values = {v.node: problem.data.evaluate(inserted(v.node), at) for v in problem.variables}
        point = problem.layout.pack(values)
    answer = replace(found, point=point, duals={}, verdict=None, traces=[])
    if not reduced.variables and answer.status is Status.INFEASIBLE:
        answer.message = f"one gain alone places these poles, and there {answer.message}"
    return answer


def _iterations(task: Task, plants: dict[Placement, Plant]) -> int:
    """The family's valleys narrow as the order grows, and then the polish is the quicker way."""
    order = max(len(plant.a) for plant in plants.values())
    starts = task.options["starts"] or (100 if task.options["search"] == "global" else 0)
    return max(_A_DESCENT * starts, _A_DESCENT, 20_000 // order**3)


def _polished(task: Task, answer: Answer) -> Answer:
    """A descent over the whole gain, which also reaches the edge of the family."""
    assert answer.point is not None
    most = task.options["iterations"] or 3 * _A_DESCENT
    found = task.delegate(
        started_at(task.problem, answer.point), "ipopt", starts=1, iterations=most
    )
    if best_of([found, answer], task.problem).point is not found.point:
        return answer
    seconds = answer.solver_seconds + found.solver_seconds
    return replace(found, stats=answer.stats | {"polish": "ipopt"}, solver_seconds=seconds)
