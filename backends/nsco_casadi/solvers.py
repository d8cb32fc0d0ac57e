"""CasADi's solvers on a presolved program, with the scales as parameters."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from nsco_casadi.graph import Graph
from nsco_casadi.presolve import Presolved
from nsco_casadi.scaling import Scales
from nscolang.ir.functions import Floats, Ints
from nscolang.stopping import current_stop


class ScaledProgram:
    """The unknowns are z = x / units; f and the kept rows are multiplied by their factors.

    With as many equations as unknowns IPOPT ignores the objective, and with more it gives up,
    though some may be redundant. Spare unknowns, each pulled to 0, keep it from counting so.
    """

    def __init__(self, graph: Graph, kept: Ints, spare: int) -> None:
        self.spare = spare
        self.watcher = EachIteration()
        self.solvers: dict[Any, Any] = {}
        size = graph.x.numel()
        ends = np.cumsum([0, size, 1, len(kept), graph.p.numel()]).tolist()
        z, p = ca.MX.sym("z", size + spare), ca.MX.sym("p", ends[-1])
        units, weight, weights, data = ca.vertsplit(p, ends)
        own, spares = ca.vertsplit(z, [0, size, size + spare])
        x, stretch = units * own, ca.diag(units)
        select = ca.sparsity_cast(weights, _selection(kept, graph.g.numel()))

        def scaled_objective(f: Any) -> Any:
            return ca.densify(weight * f + ca.sumsqr(spares) / 2)

        f, g = scaled_objective(graph.objective(x, data)), ca.densify(select @ graph.rows(x, data))
        self.expressions = {"x": z, "p": p, "f": f, "g": g}
        f, gradient = graph.gradient(x, data)
        gradient = ca.densify(ca.vertcat(weight * units * gradient, spares))
        g, jacobian = graph.jacobian(x, data)
        jacobian = ca.horzcat(select @ jacobian @ stretch, ca.MX(len(kept), spare))
        on_f, on_g = ca.MX.sym("on_f"), ca.MX.sym("on_g", len(kept))
        hessian = graph.hessian(x, data, weight * on_f, ca.densify(select.T @ on_g))
        hessian = ca.diagcat(stretch @ hessian @ stretch, on_f * ca.MX.eye(spare))
        self.derivatives = {
            "grad_f": ca.Function("grad_f", [z, p], [scaled_objective(f), gradient]),
            "jac_g": ca.Function("jac_g", [z, p], [ca.densify(select @ g), jacobian]),
            "hess_lag": ca.Function("hess_lag", [z, p, on_f, on_g], [hessian]),
        }

    def arguments(self, presolved: Presolved, x: Floats, scales: Scales) -> dict[str, Floats]:
        nlp, factors = presolved.nlp, scales.factors

        def padded(vector: Floats, filling: float) -> Floats:
            return np.append(vector / scales.units, np.full(self.spare, filling))

        return {
            "x0": padded(x, 0),
            "p": np.concatenate([scales.units, factors, nlp.parameters]),
            "lbx": padded(presolved.lower, -np.inf),
            "ubx": padded(presolved.upper, np.inf),
            "lbg": factors[1:] * presolved.row_lower,
            "ubg": factors[1:] * presolved.row_upper,
        }


def program_of(presolved: Presolved) -> ScaledProgram:
    graph, kept = presolved.nlp.graph, presolved.kept
    equations = np.count_nonzero(presolved.row_lower == presolved.row_upper)
    free = np.count_nonzero((presolved.lower < presolved.upper) & ~presolved.nlp.is_integer)
    spare = max(int(equations - free) + 1, 0)
    if (key := (kept.tobytes(), spare)) not in graph.solvers:
        graph.solvers[key] = ScaledProgram(graph, kept, spare)
    return graph.solvers[key]


def unscaled(presolved: Presolved, z: Any, scales: Scales) -> Floats:
    x = z.full().ravel()[: len(scales.units)] * scales.units
    return np.clip(x, presolved.lower, presolved.upper)


def _selection(rows: Ints, count: int) -> Any:
    return ca.Sparsity.triplet(len(rows), count, list(range(len(rows))), rows.tolist())


QUIET = {
    "print_time": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}


class EachIteration(ca.Callback):
    """Asks `should_stop` once an iteration. It takes no vectors, so that none is copied."""

    def __init__(self) -> None:
        super().__init__()
        self.should_stop: Callable[[], bool] = lambda: False
        self.construct("each_iteration", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, position: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        return [int(self.should_stop())]


@contextlib.contextmanager
def catching_interrupt() -> Iterator[threading.Event]:
    """Turns Ctrl-C into a flag, so that the solver can stop with its point. A second one raises."""
    pressed = current_stop().pressed
    if threading.current_thread() is not threading.main_thread():
        yield pressed
        return

    def press(*_: Any) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    before = signal.signal(signal.SIGINT, press)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, before or signal.default_int_handler)
