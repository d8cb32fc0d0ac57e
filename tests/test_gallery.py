"""Every bundled model, and every example in the docs, does what it says."""

import re
import shlex
from pathlib import Path

import pytest

from nscolang.cli.run import run

ROOT = Path(__file__).parent.parent
MODELS = sorted((ROOT / "models").rglob("*.nsco"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("model", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_model_meets_its_expectations(model, capfd):
    assert re.search(r"^expect ", model.read_text("utf-8"), re.M)
    status = run(["test", str(model)])
    assert (status, capfd.readouterr().err) == (0, "")


@pytest.mark.parametrize("page", pages_with("nsco"))
def test_models_in_the_docs(page, tmp_path, capfd):
    for number, text in enumerate(blocks(page, "nsco"), 1):
        (tmp_path / f"block_{number}.nsco").write_text(text, "utf-8")
    status = run(["test", str(tmp_path)])
    assert (status, capfd.readouterr().err) == (0, "")


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_in_the_docs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for text in blocks(page, "python"):
        exec(compile(text, page.name, "exec"), names)


def without_noise(text):
    """Times and last digits differ from run to run."""
    text = re.sub(r"[\d.]+ s\b|violation \S+", "", text)
    return re.sub(r"-?\d+\.?\d*(e[-+]\d+)?", lambda n: f"{round(float(n[0]), 3) + 0}", text).split()


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands_in_the_docs_print_what_is_shown(page, tmp_path, monkeypatch, capfd):
    """A model that starts with `# name.nsco`, or a table after `name.csv`:, is that file."""
    text = page.read_text("utf-8")
    (tmp_path / "models").symlink_to(ROOT / "models")
    for body, name in re.findall(r"^```\w+\n(# (\w+\.nsco).*?)^```", text, re.S | re.M):
        (tmp_path / name).write_text(body, "utf-8")
    for name, body in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)^```", text, re.S | re.M):
        (tmp_path / name).write_text(body, "utf-8")
    monkeypatch.chdir(tmp_path)
    for transcript in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ nscoc (.*)\n((?:(?!\$ ).*\n)*)", transcript, re.M):
            run(shlex.split(command))
            printed = capfd.readouterr()
            words, expected = without_noise(printed.err + printed.out), without_noise(shown)
            if expected[-1:] == ["..."]:
                words[len(expected) - 1 :] = ["..."]
            assert words == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S | re.M)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, f"{file}#{anchor}"
