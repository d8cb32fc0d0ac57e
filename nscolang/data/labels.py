"""Matching the labels of data to the members of a set."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

from nscolang.data.text import DataError, require_legible
from nscolang.diagnostics import did_you_mean

Members = Sequence[str | int | float]

# Arabic and Persian keyboards give different codes for these letters, and add unseen marks.
_SAME_LETTERS = str.maketrans("يك", "یک", "\u200b\u200e\u200f\ufeff")


def folded(label: Any) -> str | float:
    """A label without the differences that saving and typing bring: case, spaces, `1` or `1.0`."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()
    text = text.translate(_SAME_LETTERS)
    try:
        number = float(text)
    except ValueError:
        return text
    return number if number == number else text


def same_labels(given: Sequence[Any], members: Members) -> bool:
    return len(given) == len(members) and set(map(folded, given)) == set(map(folded, members))


def order_by_label(given: Sequence[Any], members: Members) -> list[int]:
    """For each member, its place among the given labels, which must be the members, once each."""
    exact = {member: rank for rank, member in enumerate(members)}
    loose = {folded(member): rank for member, rank in exact.items()}
    places: dict[int, int] = {}
    for place, label in enumerate(given):
        rank = exact.get(label, loose.get(folded(label)))
        if rank is None:
            require_legible(str(label), "a label")
            hint = did_you_mean(str(label), map(str, members))
            raise DataError(f"the label `{label}` is not in the set of its axis", hint)
        if places.setdefault(rank, place) != place:
            raise DataError(f"the label `{label}` appears twice")
    for rank, member in enumerate(members):
        if rank not in places:
            raise DataError(f"no value is given for the label `{member}`")
    return [places[rank] for rank in range(len(members))]
