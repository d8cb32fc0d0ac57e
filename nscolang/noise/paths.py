"""Sample paths by Euler–Maruyama steps, many at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.noise.ito import Ito
from nscolang.stopping import is_past

Law = Callable[[float, Floats], Floats]
"""From the time and `x[path, level]` to `u[path, control]`, or to one `u[control]` for all."""

Rates = Callable[[float, Floats, Floats, Floats, Floats], Floats]
"""`Ito.rates` from `t, x, u, p` and the white noise, with a row for each path."""

MOST_NUMBERS = 6e7
"""How many values of states, controls and noise the paths may hold."""


@dataclass(frozen=True)
class Policy:
    """What a method gives under noise. The check simulates it on fresh paths."""

    times: Floats
    """The grid at which the paths are kept."""
    law: Law | None = None
    is_feedback: bool = False
    paths: int = 4000
    seed: int = 0
    substeps: int = 1
    """The steps in each interval of the grid."""


@dataclass(frozen=True)
class Paths:
    """Arrays by time, path and element. Paths `2k` and `2k + 1` have opposite noise."""

    ito: Ito
    times: Floats
    point: Floats
    x: Floats
    u: Floats
    """Held until the next time; with substeps, their mean over the interval."""
    brownian: Floats


def normals(seed: int, paths: int, width: int, stream: int = 0) -> Iterator[Floats]:
    """Standard normal draws for step after step, in antithetic pairs.

    The streams of a seed are independent. The check keeps stream 1 to itself.
    """
    random = np.random.default_rng([seed, stream])
    while True:
        draws = np.empty((paths, width))
        draws[::2] = random.standard_normal(((paths + 1) // 2, width))
        draws[1::2] = -draws[: paths - 1 : 2]
        yield draws


def simulate(
    ito: Ito,
    policy: Policy,
    point: Floats,
    draws: Iterator[Floats] | None = None,
    rates: Rates | None = None,
    deadline: float = np.inf,
) -> Paths:
    """The law is clipped to the controls' bounds. Raises `TimeoutError` at the deadline."""
    times, count, substeps = policy.times, policy.paths, policy.substeps
    sizes = ito.x.size, ito.u.size, ito.white.size
    if (numbers := len(times) * count * sum(sizes)) > MOST_NUMBERS:
        message = f"{count} paths of {len(times) - 1} steps hold {numbers:.2g} numbers"
        raise error(
            f"{message}, and the limit is {MOST_NUMBERS:.0e}", hint="lower `paths` or `grid`"
        )
    draws = draws or normals(policy.seed, count, ito.white.size)
    rates = rates or Evaluator(ito.data, (*ito.inputs, ito.white), ito.rates).many
    xs, us, motions = (np.zeros((len(times), count, size)) for size in sizes)
    xs[0] = ito.first_states(point)

    def controls(now: float, x: Floats) -> Floats:
        return np.clip(policy.law(now, x), ito.lower, ito.upper) if policy.law else us[0]

    with np.errstate(all="ignore"):
        for row, step in enumerate(np.diff(times) / substeps):
            x, motion = xs[row + 1], motions[row + 1]
            x[:], motion[:] = xs[row], motions[row]
            for now in times[row] + step * np.arange(substeps):
                if is_past(deadline):
                    raise TimeoutError
                u, shock = controls(now, x), np.sqrt(step) * next(draws)
                us[row] += u / substeps
                x += step * rates(now, x, u, point, shock / step)
                motion += shock
        us[-1] = controls(times[-1], xs[-1])
    return Paths(ito, times, point, xs, us, motions)
