"""A problem read as a map and a set."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

from nscolang.analysis.facts import Facts
from nscolang.analysis.monotone import Monotonicity, monotonicity
from nscolang.ir.problem import Problem
from nscolang.rewrites.complementarity import as_equilibrium


class Inequality:
    def __init__(self, problem: Problem) -> None:
        assert problem.equilibrium is not None
        self.problem, self.map = problem, problem.equilibrium
        self.region = Facts(replace(problem, equilibrium=None))

    @cached_property
    def known(self) -> Monotonicity:
        return monotonicity(self.problem)


_READ: WeakKeyDictionary[Facts, Inequality | None] = WeakKeyDictionary()
"""The rank, the refusals and the run all need the same analysis."""


def inequality_of(facts: Facts) -> Inequality | None:
    if facts not in _READ:
        problem = as_equilibrium(facts.problem) if facts.problem_class == "mcp" else facts.problem
        is_one = problem is not None and problem.equilibrium is not None
        _READ[facts] = Inequality(problem) if problem and is_one else None
    return _READ[facts]
