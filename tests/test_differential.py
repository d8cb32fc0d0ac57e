"""Random convex models with a planted optimum, on every backend and in other words and units."""

from dataclasses import dataclass

import numpy as np
import pytest

import nscolang

SEEDS, SIZE = range(4), 4
METHODS = {
    "linear": ("highs", "clarabel", "ipopt"),
    "quadratic": ("clarabel", "ipopt", "projection_network"),
    "second_order": ("clarabel", "ipopt"),
    "exponential": ("clarabel", "ipopt"),
}
REACH = 3.0


def affine(row, offset):
    terms = (f"{factor!r} * {{{k}}}" for k, factor in enumerate(row.tolist()))
    return f"({' + '.join(terms)} + {float(offset)!r})"


def draw_function(rng, kind, point):
    """A convex function as text, with `{k}` for each unknown, and its value and slope there."""
    rows, offsets = rng.normal(size=(3, len(point))).round(2), rng.normal(size=3).round(2)
    parts, inner = list(map(affine, rows, offsets)), rows @ point + offsets
    if kind == "linear":
        return parts[0], inner[0], rows[0]
    if kind == "quadratic":
        return " + ".join(f"{part}^2" for part in parts), inner @ inner, 2 * inner @ rows
    if kind == "second_order":
        length = np.linalg.norm(inner)
        return f"norm([{', '.join(parts)}])", length, inner @ rows / length
    if rng.random() < 0.5:
        return f"exp({parts[0]} / 3)", np.exp(inner[0] / 3), np.exp(inner[0] / 3) * rows[0] / 3
    total = np.exp(inner).sum()
    return f"logsumexp([{', '.join(parts)}])", np.log(total), np.exp(inner) @ rows / total


@dataclass
class Planted:
    """A model that is built from its solution, so that the optimality conditions hold there."""

    sign: int
    cost: str
    rows: list[tuple[str, str, float]]
    objective: float
    point: np.ndarray
    duals: np.ndarray
    is_boxed: bool


def draw(kind, seed, size):
    """Binding rows and curvature leave no freedom, so the point and duals are unique."""
    rng = np.random.default_rng([seed, list(METHODS).index(kind)])
    point, slope = rng.uniform(-1, 1, size), np.zeros(size)
    point[0] = REACH * rng.choice([-1, 1])
    slope[0] = np.sign(point[0]) * rng.uniform(0.5, 2)
    rows, duals, binding = [], [], size - 1 - (kind in ("quadratic", "second_order"))
    for k in range(size + 1):
        is_curved = k % 2 and kind != "quadratic"
        text, value, normal = draw_function(rng, kind if is_curved else "linear", point)
        price, slack = (rng.uniform(0.5, 2), 0) if k < binding else (0, rng.uniform(0.5, 2))
        side = rng.choice([-1, 1])
        relation = "==" if k == 0 else "<=" if side > 0 else ">="
        rows.append((f"{side} * ({text})", relation, float(side * (value + slack))))
        duals.append(-side * price)
        slope += price * normal
    text, value, normal = draw_function(rng, kind, point)
    tilt, sign = -slope - normal, (-1) ** seed
    cost = f"{sign} * ({text} + {affine(tilt, 0)})"
    objective = sign * (value + tilt @ point)
    return Planted(sign, cost, rows, objective, point, sign * np.array(duals), seed % 4 < 2)


def require_planted(model, method, rng=None, spread=0):
    """With a generator, names and order are shuffled, and units vary by up to `10^spread`."""
    size, count = len(model.point), len(model.rows)
    shuffled = rng.permutation if rng else np.arange
    powers = rng.uniform(-spread, spread, size + count + 1) if rng else np.zeros(size + count + 1)
    worth, *factors = (10**powers).tolist()
    units, weights = factors[:size], factors[size:]
    names, labels = [f"v{k}" for k in shuffled(size)], [f"c{k}" for k in shuffled(count)]
    unknowns = [f"({name} / {unit!r})" for name, unit in zip(names, units)]
    bounds = [f" in [{-REACH * unit}, {REACH * unit}]" for unit in units]
    lines = [f"var {names[k]}" + bounds[k] * bool(model.is_boxed or k == 0) for k in shuffled(size)]
    lines.append(f"{'minimize' if model.sign > 0 else 'maximize'} {worth} * {model.cost}")
    for k in shuffled(count):
        body, relation, limit = model.rows[k]
        lines.append(f"{labels[k]}: {weights[k]} * {body} {relation} {weights[k] * limit}")
    text = "\n".join(lines).format(*unknowns)
    result = nscolang.solve(text, method=method)
    assert result.status == "optimal", f"{result.message}\n{text}"
    assert result.objective / worth == pytest.approx(model.objective, rel=1e-5, abs=1e-5), text
    point = [result[name] / unit for name, unit in zip(names, units)]
    assert point == pytest.approx(model.point, abs=1e-3), text
    duals = [result.duals[label] * weight / worth for label, weight in zip(labels, weights)]
    assert duals == pytest.approx(model.duals, abs=2e-3), text


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("kind", "method"), [(k, m) for k in METHODS for m in METHODS[k]])
def test_each_method_finds_the_planted_objective_and_duals(kind, method, seed):
    require_planted(draw(kind, seed, SIZE), method)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("spread", [0, 3, 6])
@pytest.mark.parametrize("kind", METHODS)
def test_names_order_and_units_leave_the_answer_alone(kind, spread, seed):
    require_planted(draw(kind, seed, SIZE), None, np.random.default_rng(seed), spread)


@pytest.mark.parametrize("seed", [10, 23])
def test_ipopt_finds_units_for_tiny_unknowns_with_no_bounds(seed):
    require_planted(draw("quadratic", seed, 6), "ipopt", np.random.default_rng(seed), 6)


@pytest.mark.filterwarnings("ignore:the data leaves")
@pytest.mark.parametrize(
    "row", ["exp(x) <= 0", "0 >= 2 * exp(x) + 3^x", "exp(x) == 0", "x >= log(-1)", "x <= [1, 0/0]"]
)
def test_a_row_that_holds_nowhere_is_infeasible(row):
    assert nscolang.solve(f"var x; minimize x; {row}").status == "infeasible"


def test_a_row_that_holds_only_far_out_is_not_infeasible():
    assert nscolang.solve("var x; maximize x; exp(x) <= 0.01")["x"] == pytest.approx(np.log(0.01))
    assert nscolang.solve("var x; minimize x; exp(x) <= 1e-12").status != "infeasible"
