"""Global search by compiled population methods. Listing them imports no numba."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from nsco_numba.exhaustive import EXHAUSTIVE
from nsco_numba.refusals import covariance_refusals, search_refusals, slope_refusals
from nsco_numba.tracking import TRACKERS
from nscolang.method import EVALUATIONS, ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_FEW_UNKNOWNS = 50
_POLISH = Option("polish", bool, True, "finish with a local solver from the best point")
_POPULATION = Option("population", int, None, "members; by default sized to the model", 4, 10**5)
_SPIRAL = Option("spiral", float, 1.0, "shape b of the logarithmic spiral", 0, 10)
_GRAVITATION = (
    Option("gravity", float, 1.0, "first gravitational constant, in sides of the box", 1e-9, 1e3),
    Option("decay", float, 20.0, "the constant falls by exp(-decay) over a run", 0, 100),
)
_REPTILES = (
    Option("alpha", float, 0.1, "accuracy of the hunt", 0, 1),
    Option("beta", float, 0.1, "accuracy of the high walk", 0, 1),
    Option("origin", str, "random", "where moves are measured from", choices=("random", "zero")),
)
_SEARCH_OPTIONS = (_POLISH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS, EVALUATIONS)
_BREEDING = (
    Option("crossover", float, 0.9, "share of children that blend two parents", 0, 1),
    Option("mutation", float, None, "share of coordinates mutated; by default few", 0, 1),
    Option("tournament", int, 2, "members that compete to be a parent", 1, 10**5),
)


def _rank(facts: Facts) -> float:
    return 40 if facts.size <= _FEW_UNKNOWNS else 20


def _search(name: str, summary: str, *options: Option) -> Method:
    """A method that runs only by name, from the file of that name in `algorithms`."""
    return Method(
        name=name,
        backend="numba",
        summary=summary,
        takes="models whose unknowns are all bounded, smooth or not, with or without integers",
        runner=f"nsco_numba.algorithms.{name}:run",
        refusals=search_refusals,
        options=(_POPULATION, *options, *_SEARCH_OPTIONS),
        search="global",
        honours=frozenset({"extern"}),
    )


METHODS = (
    EXHAUSTIVE,
    *TRACKERS,
    replace(
        _search("portfolio", "CMA-ES and L-SHADE in turn, with restarts, then a local polish"),
        options=tuple(
            replace(option, default=1e-12) if option is TOLERANCE else option
            for option in (_POPULATION, *_SEARCH_OPTIONS)
        ),
        rank=_rank,
    ),
    _search("lshade", "differential evolution that learns its rates, with a shrinking population"),
    replace(
        _search("cmaes", "covariance matrix adaptation, restarted with growing populations"),
        refusals=covariance_refusals,
    ),
    _search(
        "de",
        "differential evolution with restarts, then a local polish",
        Option("weight", float, None, "differential weight F; by default it adapts", 0, 2),
        Option("crossover", float, None, "crossover rate CR; by default it adapts", 0, 1),
    ),
    _search(
        "pso",
        "particle swarm with an inertia weight",
        Option("inertia", float, None, "inertia weight; by default it falls, 0.9 to 0.4", 0, 1),
        Option("cognitive", float, 1.5, "pull towards a particle's own best point", 0, 4),
        Option("social", float, 1.5, "pull towards the swarm's best point", 0, 4),
    ),
    _search("gwo", "grey wolves, led by the three best points"),
    replace(
        _search(
            "icgwo",
            "grey wolves on an exact augmented Lagrangian",
            Option("epsilon", float, 1e-5, "the smaller, the more a violation costs", 1e-12, 1e3),
            Option("eta", float, 1e-4, "weight of the Lagrangian's slope", 0, 1e6),
        ),
        takes="small bounded models whose constraints are comparisons with derivatives",
        refusals=slope_refusals,
    ),
    _search(
        "ica",
        "iterative clustering on good lattice points",
        Option("clusters", int, 4, "groups that a sample's costs are split into", 2, 100),
        Option("margin", float, 0.1, "share of the best cluster's box added on each side", 0, 10),
    ),
    _search(
        "sa",
        "simulated annealing, in several chains",
        Option("temperature", float, None, "at the start; by default from the costs", 0, 1e300),
        Option("cooling", float, None, "factor an iteration; by default fitted to the run", 0, 1),
    ),
    _search("ga", "real-coded genetic algorithm", *_BREEDING),
    _search(
        "ga_hybrid",
        "genetic algorithm, then the Nelder-Mead simplex",
        *_BREEDING,
        Option("threshold", float, 1e-3, "the simplex starts at an objective this near 0", least=0),
        Option("patience", int, 30, "or after this many generations without gain", 1, 10**9),
    ),
    _search(
        "firefly",
        "fireflies, each drawn to all the brighter ones",
        Option("attraction", float, 1.0, "share of the way moved at no distance", 0, 2),
        Option("absorption", float, 30.0, "how fast attraction fades with distance", 0, 1e9),
        Option("randomness", float, 0.5, "first random step, as a share of the box", 0, 2),
    ),
    _search(
        "cultural",
        "cultural algorithm, with normative and situational knowledge",
        Option("acceptance", float, 0.2, "share of the members that shape the beliefs", 0, 1),
        Option("step", float, 0.4, "size of a step, as a share of the believed range", 0, 10),
    ),
    _search(
        "aco",
        "ant colony for continuous domains, with an archive",
        Option("ants", int, 8, "new points an iteration", 1, 10**5),
        Option("locality", float, 0.1, "q: the smaller, the more ants follow the best", 1e-6, 1e6),
        Option("spread", float, 0.85, "xi: the larger, the slower the archive gathers", 0, 10),
    ),
    _search("mfo", "moths that spiral round the best points seen", _SPIRAL),
    _search(
        "mfo_pso",
        "moth-flame and particle swarm by turns",
        _SPIRAL,
        Option("turn", int, 20, "generations of each method in a round", 1, 10**6),
    ),
    _search("woa", "whales that encircle the best point or spiral to it", _SPIRAL),
    _search(
        "hho",
        "Harris hawks, which besiege the best point and dive at it",
        Option("levy", float, 1.5, "index of the Lévy steps of a dive", 0.3, 1.99),
    ),
    _search("gsa", "gravitational search", *_GRAVITATION),
    _search("imgsa", "gravitational search with Boltzmann masses", *_GRAVITATION),
    _search("rsa", "reptile search", *_REPTILES),
    _search(
        "mrsa",
        "reptile search with partners drawn by rescaled fitness",
        *_REPTILES,
        Option("pressure", float, 2.0, "selection grows from its inverse to this", 1, 10),
    ),
)
