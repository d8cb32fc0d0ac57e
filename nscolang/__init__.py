"""A small declarative language for optimisation and control."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nscolang.diagnostics import ModelError

if TYPE_CHECKING:
    from nscolang.api import Model, compile, load, solve
    from nscolang.loading import load_result
    from nscolang.result import Result
    from nscolang.studies.api import compare, sweep

__version__ = "0.1.0"
__all__ = [
    "Model",
    "ModelError",
    "Result",
    "compare",
    "compile",
    "load",
    "load_result",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `nscoc --help` does not wait for SymPy.
    if name in ("compare", "sweep"):
        return getattr(import_module("nscolang.studies.api"), name)
    if name in __all__:
        return getattr(import_module("nscolang.api"), name)
    raise AttributeError(f"module 'nscolang' has no attribute {name!r}")


def load_ipython_extension(shell: Any) -> None:
    """What `%load_ext nscolang` runs."""
    import_module("nscolang.notebook").register(shell)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
