"""The default search: runs of CMA-ES and of L-SHADE take turns, on one budget.

CMA-ES learns the shape of a valley or a funnel; L-SHADE does better on many separate basins, on
integers and among constraints. Whichever has done less work runs next. Each starts small, so that
an easy model is soon confirmed, and grows after a run that does not confirm the best cost.
"""

from nsco_numba.algorithms import cmaes, lshade
from nsco_numba.driver import drive
from nsco_numba.state import UNLIMITED, Search
from nscolang.method import Answer, Task

_MOST_FOR_CMAES = 200
_CHEAP_FOR_CMAES = 10
"""Beyond this many variables its steps cost more than L-SHADE's, so it gets fewer."""
_FEW_VARIABLES = 7
"""Up to here many short runs pay. Beyond, CMA-ES grows fourfold to reach the sizes that do."""
_LEAST_GENERATIONS = 50
_LEAST_CONFIRMATIONS = 5


def run(task: Task) -> Answer:
    variables, given = task.facts.size, task.options["population"]
    members = given or lshade.usual_size(variables)
    if task.options["evaluations"] and not given:
        members = min(members, max(task.options["evaluations"] // _LEAST_GENERATIONS, 8))
    samples = []
    if variables <= _MOST_FOR_CMAES and not task.problem.layout.integer.all():
        samples = cmaes.doubling_sizes(given or cmaes.usual_size(variables))
        samples = samples if variables <= _FEW_VARIABLES else samples[::2]
    return drive(task, max([members, *samples]), _take_turns, members, samples)


def _take_turns(search: Search, members: int, samples: list[int]) -> None:
    """`members` is the first size of every L-SHADE run, and `samples` the sizes for CMA-ES."""
    tally, variables = search.tally[0], len(search.lower)
    _fit_confirmations(search)
    span, level, cmaes_lead = _first_span(variables), 0, 0.0
    has_run = True
    while has_run:
        evaluations, confirmations = int(tally["evaluations"]), int(tally["confirmations"])
        if samples and cmaes_lead <= 0:
            has_run = _run_cmaes(search, samples[level % len(samples)])
            used = int(tally["evaluations"]) - evaluations
            cmaes_lead += used * max(variables / _CHEAP_FOR_CMAES, 1)
            level += int(tally["confirmations"]) <= confirmations
        else:
            tally["schedule_length"] = span
            has_run = lshade.run_once(search, members)
            used = int(tally["evaluations"]) - evaluations
            cmaes_lead -= used
            if tally["confirmations"] <= confirmations:
                span = max(span, 2 * used)


def _run_cmaes(search: Search, size: int) -> bool:
    """A run can creep along a sharp ridge for ever, so its turn has an end."""
    tally, variables = search.tally[0], len(search.lower)
    most = int(tally["most_iterations"])
    generations = 500 + int(50 * (variables + 3) ** 2 / size**0.5)
    tally["most_iterations"] = min(most, int(tally["iterations"]) + generations)
    has_run = cmaes.run_once(search, size)
    tally["most_iterations"] = most
    return has_run


def _first_span(variables: int) -> int:
    """The evaluations in the first run of L-SHADE."""
    return variables * min(400 * max(variables, 5), 3500)


def _fit_confirmations(search: Search) -> None:
    """A costly model has a small default budget, which could not pay for many runs."""
    tally = search.tally[0]
    if tally["most_confirmations"] < UNLIMITED:
        affordable = tally["most_evaluations"] // (2 * _first_span(len(search.lower)))
        tally["most_confirmations"] = min(
            max(affordable, _LEAST_CONFIRMATIONS), tally["most_confirmations"]
        )
