"""Simulated annealing (Kirkpatrick and others, 1983), with steps that adapt as Corana's (1987).

Each member is a chain of its own. An iteration moves one coordinate j, each in its turn:

    y_j = x_j + s_j·r,  r uniform on [−1, 1]

and y replaces x with probability min(1, exp((f(x) − f(y))/T)). The step s_j grows when a move is
taken and shrinks when it is not, so that about half are. T falls geometrically. Unless given, it
starts at the objective's usual distance from the best first member, and ends the run 1e-8 times
that. Heat excuses a higher cost, and never a greater violation.
"""

import math

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate, outranks
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.kernel import aligned
from nsco_numba.randomness import uniform
from nsco_numba.runs import best_lane, bounced, next_generation, progress, start_run
from nsco_numba.selection import copy_all
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_LAST_TEMPERATURE = 1e-8
_STEP_GROWTH = 1.2


def run(task: Task) -> Answer:
    options, variables = task.options, task.facts.size
    size = options["population"] or 8
    chains, trials = Population.of(variables, size), Population.of(variables, size)
    given = (options["temperature"], options["cooling"])
    schedule = (math.nan if value is None else float(value) for value in given)
    return drive(task, size, _anneal, chains, trials, aligned(variables, size), *schedule)


@entry_point
def _anneal(
    search: Search,
    chains: Population,
    trials: Population,
    steps: Floats,
    given_temperature: float,
    cooling: float,
) -> None:
    """`steps` are shares of the box. A temperature or cooling that is not given is NaN."""
    while start_run(search, chains):
        copy_all(chains, trials)
        for k in range(steps.size):
            steps.flat[k] = 0.5
        first = _cost_spread(search, chains) if math.isnan(given_temperature) else given_temperature
        temperature, j = first, 0
        while next_generation(search, chains):
            if math.isnan(cooling):
                temperature = first * _LAST_TEMPERATURE ** progress(search)
            _move(search, chains, trials, steps[j], j, temperature)
            temperature *= cooling
            j = (j + 1) % len(steps)


@helper
def _cost_spread(search: Search, chains: Population) -> float:
    """A geometric mean, which one huge cost does not sway."""
    least, total, count = chains.cost[best_lane(search, chains)], 0.0, 0
    for cost in chains.cost:
        if 0 < abs(cost - least) < math.inf:
            total, count = total + math.log(abs(cost - least)), count + 1
    return math.exp(total / count) if count else search.scales[0]


@helper
def _move(
    search: Search, chains: Population, trials: Population, step: Floats, j: int, temperature: float
) -> None:
    x, y, lower, upper = chains.x[j], trials.x[j], search.lower[j], search.upper[j]
    for k in range(len(x)):
        reach = step[k] * (upper - lower) * (2 * uniform(search.generators) - 1)
        y[k] = bounced(x[k] + reach, x[k], lower, upper, k)
    evaluate(search, trials)
    leeway = search.tally[0].leeway
    for k in range(len(x)):
        ceiling = chains.cost[k] - temperature * math.log(1 - uniform(search.generators))
        if outranks(ceiling, chains.violation[k], trials.cost[k], trials.violation[k], leeway):
            y[k] = x[k]
            step[k] /= _STEP_GROWTH
        else:
            x[k], chains.cost[k], chains.violation[k] = y[k], trials.cost[k], trials.violation[k]
            step[k] = min(step[k] * _STEP_GROWTH, 1.0)
