"""What all panels share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Panel = Callable[[Any], None]
"""Draws on one matplotlib `Axes`."""

MOST_LINES = 200
_MOST_NAMED = 10


def literal(label: object) -> str:
    """A user's text, in which a dollar sign starts no formula."""
    return str(label).replace("$", r"\$")


def add_legend(axes: Any, entries: list[tuple[Any, str]]) -> None:
    """Names the lines, if there are several but not too many to tell apart."""
    if 1 < len(entries) <= _MOST_NAMED:
        lines, names = zip(*entries)
        axes.legend(lines, list(map(literal, names)), fontsize="small", framealpha=0.8)
