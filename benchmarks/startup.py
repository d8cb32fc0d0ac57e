"""The processor time of a whole `nscoc` process, beside one that only imports what it builds on.

Both sides have warm caches, Python's bytecode among them, in a folder of their own.
"""

import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

REPEATS = 5
NSCOC = "from nscolang.cli import main; main()"
LP = "var x, y >= 0; maximize 3*x + 2*y; x + y <= 4; x + 3*y <= 6"
NLP = "var x, y; minimize (1 - x)^2 + 100 * (y - x^2)^2"
SEARCH = "var x[2] in [-5, 5]; minimize sum(x^2 - 10 * {}); solve with de(polish = false)"
KERNEL = """
import numba, numpy, sympy

@numba.njit(cache=True)
def rastrigin(x):
    return numpy.sum(x**2 - 10 * numpy.cos(2 * numpy.pi * x))

rastrigin(numpy.ones(2))
"""


def seconds_of(*arguments: str, given: str = "") -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *arguments]
    subprocess.run(command, input=given, text=True, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def solving(model: str) -> float:
    return seconds_of("-c", NSCOC, "solve", "-", given=model)


def show(title: str, ours: float, peer_name: str, peer: float) -> None:
    print(f"{title}: {ours:.3f} s, {peer_name} {peer:.3f} s, ratio {ours / peer:.2f}", flush=True)


def compare(title: str, command: str, model: str, peer_name: str, *peer: str) -> None:
    """The two take turns, so that other load falls on both. The first turn fills the caches."""
    ours = theirs = math.inf
    for _ in range(1 + REPEATS):
        ours = min(ours, seconds_of("-c", NSCOC, *command.split(), given=model))
        theirs = min(theirs, seconds_of(*peer))
    show(title, ours, peer_name, theirs)


def main(folder: Path) -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    os.environ |= {"NSCOLANG_CACHE": str(folder / "warm"), "OMP_NUM_THREADS": "1"}
    (kernel := folder / "kernel.py").write_text(KERNEL)
    search = SEARCH.format("cos(2 * pi * x)")

    compare("--help", "--help", "", "Typer", "-c", "import typer")
    compare("LP", "solve -", LP, "SymPy and CVXPY", "-c", "import sympy, cvxpy")
    compare("NLP", "solve -", NLP, "SymPy and CasADi", "-c", "import sympy, casadi")
    compare("search", "solve -", search, "SymPy and a numba kernel", str(kernel))

    os.environ["NSCOLANG_CACHE"] = str(folder / "cold")
    first = solving(search)
    show("a new objective", solving(SEARCH.format("sin(3 * x)")), "the first run", first)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
