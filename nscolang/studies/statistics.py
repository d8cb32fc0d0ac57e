"""Ranks, tests and profiles. A cost is lower when better, and infinite for a run with no answer."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from nscolang.ir.functions import Floats

_LEVEL = 0.05
_DIGITS = 10
"""Costs that agree this far are tied: the rest is rounding."""


def friedman(costs: Floats) -> tuple[list[float], dict[str, Any]]:
    """The mean rank of each column over the rows, and the test, where there can be one."""
    ranks = stats.rankdata(_rounded(costs), axis=1)
    test: dict[str, Any] = {"blocks": len(costs), "statistic": None, "p_value": None}
    if costs.shape[1] > 2 and len(costs) > 1 and np.ptp(ranks):
        found = stats.friedmanchisquare(*ranks.T)
        test |= {"statistic": float(found.statistic), "p_value": float(found.pvalue)}
    return ranks.mean(axis=0).tolist(), test


def pairwise(costs: Floats, names: Sequence[str]) -> list[dict[str, Any]]:
    """Mann-Whitney tests of each pair of columns, with Holm's correction."""
    ranks = stats.rankdata(_rounded(costs)).reshape(costs.shape)
    pairs = list(itertools.combinations(range(len(names)), 2))
    tests = [stats.mannwhitneyu(ranks[:, a], ranks[:, b]) for a, b in pairs]
    p_values = _holm(np.nan_to_num([test.pvalue for test in tests], nan=1.0))
    rows = []
    for (a, b), test, p in zip(pairs, tests, p_values.tolist()):
        ahead = names[a if test.statistic < len(costs) ** 2 / 2 else b]
        better = ahead if p < _LEVEL else None
        rows.append({"first": names[a], "second": names[b], "p_value": p, "better": better})
    return rows


def _holm(p_values: Floats) -> Floats:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _rounded(costs: Floats) -> Floats:
    return np.array([float(f"{cost:.{_DIGITS}g}") for cost in costs.flat]).reshape(costs.shape)


def performance_ratios(efforts: Floats) -> Floats:
    """Dolan and Moré's: each effort over the least in its row. A miss stays infinite."""
    with np.errstate(invalid="ignore", divide="ignore"):
        least = efforts.min(axis=1, keepdims=True)
        return np.where(np.isinf(efforts), np.inf, np.where(efforts == least, 1, efforts / least))
