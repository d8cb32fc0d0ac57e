"""The public surface only grows: everything in `fixtures/surface.json` must still be there.

To pin additions, run `python tests/test_surface.py`. It never takes a name out.
"""

import contextlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import typer

import nscolang
from nscolang.cli.commands import app
from nscolang.cli.run import run
from nscolang.method import COMMON_OPTIONS
from nscolang.registry import installed_methods
from nscolang.semantics.builtins import BUILTINS
from nscolang.studies.comparison import Comparison
from nscolang.studies.sweeping import Sweep

FIXTURES = Path(__file__).parent / "fixtures"
PINS = FIXTURES / "surface.json"

PLAIN = "var x[2] >= 1; minimize sum(x)"
SOLVES = {
    "static": (PLAIN, "", "check", "stats", "dimensions"),
    "conflict": ("var x <= 1\nx >= 2", "reason", "reason.items"),
    "network": (
        "var x >= 0; equilibrium x - 1 over x; solve with projection_network",
        "check",
        "traces",
    ),
    "space": (
        "space x in [0, 1]; state z; -z'' == 1; z == 0 on boundary",
        "check",
        "trajectories.z",
    ),
    "noise": (
        "time t in [0, 1]; noise W; state x; control u; x' == u + W'; x(0) == 1\n"
        "minimize expectation(integral(x^2 + u^2)); solve with hjb(cells=20, grid=20, paths=200)",
        "check",
        "noise",
        "noise.standard_errors",
        "noise.bands.x",
        "feedback",
    ),
}
"""A model for each optional part of the JSON, and the places in it that have keys."""

PUBLIC_STATS = {"seconds", "solver_seconds", "iterations", "evaluations"}


def parameters(function):
    """Each as `name`, after its place unless it is keyword-only, and before its default."""
    found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [
        ("" if p.kind is p.KEYWORD_ONLY else f"{place}:{'*' * (p.kind is p.VAR_POSITIONAL)}")
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}")
        for place, p in enumerate(found, 1)
    ]


def members_of(name, kind):
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - set(dir(Exception))
    public = sorted(member for member in members if member[0] != "_")
    methods = {m: getattr(kind, m) for m in public if inspect.isfunction(getattr(kind, m, None))}
    return {name: public} | {f"{name}.{m}": parameters(f) for m, f in methods.items()}


def python_surface():
    surface = {"nscolang": sorted(nscolang.__all__)}
    for name in nscolang.__all__:
        item = getattr(nscolang, name)
        surface |= members_of(name, item) if inspect.isclass(item) else {name: parameters(item)}
    return surface | members_of("Sweep", Sweep) | members_of("Comparison", Comparison)


def command_surface():
    root = typer.main.get_command(app)
    return {
        name: [flag for p in command.params for flag in p.opts if flag.startswith("--")]
        for name, command in {"nscoc": root, **root.commands}.items()
    }


def method_surface():
    methods = installed_methods().values()
    owners = {"any": COMMON_OPTIONS} | {method.name: method.options for method in methods}
    return {
        name: [word for o in options for word in (o.name, *(f"{o.name}={c}" for c in o.choices))]
        for name, options in owners.items()
    }


def language_surface():
    return {"built-ins": sorted(BUILTINS)}


def keys_at(document, place):
    for key in filter(None, place.split(".")):
        document = document[key][0] if isinstance(document[key], list) else document[key]
    return [key for key in document if place != "stats" or key in PUBLIC_STATS]


def printed(command, text, *flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        (model := Path(folder) / "model.nsco").write_text(text)
        run([command, str(model), "--json", *flags])
    return json.loads(out.getvalue())


def json_surface():
    documents = {name: (printed("solve", text), at) for name, (text, *at) in SOLVES.items()}
    documents["error"] = printed("solve", "minimize y"), ("", "errors")
    documents["test"] = printed("test", PLAIN), ("", "tests")
    flags = ["--vary", "p=1,2", "--workers", "1"]
    documents["sweep"] = printed("sweep", f"param p = 1; {PLAIN}", *flags), ("", "runs")
    flags = ["--methods", "highs,clarabel", "--runs", "2", "--workers", "1"]
    documents["compare"] = printed("compare", PLAIN, *flags), ("", "runs", "summary", "pairwise")
    return {
        f"{name} {place}".strip(): keys_at(document, place)
        for name, (document, places) in documents.items()
        for place in places
    }


PARTS = {
    "python": python_surface,
    "command": command_surface,
    "methods": method_surface,
    "language": language_surface,
    "json": json_surface,
}


def lost(pinned, present):
    gone = [owner for owner in pinned if owner not in present]
    kept = {owner: names.split() for owner, names in pinned.items() if owner in present}
    return gone + [f"{o}: {n}" for o, names in kept.items() for n in names if n not in present[o]]


@pytest.mark.parametrize("part", PARTS)
def test_nothing_public_is_gone(part):
    assert lost(json.loads(PINS.read_text("utf-8"))[part], PARTS[part]()) == []


def test_no_call_needs_a_new_argument():
    pinned = json.loads(PINS.read_text("utf-8"))["python"]
    for owner, names in python_surface().items():
        is_call = owner != "nscolang" and owner.rpartition(".")[2].islower()
        if is_call and owner in pinned:
            needed = {name for name in names if "=" not in name}
            assert needed <= set(pinned[owner].split()), owner


def test_a_removal_is_noticed_and_an_addition_is_not():
    pinned = {"solve": "--set --seed", "lsp": ""}
    assert lost(pinned, {"solve": ["--set", "--seed", "--new"], "lsp": [], "new": []}) == []
    assert lost(pinned, {"solve": ["--set", "--seeds"]}) == ["lsp", "solve: --seed"]


def test_a_result_of_schema_1_always_opens():
    """The file was saved by version 0.1.0. It is never to be written again."""
    result = nscolang.load_result(FIXTURES / "result_schema_1.json")
    assert (result.status, result.problem_class, result.method) == ("optimal", "ocp", "collocation")
    assert result.objective == pytest.approx(2)
    assert result.axes["Carts"] == ["near", "far"]
    assert result["x"] == pytest.approx(np.outer(result.axes["k"], [0.5, 0.5]) * [1, -1] + [0, 3])
    assert result["unlimited"] == np.inf
    assert result.duals["arrive"] == pytest.approx([1, -1])
    assert result.at(2)["x"] == pytest.approx([1, 2])
    assert "optimal" in str(result)


def pin_additions():
    pins = json.loads(PINS.read_text("utf-8"))
    for part, surface in PARTS.items():
        owners = pins.setdefault(part, {})
        for owner, names in surface().items():
            owners[owner] = " ".join(dict.fromkeys([*owners.get(owner, "").split(), *names]))
    PINS.write_text(json.dumps(pins, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    pin_additions()
