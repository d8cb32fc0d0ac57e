"""Times our run beside a peer's, in one process."""

import math
import time
from collections.abc import Callable


def best_time(run: Callable[[], float], repeats: int = 3) -> tuple[float, float]:
    """The least seconds of several runs, and the value that the last one gave."""
    seconds = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        value = run()
        seconds = min(seconds, time.perf_counter() - started)
    return seconds, value


def compare(
    title: str, ours: Callable[[], float], peer_name: str, peer: Callable[[], float]
) -> float:
    """Print both times and their ratio. Each run gives its objective, and the two must agree."""
    ours(), peer()  # Imports and caches are not what is measured.
    (our_time, our_value), (peer_time, peer_value) = best_time(ours), best_time(peer)
    if not math.isclose(our_value, peer_value, rel_tol=1e-5, abs_tol=1e-7):
        raise SystemExit(f"{title}: the objectives differ, {our_value} against {peer_value}")
    ratio = our_time / peer_time
    print(f"{title}: nscolang {our_time:.3f} s, {peer_name} {peer_time:.3f} s, ratio {ratio:.2f}")
    return ratio
