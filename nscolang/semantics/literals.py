"""Values written on the command line, in the language's own notation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from nscolang.diagnostics import Source
from nscolang.semantics.builtins import BUILTINS
from nscolang.semantics.elaborate import located
from nscolang.semantics.expressions import RULES
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model
from nscolang.syntax.parser import parse_expression
from nscolang.syntax.tree import Script


def read_literal(text: str) -> Any:
    """A number, a label, or nested lists of them; a set or a range is the list of its members."""
    source = Source(text, "<value>")
    form = parse_expression(source)
    frame = Frame(Model(Script(source, (), ()), {}, Path(), RULES, BUILTINS))
    with located(frame.model, form):
        numbers = frame.known(frame.value(form).node, form.span, "this value")
    return np.array(frame.model.decode(numbers), dtype=object).reshape(numbers.shape).tolist()
