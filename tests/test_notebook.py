"""The cell magic and the rich displays, in a real kernel."""

import re
import sys
from pathlib import Path

import pytest

KernelManager = pytest.importorskip("jupyter_client").KernelManager
pytest.importorskip("ipykernel")

PAGE = Path(__file__).parent.parent / "docs" / "notebooks.md"


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs a cell, and gives its outputs by their kind."""
    folder = tmp_path_factory.mktemp("kernel")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
            patch.setenv(name, str(folder))
        manager = KernelManager(ip="127.0.0.1", connection_file=str(folder / "kernel.json"))
        manager.kernel_spec.argv[0] = sys.executable
        manager.start_kernel(cwd=str(folder))
    client = manager.client()

    def execute(code):
        outputs = {}

        def keep(message):
            content = message["content"]
            outputs.update(content.get("data", {}))
            if message["msg_type"] == "error":
                outputs["error"] = "\n".join(content["traceback"])
            elif message["msg_type"] == "stream":
                outputs[content["name"]] = outputs.get(content["name"], "") + content["text"]

        client.execute_interactive(code, output_hook=keep, timeout=120, stop_on_error=False)
        return outputs

    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        assert execute("%load_ext nscolang\nimport nscolang, numpy as np") == {}
        yield execute
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def value(cell, expression):
    return float(cell(f"float({expression})")["text/plain"])


def test_data_comes_from_variables_unless_there_is_a_default(cell):
    cell("c = np.array([1.0, 2.0]); scale = 10")
    model = "param c[n]\nparam scale = 1\nvar x[n]\nminimize sum((x - scale * c)^2)"
    outputs = cell(f"%%nsco fit\n{model}")
    assert r"x \in \mathbb{R}^{n}" in outputs["text/latex"]
    assert "optimal</td>" in outputs["text/html"]
    assert value(cell, "fit['x'][1]") == pytest.approx(2)
    assert cell(f"%%nsco fit --use scale --quiet\n{model}") == {}
    assert value(cell, "fit['x'][1]") == pytest.approx(20)
    assert "= 3" in cell(f"%%nsco fit --set scale=3 --set 'c=[0, 5]'\n{model}")["text/latex"]
    assert value(cell, "fit['x'][1]") == pytest.approx(15)


def test_functions_and_flags_reach_the_solver(cell):
    cell("def bowl(x): return (x - 0.25) ** 2")
    flags = "--method de --seed 7 --option population=12 --time-limit 100"
    cell(f"%%nsco found {flags}\nextern bowl\nvar x in [0, 1]\nminimize bowl(x)")
    assert cell("found.method, found.seed")["text/plain"] == "('de', 7)"
    assert value(cell, "found['x']") == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("%%nsco\nvar x\nminimize x +* 2", "<cell>:3:13"),
        ("%%nsco\nparam absent\nvar x\nminimize x^2", "the notebook has no variable `absent`"),
        ("%%nsco\nextern gone\nvar x\nminimize gone(x)", "the notebook has no variable `gone`"),
        ("%%nsco\nparam np\nvar x\nminimize (x - np)^2", "the data for `np` is wrong"),
        ("%%nsco --sed 1\nvar x", "--sed"),
        ("%%nsco --seed many\nvar x", "--seed"),
        ("%%nsco --set 'n=1\nvar x", "no closing quotation"),
        ("%%nsco a.b\nvar x", "`a.b` cannot be the name"),
        ("%%nsco --method nothing\nvar x\nminimize x^2", "`nothing`"),
    ],
)
def test_a_fault_is_a_diagnostic_with_no_traceback(cell, code, message):
    shown = cell(code)["error"]
    assert shown.startswith("error: ")
    assert message in shown
    assert "Traceback" not in shown
    assert ".py" not in shown


def test_labels_stay_text_and_long_arrays_are_shortened(cell):
    cell("S = ['<b>&', *(f's{i}' for i in range(499))]")
    html = cell("%%nsco\nset S\nvar x[S] in [1, 2]\nminimize sum(x)")["text/html"]
    assert "&lt;b&gt;&amp;</th>" in html
    assert "<b>" not in html
    assert "500 rows in all" in html
    assert html.count("<tr>") < 25


def test_a_model_is_shown_as_mathematics(cell):
    outputs = cell("nscolang.compile('var alpha; minimize alpha^2 / 2')")
    assert r"\frac{\alpha^{2}}{2}" in outputs["text/latex"]


def test_a_model_with_no_answer_shows_its_status(cell):
    assert "infeasible</td>" in cell("%%nsco\nvar x\nx >= 1\nx <= 0")["text/html"]


def test_the_cells_in_the_docs(cell):
    cells = re.findall(r"^```ipython\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M)
    outputs = [cell(code) for code in cells]
    assert not any("error" in output for output in outputs)
    assert outputs[-1]["text/plain"] == "7.0"
