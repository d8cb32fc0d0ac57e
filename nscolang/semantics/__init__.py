"""Syntax trees to the IR: names, shapes and data."""
