"""`csv("f.csv", "X", "Y")`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nscolang.data.arrays import DataError, arrange
from nscolang.data.tables import Table, read_table
from nscolang.diagnostics import Span, error
from nscolang.semantics.frame import Frame
from nscolang.semantics.values import Kind, Value
from nscolang.syntax.tree import Form


@contextmanager
def blaming(span: Span, preface: str = "") -> Iterator[None]:
    """Turn a fault in data into an error at the text that asked for it."""
    try:
        yield
    except DataError as fault:
        raise error(f"{preface}{fault}", span, fault.hint) from None


def is_table(frame: Frame, form: Form) -> bool:
    return form.is_call("csv") and len(form.parts) > 1 and frame.find("csv") is None


def table(frame: Frame, call: Form) -> Table:
    file, *columns = [_text(frame, argument) for argument in call.parts[1:]]
    path, tables = frame.model.folder / file, frame.model.script.tables
    try:
        status = path.stat()
        stamp = (status.st_mtime_ns, status.st_size)
    except (OSError, ValueError):
        stamp = None
    key = (path, *columns)
    if stamp is None or tables.get(key, (None,))[0] != stamp:
        with blaming(call.span):
            tables[key] = stamp, read_table(path, columns)
    return tables[key][1]


def _text(frame: Frame, form: Form) -> str:
    value = frame.value(form)
    if value.kind is not Kind.LABEL or value.shape:
        hint = 'write `csv("file.csv", "column")`'
        raise error("`csv` takes the names of a file and its columns, in quotes", form.span, hint)
    return str(frame.model.decode(frame.known(value.node, form.span, "a file's name"))[0])


def csv(frame: Frame, call: Form) -> Value:
    with blaming(call.span):
        numbers = np.asarray(arrange(table(frame, call), None))
    return Value(frame.model.store(f"#csv{len(frame.model.data.values)}", numbers))
