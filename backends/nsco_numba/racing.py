"""Giving up a run that has settled above the best cost, before it is refined to no purpose."""

from nsco_numba.jit import helper
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Ints

_SETTLED = 1e-3


@helper
def is_outrun(search: Search, population: Population, order: Ints) -> bool:
    """Whether its costs, ranked by `order`, differ far less than they miss the best so far."""
    tally, first, last = search.tally[0], order[0], order[-1]
    spread = population.cost[last] - population.cost[first]
    gap = population.cost[first] - tally.best_cost
    # A gap within the tolerance is the best cost itself, and the run is to confirm it.
    is_behind = gap > 1e-6 * abs(tally.best_cost)
    return bool(is_behind & (population.violation[last] == 0) & (spread < _SETTLED * gap))
