"""Sums of products that are sums of squares in disguise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.definite import factor
from nscolang.analysis.forms import Forms, Mask
from nscolang.analysis.tape import Tape
from nscolang.ir.functions import Ints


@dataclass(frozen=True)
class Squares:
    """In each row that was `found`, the sum of the squares of its `terms`, plus `rest`."""

    found: Mask
    terms: Forms
    groups: Ints
    rest: Forms
    """Any other row is here unchanged."""
    products: Forms
    """The weighted products that the terms came from."""


def product_entries(tape: Tape, forms: Forms) -> Mask:
    """Which weights belong to a square or a product of affine forms."""
    entries = tape.is_kind(forms.columns, "square", "mul")
    operands, groups = tape.operands(forms.columns[entries])
    entries[np.flatnonzero(entries)[groups[~tape.is_affine(operands)]]] = False
    return entries


def convex_quadratics(tape: Tape, forms: Forms) -> Squares | None:
    """Factor the rows whose products are not each convex, but are so together."""
    is_square = tape.is_kind(forms.columns, "square")
    is_awkward = tape.is_kind(forms.columns, "mul") | (is_square & (forms.weights < 0))
    if not is_awkward.any():
        return None
    is_product = product_entries(tape, forms)
    is_awkward &= is_product
    if not is_awkward.any():
        return None
    # Squares stay in their factored form unless the other products need their help.
    alone = _factor_products(tape, forms, is_awkward)
    helped = is_product & (forms.has(is_awkward) & ~alone.found)[forms.rows]
    if not (helped & ~is_awkward).any():
        return alone
    return _factor_products(tape, forms, is_awkward | helped)


def hessian(left: Forms, right: Forms, width: int) -> sp.csr_array:
    """The second derivatives of the sum of all the products `left * right`."""
    half = left.matrix(width).T @ right.matrix(width)
    return sp.csr_array(half + half.T)


def _factor_products(tape: Tape, forms: Forms, entries: Mask) -> Squares:
    products = forms.keeping(entries)
    left, right = factors_of(tape, products)
    terms, groups, found = _factor(left, right, products.rows, len(forms))
    found &= ~products.is_constant
    linear = left * right.offset + right.with_offset(np.zeros(len(right))) * left.offset
    rest = forms.keeping(~(entries & found[forms.rows]))
    rest += linear.sums(products.rows, len(forms)) * found
    return Squares(found, terms, groups, rest, products * found)


def as_powers(tape: Tape, forms: Forms, order: float) -> tuple[Mask, Forms, Ints]:
    """The rows that are sums of `|term|^order` and nothing else, with their terms."""
    is_power = _is_even_power(tape, forms.columns, order) & (forms.weights > 0)
    found = ~forms.has(~is_power) & (forms.offset >= 0)
    powers = forms.keeping(found[forms.rows])
    bases = tape.operand(powers.columns)
    own = np.full(len(bases), 2.0)
    is_general = tape.is_kind(powers.columns, "pow")
    own[is_general] = tape.operand(powers.columns[is_general], 1).offset
    if (higher := own > order * (1 + 1e-14)).any():
        exponents = Forms.constant(own[higher] / order)
        raised = tape.atom("pow", tape.atom("abs", bases[higher]), exponents)
        bases = Forms.merge(higher, raised, bases[~higher])
    shifted = np.flatnonzero(found & (forms.offset > 0))
    parts = [
        (bases * powers.weights ** (1 / order), powers.rows),
        (Forms.constant(forms.offset[shifted] ** (1 / order)), shifted),
    ]
    if order == 2 and not found.all():
        others = np.flatnonzero(~found)
        found[others], terms, groups = _complete_squares(tape, forms[others])
        parts.append((terms, others[groups]))
    terms, groups = Forms.grouped(*parts)
    return found, terms, (np.cumsum(found) - 1)[groups]


def _is_even_power(tape: Tape, columns: Ints, order: float) -> Mask:
    """Which columns are `|a|^p` for some `p` of at least `order`."""
    general = tape.is_kind(columns, "pow")
    exponents = tape.operand(columns[general], 1).offset
    of_magnitude = tape.is_multiple(tape.operand(columns[general]), "abs")
    is_high = exponents >= order * (1 - 1e-14)
    general[general] = is_high & (of_magnitude | (exponents % 2 == 0))
    return general | (tape.is_kind(columns, "square") & (order <= 2))


def _complete_squares(tape: Tape, forms: Forms) -> tuple[Mask, Forms, Ints]:
    """Quadratics that are never negative, factored with the constant 1 as one more column."""
    is_product = product_entries(tape, forms)
    is_other = ~is_product & (forms.columns >= tape.layout.size)
    candidates = np.flatnonzero(forms.has(is_product) & ~forms.has(is_other))
    found, forms = np.zeros(len(forms), bool), forms[candidates]
    if not len(forms):
        return found, forms, candidates
    is_product, one = forms.columns >= tape.layout.size, tape.layout.size
    products = forms.keeping(is_product)
    left, right = factors_of(tape, products)
    left = Forms.join([left, forms.keeping(~is_product)])
    right = Forms.join([right, Forms.constant(np.ones(len(forms)))])
    left, right = (f + Forms.of(np.full(len(f), one)) * f.offset for f in (left, right))
    owners = np.concatenate([products.rows, np.arange(len(forms))])
    terms, groups, found[candidates] = _factor(left, right, owners, len(forms))
    offset = terms.total(terms.weights * (terms.columns == one))
    return found, terms.keeping(terms.columns != one).with_offset(offset), candidates[groups]


def factors_of(tape: Tape, products: Forms) -> tuple[Forms, Forms]:
    last = tape.columns["count"][products.columns] - 1
    return tape.operand(products.columns) * products.weights, tape.operand(products.columns, last)


def _factor(left: Forms, right: Forms, owners: Ints, count: int) -> tuple[Forms, Ints, Mask]:
    """Each owner's sum of `left * right`, offsets left out, as squares where it is one."""
    width = max(left.width, right.width)
    keys = [owners[side.rows] * width + side.columns for side in (left, right)]
    pairs, local = np.unique(np.concatenate(keys), return_inverse=True)
    a, b = (
        Forms(side.starts, columns, side.weights, side.offset).matrix(len(pairs))
        for side, columns in zip((left, right), np.split(local, [len(keys[0])]))
    )
    product = a.T @ b
    root, groups, found = factor(sp.csr_array(product + product.T) / 2, pairs // width, count)
    terms = Forms.from_matrix(root, np.zeros(len(groups)))
    return (
        Forms(terms.starts, pairs[terms.columns] % width, terms.weights, terms.offset),
        groups,
        found,
    )
