"""The installed methods, and their options."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable, Mapping
from importlib.metadata import entry_points
from typing import Any

from nscolang.diagnostics import Diagnostic, ModelError, Span, did_you_mean, error
from nscolang.method import COMMON_OPTIONS, Method, Option


@functools.cache
def installed_methods() -> dict[str, Method]:
    points = sorted(entry_points(group="nscolang.methods"), key=lambda point: point.name)
    return {method.name: method for point in points for method in point.load()}


def method_named(name: str, span: Span | None = None) -> Method:
    methods = installed_methods()
    if name not in methods:
        hint = did_you_mean(str(name), methods) or "`nscoc methods` lists them"
        raise error(f"there is no method `{name}`", span, hint)
    return methods[name]


def options_of(method: Method) -> dict[str, Option]:
    return {option.name: option for option in (*COMMON_OPTIONS, *method.options)}


def check_options(
    given: Mapping[str, Any], methods: Iterable[Method], spans: Mapping[str, Span]
) -> dict[str, Any]:
    """The options in their own types. Each must suit at least one of the methods."""
    tables = [options_of(method) for method in methods]
    values, faults = {}, []
    for name, value in given.items():
        options = [table[name] for table in tables if name in table]
        if not options:
            known = sorted({known for table in tables for known in table})
            hint = did_you_mean(str(name), known) or f"the options are {', '.join(known)}"
            faults.append(Diagnostic(f"there is no option `{name}`", spans.get(name), hint))
        elif suited := [option for option in options if suits(option, value)]:
            values[name] = suited[0].kind(value)
        else:
            shown = f"{value:g}" if isinstance(value, float) else repr(value)
            message = f"option `{name}` must be {describe_values(options[0])}, not {shown}"
            faults.append(Diagnostic(message, spans.get(name)))
    if faults:
        raise ModelError(*faults)
    return values


def suits(option: Option, value: Any) -> bool:
    if option.kind is str:
        return isinstance(value, str) and (not option.choices or value in option.choices)
    if option.kind is bool:
        return isinstance(value, numbers.Real | bool) and value in (0, 1)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    number: Any = value
    return option.least <= number <= option.most and (option.kind is float or number % 1 == 0)


def describe_values(option: Option) -> str:
    if option.kind is str:
        return " or ".join(f"`{choice}`" for choice in option.choices) or "a word"
    if option.kind is bool:
        return "`true` or `false`"
    noun = "a whole number" if option.kind is int else "a number"
    if option.most < 1e9:
        return f"{noun} from {option.least:g} to {option.most:g}"
    return f"{noun}, at least {option.least:g}" if option.least > -1e9 else noun
