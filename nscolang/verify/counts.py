"""What can be checked of a count without counting again: its form, and a point for each value."""

from __future__ import annotations

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Floats
from nscolang.method import Answer
from nscolang.verify.scales import Surroundings
from nscolang.verify.static import check_feasibility
from nscolang.verify.verdict import Verdict

_MOST_WITNESSES = 500
"""Of more than this, an evenly spaced sample is checked."""
_AGREEMENT = 1e-9


def check_counts(facts: Facts, claim: Answer) -> Verdict:
    if claim.counts is None or len(claim.counts) != len(claim.witnesses):
        return Verdict("the method gave no point for some value", np.inf)
    values, numbers = claim.counts.T
    if (np.diff(values) <= 0).any() or (numbers < 1).any() or (numbers % 1).any():
        return Verdict("the counts are not positive whole numbers in order of value", np.inf)
    rows = np.linspace(0, len(values) - 1, min(len(values), _MOST_WITNESSES)).round().astype(int)
    verdicts = [_check_witness(facts, claim.witnesses[row], values[row]) for row in rows]
    return max(verdicts, key=lambda v: (not v.passed, v.violation), default=Verdict(None, 0.0))


def _check_witness(facts: Facts, point: Floats, value: float) -> Verdict:
    around, count = Surroundings(facts.problem, point), facts.problem.count
    verdict = check_feasibility(around)
    if not verdict.passed:
        return Verdict(f"at a point counted, {verdict.fault}", verdict.violation)
    if count and count.by is not None:
        actual = float(around.here.lower(count.by)[0])
        if not abs(actual - value) <= _AGREEMENT * max(1, abs(value)):
            return Verdict(f"a point counted under {value:.9g} has the value {actual:.9g}", np.inf)
    return verdict
