"""Models as mathematics: exact text where brackets matter, and sound LaTeX for every model."""

import re
from pathlib import Path

import pytest

import nscolang
from nscolang.cli.run import run
from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Source
from nscolang.export.escaping import latex_text, math_text
from nscolang.export.latex import document, notebook_formula
from nscolang.export.latex.formulas import RULES

ROOT = Path(__file__).parent.parent
MODELS = sorted((ROOT / "models").rglob("*.nsco"))
# Each is in amsmath or amssymb, and in MathJax's default packages.
KNOWN = set(
    re.findall(
        r"\w+",
        """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
        upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
        begin end left right quad qquad text mathit mathrm mathbf mathbb mathcal mathsf
        operatorname frac sqrt sum prod int bigvee bigwedge substack dot ddot prime partial nabla
        widetilde top circ cdot odot otimes times bmod le ge ne in notin perp lor land lnot infty
        dots vdots emptyset lvert rvert lVert rVert lfloor rfloor lceil rceil langle rangle min max
        det exp log sin cos tan sinh cosh tanh arcsin arccos arctan backslash wedge sim grave""",
    )
)
NAMES = "var a, b, c, x[3], y[3], A[3, 3]\n"


def rows(text):
    display = notebook_formula(Compiled(Source(text), ROOT), {})
    return [row.partition("&& ")[2].removesuffix(r" \\") for row in display.splitlines()[1:-1]]


def assert_sound(latex):
    closers, opened = {"{": "}", r"\left": r"\right"}, []
    for token in re.findall(r"\\(?:begin|end)\{[\w*]+\}|\\[a-zA-Z]+|\\.|[{}$%#]", latex):
        assert token not in "$%#"
        if command := re.match(r"\\([a-zA-Z]+)", token):
            assert command[1] in KNOWN
        if token in closers or token.startswith(r"\begin"):
            opened.append(closers.get(token) or token.replace("begin", "end"))
        elif token in closers.values() or token.startswith(r"\end"):
            assert opened.pop() == token
    assert not opened


@pytest.mark.parametrize("model", MODELS, ids=lambda path: path.stem)
def test_every_bundled_model_is_sound_latex(model):
    display = notebook_formula(Compiled.from_file(model), {})
    assert_sound(display.removeprefix(r"$\displaystyle").removesuffix("$"))


def test_every_kind_of_expression_in_the_grammar_has_a_rule():
    grammar = (ROOT / "grammar/nsco.lark").read_text("utf-8").partition("?relation:")[2]
    assert set(re.findall(r"-> (\w+)", grammar)) - set(RULES) == {"group"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b - c)", "a - (b - c)"),
        ("((a - b)) - (c)", "(a - b) - c"),
        ("(a + b) * c", r"(a + b) \, c"),
        ("a + -b", "a + (-b)"),
        ("a * -b", r"a \, (-b)"),
        ("-(a + b)", "-(a + b)"),
        ("-a^2", "-a^{2}"),
        ("(-a)^2", "(-a)^{2}"),
        ("a^b^c", "a^{b^{c}}"),
        ("(a^b)^c", "(a^{b})^{c}"),
        ("(a * b)²", r"(a \, b)^{2}"),
        ("a / b * c", r"\frac{a}{b} \, c"),
        ("a / (b * c)", r"\frac{a}{b \, c}"),
        ("-a / (b + 1)", r"-\frac{a}{b + 1}"),
        ("(a / b)^2", r"\left( \frac{a}{b} \right)^{2}"),
        ("2 * (1 / 3)", r"2 \cdot \frac{1}{3}"),
        ("a * 2", r"a \cdot 2"),
        ("2.5e-3^a + 1e6 + ۱٫۵", r"(2.5 \times 10^{-3})^{a} + 10^{6} + 1.5"),
        ("x @ A @ y", r"x^{\top} \, A \, y"),
        ("A @ x @ y", r"(A \, x)^{\top} \, y"),
        ("x @ A / 2 @ y", r"\frac{x^{\top} \, A}{2} \, y"),
        ("x * y", r"x \odot y"),
        ("A @ x .* y", r"(A \, x) \odot y"),
        ("A @ (x * y * sum(x))", r"A \, \left( (x \odot y) \, \sum x \right)"),
        ("A^2 + inv(A).T", r"A^{\circ 2} + (A^{-1})^{\top}"),
        ("A[1, :][2..3]", "(A_{1,{:}})_{2{:}3}"),
        ("norm(x - y, 1)^2 + norm(A)", r"\lVert x - y \rVert_{1}^{2} + \lVert A \rVert_{F}"),
        ("a * sum(x[i] + 1 for i in 1..3)", r"a \, \sum_{i=1}^{3} (x_{i} + 1)"),
        ("sum(x[i] for i in 1..3) * a", r"\left( \sum_{i=1}^{3} x_{i} \right) \, a"),
        ("sum(x[i] for i in 1..3)^2", r"\left( \sum_{i=1}^{3} x_{i} \right)^{2}"),
        ("prod(i for i in [1, 3] if i > a)", r"\prod_{\substack{i \in \{1, 3\} \\ i > a}} i"),
        ("(a > 0) * b", r"\mathbf{1}[a > 0] \, b"),
        ("mod(a + 1, 3) * b", r"((a + 1) \bmod 3) \, b"),
        ("[[1, a], [b, 2]]", r"\begin{bmatrix} 1 & a \\ b & 2 \end{bmatrix}"),
        (
            "(if a > 0 then 1 else b) + c",
            r"\left( \begin{cases} 1 & \text{if } a > 0 \\ b & \text{otherwise} \end{cases}"
            r" \right) + c",
        ),
    ],
)
def test_expression(text, expected):
    assert rows(f"{NAMES}minimize {text}")[-1] == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(a > 0 or b > 0) and not c > 0", r"(a > 0 \;\lor\; b > 0) \;\land\; \lnot (c > 0)"),
        ("top: x[i] <= i for i in 1..3", r"x_{i} \le i \qquad i = 1, \dots, 3 \qquad (\text{top})"),
        ("a >= 0 complements b in [0, inf]", r"a \ge 0 \;\perp\; b \in [0, \infty)"),
        ("A in psd", r"A \in \mathbb{S}_{+}"),
        ("x in soc(2, 1)", r"x \in \mathcal{Q}^{2} \times \mathcal{Q}^{1}"),
        ("var k[3] in 1..5", r"k \in \{1, \dots, 5\}^{3}"),
        ("var k[3] integer in [0, 9]", r"k \in \mathbb{Z}^{3}, \quad k \in [0, 9]"),
        ("let theta_max = μ + x1 + u1", r"\theta_{\mathrm{max}} = \mu + x_{1} + u_{1}"),
        ("x1 == x[1]", r"\mathit{x1} = x_{1}"),
        ("mu == μ", r"\mu = {\text{μ}}"),
        ("let abs(v) = v\nreport r = abs(a)", r"r = \operatorname{abs}(a)"),
        ("time t in [0, 1]\nstate s[2]\ns[1]'' == s'(0)", r"\ddot{s}_{1} = \dot{s}(0)"),
        ("time t in [0, 2]\nminimize integral(t + 1)", r"\int_{0}^{2} (t + 1) \,\mathrm{d}t"),
        ("space r in [0, 1]\n(r * z')' == 0", r"(r \, z^{\prime})^{\prime} = 0"),
        ("diff(diff(z, r), r) == 0", r"\frac{\partial^{2} z}{\partial r^{2}} = 0"),
        ("a * laplacian(z + 1) == 0", r"a \, \nabla^{2} (z + 1) = 0"),
        ("count by a", r"\text{the feasible points}\text{ by } a"),
        ("solve with de(population = 9)", r"\mathrm{de}(\mathrm{population} = 9)"),
    ],
)
def test_statement(text, expected):
    assert rows(NAMES + text)[-1] == expected


def test_a_model_needs_no_data_and_shows_what_it_is_given():
    compiled = Compiled(Source("param n = 2\nparam c[n]\nvar x[n] >= 0\nminimize c @ x"), ROOT)
    assert document(compiled, Call({"n": 5}, None, {})).splitlines()[1:] == [
        r"\begin{align*}",
        r"&\text{given} && n = 5 \\",
        r"& && c \in \mathbb{R}^{n} \\",
        r"&\text{find} && x \in \mathbb{R}^{n}, \quad x \ge 0 \\",
        r"&\text{minimize} && c^{\top} \, x",
        r"\end{align*}",
    ]


def test_the_command_prints_a_model_and_refuses_a_faulty_one(tmp_path, capfd):
    model = tmp_path / "m.nsco"
    model.write_text("var x\nminimize x^2")
    assert run(["emit", str(model), "--to", "latex"]) == 0
    assert "x^{2}" in capfd.readouterr().out
    model.write_text("var x\nminimize y^2")
    assert run(["emit", str(model), "--to", "latex"]) != 0
    assert "m.nsco:2:10" in capfd.readouterr().err


def test_labels_stay_text():
    label = r"}\input{a} 5% $x^2$ & #_~"
    display = nscolang.compile(f'set S = {{"{label}"}}\nvar x[S]\nminimize sum(x)')._repr_latex_()
    assert_sound(display.removeprefix(r"$\displaystyle").removesuffix("$"))
    assert math_text(r"a_b\c") == r"\text{a}\_\text{b}\backslash{}\text{c}"
    assert latex_text("[5%\n\\a&") == r"{[}5\% \textbackslash{}a\&"
