"""`csv("f.csv", "X", "Y")` and `xlsx("f.xlsx#Sheet", "X", "Y")`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nscolang.data.arrays import DataError, arrange
from nscolang.data.tables import Table, read_table
from nscolang.data.workbooks import read_workbook, split_sheet
from nscolang.diagnostics import Span, error
from nscolang.semantics.frame import Frame
from nscolang.semantics.values import Kind, Value
from nscolang.syntax.tree import Form

PINNED = "pinned"
"""In place of a file's stamp: the table is never read again."""


@contextmanager
def blaming(span: Span, preface: str = "") -> Iterator[None]:
    """Turn a fault in data into an error at the text that asked for it."""
    try:
        yield
    except DataError as fault:
        raise error(f"{preface}{fault}", span, fault.hint) from None


def is_table(frame: Frame, form: Form) -> bool:
    is_reader = any(form.is_call(name) and frame.find(name) is None for name in ("csv", "xlsx"))
    return is_reader and len(form.parts) > 1


def table(frame: Frame, call: Form) -> Table:
    reader = call.parts[0].word
    if frame.model.folder is None:
        hint = "declare the param with no default, and pass its values as data"
        raise error(f"`{reader}` is not allowed: this model may not read files", call.span, hint)
    file, *columns = [_text(frame, argument, reader) for argument in call.parts[1:]]
    file, sheet = split_sheet(file) if reader == "xlsx" else (file, None)
    path, tables = frame.model.folder / file, frame.model.script.tables
    try:
        status = path.stat()
        stamp = (status.st_mtime_ns, status.st_size)
    except (OSError, ValueError):
        stamp = None
    key = (path, reader, sheet, *columns)
    known = tables.get(key, (None,))[0]
    if known != PINNED and (stamp is None or known != stamp):
        with blaming(call.span):
            if reader == "xlsx":
                tables[key] = stamp, read_workbook(path, sheet, columns)
            else:
                tables[key] = stamp, read_table(path, columns)
    return tables[key][1]


def _text(frame: Frame, form: Form, reader: str) -> str:
    value = frame.value(form)
    if value.kind is not Kind.LABEL or value.shape:
        message = f"`{reader}` takes the names of a file and its columns, in quotes"
        raise error(message, form.span, f'write `{reader}("file.{reader}", "column")`')
    return str(frame.model.decode(frame.known(value.node, form.span, "a file's name"))[0])


def numbers_in(frame: Frame, call: Form) -> Value:
    with blaming(call.span):
        numbers = np.asarray(arrange(table(frame, call), None))
    return Value(frame.model.store(f"#csv{len(frame.model.data.values)}", numbers))
