"""Grey wolves on the exact augmented Lagrangian of Di Pillo and Grippo.

For c(x) ≤ 0, with J the Jacobian of c and J_i its row, the wolves minimise T over x and λ:

    ∇L  = ∇f + Jᵀλ
    w_i = c_i + ε(λ_i + 8η·λ_i·J_i·∇L)/2
    T   = f + λᵀc + ‖c‖²/ε + η‖J·∇L‖² − Σ min(0, w_i)² / (ε(1 + 16εηλ_i²))

An equation has no term in the last sum. So that one ε and η suit most models, f and each c_i are
measured by their spread in the first generation, and x by the box. The answer is the best feasible
x seen, judged by f.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nsco_numba.algorithms.gwo import POPULATION, Pack, forget_leaders, hunt
from nsco_numba.driver import drive
from nsco_numba.evaluation import call_kernel, evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.kernel import aligned, padded
from nsco_numba.kernels.tape import Words
from nsco_numba.runs import next_generation, start_run
from nsco_numba.slopes import slopes_kernel
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_MOST_MULTIPLIER = 4.0


class Lagrangian(NamedTuple):
    epsilon: float
    eta: float
    kernel: int
    tape: Words
    work: Floats
    table: Floats
    """`[function, 0, lane]` is the value of f or of a c_i, and its slopes follow."""
    weights: Floats
    """What brings each entry of the table to its unit; 0 until a spread is seen."""
    gradient: Floats


def run(task: Task) -> Answer:
    variables, size = task.facts.size, task.options["population"] or POPULATION
    kernel = slopes_kernel(task.problem)
    shape = kernel.rows // (1 + variables), 1 + variables
    lagrangian = Lagrangian(
        float(task.options["epsilon"]),
        float(task.options["eta"]),
        kernel.address,
        kernel.tape,
        kernel.workspace(),
        aligned(*shape, padded(size)),
        np.zeros(shape),
        np.zeros(variables),
    )
    pack = Pack.of(variables + shape[0] - 1, size)
    seen = Population(pack.wolves.x, aligned(size), aligned(size))
    return drive(task, size, _search, pack, seen, lagrangian, np.zeros((2, len(seen.x))))


@entry_point
def _search(
    search: Search, pack: Pack, seen: Population, lagrangian: Lagrangian, box: Floats
) -> None:
    """The wolves carry λ after x, and cost T. `seen` is the same points, judged by f and c."""
    variables, x, lower, upper = len(search.lower), seen.x, box[0], box[1]
    for i in range(variables):
        lower[i], upper[i] = search.lower[i], search.upper[i]
    for i in range(variables, len(x)):
        lower[i] = -_MOST_MULTIPLIER * search.is_equation[1 + i - variables]
        upper[i] = _MOST_MULTIPLIER
    while start_run(search, seen):
        for i in range(variables, len(x)):
            for lane in range(x.shape[1]):
                x[i, lane] = lower[i] + x[i, lane] * (upper[i] - lower[i])
        forget_leaders(pack)
        while next_generation(search, seen):
            _price(search, pack.wolves, lagrangian)
            hunt(search, pack, lower, upper)
            evaluate(search, seen)


@helper
def _price(search: Search, wolves: Population, lagrangian: Lagrangian) -> None:
    """Set each wolf's cost to T, at the points that the search has just evaluated."""
    table, weights, lanes = lagrangian.table, lagrangian.weights, len(wolves.cost)
    call_kernel(lagrangian.kernel, lagrangian.tape, lagrangian.work, search.points, table, lanes)
    for row in range(len(table)):
        if weights[row, 0] == 0:
            _choose_units(search, table[row, 0, :lanes], weights[row])
        for column in range(table.shape[1]):
            for lane in range(lanes):
                table[row, column, lane] *= weights[row, column]
    multipliers = wolves.x[len(search.lower) :]
    for lane in range(lanes):
        value = merit(lagrangian, search.is_equation, multipliers, lane)
        wolves.cost[lane] = value if abs(value) < math.inf else math.inf
        wolves.violation[lane] = 0.0 if abs(value) < math.inf else math.inf


@helper
def _choose_units(search: Search, values: Floats, weights: Floats) -> None:
    least, most = math.inf, -math.inf
    for value in values:
        if abs(value) < math.inf:
            least, most = min(least, value), max(most, value)
    if most - least > 1e-300:
        weights[0] = 1 / (most - least)
        for i in range(len(search.lower)):
            # No slope need vanish along an integer.
            width = 0.0 if search.integer[i] else search.upper[i] - search.lower[i]
            weights[1 + i] = weights[0] * width


@helper
def merit(lagrangian: Lagrangian, is_equation: Floats, multipliers: Floats, lane: int) -> float:
    """T for one lane of the table."""
    epsilon, eta = lagrangian.epsilon, lagrangian.eta
    table, gradient = lagrangian.table, lagrangian.gradient
    for j in range(len(gradient)):
        gradient[j] = table[0, 1 + j, lane]
        for i in range(len(multipliers)):
            gradient[j] += multipliers[i, lane] * table[1 + i, 1 + j, lane]
    total = table[0, 0, lane]
    for i in range(len(multipliers)):
        c, multiplier, slope = table[1 + i, 0, lane], multipliers[i, lane], 0.0
        for j in range(len(gradient)):
            slope += table[1 + i, 1 + j, lane] * gradient[j]
        total += multiplier * c + c * c / epsilon + eta * slope * slope
        w = c + epsilon * multiplier * (1 + 8 * eta * slope) / 2
        if w < 0 and not is_equation[1 + i]:
            total -= w * w / (epsilon * (1 + 16 * epsilon * eta * multiplier * multiplier))
    return total
