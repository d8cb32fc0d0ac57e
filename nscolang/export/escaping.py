"""Users' text in LaTeX, where it must stay text."""

from __future__ import annotations

import itertools

_IN_PROSE = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a table's row, these would be read as options of the `\\` before them.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_IN_FORMULAS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\backslash{}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "<": "{<}",
    ">": "{>}",
    "|": "{|}",
    "`": r"{\grave{}}",
}


def latex_text(text: str) -> str:
    """For running text and the cells of tables."""
    return "".join(_IN_PROSE.get(sign, sign) for sign in _printable(text))


def math_text(text: str) -> str:
    r"""For formulas. Special signs stand outside `\text`, where MathJax and TeX read them alike."""
    runs = itertools.groupby(_printable(text), _IN_FORMULAS.__contains__)
    return "".join(
        "".join(map(_IN_FORMULAS.__getitem__, run)) if is_special else rf"\text{{{''.join(run)}}}"
        for is_special, run in runs
    )


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() or sign == "\u200c" else " " for sign in text)
