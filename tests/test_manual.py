"""The manual names everything that the product offers."""

import re
from pathlib import Path

import typer

from nscolang.cli.commands import app
from nscolang.registry import installed_methods
from nscolang.semantics.builtins import BUILTINS
from nscolang.semantics.conditions import STATUSES

DOCS = Path(__file__).parent.parent / "docs"


def code_words(*pages):
    text = "\n".join(page.read_text("utf-8") for page in pages)
    code = re.findall(r"`([^`\n]+)`", re.sub(r"^```.*?^```", "", text, flags=re.S | re.M))
    return set(re.findall(r"--[\w-]+|\w+", " ".join(code)))


def test_every_method_has_a_place_among_the_kinds_of_problem():
    page = (DOCS / "choosing.md").read_text("utf-8").partition("## Departures")[0]
    assert [name for name in installed_methods() if f"`{name}`" not in page] == []


def test_the_language_page_names_every_built_in():
    assert set(BUILTINS) - set(STATUSES) - code_words(DOCS / "language.md") == set()


def test_the_command_page_names_every_command_and_status():
    commands = typer.main.get_command(app).commands
    assert {*commands, *STATUSES} - code_words(DOCS / "command.md") == set()


def test_every_flag_is_on_some_page():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    assert flags - code_words(*DOCS.glob("*.md")) == set()
