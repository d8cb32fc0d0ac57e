"""Sizes past which a model is refused, before anything is allocated."""

MAX_TEXT = 10_000_000
"""Characters of a model's text."""

MAX_ELEMENTS = 200_000_000
"""Elements of one array, or terms of one generator."""

MAX_AXES = 32
"""Axes of one array, or `for` clauses inside one another."""

MAX_LISTED = 1_000_000
"""Elements of an array that is written out in brackets, each of which is an expression."""

MAX_UNKNOWNS = 20_000_000
"""Scalar unknowns of a model, also once multiplied by its epochs or by a `grid`."""

MAX_SPARSE_ORDER = 2_000_000
"""Rows or columns of a sparse matrix by formula, whose zeros do not count as elements."""

MAX_MESH = 500_000
"""Elements of a structure, whose factor then takes a few gigabytes."""

MAX_DEPTH = 1000
"""Nesting of brackets, and of operations once every `let` is put in place."""

RECURSION_LIMIT = 30 * MAX_DEPTH
"""Python frames that the recursive passes need at `MAX_DEPTH`."""

MAX_EXPANSIONS = 50_000
"""Different calls of `let` functions, counting those that they make of each other."""
