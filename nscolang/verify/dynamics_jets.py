"""Expressions along curves with the current values replaced, and their slopes by each sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.ir.curves import ROW, CurveLowering, Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node, OverTime, Sample, Unknown
from nscolang.ir.problem import Point, Problem
from nscolang.ir.scopes import Scope
from nscolang.verify.jets import JETS, Jet, as_jet

Current = Mapping[tuple[Unknown, int], Floats]
"""For a trajectory and an order of derivative, a row of values for each time asked for."""


class Replaced(CurveLowering):
    """Takes values at the current time from `current`, and all others from the curves."""

    current: Current = {}

    def read(self, node: Sample, times: Floats, scope: Scope) -> Any:
        if node.when is self.horizon.index and (node.trajectory, node.order) in self.current:
            rows = scope.column(ROW).astype(np.intp)
            return self.current[node.trajectory, node.order][rows].ravel()
        return super().read(node, times, scope)

    def over_time(self, node: OverTime, scope: Scope) -> Any:
        return self.plain.lower_in(node, scope) if self.current else super().over_time(node, scope)


class SampleJets(Replaced):
    """Jacobians with columns for the static unknowns, then for the elements of each sample."""

    def __init__(
        self, problem: Problem, curves: Curves, point: Point, samples: Iterable[Sample]
    ) -> None:
        self.width = problem.layout.size
        self.columns = {}
        for sample in samples:
            self.columns[sample] = self.width + np.arange(sample.size)
            self.width += sample.size
        identity = sp.eye_array(self.width, format="csr")
        slices = problem.layout.slices
        symbols = {node: Jet(np.ravel(point[node]), identity[at]) for node, at in slices.items()}
        super().__init__(problem, curves, point, JETS, symbols)

    def read(self, node: Sample, times: Floats, scope: Scope) -> Any:
        values = super().read(node, times, scope)
        if node not in self.columns:
            return values
        count = len(values)
        parts = np.ones(count), np.tile(self.columns[node], len(times)), np.arange(count + 1)
        return Jet(values, sp.csr_array(parts, (count, self.width)))

    def jet(self, node: Node, scope: Scope, size: int | None = None) -> Jet:
        return as_jet(self.at(node, scope, size), self.width)
