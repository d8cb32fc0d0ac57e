"""`nscoc test`: solving models and asserting their `expect` lines."""

from __future__ import annotations

import json
import sys
from dataclasses import dataclass

from nscolang.cli import exits
from nscolang.cli.actions import exit_status
from nscolang.cli.inputs import open_model
from nscolang.cli.progress import with_progress
from nscolang.compiled import Call, located
from nscolang.diagnostics import Diagnostic, ModelError
from nscolang.display import inline
from nscolang.ir.nodes import Const
from nscolang.program import STATUS, Expectation
from nscolang.reading import Reading
from nscolang.result import SCHEMA


@dataclass(frozen=True)
class Trial:
    model: str
    status: str
    exit_status: int
    faults: tuple[Diagnostic, ...] = ()
    summary: str = ""


def run_all(models: list[str], call: Call, as_json: bool) -> int:
    trials = []
    for model in models:
        trials.append(trial := run_trial(model, call))
        if not as_json:
            word = "FAIL" if trial.faults else "ok  "
            print(f"{word} {model}  {trial.status}{trial.summary}", flush=True)
        for fault in trial.faults:
            print(fault, end="\n\n", file=sys.stderr)
        if trial.exit_status == exits.INTERRUPTED:
            break
    failed = sum(bool(trial.faults) for trial in trials)
    print(_as_json(trials) if as_json else f"{len(trials) - failed} passed, {failed} failed")
    return max(trial.exit_status for trial in trials)


def run_trial(model: str, call: Call) -> Trial:
    try:
        with with_progress(call) as watched:
            result, reading = open_model(model).solve(watched)
        expectations = reading.program.expectations
        with located(reading.problem):
            faults = [_unmet(e, reading) for e in expectations if not reading.holds(e)]
    except ModelError as fault:
        return Trial(model, "error", exits.BAD_INPUT, fault.diagnostics)
    except Exception as fault:
        if call.verbose:
            raise
        return Trial(model, "error", exits.BROKE_DOWN, (exits.breakdown(fault),))
    # A model may well expect to be infeasible; one that expects nothing expects an answer.
    ending = exit_status(reading.answer)
    if fault_of_function := reading.problem.data.externs.fault:
        return Trial(model, "failed", exits.BROKE_DOWN, (Diagnostic(fault_of_function.message),))
    if ending == exits.INTERRUPTED or (ending and (faults or not expectations)):
        why = "the run was interrupted" if ending == exits.INTERRUPTED else "there is no answer"
        faults.append(Diagnostic(f"{why}: {result.message or result.status}"))
    summary = f", {len(expectations)} expected, {result.method}, {result.stats['seconds']:.2f} s"
    ending = max(ending, exits.NO_ANSWER) if faults else exits.ANSWER
    return Trial(model, result.status, ending, tuple(faults), summary)


def _unmet(expectation: Expectation, reading: Reading) -> Diagnostic:
    sides = [
        f"{side.name} is "
        + (reading.answer.status if side.node is STATUS else inline(reading.output(side), 10))
        for side in expectation.shown
        if side.node.varies or not (isinstance(side.node, Const) or side.name[0] in "[-")
    ]
    found = f": {'; '.join(sides)}" if sides else ""
    return Diagnostic(f"this expectation is not met{found}", expectation.span)


def _as_json(trials: list[Trial]) -> str:
    tests = [
        {
            "model": trial.model,
            "passed": not trial.faults,
            "status": trial.status,
            "errors": [fault.to_dict() for fault in trial.faults],
        }
        for trial in trials
    ]
    return json.dumps({"schema": SCHEMA, "passed": all(t["passed"] for t in tests), "tests": tests})
