"""Which methods take a problem, and in what order they get their turn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nscolang.analysis.facts import Facts
from nscolang.diagnostics import Diagnostic, ModelError, Span
from nscolang.method import Method
from nscolang.program import Choice
from nscolang.registry import check_options, installed_methods, method_named, options_of, suits


@dataclass(frozen=True)
class Request:
    """What the user asked for, checked."""

    method: Method | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    inner: Method | None = None
    """A method for static problems that was named for a model over time."""
    span: Span | None = None


@dataclass(frozen=True)
class Candidate:
    method: Method
    refusals: list[str]
    rank: float | None
    """None if the method runs only by name."""


def make_request(
    choice: Choice, method: str | None, options: Mapping[str, Any], over_time: bool
) -> Request:
    """The model's `solve with`, overridden by the caller's method and options."""
    name, span = (choice.method, choice.span) if method is None else (method, None)
    named = None if name in (None, "auto") else method_named(str(name), span)
    inner = named if named and over_time and not named.over_time else None
    takers = [
        other
        for other in installed_methods().values()
        if named is None or other is named or (over_time and other.over_time != named.over_time)
    ]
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
    unsuited = [
        f"its option `{name}` cannot be {options[name]}"
        for name, option in options_of(method).items()
        if options.get(name) is not None and not suits(option, options[name])
    ]
    return unsuited or method.refusals(facts)


def candidates(facts: Facts, options: Mapping[str, Any]) -> list[Candidate]:
    """Every method, best first."""
    search = options.get("search")
    found = []
    for method in installed_methods().values():
        reasons = refusals(method, facts, options)
        if not reasons and search == "local" and method.search == "global":
            reasons = ["the search is to be local"]
        found.append(Candidate(method, reasons, None if reasons else method.rank(facts)))

    def merit(candidate: Candidate) -> tuple[bool, bool, bool, float]:
        is_narrow = search == "global" and candidate.method.search == "local"
        is_ranked = candidate.rank is not None
        return not candidate.refusals, is_ranked, not is_narrow, candidate.rank or 0

    return sorted(found, key=merit, reverse=True)


def plan(facts: Facts, request: Request) -> list[Method]:
    """The methods to try in turn. It is an error if there are none."""
    if request.method is not None:
        if reasons := refusals(request.method, facts, request.options):
            raise refusal(request.method, reasons, facts, request.span)
        return [request.method]
    ranked = candidates(facts, request.options)
    if chosen := [candidate.method for candidate in ranked if candidate.rank is not None]:
        return chosen
    over_time = facts.problem.horizon is not None
    lines = [
        f"\n  {candidate.method.name}: {'; '.join(candidate.refusals) or 'runs only by name'}"
        for candidate in ranked
        if candidate.method.over_time == over_time
    ]
    raise ModelError(Diagnostic("no method takes this model" + "".join(lines)))


def refusal(method: Method, reasons: list[str], facts: Facts, span: Span | None) -> ModelError:
    others = [c.method.name for c in candidates(facts, {}) if c.rank is not None]
    hint = f"`{others[0]}` takes it, and is chosen when no method is named" if others else None
    message = f"method `{method.name}` cannot take this model: {'; '.join(reasons)}"
    return ModelError(Diagnostic(message, span, hint))
