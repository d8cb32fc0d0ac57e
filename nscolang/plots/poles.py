"""The poles of each closed loop in the complex plane, beside those with every unknown at zero."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from nscolang.ir.nodes import Unknown
from nscolang.ir.spectra import NAMES, spectrum
from nscolang.ir.systems import Placement, matrix_of, stable_matrices
from nscolang.ir.traversal import find, walk
from nscolang.plots.panel import Panel, add_legend, literal
from nscolang.result import Result


def panels(result: Result) -> list[Panel]:
    reading = result._reading
    if reading is None or not result.values or reading.problem.features or reading.problem.horizon:
        return []
    problem = reading.problem
    nodes = [*problem.expressions(), *(report.node for report in reading.program.reports)]
    matrices = [c.matrix for c in problem.constraints if isinstance(c, Placement)]
    matrices += stable_matrices(nodes) + [m for n in walk(nodes) if (m := matrix_of(n, NAMES))]
    drawn: list[Panel] = []
    for matrix in dict.fromkeys(m for m in matrices if m.varies and not m.free):
        zeros = {unknown: np.zeros(unknown.shape) for unknown in find(Unknown, [matrix])}
        loops = problem.data.evaluate(matrix, zeros), reading.value(matrix)
        span = problem.spans.get(matrix)
        title = f"poles of {span.text[:40]}" if span else "poles"
        drawn.append(partial(_draw, title, *map(spectrum, loops)))
    return drawn


def _draw(title: str, opened: Any, closed: Any, axes: Any) -> None:
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.axhline(0, color="0.4", linewidth=0.8)
    marks = []
    for poles, label, style in ((opened, "open loop", "C1o"), (closed, "closed loop", "C0x")):
        (mark,) = axes.plot(poles.real, poles.imag, style, fillstyle="none", ms=8, mew=1.6)
        marks.append((mark, label))
        for pole, times in Counter(poles).items():
            if times > 1:
                axes.annotate(
                    f"×{times}", (pole.real, pole.imag), (5, 5), textcoords="offset points"
                )
    add_legend(axes, marks)
    axes.margins(0.15)
    axes.set(xlabel="real part", ylabel="imaginary part", title=literal(title))
