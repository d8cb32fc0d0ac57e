"""The one way that an algorithm learns a point's worth: bounds, integers, budget, best so far."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from nsco_numba.jit import helper, inlined
from nsco_numba.kernels.codegen import KERNEL
from nsco_numba.kernels.lanes import Lanes
from nsco_numba.rows import Row, clamped, rowwise
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats

_EQUATION_SLACK = 1e-9
"""The residual that meets an equation; less where the equation's own scale is under 1."""
_ROUNDING = 1e-12
"""The share of any constraint's scale that is put down to rounding."""
_SCALE_SAMPLE = 32


@helper
def evaluate(search: Search, population: Population) -> None:
    """Set every cost and violation. Points past the budget count as undefined."""
    tally = search.tally[0]
    size = len(population.cost)
    lanes = min(size, tally.most_evaluations - tally.evaluations)
    place(search, population, 0, lanes)
    call_kernel(search.kernel, search.tape, search.work, search.points, search.results, lanes)
    total_violations(search, population.violation, lanes)
    for lane in range(size):
        cost, violation = search.results[0, lane], population.violation[lane]
        if lane >= lanes or not (abs(cost) < math.inf and violation < math.inf):
            cost = violation = math.inf
        population.cost[lane], population.violation[lane] = cost, violation
        if outranks(cost, violation, tally.best_cost, tally.best_violation, 0.0):
            _keep(search, lane, cost, violation)
    tally.evaluations += lanes


@helper
def outranks(
    cost: float, violation: float, other_cost: float, other_violation: float, leeway: float
) -> bool:
    """The feasibility rules: less violation beyond the leeway wins, and then less cost."""
    violation, other_violation = max(violation, leeway), max(other_violation, leeway)
    return (violation < other_violation) | ((violation == other_violation) & (cost < other_cost))


@inlined
def place(search: Search, population: Population, first: int, lanes: int) -> None:
    """Give the kernel the nearest points that keep to bounds and integers."""
    for i in range(len(search.lower)):
        lower, upper = search.lower[i], search.upper[i]
        row, placed = population.x[i][first:], search.points[i]
        if search.integer[i]:
            _place_integer(placed[:lanes], row, lower + 0.5, upper - 0.5)
        else:
            _place_real(placed[:lanes], row, lower, upper)


@rowwise
def _place_real(placed: Row, row: Row, lower: Lanes, upper: Lanes) -> None:
    placed.set(clamped(row.get(), lower, upper))


@rowwise
def _place_integer(placed: Row, row: Row, lower: Lanes, upper: Lanes) -> None:
    placed.set(clamped((row.get() + 0.5).intrinsic("floor"), lower, upper))


@intrinsic
def call_kernel(
    typing_context: Any, kernel: Any, tape: Any, work: Any, points: Any, results: Any, lanes: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[1:5], args[1:5])
        ]
        stride = builder.extract_value(arrays[-1].shape, signature.args[4].ndim - 1)
        function = builder.inttoptr(args[0], KERNEL.as_pointer())
        builder.call(function, [*(array.data for array in arrays), stride, args[5]])

    return types.void(kernel, tape, work, points, results, lanes), emit


@helper
def total_violations(search: Search, total: Floats, lanes: int) -> None:
    """Sum each residual's excess over its slack, in units of its scale. NaN stays NaN."""
    for lane in range(lanes):
        total[lane] = 0
    for row in range(len(search.scales)):
        if search.scales[row] == 0:
            _measure_scale(search, row, lanes)
        if row == 0:
            continue
        scale, residuals = search.scales[row], search.results[row]
        slack = min(_ROUNDING * scale, _EQUATION_SLACK)
        if search.is_equation[row]:
            slack += _EQUATION_SLACK * min(scale, 1.0)
        weight = 1 / scale if scale else 1.0
        for lane in range(lanes):
            total[lane] += 0.0 if residuals[lane] <= slack else (residuals[lane] - slack) * weight


@helper
def _measure_scale(search: Search, row: int, lanes: int) -> None:
    """The median of the finite sizes but 0, which neither huge ones nor rounding errors sway."""
    values, lanes = search.results[row], min(lanes, _SCALE_SAMPLE)
    least_imbalance = lanes + 1
    for lane in range(lanes):
        size, imbalance = abs(values[lane]), 0
        for other in range(lanes):
            imbalance += size < abs(values[other]) < math.inf
            imbalance -= 0 < abs(values[other]) < size
        if 1e-300 < size < math.inf and abs(imbalance) < least_imbalance:
            search.scales[row], least_imbalance = size, abs(imbalance)


@helper
def _keep(search: Search, lane: int, cost: float, violation: float) -> None:
    tally = search.tally[0]
    tally.best_cost, tally.best_violation = cost, violation
    for i in range(len(search.best)):
        search.best[i] = search.points[i, lane]
    if violation == 0:
        _note_improvement(search, tally.evaluations + lane + 1, cost)


@helper
def _note_improvement(search: Search, evaluations: int, cost: float) -> None:
    """The history keeps the first, the last, and evenly spaced ones between."""
    tally, history = search.tally[0], search.history
    row = -(-tally.improvements >> tally.history_shift)
    if row == len(history):
        row //= 2
        tally.history_shift += 1
        for k in range(row):
            for column in range(history.shape[1]):
                history[k, column] = history[2 * k, column]
    history[row, 0], history[row, 1] = evaluations, cost
    for i in range(history.shape[1] - 2):
        history[row, 2 + i] = search.best[i]
    tally.history_length = row + 1
    tally.improvements += 1
