"""Sizes past which a model is refused, before anything is allocated."""

MAX_ELEMENTS = 200_000_000
"""Elements of one array, or terms of one generator."""

MAX_MESH = 500_000
"""Elements of a structure, whose factor then takes a few gigabytes."""

MAX_DEPTH = 1000
"""Nesting of brackets, and of operations once every `let` is put in place."""

RECURSION_LIMIT = 30 * MAX_DEPTH
"""Python frames that the recursive passes need at `MAX_DEPTH`."""

MAX_EXPANSIONS = 50_000
"""Different calls of `let` functions, counting those that they make of each other."""
