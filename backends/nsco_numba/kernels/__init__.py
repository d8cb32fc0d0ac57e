"""Expressions as machine code that evaluates many points a call."""
