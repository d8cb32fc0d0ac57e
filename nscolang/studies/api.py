"""`nscolang.compare` and `nscolang.sweep`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nscolang.api import Model, _by_name, _parsed
from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Diagnostic, error
from nscolang.studies import comparison, sweeping
from nscolang.studies.job import named
from nscolang.studies.running import Venue

ModelLike = Model | str | os.PathLike[str]


def compare(
    models: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    methods: Sequence[str],
    runs: int = 30,
    *,
    data: Mapping[str, Any] | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., float]] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> comparison.Comparison:
    """Run each method on each model `runs` times, at equal budgets and with seeds from `seed` up.

    A model is a `Model`, a path or a text. With `out`, the study is saved, and can be resumed.
    """
    if isinstance(models, Mapping):
        chosen = {name: _model(m) for name, m in _by_name(models, "models").items()}
    else:
        many = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
        chosen = named([_model(model) for model in many])
    names = methods.split(",") if isinstance(methods, str) else methods
    call = _call(data, None, seed, options, functions)
    venue = Venue(None if out is None else Path(out), workers, scheduler)
    return comparison.compare(chosen, [str(name).strip() for name in names], runs, call, venue)


def sweep(
    model: ModelLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    data: Mapping[str, Any] | None = None,
    method: str | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., float]] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> sweeping.Sweep:
    """Solve at every combination of the values that `vary` lists for each parameter."""
    call = _call(data, method, seed, options, functions)
    venue = Venue(None if out is None else Path(out), workers, scheduler)
    return sweeping.sweep(_model(model), _by_name(vary, "vary"), call, venue)


def _model(given: Any) -> Compiled:
    if isinstance(given, Model):
        return given._compiled
    is_name = isinstance(given, str) and given.endswith(".nsco") and "\n" not in given
    if is_name or isinstance(given, os.PathLike):
        return Compiled.from_file(Path(given))
    if not isinstance(given, str):
        raise error(f"a model is a `Model`, a path or a text, not {type(given).__name__}")
    return _parsed(given)._compiled


def _call(data: Any, method: str | None, seed: int | None, options: Any, functions: Any) -> Call:
    settings = _by_name(options, "options") | ({} if seed is None else {"seed": seed})
    given = _by_name(functions, "functions")
    return Call(_by_name(data, "data"), method, settings, warn=_warn, functions=given)


def _warn(warning: Diagnostic) -> None:
    warnings.warn(str(warning).removeprefix("warning: "), stacklevel=2)
