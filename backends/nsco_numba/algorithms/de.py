"""Differential evolution, rand/1/bin (Storn and Price, 1997).

For each member x, with three other distinct members a, b and c:

    v = a + F·(b − c)
    u_j = v_j if rand_j < CR or j is the one forced coordinate, else x_j

and u replaces x unless it is worse. Where F or CR is not given, each member carries its own, as in
jDE (Brest and others, 2006): a trial redraws it one time in ten, F from [0.1, 1] and CR from
[0, 1], and a trial that survives keeps it. Under equations CR stays at 0.95 instead: adapting
favours small moves along the axes, which crawl on a thin surface.
"""

import math

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.lanes import Lanes
from nsco_numba.randomness import fill
from nsco_numba.rows import Row, Stream, rowwise
from nsco_numba.runs import bounced_row, next_generation, start_run
from nsco_numba.selection import copy_where, keep_winners
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task

_PARTNER_DRAWS = 4
"""Random numbers for a trial's a, b, c and forced coordinate."""
_TRIAL_DRAWS = _PARTNER_DRAWS + 4
"""With those for F and CR."""
_BLOCK = 32


def run(task: Task) -> Answer:
    variables = task.facts.size
    size = task.options["population"] or (128 if 8 < variables <= 1000 else 64)
    given = np.array([task.options["weight"], task.options["crossover"]], float)
    return drive(
        task,
        size,
        _evolve,
        Population.of(variables, size),
        Population.of(variables, size),
        given,
        np.zeros((2, 2, size)),
        np.zeros((3, size), np.uintp),
        np.zeros((_TRIAL_DRAWS, size)),
    )


@entry_point
def _evolve(
    search: Search,
    members: Population,
    trials: Population,
    given: Floats,
    rates: Floats,
    partners: Ints,
    draws: Floats,
) -> None:
    """`given` is F and CR, NaN to adapt; `rates[0]` has each member's, `rates[1]` each trial's."""
    if search.tally[0].has_equations and math.isnan(given[1]):
        given[1] = 0.95
    while start_run(search, members):
        for lane in range(len(members.cost)):
            rates[0, 0, lane], rates[0, 1, lane] = 0.5, 0.9
        while next_generation(search, members):
            fill(search.generators, draws)
            _choose_partners(partners, draws)
            _choose_rates(rates, given, draws)
            _mutate(members.x, trials.x, rates[1, 0], partners)
            _cross(search, members.x, trials.x, rates[1, 1], draws[3])
            evaluate(search, trials)
            won = draws[0]
            keep_winners(search, members, trials, won)
            for k in range(2):
                copy_where(won, rates[1, k], rates[0, k])


@helper
def _choose_partners(partners: Ints, draws: Floats) -> None:
    """Draw distances round the ring of members, each stepping over those already taken."""
    size = partners.shape[1]
    for lane in range(size):
        a = 1 + int(draws[0, lane] * (size - 1))
        b = 1 + int(draws[1, lane] * (size - 2))
        c = 1 + int(draws[2, lane] * (size - 3))
        b += b >= a
        c += c >= (a if a < b else b)
        c += c >= (b if a < b else a)
        partners[0, lane] = lane + a - size * (lane + a >= size)
        partners[1, lane] = lane + b - size * (lane + b >= size)
        partners[2, lane] = lane + c - size * (lane + c >= size)


@helper
def _choose_rates(rates: Floats, given: Floats, draws: Floats) -> None:
    for k in range(2):
        fixed, least = given[k], 0.1 * (k == 0)
        for lane in range(rates.shape[2]):
            fresh = least + (1 - least) * draws[_PARTNER_DRAWS + k, lane]
            own = fresh if draws[_PARTNER_DRAWS + 2 + k, lane] < 0.1 else rates[0, k, lane]
            rates[1, k, lane] = own if math.isnan(fixed) else fixed


@helper
def _mutate(x: Floats, trials: Floats, weight: Floats, partners: Ints) -> None:
    """A lane at a time, so that its partners are read once, in blocks that stay in the cache."""
    for first in range(0, len(x), _BLOCK):
        rows, mutants = x[first : first + _BLOCK], trials[first : first + _BLOCK]
        for lane in range(len(weight)):
            a, b, c, f = partners[0, lane], partners[1, lane], partners[2, lane], weight[lane]
            for j in range(len(rows)):
                mutants[j, lane] = rows[j, a] + f * (rows[j, b] - rows[j, c])


@helper
def _cross(search: Search, x: Floats, trials: Floats, rate: Floats, forced: Floats) -> None:
    """`forced` comes as uniform draws, and is turned into coordinates."""
    for lane in range(len(forced)):
        forced[lane] = np.floor(forced[lane] * len(x))
    for j in range(len(x)):
        lower, upper = search.lower[j], search.upper[j]
        _cross_row(trials[j], x[j], rate, forced, j, lower, upper, search.generators)


@rowwise
def _cross_row(
    trial: Row, x: Row, rate: Row, forced: Row, j: Lanes, lower: Lanes, upper: Lanes, stream: Stream
) -> None:
    crosses = (stream.uniform() < rate.get()) | forced.get().equals(j)
    trial.set(crosses.pick(bounced_row(trial.get(), x, lower, upper), x.get()))
