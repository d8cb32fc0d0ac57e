"""Eigenfunctions, each named by its eigenvalue, and the eigenvalues by their number."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from nscolang.plots.panel import Panel, add_legend, literal
from nscolang.result import Result
from nscolang.series import clock_of, over_time

_MOST_MODES = 8


def panels(result: Result) -> list[Panel]:
    if result.problem_class != "eigenvalue" or not (axis := clock_of(result)):
        return []
    (state,) = over_time(result, "values")
    (word,) = result.values.keys() - {state}
    return [partial(_functions, result, axis, state, word), partial(_levels, result, word)]


def _functions(result: Result, axis: str, state: str, word: str, axes: Any) -> None:
    eigenvalues = result.values[word]
    lines = axes.plot(result.axes[axis], result.values[state][:, :_MOST_MODES])
    add_legend(axes, [(line, f"{word} = {value:.6g}") for line, value in zip(lines, eigenvalues)])
    part = f" (the first {len(lines)})" if len(lines) < len(eigenvalues) else ""
    axes.set(xlabel=literal(axis), title=literal(state) + part)


def _levels(result: Result, word: str, axes: Any) -> None:
    eigenvalues = result.values[word]
    axes.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, "o")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="mode", title=literal(word))
