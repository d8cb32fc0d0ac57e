"""Subscripts in generated Python."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nscolang.ir import nodes
from nscolang.ir.printing import Binding, Phrase


class Place(NamedTuple):
    """A whole number: some code, perhaps none, plus a constant."""

    code: str = ""
    offset: int = 0

    def plus(self, step: int) -> Place:
        return Place(self.code, self.offset + step)

    def phrase(self) -> Phrase:
        if not self.code:
            return Phrase(str(self.offset), Binding.SIGN)
        shift = f" {'+' if self.offset > 0 else '-'} {abs(self.offset)}" if self.offset else ""
        text = self.code + shift
        return Phrase(text, Binding.ATOM if text.isidentifier() else Binding.SUM)

    def __str__(self) -> str:
        return self.phrase().text


At = tuple[Place, ...]
"""An element of an array, counted from 0."""


def flattened(at: At, shape: nodes.Shape) -> Place:
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    codes = [
        p.code if stride == 1 else f"{stride} * {Place(p.code).phrase().within(Binding.ATOM)}"
        for p, stride in zip(at, strides)
        if p.code
    ]
    return Place(" + ".join(codes), sum(p.offset * stride for p, stride in zip(at, strides)))


def unflattened(flat: Place, shape: nodes.Shape) -> At:
    if len(shape) <= 1:
        return (flat,)[: len(shape)]
    if not flat.code:
        return tuple(
            Place("", int(k)) for k in np.unravel_index(flat.offset % math.prod(shape), shape)
        )
    code = flat.phrase().within(Binding.ATOM)
    return tuple(Place(f"{code} // {math.prod(shape[k + 1 :])} % {n}") for k, n in enumerate(shape))
