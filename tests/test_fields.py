import numpy as np
import pytest

import nscolang

LINE = "space x in [0, 1]; state z\n"
SQUARE = "space x, y in [0, 1]; state z\n"
ROD = "space x in [0, 1]; time t in [0, 1]; state z\n"
PLATE = "time t in [0, 1]; space x, y in [0, 1]; state z\n"
CUBE = "space x, y in [0, 1]; space s in [1, 2]; state z\n"

# Each model is written in `z` and in the manufactured solution `u`, whose derivatives are symbolic.
POISSON = "laplacian(z) == laplacian(u)\n"
HEAT = "z' - laplacian(z) == u' - laplacian(u)\n"
DIRICHLET = "z == u on boundary\n"
ROBIN = "normal(z) + 2*z == normal(u) + 2*u on boundary\n"
NEUMANN = "normal(z) == normal(u) on boundary\n"
SCREENED = "z - laplacian(z) == u - laplacian(u)\n"
BOXES = {LINE: "exp(x) * cos(2*x)", SQUARE: "exp(x) * cos(x + 2*y)", CUBE: "exp(x) * cos(y + s*x)"}
MANUFACTURED = [
    *(
        (box, u, relations)
        for box, u in BOXES.items()
        for relations in (POISSON + DIRICHLET, POISSON + ROBIN, SCREENED + NEUMANN)
    ),
    (LINE, BOXES[LINE], POISSON + NEUMANN + "integral(z - u) == 0"),
    (SQUARE, BOXES[SQUARE], POISSON + NEUMANN + "integral(z - u) == 0"),
    (SQUARE, BOXES[SQUARE], POISSON + NEUMANN + "z(0.5, 0.5) == u(0.5, 0.5)"),
    (LINE, "sin(2*x)", "z'' + z == u'' + u; z(0) == 0; z'(0) == 2"),
    (LINE, "sin(2*x)", "z'''' == u''''; z == u on boundary; z'' == u'' on boundary"),
    (
        SQUARE,
        "sin(x + 2*y)",
        "let f(v) = diff((1 + x*y) * diff(v, x), x) + diff(diff(v, y), y) - 3*diff(v, y) - v^3\n"
        "f(z) == f(u)\n" + DIRICHLET,
    ),
    (
        SQUARE,
        "sin(2*pi*x) * exp(y)",
        POISSON + "z(0, y) == z(1, y); diff(z, x)(0, y) == diff(z, x)(1, y)\n"
        "z(x, 0) == u(x, 0); diff(z, y)(x, 1) == u(x, 1)",
    ),
    (ROD, "exp(-t) * cos(x + t)", HEAT + ROBIN + "z(x, 0) == u(x, 0)"),
    (
        ROD,
        "cos(x + 2*t)",
        "z' + z^3 - laplacian(z) == u' + u^3 - laplacian(u)\nz(x, 0) == u(x, 0)\n" + DIRICHLET,
    ),
    (ROD, "sin(x - 2*t)", "z' + 2*diff(z, x) == 0; z(x, 0) == sin(x); z(0, t) == u(0, t)"),
    (
        ROD,
        "sin(x - 2*t)",
        "z'' == 4*laplacian(z); z(x, 0) == sin(x); z'(x, 0) == -2*cos(x)\n" + DIRICHLET,
    ),
    (PLATE, "cos(x + 2*t) * exp(y)", HEAT + NEUMANN + "z(0, x, y) == u(0, x, y)"),
]


@pytest.mark.parametrize(("box", "exact", "relations"), MANUFACTURED)
def test_the_error_is_of_second_order_and_is_estimated(box, exact, relations):
    text = f"{box}let u = {exact}\n{relations}\nreport miss = z - u"
    grids = (6, 12) if box is CUBE else (16, 32) if box is PLATE else (48, 96)
    coarse, fine = (nscolang.solve(text, options={"grid": grid}) for grid in grids)
    assert fine.status == "solved", fine.message
    misses = [np.abs(result.reports["miss"]).max() for result in (coarse, fine)]
    assert 1.7 < np.log2(misses[0] / misses[1]) < 2.5
    estimate = fine.check["discretisation_error"] * np.abs(fine.values["z"]).max()
    assert 0.5 < estimate / misses[1] < 2


def test_the_flux_is_conserved_where_a_coefficient_jumps():
    text = LINE + "let k = if x < 0.5 then 1 else 3\n(k * z')' == 0; z(0) == 0; z(1) == 1\n"
    assert nscolang.solve(text + "report m = z(0.5)").reports["m"] == pytest.approx(0.75)


def test_rough_initial_values_do_not_ring():
    result = nscolang.solve(
        ROD + "z' == laplacian(z); z(x, 0) == 1; z == 0 on boundary", options={"grid": 128}
    )
    x, t = result.axes["x"], result.axes["t"][64]
    exact = 4 / np.pi * np.sin(np.pi * x) * np.exp(-(np.pi**2) * t)
    assert result.values["z"][:, 64] == pytest.approx(exact, abs=2e-4)


def test_a_system_of_fields_takes_a_condition_for_each_element():
    result = nscolang.solve(
        "space x in [0, 1]; time t in [0, 1]; state z[2]\n"
        "z' == laplacian(z) / pi^2; z(x, 0) == [sin(pi*x), cos(pi*x)]\n"
        "z[1] == 0 on boundary; normal(z[2]) == 0 on boundary\nreport end = z(0.25, 1)",
        options={"grid": 64},
    )
    assert result.reports["end"] == pytest.approx([np.exp(-1) / np.sqrt(2)] * 2, abs=1e-3)
    assert result.dimensions["values"]["z"] == ["x", "t", None]


@pytest.mark.parametrize("law", ["z - z'' == w", "z'' + w == z"])
@pytest.mark.parametrize(("wave", "ends"), [("sin", "z"), ("cos", "normal(z)")])
def test_control_and_adjoint_match_the_closed_form(law, wave, ends):
    text = f"{LINE}control w\nminimize integral((z - {wave}(pi*x))^2 + 0.01 * w^2) / 2\n"
    result = nscolang.solve(f"{text}{law}\n{ends} == 0 on boundary", options={"grid": 64})
    gain = 1 + np.pi**2
    size = gain / (1 + 0.01 * gain**2)
    shape = getattr(np, wave)(np.pi * result.axes["x"])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(((size / gain - 1) ** 2 + 0.01 * size**2) / 4, 5e-4)
    assert result.values["w"] == pytest.approx(size * shape, abs=0.02)
    assert result.costates["z"] == pytest.approx(-0.01 * size * shape, abs=2e-4)


def test_the_adjoint_of_a_system_keeps_its_sign_under_a_generator():
    result = nscolang.solve(
        "space x in [0, 1]; state z[2]; control w[2]\n"
        "minimize integral(sum((z - [1, 2])^2) + 0.01 * sum(w^2)) / 2\n"
        "-z[i]'' == w[i] for i in 1..2\nz == 0 on boundary",
        options={"grid": 16},
    )
    assert result.costates["z"] == pytest.approx(-0.01 * result.values["w"], abs=1e-6)


def test_a_parabolic_inclusion_and_its_adjoint():
    # With this target, z = t sin(pi x) and p = (t - 1) sin(pi x) meet the adjoint inclusion.
    text = ROD + (
        "let best = t * sin(pi*x); let p = (t - 1) * sin(pi*x)\n"
        "minimize integral((z - best - p' - laplacian(p))^2) / 2\n"
        "source: z' - laplacian(z) in [-5, best' - laplacian(best)]\n"
        "z(x, 0) == 0; z == 0 on boundary\nreport miss = z - best; report adjoint = p\n"
        "report price = dual(source)(0.5, 0.5)"
    )
    misses = []
    for grid in (12, 24):
        result = nscolang.solve(text, options={"grid": grid})
        assert result.status == "optimal"
        misses.append(np.abs(result.reports["miss"]).max())
    assert 3.5 < misses[0] / misses[1] < 4.5
    assert result.costates["z"] == pytest.approx(result.reports["adjoint"], abs=0.02)
    assert result.reports["price"] == pytest.approx(-0.5, abs=0.01)


def test_a_state_constraint_gives_the_obstacle_solution():
    text = LINE + "minimize integral(z'^2 / 2 + 8 * z)\nz >= -0.25; z == 0 on boundary"
    result = nscolang.solve(text, options={"grid": 64})
    gap = np.maximum(np.abs(result.axes["x"] - 0.5) - 0.25, 0)
    assert result.values["z"] == pytest.approx(4 * gap**2 - 0.25, abs=1e-3)


def test_a_coefficient_is_fitted_by_a_named_inner_method():
    text = LINE + "var c >= 0 start 1\nminimize (z(0.5) - 1 / cosh(1))^2\n"
    result = nscolang.solve(
        text + "z'' == c * z; z == 1 on boundary\nsolve with ipopt", options={"grid": 64}
    )
    assert result.values["c"] == pytest.approx(4, abs=2e-3)


def test_an_equation_with_no_solution_is_not_solved():
    result = nscolang.solve(LINE + "z'' + 5 * exp(z) == 0; z == 0 on boundary")
    assert result.status == "not_found"


@pytest.mark.parametrize("grid", [None, 32])
def test_a_resonance_is_not_solved_but_a_near_one_is(grid):
    text, options = LINE + "z'' + {} * z == 1; z == 0 on boundary", {"grid": grid} if grid else {}
    result = nscolang.solve(text.format("pi^2"), options=options)
    assert result.status == "not_found"
    assert "does not settle" in result.message
    near = nscolang.solve(text.format(9), options=options)
    assert near["z"].min() == pytest.approx((1 - 1 / np.cos(1.5)) / 9, rel=0.02)


@pytest.mark.parametrize(
    ("ends", "deflection"),
    [
        ("z == 0 on boundary; z' == 0 on boundary", 1 / 384),
        ("z == 0 on boundary; z'' == 0 on boundary", 5 / 384),
        ("z(0) == 0; z'(0) == 0; z''(1) == 0; z'''(1) == 0", 1 / 8),
    ],
)
def test_a_beam_is_solved_on_the_default_grid(ends, deflection):
    result = nscolang.solve(f"{LINE}z'''' == 1; {ends}")
    assert result["z"].max() == pytest.approx(deflection, rel=1e-4)


def test_a_source_that_jumps_balances_and_one_that_is_off_does_not():
    text = LINE + "z'' == (if abs(x - 0.37) < 0.1 then 5 else 0) - {}\n"
    text += "normal(z) == 0 on boundary; z(0) == 0"
    assert nscolang.solve(text.format(1))["z"][-1] == pytest.approx(0.13, abs=2e-3)
    result = nscolang.solve(text.format(0.98))
    assert result.status == "not_found"
    assert "contradict" in result.message


@pytest.mark.parametrize(
    ("text", "name", "form", "value"),
    [
        (LINE + "z' == 2; z(0) == 0", "max", "max(z for x in [0, 1])", 2),
        ("time t in [0, 3]; state z; z' == -1; z(0) == 0", "min", "min(z for t in [0, 3])", -3),
        ("time k in 0..3; state z; z(k + 1) == z + 1; z(0) == 0", "sum", "sum(z for k in 0..3)", 6),
    ],
)
def test_a_reduction_that_does_nothing_offers_one_that_works(text, name, form, value):
    with pytest.warns(UserWarning, match="does nothing") as caught:
        nscolang.solve(f"{text}; report m = {name}(z)")
    assert f"`{form}`" in str(caught[0].message)
    assert nscolang.solve(f"{text}; report m = {form}")["m"] == pytest.approx(value)


def test_the_check_rejects_a_field_that_breaks_a_relation():
    result = nscolang.solve(
        ROD + "z' == 1 + laplacian(z); z(x, 0) == 0; z == 0 on boundary; z <= 0.1",
        options={"grid": 8},
    )
    assert result.status == "failed"
    assert "violated" in result.message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE + "laplacian(z) == 1; z(0, y) == 0; z(1, y) == 0; z(x, 0) == 0", "face y = 1"),
        (ROD + "z' == laplacian(z); z == 0 on boundary", "`z` has no initial value"),
        (ROD + "z'' == laplacian(z); z == 0 on boundary; z(x, 0) == 1", "`z'` has no initial"),
        (
            CUBE + "laplacian(z) == 1; z == 0 on boundary\nsolve with auto(grid = 5000)",
            "125,075,015,001",
        ),
        (LINE + "z'' == 1; z(0) == 0; z(0) == 1", "too many on the face x = 0"),
        (LINE + "z'' == 1; z == 0 on boundary; z'(1) == 0", "too many on the face x = 1"),
        (SQUARE + "laplacian(z) == 1; z == 0 on boundary; z(x, 1) == 1", "many on the face y = 1"),
        (SQUARE + "z(2, y) == 0", "x = 2 is outside"),
        (SQUARE + "z' == 0", "which space axis"),
        (SQUARE + "normal(z) == 0", "`on boundary`"),
        (SQUARE + "minimize z^2", "depends on `x` and `y`"),
        ("var v\nv == 0 on boundary", "needs a space axis"),
    ],
)
def test_errors_name_their_cause(text, words):
    with pytest.raises(nscolang.ModelError) as caught:
        nscolang.solve(text)
    assert words in str(caught.value)
