"""One file an algorithm: its formulas, its compiled loop, and its runner."""
