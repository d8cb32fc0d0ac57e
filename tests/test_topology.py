"""`compliance` against elasticity's closed forms, and `simp` on small structures."""

import numpy as np
import pytest

import nscolang
from nscolang.diagnostics import ModelError
from nscolang.ir import elasticity
from nscolang.verify.jets import linearise

NODES = "i in 0..nx, j in 0..ny"
WALL = f"param nx = 32\nparam ny = 16\nparam held[{NODES}] = i == 0\n"
TIP = f"param load[{NODES}, d in 1..2] = -(i == nx and j == 8 and d == 2)\n"
DESIGN = WALL + TIP + "var rho[nx, ny] in [0, 1]\n"
STIFFEST = DESIGN + "minimize compliance(rho^3, held, load)\n"
CANTILEVER = STIFFEST + "mean(rho) <= 0.4\n"


def compliance(stiffness, held, load, poisson=0.3):
    text = "param k[m, n]\nparam held[m + 1, n + 1, 2]\nparam load[m + 1, n + 1, 2]\n"
    text += f"report c = compliance(k, held, load, {poisson})"
    return nscolang.solve(text, {"k": stiffness, "held": held, "load": load})["c"]


def spread(elements):
    """The nodes' shares of a unit traction along an edge."""
    return np.convolve(np.ones(elements), [0.5, 0.5])


@pytest.mark.parametrize("poisson", [0, 0.3, 0.5])
@pytest.mark.parametrize(("nx", "ny"), [(1, 1), (5, 3), (2, 7)])
def test_patch_of_constant_stress(nx, ny, poisson):
    xx, yy, xy, modulus = 2.0, -0.7, 1.3, 5.0
    held, load = np.zeros((2, nx + 1, ny + 1, 2))
    held[0, 0] = held[nx, 0, 1] = 1
    for end, sign in ((0, -1), (-1, 1)):
        load[end] += sign * np.outer(spread(ny), [xx, xy])
        load[:, end] += sign * np.outer(spread(nx), [xy, yy])
    work = (xx**2 + yy**2 - 2 * poisson * xx * yy + 2 * (1 + poisson) * xy**2) / modulus
    found = compliance(np.full((nx, ny), modulus), held, load, poisson)
    assert found == pytest.approx(work * nx * ny, rel=1e-8)


def test_solid_beam_bends_as_timoshenko_says():
    held, load = np.zeros((2, 161, 17, 2))
    held[0], load[-1, :, 1] = 1, -spread(16) / 16
    beam = 4 * 10**3 + 2 * 1.3 * 1.2 * 10
    assert compliance(np.ones((160, 16)), held, load) == pytest.approx(beam, rel=0.005)


def test_both_factorisations_agree(monkeypatch):
    random = np.random.default_rng(0)
    held, load = np.zeros((7, 10, 2)), random.normal(size=(7, 10, 2))
    held[0], stiffness = 1, random.uniform(0.01, 1, (6, 9))
    banded = compliance(stiffness, held, load)
    monkeypatch.setattr(elasticity, "_WIDEST_BAND", 0)
    assert compliance(stiffness, held, load) == pytest.approx(banded, rel=1e-10)


def test_sensitivities_match_finite_differences():
    """Through the filter, with two load cases and a load that depends on the design."""
    from nsco_scipy.simp.filtering import Filter

    text = """
    param held[i in 0..5, j in 0..4] = i == 0
    param load = random_normal(1, 2, 6, 5, 2)
    var rho[5, 4] in [0, 1]
    minimize sum(c * compliance(7 * rho^3, held, load[c] * (1 + mean(rho))) for c in 1..2)
    """
    problem = nscolang.solve(text, options={"iterations": 1})._reading.problem
    goal, lower, upper = problem.objective.node, np.full(20, 0.1), np.linspace(0.5, 1, 20)
    lower[7] = upper[7]
    smooth, design = Filter((5, 4), 2.2, lower, upper), np.random.default_rng(2).uniform(size=20)

    def value(design):
        return problem.data.evaluate(goal, problem.layout.unpack(smooth.densities(design)))

    slopes = linearise(problem, smooth.densities(design)).of(goal).jacobian.toarray()
    differences = [(value(design + h) - value(design - h)) / 2e-5 for h in 1e-5 * np.eye(20)]
    assert smooth.by_design(slopes)[0] == pytest.approx(differences, rel=1e-5)


def checkered(rho):
    """The depth of the worst peak beside a pit. A lone peak is only a joint of thin bars."""
    rises = rho[1:-1, 1:-1] - [rho[:-2, 1:-1], rho[2:, 1:-1], rho[1:-1, :-2], rho[1:-1, 2:]]
    peaks, pits = rises.min(axis=0), -rises.max(axis=0)
    beside = np.max([pits[:-2, 1:-1], pits[2:, 1:-1], pits[1:-1, :-2], pits[1:-1, 2:]], axis=0)
    return np.minimum(peaks[1:-1, 1:-1], beside).max()


def test_cantilever_is_a_symmetric_truss_whose_objective_is_its_own():
    result = nscolang.solve(
        CANTILEVER + "report even = compliance(0.4^3 * ones(nx, ny), held, load)"
    )
    rho = result["rho"]
    assert (result.status, result.method, result.problem_class) == ("feasible", "simp", "topology")
    assert result.stats["converged"] and result.objective < result["even"] / 4
    assert rho.mean() == pytest.approx(0.4) and rho == pytest.approx(rho[:, ::-1], abs=1e-4)
    held, load = np.zeros((2, 33, 17, 2))
    held[0], load[32, 8, 1] = 1, -1
    assert compliance(rho**3, held, load) == pytest.approx(result.objective)
    unfiltered = nscolang.solve(CANTILEVER, options={"radius": 1})["rho"]
    assert checkered(rho) < 0.1 < 0.9 < checkered(unfiltered)


def test_bar_in_series_gets_its_closed_form():
    """With no penalty, each link's share is its force over the root of its price."""
    text = """
    param held[i in 0..4, j in 0..1] = i == 0
    param load[i in 0..4, j in 0..1, d in 1..2] = 0.5 * (i > 0 and d == 1)
    param price = [1, 4, 2, 3]
    var rho[4, 1] in [0, 1]
    minimize compliance(rho, held, load, 0)
    price @ rho[:, 1] <= 2
    solve with simp(radius = 1, tolerance = 1e-9)
    """
    price = np.array([1, 4, 2, 3])
    shares = np.array([4, 3, 2, 1]) / np.sqrt(price)
    assert nscolang.solve(text)["rho"][:, 0] == pytest.approx(2 * shares / (price @ shares), 1e-4)


def test_mirrored_load_cases_give_a_mirrored_design():
    text = WALL + f"param load[c in 1..2, {NODES}, d in 1..2] = "
    text += (
        "i == nx and j == ny * (c - 1) and d == 2\nvar rho[nx, ny] in [0, 1]\nmean(rho) == 0.4\n"
    )
    result = nscolang.solve(text + "minimize sum(compliance(rho^3, held, load[c]) for c in 1..2)")
    assert result["rho"] == pytest.approx(result["rho"][:, ::-1], abs=1e-4)
    assert min(result["rho"][-1, [0, -1]]) > 0.5


def test_passive_regions_and_a_second_limit():
    text = CANTILEVER.replace("[nx, ny] in [0, 1]", "[i in 1..nx, j in 1..ny] in [j == ny, 1]")
    text += "rho[i, j] == 0 for i in 8..12, j in 6..10\nsum(rho[1..16, :]) <= 90"
    rho = nscolang.solve(text)["rho"]
    assert (rho[:, -1] == 1).all() and not rho[7:12, 5:10].any()
    assert (rho.mean(), rho[:16].sum()) == pytest.approx((0.4, 90))


def test_least_volume_for_a_compliance_undoes_least_compliance_for_a_volume():
    limit = nscolang.solve(CANTILEVER).objective
    text = DESIGN + f"minimize mean(rho)\ncompliance(rho^3, held, load) <= {limit}"
    assert nscolang.solve(text).objective == pytest.approx(0.4, rel=0.03)


def test_units_do_not_change_the_design():
    steel = CANTILEVER.replace("rho^3", "2e11 * rho^3").replace("mean(rho) <= 0.4", "")
    rho = nscolang.solve(steel + "1e-9 * mean(rho) <= 4e-10")["rho"]
    assert rho == pytest.approx(nscolang.solve(CANTILEVER)["rho"], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        (CANTILEVER + "solve with simp(iterations = 3)", "feasible", "limit on iterations"),
        (CANTILEVER + "rho >= 0.5", "infeasible", "meet the limits"),
        (CANTILEVER + "mean(rho) >= 0.5", "infeasible", "meet the limits"),
        (CANTILEVER + "rho[20, :] == 0", "failed", "cut a load off"),
        (DESIGN + "minimize mean(rho)\ncompliance(rho^3, held, load) <= 9", "not_found", "line 7"),
    ],
)
def test_status_says_what_happened(text, status, words):
    result = nscolang.solve(text)
    assert result.status == status and words in result.message
    assert not result.stats.get("converged")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= i == 0", "= i < 0", "not held: it has no support"),
        ("] = i == 0", ", d in 1..2] = i == 0 and d == 1", "not held: it can slide along y"),
        ("= i == 0", "= i == 3 and j == 2", "turn about the node at x = 3, y = 2"),
        ("j == 8", "j == 8.5", "no load acts"),
        ("i == nx and", "i == 0 and", "no load acts"),
        ("held[i in 0..nx", "held[i in 1..nx", "33×17 or 33×17×2"),
        ("rho^3", "rho[1]^3", "a matrix with an entry for each element"),
        ("rho^3", "-ones(nx, ny)", "cannot be negative"),
        ("rho^3", "ones(1000, 1000)", "1,000,000 elements"),
        ("held, load)", "held * rho[1, 1], load)", "supports cannot depend on an unknown"),
        ("held, load)", "held, load, 0.7)", "Poisson's ratio"),
        ("held, load)", "held, load / 0)", "not finite"),
        (" in [0, 1]", " >= 0", r"`rho\[1, 1\]` is not bounded"),
        ("<= 0.4", "<= 0.4\nrho[1] == rho[2]", "33 limits"),
        ("<= 0.4", "<= 0.4\nsolve with ipopt", "does not take `compliance`"),
    ],
)
def test_bad_models(old, new, words):
    with pytest.raises(ModelError, match=words):
        nscolang.solve(CANTILEVER.replace(old, new))


def test_a_guarded_load_case_is_not_evaluated():
    text = WALL + TIP + "let loads = [load, 2 * load]\n"
    text += "let c(k) = compliance(ones(nx, ny), held, loads[k])\n"
    result = nscolang.solve(text + "report r = [if k < 3 then c(k) else 0 for k in 1..3]")
    assert result["r"] / result["r"][0] == pytest.approx([1, 4, 0])


def test_plot_shows_the_structure_its_supports_and_its_load(tmp_path):
    result = nscolang.solve(CANTILEVER, options={"iterations": 5})
    (axes,) = result.plot(tmp_path / "structure.png").axes
    (arrow,) = axes.collections
    assert axes.get_aspect() == 1 and (axes.images[0].get_array() == result["rho"].T).all()
    assert axes.lines[0].get_xydata().tolist() == [[0, y] for y in range(17)]
    assert (arrow.X[0], arrow.Y[0], arrow.U[0]) == (32, 8, 0) and arrow.V[0] < 0
