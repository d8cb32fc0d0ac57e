"""Exit statuses."""

from nscolang.diagnostics import Diagnostic

ANSWER, NO_ANSWER, BAD_INPUT, BROKE_DOWN, INTERRUPTED = 0, 1, 2, 3, 130


def breakdown(fault: Exception) -> Diagnostic:
    """What to tell a user about an exception that nobody expected."""
    if isinstance(fault, MemoryError):
        return Diagnostic("there is not enough memory for this model")
    hint = "this is a fault in nscolang; `--verbose` shows where"
    return Diagnostic(f"internal failure: {type(fault).__name__}: {fault}", hint=hint)
