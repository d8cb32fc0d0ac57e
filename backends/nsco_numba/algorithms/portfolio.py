"""The default search: runs of CMA-ES and of L-SHADE take turns, on one budget.

CMA-ES learns the shape of a valley or a funnel; L-SHADE does better on many separate basins, on
integers and among constraints. Whichever has done less work runs next. Each starts small, so that
an easy model is soon confirmed, and doubles after a run that does not confirm the best cost.
"""

from nsco_numba.algorithms import cmaes, lshade
from nsco_numba.driver import drive
from nsco_numba.state import UNLIMITED, Search
from nscolang.method import Answer, Task

_MOST_FOR_CMAES = 200
_CHEAP_FOR_CMAES = 10
"""Beyond this many variables its steps cost more than L-SHADE's, so it gets fewer."""
_FIRST_SPAN = 2000
"""Evaluations a variable in the first run of L-SHADE."""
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
    return drive(task, max([members, *samples]), _take_turns, members, samples)


def _take_turns(search: Search, members: int, samples: list[int]) -> None:
    """`members` is the first size of every L-SHADE run, and `samples` the sizes for CMA-ES."""
    tally, variables = search.tally[0], len(search.lower)
    _fit_confirmations(search)
    span, doublings, cmaes_lead = _FIRST_SPAN * variables, 0, 0.0
    has_run = True
    while has_run:
        evaluations, confirmations = int(tally["evaluations"]), int(tally["confirmations"])
        if samples and cmaes_lead <= 0:
            has_run = cmaes.run_once(search, samples[doublings % len(samples)])
            used = int(tally["evaluations"]) - evaluations
            cmaes_lead += used * max(variables / _CHEAP_FOR_CMAES, 1)
            doublings += int(tally["confirmations"]) <= confirmations
        else:
            tally["schedule_length"] = span
            has_run = lshade.run_once(search, members)
            used = int(tally["evaluations"]) - evaluations
            cmaes_lead -= used
            if tally["confirmations"] <= confirmations:
                span = max(span, 2 * used)


def _fit_confirmations(search: Search) -> None:
    """A costly model has a small default budget, which could not pay for many runs."""
    tally = search.tally[0]
    if tally["most_confirmations"] < UNLIMITED:
        affordable = tally["most_evaluations"] // (_FIRST_SPAN * len(search.lower))
        tally["most_confirmations"] = min(
            max(affordable, _LEAST_CONFIRMATIONS), tally["most_confirmations"]
        )
