"""What the analysis claims of a model: its class, its ranges, and above all its convexity."""

import random

import numpy as np
import pytest

import nscolang
from nscolang.analysis.facts import Facts

FUNCTIONS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "max({}, {})", "min({}, {})"),
    *("({} + 2)", "(1 - {})", "(-{})", "(2 * {})", "(1 / {})", "sqrt({}^2 + {}^2)"),
    *("abs({})", "sqrt({})", "exp({})", "log({})", "log(exp({}) + exp({}))", "({0} * log({0}))"),
    *(f"({{}}^{p})" for p in ("2", "2", "3", "4", "1.5", "0.4", "(-1)", "(-2)", "(-0.5)")),
]
BOXES = [(-2, 2), (0.5, 3), (-3, -0.5), (0, 2), (-2, 0)]
NUMPY = {"max": np.maximum, "min": np.minimum, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}


def draw(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "y", "x", "y", "(x + y)", "(x - 1)"])
    return rng.choice(FUNCTIONS).format(draw(rng, depth - 1), draw(rng, depth - 1))


def random_model(seed):
    """Model text, and its least value on a grid."""
    rng = random.Random(seed)
    boxes = rng.choice(BOXES), rng.choice(BOXES)
    goal = f"{rng.choice('+-')}{draw(rng, rng.randint(1, 3))} + {rng.randint(-2, 2)}*x - y/2"
    limit = f"{rng.choice('+-')}{draw(rng, rng.randint(0, 2))}"
    grid = dict(zip("xy", np.meshgrid(*(np.linspace(*box, 201) for box in boxes))))
    with np.errstate(all="ignore"):
        cost, used = (eval(text.replace("^", "**"), NUMPY | grid) for text in (goal, limit))
    # Random terms have poles, where NumPy's infinities can cancel to a number.
    exists = (grid["x"] * grid["y"] * (grid["x"] + grid["y"]) != 0) & np.isfinite(cost)
    exists &= np.isfinite(used)
    text = "var x in [{}, {}], y in [{}, {}]\n".format(*boxes[0], *boxes[1])
    text += f"minimize 0 {goal}\nlimit: 0 {limit} <= 1.03"
    return text, cost[exists & (used <= 1.03)].min(initial=np.inf)


@pytest.mark.parametrize("seed", range(0, 200, 20))
def test_no_grid_point_beats_a_proven_optimum(seed, program_of):
    proven = 0
    for text, best in map(random_model, range(seed, seed + 20)):
        facts = Facts(program_of(text).problem)
        if facts.is_convex or facts.linear:
            result = nscolang.solve(text)
            proven += result.status == "optimal"
            found = np.inf if result.status == "infeasible" else result.objective
            assert found <= best + 1e-5 * max(1, abs(best)), text
    assert proven


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("var x; minimize abs(x)", "lp"),
        ("var x, y; minimize x^2 - x*y + y^2", "qp"),
        ("var x >= 0; minimize x + 1/x", "socp"),
        ("var x; minimize exp(x) - x", "exp"),
        ("var X[2, 2]; X in psd", "sdp"),
        ("var x in [-1, 2]; maximize abs(x)", "milp"),
        ("var n integer; minimize (n - 0.4)^2", "miqp"),
        ("var n integer, x; minimize sin(x) + n", "minlp"),
        ("var x in [-2, 1]; minimize x^3", "nlp"),
        ("var x in [-1, 1]; minimize 1/x", "nlp"),
        ("var x; maximize abs(x)", "nlp"),
        ("var x, y; minimize x^2 + 2.000001*x*y + y^2", "nlp"),
        ("var x, y; minimize 1e12*x^2 - 1e-6*y^2", "nlp"),
        ("var x, y >= 0; maximize x*y; x + y <= 1", "nlp"),
        ("var x; minimize x; x^2 == 1", "nlp"),
        ("var x; minimize (x^2 - 1)^2", "nlp"),
        ("var x; minimize sqrt(x^2 - 1)", "nlp"),
        ("var X[2, 2]; maximize logdet(X)", "nlp"),
    ],
)
def test_class(text, name, program_of):
    assert Facts(program_of(text).problem).problem_class == name


def test_box_follows_from_linear_constraints(program_of):
    text = "var x, y >= 0, n integer, z; x + 2*y <= 5; n >= -1.5; n <= y; z <= n"
    facts = Facts(program_of(text).problem)
    assert np.allclose(facts.box, [[0, 0, -1, -np.inf], [5, 2.5, 2, 2]])
    assert facts.unbounded_unknown == "z"


def test_refusal_quotes_the_term_and_names_the_missing_bound(program_of):
    reason = Facts(program_of("var x >= -1\nmaximize abs(x)").problem).why_not_convex
    assert "`abs(x)` on line 2" in reason
    assert "bounds on `x`" in reason
