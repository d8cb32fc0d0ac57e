"""Pieces of a formula, each knowing how tightly it holds together."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from nscolang.export.escaping import math_text

Level = IntEnum("Level", "OR AND NOT TEST SUM SIGNED PRODUCT FRACTION POWER INDEXED ATOM")

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
            "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
            "Omega",
        ),
    )
)
_TALL = re.compile(r"\\(frac|sum|prod|int|begin|big|left)")


@dataclass(frozen=True)
class Term:
    text: str
    level: Level = Level.ATOM
    is_open: bool = False
    """Whether it ends in an operator, such as a sum, that would take in a factor after it."""

    def within(self, level: Level) -> Term:
        """As an operand that must hold at least this tightly."""
        if self.level >= level:
            return self
        if self.level <= Level.TEST < level:
            return Term(r"\mathbf{1}" + fenced(self.text, "[", "]"), Level.POWER)
        return Term(fenced(self.text))

    def closed(self) -> Term:
        return Term(fenced(self.text)) if self.is_open else self

    def raised(self, exponent: str) -> Term:
        base = self.text if self.level >= Level.INDEXED else fenced(self.text)
        return Term(f"{base}^{{{exponent}}}", Level.POWER)

    def lowered(self, subscript: str) -> Term:
        base = self.text if self.level == Level.ATOM else fenced(self.text)
        return Term(f"{base}_{{{subscript}}}", Level.INDEXED)


def fenced(text: str, left: str = "(", right: str = ")") -> str:
    if _TALL.search(text):
        return rf"\left{left} {text} \right{right}"
    return f"{left} {text} {right}" if left[-1].isalpha() else f"{left}{text}{right}"


def listed(terms: Iterable[Term]) -> str:
    return ", ".join(term.text for term in terms)


def stacked(environment: str, rows: Iterable[Sequence[str]]) -> str:
    body = r" \\ ".join(" & ".join(row) for row in rows)
    return rf"\begin{{{environment}}} {body} \end{{{environment}}}"


def numeral(word: str) -> Term:
    if word == "inf":
        return Term(r"\infty")
    word = "".join(str(unicodedata.decimal(sign, sign)) for sign in word.lower())
    digits, _, exponent = word.partition("e")
    digits = re.sub(r"^\.", "0.", digits).removesuffix(".")
    if not exponent:
        return Term(digits)
    power = Term("10").raised(str(int(exponent)))
    return power if digits == "1" else Term(rf"{digits} \times {power.text}", Level.PRODUCT)


def letter(word: str) -> str | None:
    """The one symbol that a name stands for, if it does."""
    name = _GREEK.get(word, word)
    if name in _GREEK.values():
        return "\\" + name
    return word if len(word) == 1 and word.isascii() and word.isalpha() else None


def spelt(word: str, font: str = "mathit") -> str:
    if not word.isascii():
        return "{" + math_text(word) + "}"
    return "\\" + font + "{" + word.replace("_", r"\_") + "}"


def symbols(words: Iterable[str], indexed: set[str]) -> dict[str, Term]:
    """How each name is set: `x1` and `x_max` get subscripts, unless that could be misread."""
    chosen: dict[str, Term] = {}
    taken: set[str] = set()
    for word in words:
        if word in chosen:
            continue
        text = letter(word)
        term = Term(text or spelt(word))
        parts = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", word)
        if parts and (stem := letter(parts[1])) and parts[1] not in indexed:
            tail = parts[2] or parts[3]
            is_plain = tail.isascii() and tail.isdigit()
            term = Term(stem).lowered(tail if is_plain else letter(tail) or spelt(tail, "mathrm"))
        chosen[word] = Term(spelt(word, "mathsf")) if term.text in taken else term
        taken.add(term.text)
    return chosen
