"""What to say of a name under the cursor. The text is plain, with no markup."""

from __future__ import annotations

from nscolang.diagnostics import describe_shape
from nscolang.editing.scopes import Origin
from nscolang.ir.nodes import Const, Data, Unknown
from nscolang.program import COUNTS
from nscolang.semantics.axes import split_axis
from nscolang.semantics.builtins import BUILTINS
from nscolang.semantics.cones import LEAST_SIZES
from nscolang.semantics.model import Model
from nscolang.semantics.values import Builtin, IndexSet, Kind, Value
from nscolang.syntax.tree import Form

_SHOWN_MEMBERS = 6
_AXES = {"time": "the time axis", "space": "a space axis", "epoch": "the number of the epoch"}
_SCALAR_WITHOUT_AXES = ("var", "state", "control", "uncertain", "noise", "eigenvalue")
_RESULTS = {
    COUNTS: "the result of `count`",
    "running_best": "the mean of the best objective so far, in each `epoch`",
}


def describe_builtin(word: str) -> str | None:
    meaning = BUILTINS.get(word)
    if word in _RESULTS:
        return f"{word}: {_RESULTS[word]}"
    if word in LEAST_SIZES:
        return f"v in {word}: a built-in cone"
    if isinstance(meaning, Builtin):
        return f"{meaning.usage}: a built-in function"
    if not isinstance(meaning, Value):
        return None
    if isinstance(meaning.node, Unknown):
        return f"{word}: {meaning.kind.value} from the answer, for `report` and `expect`"
    return f"{word}: a built-in {'status' if meaning.kind is Kind.STATUS else 'constant'}"


def describe(model: Model, origin: Origin) -> str:
    word, owner = origin.name.word, origin.owner
    if owner.kind == "function":
        name, parameters, _ = owner.parts
        usage = f"{name.word}({parameters.span.text})"
        return f"{word}: a parameter of {usage}" if origin.is_local else f"let {usage}: a function"
    if origin.is_local:
        return f"{word}: an index over {owner.parts[1].span.text}"
    if owner.kind == "label":
        dual = model.duals.get(word)
        shape = f", whose dual is {describe_shape(dual.node.shape)}" if dual else ""
        return f"{word}: a constraint{shape}"
    if owner.kind == "broken":
        return f"{word}: its declaration has an error"
    return f"{owner.kind} {word}: {_declared(model, origin)}"


def _declared(model: Model, origin: Origin) -> str:
    kind = origin.owner.kind
    if kind in _AXES:
        return f"{_AXES[kind]}, in {origin.owner.parts[1].span.text}"
    if kind == "extern":
        return "a function that the caller supplies"
    symbol = (model.reports if kind == "report" else model.symbols).get(origin.name.word)
    meaning = symbol.meaning if symbol else None
    if isinstance(meaning, Value):
        return _value(model, meaning)
    if isinstance(meaning, IndexSet):
        return _members(meaning)
    return "a function" if meaning else _as_written(origin)


def _value(model: Model, value: Value) -> str:
    text = value.describe()
    if any(value.axis_names):
        axes = (name or str(size) for name, size in zip(value.axis_names, value.shape))
        text += f", over {' × '.join(axes)}"
    if value.kind is not Kind.NUMBER:
        return f"{text}, each {value.kind.value}" if value.shape else value.kind.value
    if not value.shape and isinstance(value.node, Const | Data):
        return f"{text}, equal to {float(model.data.evaluate(value.node)):.10g}"
    axes_in_use = sorted(index.name for index in value.node.free)
    return f"{text}, at each {', '.join(axes_in_use)}" if axes_in_use else text


def _members(domain: IndexSet) -> str:
    if domain.members is None:
        return "a set"
    shown = [f'"{m}"' if isinstance(m, str) else str(m) for m in domain.members[:_SHOWN_MEMBERS]]
    rest = ", …" if domain.size > _SHOWN_MEMBERS else ""
    return f"a set of {domain.size}, {{{', '.join(shown)}{rest}}}"


def _as_written(origin: Origin) -> str:
    """What the declaration alone tells, where missing data or an error hides the sizes."""
    declarations = (form for form in origin.owner.walk() if form.kind == "declared")
    declared = next((form for form in declarations if origin.name in form.parts), None)
    if declared and declared.parts[0] is not origin.name:
        return f"a scalar, a size of {declared.parts[0].word}"
    axes: tuple[Form, ...] = declared.parts[1:] if declared else ()
    if axes:
        noun = {1: "a vector", 2: "a matrix"}.get(len(axes), "an array")
        return f"{noun}, over {' × '.join(split_axis(axis)[1].span.text for axis in axes)}"
    if origin.owner.kind in _SCALAR_WITHOUT_AXES:
        return "a scalar"
    unknown = "its members are" if origin.owner.kind == "set" else "its shape is"
    return f"{unknown} not known, for lack of data or because of an error"
