"""An editable install sees every folder, and so hides one that a wheel would lack."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def test_every_package_is_listed():
    found = {
        ".".join([name, *file.parent.relative_to(ROOT / folder).parts])
        for name, folder in SETTINGS["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(SETTINGS["packages"])
