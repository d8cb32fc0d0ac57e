"""A result as HTML tables, with the same content as its text."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from nscolang.display import Table, result_blocks
from nscolang.result import Result

# Jupyter would otherwise typeset whatever stands between two dollar signs in a label.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
_LEFT = ' style="text-align: left"'


def result_html(result: Result) -> str:
    blocks = (
        _table(block) if isinstance(block, Table) else f"<pre>{escape(block)}</pre>"
        for block in result_blocks(result)
    )
    return "\n".join([f'<div class="{_NO_MATHEMATICS}">', *blocks, "</div>"])


def _table(table: Table) -> str:
    rows, head = table.rows, ""
    if table.is_numeric:
        head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
        rows, head = rows[1:], f"<thead><tr>{head}</tr></thead>"
    body = "".join(_row(row, "" if table.is_numeric else _LEFT) for row in rows)
    caption = f"<caption>{escape(table.heading)}</caption>" if table.heading else ""
    notes = "".join(f"<p>{escape(note)}</p>" for note in table.notes)
    return f"<table>{caption}{head}<tbody>{body}</tbody></table>{notes}"


def _row(cells: Sequence[str], style: str) -> str:
    values = "".join(f"<td{style}>{escape(cell)}</td>" for cell in cells[1:])
    return f"<tr><th{_LEFT}>{escape(cells[0])}</th>{values}</tr>"
