"""Which methods take a problem, and in what order they get their turn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from nscolang.analysis.facts import Facts
from nscolang.diagnostics import Diagnostic, ModelError, Span
from nscolang.ir.problem import Problem
from nscolang.method import Method
from nscolang.program import Choice
from nscolang.registry import check_options, installed_methods, method_named, options_of, suits

_REWRITTEN = frozenset({"space", "uncertain"})
"""The features whose methods hand a plain static problem to another."""


@dataclass(frozen=True)
class Request:
    """What the user asked for, checked."""

    method: Method | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    inner: Method | None = None
    """A method for static problems that was named for a model over time, or with uncertain data."""
    span: Span | None = None


@dataclass(frozen=True)
class Candidate:
    method: Method
    refusals: list[str]
    rank: float | None
    """None if the method runs only by name."""


def make_request(
    choice: Choice, method: str | None, options: Mapping[str, Any], problem: Problem
) -> Request:
    """The model's `solve with`, overridden by the caller's method and options."""
    over_time = problem.horizon is not None
    rewritten = None if problem.spectrum else min(problem.features & _REWRITTEN, default=None)
    name, span = (choice.method, choice.span) if method is None else (method, None)
    named = None if name in (None, "auto") else method_named(str(name), span)
    inner = named if named and over_time and not named.over_time else None
    takers = [
        other
        for other in installed_methods().values()
        if named is None or other is named or (over_time and other.over_time != named.over_time)
    ]
    if named and rewritten and not named.over_time and rewritten not in named.honours:
        inner = named
        takers += [other for other in installed_methods().values() if rewritten in other.honours]
    written = dict(choice.options)
    if name != choice.method:
        # The model's options were meant for another method; only those that fit carry over.
        known = {key for taker in takers for key in options_of(taker)}
        written = {key: value for key, value in written.items() if key in known}
    spans = {key: where for key, where in choice.option_spans.items() if key not in options}
    values = check_options({**written, **options}, takers, spans)
    return Request(None if inner else named, values, inner, span)


def refusals(method: Method, facts: Facts, options: Mapping[str, Any]) -> list[str]:
    if method.over_time != (facts.problem.horizon is not None):
        return [f"the model has {'no' if method.over_time else 'a'} time axis"]
    if unknown := sorted(facts.problem.features - method.honours):
        words = ["an infinite horizon" if word == "inf" else f"`{word}`" for word in unknown]
        return [f"it does not take {word}" for word in words]
    unsuited = [
        f"its option `{name}` cannot be {options[name]}"
        for name, option in options_of(method).items()
        if options.get(name) is not None and not suits(option, options[name])
    ]
    return unsuited or method.refusals(facts)


def _ranked(facts: Facts, search: str | None) -> list[tuple[Method, float | None]]:
    """Every method with its rank, best first."""
    over_time = facts.problem.horizon is not None
    needed = facts.problem.features & {"uncertain"}
    ranks = [
        (m, m.rank(facts) if m.over_time == over_time and needed <= m.honours else None)
        for m in installed_methods().values()
    ]

    def merit(pair: tuple[Method, float | None]) -> tuple[bool, bool, float]:
        method, rank = pair
        is_narrow = search == "global" and method.search == "local"
        return rank is not None, not is_narrow, rank or 0

    return sorted(ranks, key=merit, reverse=True)


def _objections(method: Method, facts: Facts, options: Mapping[str, Any]) -> list[str]:
    """Why a method that was not named gets no turn."""
    is_too_wide = options.get("search") == "local" and method.search == "global"
    return refusals(method, facts, options) or ["the search is to be local"] * is_too_wide


def candidates(facts: Facts, options: Mapping[str, Any]) -> list[Candidate]:
    """Every method, best first, and those that refuse last."""
    found = []
    for method, rank in _ranked(facts, options.get("search")):
        reasons = _objections(method, facts, options)
        found.append(Candidate(method, reasons, None if reasons else rank))
    return sorted(found, key=lambda candidate: bool(candidate.refusals))


def plan(facts: Facts, request: Request) -> Iterator[Method]:
    """The methods to try in turn, each asked only when its turn comes. None is an error."""
    if request.method is not None:
        if reasons := refusals(request.method, facts, request.options):
            raise refusal(request.method, reasons, facts, request.span)
        yield request.method
        return
    is_taken = False
    for method, rank in _ranked(facts, request.options.get("search")):
        if rank is not None and not _objections(method, facts, request.options):
            is_taken = True
            yield method
    if not is_taken:
        raise _no_method(facts, request)


def _no_method(facts: Facts, request: Request) -> ModelError:
    names: dict[str, list[str]] = {}
    over_time = facts.problem.horizon is not None
    near = [c for c in candidates(facts, request.options) if c.method.over_time == over_time]
    # Where some methods are made for these declarations, only their reasons are of use.
    for candidate in [c for c in near if facts.problem.features <= c.method.honours] or near:
        reason = "; ".join(candidate.refusals) or "runs only by name"
        names.setdefault(reason, []).append(candidate.method.name)
    lines = [f"\n  {', '.join(group)}: {reason}" for reason, group in names.items()]
    return ModelError(Diagnostic("no method takes this model" + "".join(lines)))


def refusal(method: Method, reasons: list[str], facts: Facts, span: Span | None) -> ModelError:
    others = [c.method.name for c in candidates(facts, {}) if c.rank is not None]
    hint = f"`{others[0]}` takes it, and is chosen when no method is named" if others else None
    message = f"method `{method.name}` cannot take this model: {'; '.join(reasons)}"
    return ModelError(Diagnostic(message, span, hint))
