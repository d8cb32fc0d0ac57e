"""The `nscoc` command."""

from nscolang.cli.run import main

__all__ = ["main"]
