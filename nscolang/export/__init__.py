"""Models written out in other languages."""
