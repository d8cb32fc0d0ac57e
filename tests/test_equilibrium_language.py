"""What the front end makes of `equilibrium` and `complements`."""

import numpy as np
import pytest

import nscolang


def value_at(problem, node, point):
    return problem.data.evaluate(node, problem.layout.unpack(np.array(point, float)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var x[2], y; equilibrium [10 * y, x[1], x[2]] over y, x", [1, 2, 30]),
        ("var x[2], y; equilibrium -y over y; equilibrium x^2 over x", [1, 4, -3]),
        ("var q[3]; equilibrium sum(q) + q[4 - i] over q[4 - i] for i in 1..3", [7, 8, 9]),
        ("var X[2, 2] symmetric; equilibrium X over X", [1, 4, 3]),
    ],
)
def test_the_map_follows_the_order_of_the_unknowns(text, expected, program_of):
    problem = program_of(text).problem
    assert value_at(problem, problem.equilibrium, [1, 2, 3]).tolist() == expected


@pytest.mark.parametrize(
    ("pair", "partner"),
    [
        ("x >= 0 complements y >= 1", 4),
        ("x >= 0 complements y <= 1", -4),
        ("0 <= x complements y >= 1", -4),
        ("x in [0, 1] complements 2 * y", 10),
        ("2 * y complements 0 <= x <= 1", 10),
    ],
)
def test_the_partner_has_the_sign_of_a_multiplier(pair, partner, program_of):
    problem = program_of(f"var x, y; {pair}").problem
    assert value_at(problem, problem.pairs[0].partner, [3, 5]) == partner


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "equilibrium [1, 2] over v",
            "a vector of 2, but its unknowns are a vector of 3",
        ),
        ("equilibrium v over v", "no `equilibrium` is over `x`"),
        ("equilibrium v over v; equilibrium x over v[2]", r"`v\[2\]` is in two equilibria"),
        ("equilibrium x over abs(x)", "`over` takes unknowns"),
        (
            "equilibrium concat(x, v) over x, v; minimize x",
            "`equilibrium` and an objective",
        ),
        ("v >= 0 complements x >= 0", "a vector of 3 and a scalar"),
        ("v in soc complements v >= 0", "cannot pair these"),
        ("v in soc complements v in rsoc", "must be the same"),
        ("x complements x + 1", "cannot pair these"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(nscolang.ModelError, match=message):
        nscolang.compile(f"var x, v[3]; {text}")


@pytest.mark.parametrize("method", [None, "semismooth_newton"])
def test_the_dual_of_a_pair_is_that_of_its_first_side(method):
    model = "var x[2]; c: x >= 0 complements x + [3, -1] >= 0"
    assert nscolang.solve(model, method=method).duals["c"] == pytest.approx([3, 0], abs=1e-6)
