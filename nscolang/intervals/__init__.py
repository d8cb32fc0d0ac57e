"""Guaranteed answers about every member of a box, by outward-rounded interval arithmetic."""
